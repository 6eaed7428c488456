# quadratic_drift with windows, as far as rounding allows: a double holds only sixteen digits
# of the position, and its error must stay well above the last.
description: quadratic_drift down to eps = 1e-13
model:
  state: [x1, x2]
  drift: [x2, -1.5e-3*x1^2]
  diffusion: [0, 2]
  observation: sqrt(x1^2 + 1e8)
  initial: {mean: [1000, 2500], std: [1, 1]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.18}
epsilon: {from: 1e-10, to: 1e-13, count: 4}
horizon: 1.2
burn_in: 0.6
windows: true
expect:
  - {filter: M, rates: [3/4, 1/4], tolerance: 0.01}
  - {filter: Mbar, rates: [3/4, 1/4], tolerance: 0.01}
  # The limit's constants, from its variances with h' frozen, averaged over the signal's law.
  - {filter: M, size: [5.59*eps^(3/4), 3.153*eps^(1/4)]}
