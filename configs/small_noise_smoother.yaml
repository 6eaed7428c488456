# Picard (1989), Definition 4.1.1: the smoother runs backwards along the EKF. Its error has the
# same rate and a smaller constant: compare the two in errors.csv or in the figure.
description: The extended Kalman smoother under small noise
model:
  state: [x]
  drift: [-x + sin(x) + cos(t)]
  diffusion: [sqrt(eps)]
  observation: x + 0.3*x^3
  observation_noise: sqrt(eps)
  initial: {mean: [1], std: [sqrt(eps)]}
filters:
  EKF: ekf
  smoother: smoother
epsilon: {from: 1e-2, to: 1e-5, count: 4}
horizon: 30
expect:
  - {filter: EKF, rates: [1/2]}
  - {filter: smoother, rates: [1/2]}
