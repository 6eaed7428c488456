# The noise reaches the sensor through two integrations, and depends on the state. The papers do not
# cover this. The claims on the distance are what this study measured.
description: A chain of three states with a varying noise, and its distance to the optimal filter
model:
  state: [x1, x2, x3]
  drift: [x2, x3, -x1 - 3*x2 - 3*x3]
  diffusion: [0, 0, 1 + 0.12*sin(4*x3)]
  observation: x1
  initial: {mean: [0, 0, 0], std: [0.2, 0.2, 0.4]}
filters:
  EKF: ekf
  optimal: optimal
epsilon: {from: 1e-10, to: 1e-13, count: 3}
horizon: 20
windows: true
paths: 64
expect:
  - {filter: EKF, rates: [5/6, 1/2, 1/6]}
  - {filter: EKF, against: optimal, rates: [1, 2/3, 1/3]}
