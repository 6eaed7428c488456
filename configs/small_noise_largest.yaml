# Picard (1989), Corollaries 2.1.4 and 2.2.3: the largest error on [0, 1/eps] has any exponent below
# 1/2. Theorem 2.2.1: the EKF's error is of the size that it states.
description: The largest error on a horizon that grows as the noise falls
model:
  state: [x]
  drift: -x + 0.1*sin(x) + 1
  diffusion: sqrt(eps)
  observation: x + 0.1*sin(x)
  observation_noise: sqrt(eps)
  initial: {mean: 1, std: 0.6*sqrt(eps)}
filters: {optimal: optimal, EKF: ekf}
against: signal
metrics: {largest: {max: x}, nees: {nees: x}}
epsilon: [1e-2, 1e-3, 1e-4]
burn_in: 0
horizon: 1/eps
paths: 64
expect:
  - {filter: optimal, at_least: {largest: 0.4}}
  - {filter: EKF, at_least: {largest: 0.4}}
  # This is finer than the paper's statement.
  - {filter: EKF, like: {largest: sqrt(eps*log(1/eps))}, within: 0.12}
  - {filter: EKF, size: {nees: 1}, within: 0.05}
