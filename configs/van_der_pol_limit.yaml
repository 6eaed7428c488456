# The paper's third example at its hardest G, far below the levels that whole paths can reach. The
# constant gain, whose fit is 0.72 from 1e-3 to 1e-6, gets to its rates too.
description: The cubic sensor at G = 0.9, down to eps = 1e-12
model:
  state: [x1, x2]
  parameters: {G: 0.9}
  drift: [x2, -x1 - x2]
  diffusion: [0, 1]
  observation: 0.606*(1 - G)*x1 + G*x1^3
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.606*(1 - G) + 1.5*G}
epsilon: {from: 1e-8, to: 1e-12, count: 5}
horizon: 100
windows: true
paths: 500
expect:
  - {filter: M, rates: [3/4, 1/4], tolerance: 0.01}
  - {filter: Mbar, rates: [3/4, 1/4], tolerance: 0.01}
  # The limit's constants, from its variances with h' frozen, averaged over the signal's law.
  - {filter: M, size: [3.92*eps^(3/4), 1.504*eps^(1/4)]}
