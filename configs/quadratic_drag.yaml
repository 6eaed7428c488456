# Milheiro de Oliveira and Picard (2003), section 5.2, read with x2^2 in place of the printed x1^2.
# This drift does keep h' > 1/sqrt(120) on the paper's horizon. The paper gives no initial law.
description: Quadratic drag in the velocity, on the paper's horizon
model:
  state: [x1, x2]
  drift: [x2, -1.5e-3*x2^2]
  diffusion: [0, 2]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [1500, 200], std: [1, 1]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.18}
epsilon: {from: 1, to: 1e-6, count: 7}
horizon: 5
burn_in: 2.5
expect:
  # Above 1e-2 the filter's memory is as long as the horizon, so no rate can show.
  - {filter: M, rates: [3/4, 1/4], below: 1e-2}
  - {filter: Mbar, rates: [3/4, 1/4], below: 1e-2}
