# Picard (1989), Theorem 2.1.2: the sensor sees only x, but a bounded gain makes the error of both
# states die out, whatever the slopes of the drift and of the sensor. The system is detectable.
description: The optimal error under a sensor that sees only one of two states
model:
  state: [x, v]
  drift: [v, -x - v - 0.3*sin(x) + cos(t)]
  diffusion: [0.3*sqrt(eps), sqrt(eps)]
  observation: x + 0.3*sin(x)
  observation_noise: sqrt(eps)
  initial: {mean: [0.5, 0], std: [sqrt(eps), sqrt(eps)]}
filters: {optimal: optimal}
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 40
expect:
  - {filter: optimal, rates: [1/2, 1/2]}
