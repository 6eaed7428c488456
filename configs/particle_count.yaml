# Here eps is one over the number of particles, and the sensor's noise stays as it is. The distance
# to the optimal filter then falls like the root of eps, by the central limit theorem.
description: The rate 1/2 in the number of particles or members
model:
  state: [x]
  drift: -x
  diffusion: 1
  observation: x
  measurements: {every: 0.5, std: 0.7}
  initial: {mean: 0, std: 0.7}
filters:
  optimal: optimal
  particle: {kind: particle, particles: 1/eps}
  enkf: {kind: enkf, members: 1/eps}
against: optimal
epsilon: [1/100, 1/400, 1/1600]
horizon: 20
paths: 128
expect:
  - {filter: particle, against: optimal, rates: [1/2]}
  - {filter: enkf, against: optimal, rates: [1/2]}
