# With N particles or members, the distance to the optimal filter falls like one over the root of N,
# by the central limit theorem.
description: The rate -1/2 in the number of particles or members
model:
  state: [x]
  parameters: {N: 1000}
  noises: {w: "normal(0, 0.55)"}
  next: 0.6*x + w
  observation: x
  measurements: {std: 0.7}
  initial: {mean: 0, std: 0.7}
filters:
  optimal: optimal
  particle: {kind: particle, particles: N}
  enkf: {kind: enkf, members: N}
against: optimal
sweep: {N: [100, 400, 1600]}
horizon: 200
paths: 128
expect:
  - {filter: particle, against: optimal, in: N, rates: [-1/2]}
  - {filter: enkf, against: optimal, in: N, rates: [-1/2]}
