# Picard (1989), Theorem 3.1.1: the EKF is within eps of the optimal filter, against an error of
# sqrt(eps). The theorem gives an upper bound, which this model attains.
description: Distance from the EKF to the optimal filter under small noise
model:
  state: [x]
  drift: [-x + sin(x) + cos(t)]
  diffusion: [sqrt(eps)]
  observation: x + 0.3*x^3
  observation_noise: sqrt(eps)
  initial: {mean: [1], std: [sqrt(eps)]}
filters:
  EKF: ekf
  optimal: optimal
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 30
expect:
  - {filter: EKF, rates: [1/2]}
  - {filter: EKF, against: optimal, rates: [1]}
