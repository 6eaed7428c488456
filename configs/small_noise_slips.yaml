# Picard (1989), Theorems 2.1.3 and 2.2.4(b): the signal is lost with a chance of at most
# C exp(-c/eps). Here the EKF is a phase-locked loop, and to lose the signal is to slip a cycle.
description: How often the EKF slips a whole turn of a phase
model:
  state: [x]
  drift: 0
  diffusion: sqrt(eps)
  observation: [cos(x), sin(x)]
  observation_noise: sqrt(eps)
  initial: {mean: 0, std: 0}
filters:
  EKF: {kind: ekf, assumes: {initial: {std: sqrt(eps)}}}   # its steady variance
metrics: {slipped: {ever: "abs(x) > 2*pi"}}
epsilon: [1/2, 1/3, 1/4]
burn_in: 0
horizon: 100
paths: 40000
expect:
  - {filter: EKF, size_at_most: {slipped: 40*exp(-2/eps)}}
