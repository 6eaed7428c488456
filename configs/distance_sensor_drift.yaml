# Joannides and LeGland, with a drift. How fast the distance changes now says where on the circle
# the signal is, so the particles' weights matter. The orthogonality check tests the result.
description: A drifting point in the plane whose distance from the origin is known exactly
model:
  state: [x, y]
  drift: [1 - 0.5*y, 0.5*x]
  diffusion: [1, 1]
  observation: x^2 + y^2
  observation_noise: 0
  initial: {mean: [4, 1], std: [0.5, 1]}
filters:
  exact: {kind: level_set, particles: 1000}
horizon: 0.5
paths: 100
