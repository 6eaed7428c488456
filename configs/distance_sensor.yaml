# Joannides and LeGland: the squared distance from the origin is seen without any noise. The
# signal is then on a known sphere, and the conditional mean has a closed form. There is no eps,
# so the study gives errors and no slope.
description: Brownian motion in space whose distance from the origin is known exactly
model:
  state: [x, y, z]
  drift: [0, 0, 0]
  diffusion: [1, 1, 1]
  observation: x^2 + y^2 + z^2
  observation_noise: 0
  initial: {mean: [4, 0, 0], std: [0.5, 0.5, 0.5]}
filters:
  exact: {kind: level_set, particles: 1000}
horizon: 0.5
paths: 100
