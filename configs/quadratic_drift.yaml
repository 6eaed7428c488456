# Milheiro de Oliveira and Picard (2003), section 5.2, with the drift as printed.
# No path of it keeps h' > 1/sqrt(120) for more than 1.33 s, so the horizon is 1.2, not the
# paper's 5. quadratic_drag is the other reading.
description: Quadratic drift in the position, on a horizon where it is well posed
model:
  state: [x1, x2]
  drift: [x2, -1.5e-3*x1^2]
  diffusion: [0, 2]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [1000, 2500], std: [1, 1]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.18}
epsilon: {from: 1e-5, to: 1e-8, count: 4}
horizon: 1.2
burn_in: 0.6
expect:
  - {filter: M, rates: [3/4, 1/4]}
  - {filter: Mbar, rates: [3/4, 1/4]}
