# ballistic_fall with windows, as far as rounding allows: a double holds only sixteen digits
# of the position, and its error must stay well above the last.
description: ballistic_fall down to eps = 1e-10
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
  Mbar: {kind: constant_gain, h_bar: 0.02}
epsilon: {from: 1e-7, to: 1e-10, count: 4}
horizon: 20                    # it lands near t = 109, where h' = 0
burn_in: 10
windows: true
expect:
  - {filter: M, rates: [3/4, 1/4], tolerance: 0.01}
  - {filter: Mbar, rates: [3/4, 1/4], tolerance: 0.01}
  # The limit's constants, from its variances with h' frozen, averaged over the signal's law.
  - {filter: M, size: [1.779*eps^(3/4), 3.977*eps^(1/4)]}
