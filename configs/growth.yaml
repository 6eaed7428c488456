# The standard test of nonlinear filters (Gordon, Salmond and Smith, 1993). The sensor cannot tell x
# from -x, so the conditional law often has two modes, and the Gaussian filters pick one.
description: The univariate growth model
model:
  state: [x]
  noises: {w: "normal(0, sqrt(10))"}
  next: x/2 + 25*x/(1 + x^2) + 8*cos(1.2*(t - 1)) + w
  measurements: {law: "normal(x^2/20, 1)"}
  initial: {mean: 0, std: 2}
filters:
  optimal: optimal
  particle: {kind: particle, particles: 1000}
  UKF: ukf
  EKF: ekf
against: signal
burn_in: 1
horizon: 100
paths: 1000
expect:
  - {filter: optimal, size: [4.617]}
  - {filter: particle, over: optimal, size_at_most: [1.01]}
  - {filter: UKF, over: optimal, size_at_least: [1.5]}
