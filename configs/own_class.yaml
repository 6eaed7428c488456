# A filter written in Python. Save its file beside this one, and allow it to run:
#   lowfilt example own_class.py > own_class.py
#   lowfilt run own_class.yaml --allow-python
description: A fading-memory Kalman filter written as a Python class
model:
  state: [x1, x2]
  drift: [x2, -sin(x1) - 0.3*x2]
  diffusion: [0, 0.5]
  observation: x1
  initial: {mean: [1, 0], std: [0.3, 0.3]}
filters:
  EKF: ekf
  fading: {kind: python, class: "own_class.py:Fading", options: {memory: 2*sqrt(eps)}}
epsilon: {from: 1e-4, to: 1e-7, count: 4}
horizon: 100*sqrt(eps)
expect: [{filter: fading, rates: [3/4, 1/4]}]
