# As variable_noise, but over a whole horizon: the windows see the signal's own law, and not just
# the initial one.
description: The distance to the optimal filter over a horizon of 20
model:
  state: [x1, x2]
  drift: [x2, -x1 - x2]
  diffusion: [0, 1 + 0.12*sin(4*x2)]
  observation: x1
  initial: {mean: [0, 0], std: [0.1, 0.7]}
filters:
  M: asymptotic
  EKF: ekf
  optimal: optimal
epsilon: {from: 1e-8, to: 1e-12, count: 3}
horizon: 20
windows: true
paths: 128
expect:
  - {filter: M, rates: [3/4, 1/4], tolerance: 0.01}
  - {filter: M, against: optimal, rates: [1, 1/2], tolerance: 0.01}
