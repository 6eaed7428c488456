# Picard (1989), section 2.3, example 1. THE EKF FAILS HERE: the claim on it is a slope of 0.
# Over so long a horizon the signal changes well. The sensor is too weak to pull the EKF across,
# so its error stays near the distance between the wells. The high-gain filter follows.
description: "Counterexample: the EKF misses a change of well, and its error does not fall"
model:
  state: [x]
  parameters: {H: 0.2}
  drift: [2*atan(x) - x]
  diffusion: [sqrt(eps)]
  observation: H*x
  observation_noise: sqrt(eps)
  initial: {mean: [2.331], std: [0]}         # the bottom of a well
filters:
  EKF: ekf
  high: {kind: high_gain, growth_bound: 1}
epsilon: [0.4, 0.33, 0.27, 0.22]
horizon: 20*exp(1.8/eps)
paths: 400
expect:
  # eps spans less than a factor of two, so the tolerance is wide; it still tells 0 from 1/2.
  - {filter: EKF, rates: [0], tolerance: 0.15}
  - {filter: high, rates: [1/2]}
