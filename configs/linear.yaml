# Every figure of this study is known exactly, from the Riccati and Lyapunov equations.
description: Damped oscillator with a linear sensor
model:
  state: [x1, x2]
  drift: [x2, -x1 - x2]
  diffusion: [0, 1]            # noise on the velocity only
  observation: x1              # dY = x1 dt + eps dB
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  M: asymptotic
  optimal: optimal             # on a linear model, the Kalman filter
epsilon: {from: 1e-2, to: 1e-6, count: 5}
horizon: 20
expect:
  - {filter: M, rates: [3/4, 1/4]}
  - {filter: M, against: optimal, rates: [5/4, 3/4]}
