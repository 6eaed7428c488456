# A target wanders about a point behind the radar, so its bearing keeps crossing ±pi. An atan2
# wraps by itself; any other angle needs model.period. Try it with simulate and track too.
description: A radar that reads range and bearing once a second
model:
  state: [x, y, vx, vy]
  drift: [vx, vy, -0.01*(x + 1000) - 0.1*vx, -0.01*y - 0.1*vy]
  diffusion: [0, 0, 2, 2]
  observation: ["hypot(x, y)", "atan2(y, x)"]
  measurements: {every: 1, std: [5, 0.01]}     # metres and radians
  initial: {mean: [-1000, 0, 0, 0], std: [10, 10, 2, 2]}
filters: {ekf: ekf, ukf: ukf, smoother: smoother}
metrics: {miss: "hypot(x, y)", speed: "hypot(vx, vy)"}
until: 200
horizon: 250
