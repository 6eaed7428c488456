# To filter a log:  lowfilt track constant_velocity.yaml log.csv --value altitude
description: A position whose velocity wanders, for tracking a recorded column
model:
  state: [position, velocity]
  parameters: {sigma: 1}       # how far the velocity wanders in one unit of time
  drift: [velocity, 0]
  diffusion: [0, sigma]
  observation: position
  initial: {mean: [0, 0], std: [1e4, 100]}   # at the first row; wide, so that the data decide
filters:
  ekf: ekf                     # the default; on this linear model, the Kalman filter
  smoother: smoother           # also uses the rows still to come
# Only `run` and `simulate` read the rest.
epsilon: {from: 1e-1, to: 1e-4, count: 4}
horizon: 50
expect:
  - {filter: ekf, rates: [3/4, 1/4]}
