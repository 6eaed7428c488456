# A filter that believes a wrong model. The wrong size of a noise costs only a constant. Believing
# that the sensor is far worse than it is costs the rates themselves.
description: Kalman filters under a wrong diffusion and under a wrong sensor noise
model:
  state: [x1, x2]
  parameters: {sigma: 1}
  drift: [x2, -x1 - x2]
  diffusion: [0, sigma]
  observation: x1
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  right: ekf
  calm: {kind: ekf, assumes: {sigma: 0.3}}
  wary: {kind: ekf, assumes: {observation_noise: eps^(2/3)}}
epsilon: {from: 1e-5, to: 1e-8, count: 4}
horizon: 200*eps^(1/3)         # long enough for the slowest of them
expect:
  - {filter: calm, rates: [3/4, 1/4]}
  - {filter: wary, rates: [1/2, 1/6]}
