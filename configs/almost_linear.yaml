# With sigma, F and h' constant, M is closer to the optimal filter: 5/4 and 3/4, whatever the drift.
description: Pendulum with cubic damping and a linear sensor
model:
  state: [x1, x2]
  drift: [x2, -sin(x1) - x2 - 0.2*x2^3]
  diffusion: [0, 1]
  observation: x1
  initial: {mean: [0, 0], std: [0.8, 0.6]}   # near the stationary law
filters:
  M: asymptotic
  optimal: optimal
epsilon: {from: 1e-5, to: 1e-8, count: 4}
horizon: 160*sqrt(eps)
burn_in: 60*sqrt(eps)
paths: 400
expect:
  - {filter: M, against: optimal, rates: [5/4, 3/4]}
