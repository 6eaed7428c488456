# Picard (1989), Theorem 2.1.1: with an injective observation, the filter (2.1.3) has an error of
# sqrt(eps) on any horizon, even from a start that is wrong by a fixed amount.
description: A double well followed by the high-gain filter, on a horizon that grows as eps falls
model:
  state: [x]
  drift: [2*atan(x) - x]
  diffusion: [sqrt(eps)]
  observation: x
  observation_noise: sqrt(eps)
  initial: {mean: [0], std: [1]}
filters:
  high: {kind: high_gain, growth_bound: 1}   # the largest slope of the drift
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 10/eps^(1/3)
expect:
  - {filter: high, rates: [1/2]}
