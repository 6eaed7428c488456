# Milheiro de Oliveira and Picard (2003): the filter forgets its start in a time of order sqrt(eps).
# From a first guess that is off by 1, it has its steady errors after 30 sqrt(eps).
# `lowfilt plot results/forgetting --x t --out start.png` shows the fall.
description: How soon the paper's filter forgets a wide start
model:
  state: [x1, x2]
  drift: [x2, 0]
  diffusion: [0, 1]
  observation: x1
  initial: {mean: [0, 0], std: [1, 1]}
filters: {M: asymptotic}
epsilon: [1e-2, 1e-4, 1e-6]
burn_in: 30*sqrt(eps)
horizon: 60*sqrt(eps)
paths: 2000
expect:
  - {filter: M, size: [2^(1/4)*eps^(3/4), 2^(1/4)*eps^(1/4)]}
