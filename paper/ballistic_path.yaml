# Figure 5.1 of Milheiro de Oliveira and Picard (2003), which shows the first of these paths.
# The model is that of configs/ballistic_fall.yaml. The paper's text gives no horizon.
description: One fall through the atmosphere, measured every millisecond
model:
  state: [x1, x2]
  parameters: {rho: 3.4e-3, k: 22e3, beta: 1.6e3, g: 32.2}
  drift:
    - x2
    - rho*exp(-x1/k)*x2^2/(2*beta) - g
  diffusion: [0, 5]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [3e5, -1e3], std: [30, sqrt(2e4)]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.02}
epsilon: 1
step: 0.001
horizon: 30
paths: 2
