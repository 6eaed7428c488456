# M is very close to the optimal filter here, and x1 = 3e5 rounds to 6e-11, so the distance can be
# measured only at large eps. Try --set epsilon=[1e-4,1e-6] to see it reported as unresolved.
description: Distance from M to the optimal filter in the ballistic fall
model:
  state: [x1, x2]              # altitude, velocity
  parameters: {rho: 3.4e-3, k: 22e3, beta: 1.6e3, g: 32.2}
  drift:
    - x2
    - rho*exp(-x1/k)*x2^2/(2*beta) - g
  diffusion: [0, 5]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [3e5, -1e3], std: [30, sqrt(2e4)]}
filters:
  M: asymptotic
  optimal: optimal
epsilon: {from: 1, to: 1e-2, count: 3}
horizon: 20
burn_in: 15
paths: 64
expect:
  - {filter: M, against: optimal, at_least: [1, 1/2]}
