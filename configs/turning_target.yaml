# The target turns at a known rate. The bearing is far rougher than the range, so the law of the
# position bends like a banana. Lengths are in metres, and a step is one second.
description: A turning target, seen by a radar
model:
  state: [x, y, vx, vy]
  parameters: {turn: 0.05, s: sin(turn), c: cos(turn)}
  noises: {ax: "normal(0, 2)", ay: "normal(0, 2)"}
  next:
    - x + (s*vx - (1 - c)*vy)/turn + ax/2
    - y + ((1 - c)*vx + s*vy)/turn + ay/2
    - c*vx - s*vy + ax
    - s*vx + c*vy + ay
  observation: ["hypot(x, y)", "atan2(y, x)"]
  measurements: {std: [10, 0.2]}
  initial: {mean: [1000, 0, 0, 20], std: [20, 20, 2, 2]}
filters:
  EKF: ekf
  UKF: ukf
  PF: particle
metrics:
  position: "hypot(x, y)"
  nees: {nees: [x, y, vx, vy]}
  lost: {ever: "hypot(x, y) > 200"}
cramer_rao: true
burn_in: 40
horizon: 100
paths: 500
