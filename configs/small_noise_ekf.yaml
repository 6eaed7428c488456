# Picard (1989), Theorem 2.2.1: with all noises of size sqrt(eps), the EKF's error is sqrt(eps) too.
description: Forced pendulum with two sensors, one of whose noises also shakes it
model:
  state: [angle, speed]
  drift: [speed, -sin(angle) - 0.5*speed + 0.5*cos(t)]
  diffusion: [0.3*sqrt(eps), sqrt(eps)]
  shared_diffusion: [[0, 0], [0.5*sqrt(eps), 0]]   # a row per state, a column per observation
  observation: [sin(angle), speed + 0.2*speed^3]
  observation_noise: sqrt(eps)
  initial: {mean: [0.5, 0], std: [sqrt(eps), sqrt(eps)]}
filters:
  EKF: ekf
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 40
expect:
  - {filter: EKF, rates: [1/2, 1/2]}
