# Picard (1989), Theorem 3.5.1: the conditional law is nearly Gaussian. Its standardised skewness
# falls at least like sqrt(eps), and here exactly so.
description: Skewness of the conditional law under small noise
model:
  state: [x]
  drift: [-x + sin(x) + cos(t)]
  diffusion: [sqrt(eps)]
  observation: x + 0.3*x^3
  observation_noise: sqrt(eps)
  initial: {mean: [1], std: [sqrt(eps)]}
filters:
  optimal: optimal
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 30
expect:
  - {filter: optimal, against: skewness, rates: [1/2]}
