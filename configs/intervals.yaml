# The paper's problem, read every eps^a with the noise eps^(1 - a/2). Any a gives as much
# information as the continuous sensor. The rates 3/4 and 1/4 hold while readings come faster than
# the filter's time scale sqrt(eps), for a > 1/2. Below that they give way to 1 - a/2 and a/2.
description: The two-state problem with a sensor that is read at intervals
model:
  state: [x1, x2]
  parameters: {a: 1/2}
  drift: [x2, -sin(x1) - 0.3*x2]
  diffusion: [0, 1]
  observation: x1
  measurements: {every: eps^a, std: eps^(1 - a/2)}
  initial: {mean: [1, 0], std: [0.3, 0.3]}
filters: {M: asymptotic, EKF: ekf}
sweep: {a: [3/4, 1/2, 1/3, 1/4]}
epsilon: {from: 1e-6, to: 1e-9, count: 4}
horizon: 100*max(sqrt(eps), eps^a)
expect:
  - {filter: EKF, rates: [3/4, 1/4], where: {a: [3/4, 1/2]}}
  - {filter: M, rates: [3/4, 1/4], where: {a: [3/4, 1/2]}}
  - {filter: EKF, rates: [1 - a/2, a/2], where: {a: [1/3, 1/4]}}
