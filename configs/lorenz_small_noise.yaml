# de Wiljes, Reich and Stannat (2018): with every state observed under the noise sqrt(eps), an
# ensemble filter's mean square error is of order sqrt(eps), even with a small ensemble.
description: The ensemble Kalman filter on a noisy Lorenz-63 system
model:
  state: [x, y, z]
  drift: [10*(y - x), x*(28 - z) - y, x*y - 8/3*z]
  diffusion: [sqrt(2), sqrt(2), sqrt(2)]
  observation: [x, y, z]
  observation_noise: sqrt(eps)
  initial: {mean: [1.509, -1.531, 25.46], std: [1, 1, 1]}
filters:
  enkf: {kind: enkf, members: 16}
metrics: {miss: "hypot(x, y, z)"}
epsilon: {from: 1e-5, to: 1e-8, count: 4}
horizon: 1
paths: 64
expect: [{filter: enkf, rates: {miss: 1/4}}]
