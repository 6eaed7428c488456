# The distance to the optimal filter falls like 1/sqrt(N), by the central limit theorem. The
# sensor's noise stays as it is, so there is no eps.
description: The rate 1/2 in the number of particles or members
model:
  state: [x]
  parameters: {N: 100}
  drift: -x
  diffusion: 1
  observation: x
  measurements: {every: 0.5, std: 0.7}
  initial: {mean: 0, std: 0.7}
filters:
  optimal: optimal
  particle: {kind: particle, particles: N}
  enkf: {kind: enkf, members: N}
against: optimal
sweep: {N: [100, 400, 1600]}
horizon: 20
paths: 128
expect:
  - {filter: particle, against: optimal, in: N, rates: [-1/2]}
  - {filter: enkf, against: optimal, in: N, rates: [-1/2]}
