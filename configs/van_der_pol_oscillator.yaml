# The true van der Pol oscillator. The paper's example of that name has a linear drift.
description: Van der Pol oscillator with a linear sensor
model:
  state: [x1, x2]
  parameters: {mu: 1}
  drift: [x2, mu*(1 - x1^2)*x2 - x1]
  diffusion: [0, 1]
  observation: x1
  initial: {mean: [2, 0], std: [0.5, 0.5]}
filters:
  M: asymptotic
  EKF: ekf
epsilon: {from: 1e-3, to: 1e-6, count: 4}
horizon: 20
expect:
  - {filter: M, rates: [3/4, 1/4]}
  - {filter: EKF, rates: [3/4, 1/4]}
