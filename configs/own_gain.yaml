# A filter of your own: dM = drift dt + gain (dY - observation dt), one gain for each state.
# A gain may use the estimate (x1, x2), t and eps.
description: A pendulum followed by two filters with gains written by hand
model:
  state: [x1, x2]
  drift: [x2, -sin(x1) - 0.3*x2]
  diffusion: [0, 0.5]
  observation: x1
  initial: {mean: [1, 0], std: [0.3, 0.3]}
filters:
  tuned: {kind: gain, gain: [2/sqrt(eps), 1/eps]}
  timid: {kind: gain, gain: [2/eps^(1/3), 1/eps^(2/3)]}   # the wrong powers cost both rates
epsilon: {from: 1e-4, to: 1e-7, count: 4}
horizon: 5
expect:
  - {filter: tuned, rates: [3/4, 1/4]}
  - {filter: timid, rates: [1/2, 1/6]}
