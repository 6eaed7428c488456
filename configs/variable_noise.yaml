# The paper's bounds on the distance to the optimal filter, eps and sqrt(eps), are attained when
# the noise depends on the velocity. The EKF is further from the optimum than M is.
description: Damped oscillator whose noise depends on its velocity
model:
  state: [x1, x2]
  drift: [x2, -x1 - x2]
  diffusion: [0, 1 + 0.12*sin(4*x2)]
  observation: x1
  initial: {mean: [0, 0], std: [0.1, 0.7]}
filters:
  M: asymptotic
  EKF: ekf
  optimal: optimal
epsilon: {from: 1e-5, to: 1e-9, count: 5}
horizon: 200*sqrt(eps)         # the filter's time scale is sqrt(eps), so each level costs the same
burn_in: 80*sqrt(eps)
paths: 400
expect:
  - {filter: M, rates: [3/4, 1/4]}
  - {filter: M, against: optimal, rates: [1, 1/2]}
