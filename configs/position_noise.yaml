# Noise eps^gamma on the position. The paper leaves 1/2 < gamma < 3/4 open; on this linear model
# the exact equations point to 2 gamma - 1/4 and 2 gamma - 3/4 for the plain gain.
description: Damped oscillator with a little noise on the position too
model:
  state: [x1, x2]
  parameters: {gamma: 0.5}
  drift: [x2, -x1 - x2]
  diffusion: [eps^gamma, 1]
  observation: x1
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  M: asymptotic
  Mp: {kind: asymptotic, position_noise: true}
  optimal: optimal
sweep: {gamma: [0.5, 0.6, 0.75, 1]}
epsilon: {from: 1e-6, to: 1e-10, count: 5}   # eps^(2 gamma - 1) falls slowly for gamma = 0.6
horizon: 400*sqrt(eps)
burn_in: 100*sqrt(eps)
expect:
  - {filter: M, rates: [3/4, 1/4]}
  - {filter: M, against: optimal, rates: ["min(2*gamma - 1/4, 5/4)", "min(2*gamma - 3/4, 3/4)"]}
  - {filter: Mp, against: optimal, rates: [5/4, 3/4]}
