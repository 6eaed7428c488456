# Picard (1989), Theorem 3.1.1: after an initial layer, the EKF is within the order eps of the
# optimum, even if the start is not Gaussian. Its conditions allow a mixture of normal laws.
description: The EKF's distance to the optimum, from a start with two modes
model:
  state: [x]
  drift: 1 - x
  diffusion: sqrt(eps)
  observation: 2*x + sin(x)
  observation_noise: sqrt(eps)
  initial:
    law: mixture(0.5, normal(1 - 2*sqrt(eps), sqrt(eps)), 0.5, normal(1 + 2*sqrt(eps), sqrt(eps)))
filters: {optimal: optimal, EKF: ekf}
epsilon: {from: 1e-2, to: 1e-4, count: 3}
burn_in: 8
horizon: 12
paths: 100
expect:
  - {filter: EKF, against: optimal, rates: [1]}
  - {filter: EKF, rates: [1/2]}
