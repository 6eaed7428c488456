# The reading's mean says nothing of x, so the EKF learns nothing, and its error is the signal's own
# spread. The parameters are those that Pitt and Shephard (1999) take for an exchange rate.
description: Stochastic volatility
model:
  state: [x]
  parameters: {a: 0.9702, s: 0.178, spread: s/sqrt(1 - a^2)}
  noises: {w: "normal(0, s)"}
  next: a*x + w
  measurements: {law: "normal(0, exp(x/2))"}
  initial: {mean: 0, std: spread}
filters:
  optimal: optimal
  particle: {kind: particle, particles: 1000}
  EKF: ekf
against: signal
burn_in: 50
horizon: 1000
paths: 400
expect:
  - {filter: optimal, size: [0.4488]}
  - {filter: particle, size: [0.4488]}
  - {filter: EKF, size: [spread]}
