# The paper's problem, read every h with the noise s. Readings that come faster than the filter
# reacts are worth a continuous sensor with eps = s*sqrt(h), so the rates 3/4 and 1/4 in eps are 3/8
# and 1/8 in h. Slower ones give the position to s, and the velocity wanders by sqrt(h) in between.
description: The two-state problem with a sensor that is read at intervals
model:
  state: [x1, x2]
  parameters: {h: 1e-4, s: 1e-3}
  drift: [x2, -sin(x1) - 0.3*x2]
  diffusion: [0, 1]
  observation: x1
  measurements: {every: h, std: s}
  initial: {mean: [1, 0], std: [0.3, 0.3]}
filters: {EKF: ekf}
sweep: {s: [1e-3, 1e-11], h: [1e-4, 1e-5, 1e-6]}
horizon: 100*max(sqrt(s*sqrt(h)), h)
expect:
  - {filter: EKF, in: h, rates: [3/8, 1/8], where: {s: 1e-3}}
  - {filter: EKF, in: h, rates: [0, 1/2], where: {s: 1e-11}}
