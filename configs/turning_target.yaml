# The target turns at a known rate. The bearing is far rougher than the range, so the law of the
# position bends like a banana. Lengths are in metres, and times in seconds.
description: A turning target, seen by a radar
model:
  state: [x, y, vx, vy]
  parameters: {turn: 0.05}
  drift: [vx, vy, -turn*vy, turn*vx]
  diffusion: [0, 0, 1, 1]
  observation: ["hypot(x, y)", "atan2(y, x)"]
  measurements: {every: 1, std: [10, 0.2]}
  initial: {mean: [1000, 0, 0, 20], std: [100, 100, 5, 5]}
filters:
  EKF: ekf
  UKF: ukf
  PF: {kind: particle, particles: 4000}
metrics:
  position: "hypot(x, y)"
  nees: {nees: [x, y, vx, vy]}
  lost: {ever: "hypot(x, y) > 200"}
cramer_rao: true
burn_in: 10
horizon: 60
paths: 1000
