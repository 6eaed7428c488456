# The paper's rates 1 and 1/2 are upper bounds. With sigma and F constant the distance falls faster.
description: Distance from M to the optimal filter with the cubic sensor
model:
  state: [x1, x2]
  parameters: {G: 0.5}
  drift: [x2, -x1 - x2]
  diffusion: [0, 1]
  observation: 0.606*(1 - G)*x1 + G*x1^3
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  M: asymptotic
  optimal: optimal
epsilon: {from: 1e-5, to: 1e-8, count: 4}
horizon: 200*sqrt(eps)         # the filter's time scale is sqrt(eps), so each level costs the same
burn_in: 120*sqrt(eps)
expect:
  - {filter: M, against: optimal, at_least: [1, 1/2]}
