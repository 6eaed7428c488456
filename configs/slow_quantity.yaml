# Picard (1989), Theorem 5.1: a quantity u that the signal drives, and that nothing observes, is
# estimated ever better on the horizon 1/eps over which it moves. The theorem gives no rate.
description: A slow quantity driven by the signal, on a horizon of 1/eps
model:
  state: [x, u]
  # dx = -eps x dt + sqrt(eps) dW,   du = eps (1 - u) dt + (1 + sin(u)/2) dx
  drift: [-eps*x, eps*(1 - u) - eps*x*(1 + sin(u)/2)]
  diffusion: [[sqrt(eps)], [sqrt(eps)*(1 + sin(u)/2)]]
  observation: x + 0.3*sin(x)
  observation_noise: sqrt(eps)
  initial: {mean: [0, 0], std: [0, 0]}
filters:
  EKF: ekf
epsilon: {from: 1e-1, to: 1e-4, count: 4}
horizon: 1/eps
expect:
  - {filter: EKF, rates: [1/2, null]}
  - {filter: EKF, at_least: [null, 1/4]}     # any positive slope says that it tends to 0
