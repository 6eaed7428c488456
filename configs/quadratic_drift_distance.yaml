# The paper's rates 1 and 1/2 are upper bounds. With sigma and F constant the distance falls faster.
description: Distance from M to the optimal filter with the quadratic drift
model:
  state: [x1, x2]
  drift: [x2, -1.5e-3*x1^2]
  diffusion: [0, 2]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [1000, 2500], std: [1, 1]}
filters:
  M: asymptotic
  optimal: optimal
epsilon: {from: 1e-5, to: 1e-7, count: 3}
horizon: 1.2
burn_in: 0.9
paths: 32
expect:
  - {filter: M, against: optimal, at_least: [1, 1/2]}
