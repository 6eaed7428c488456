# One reading in ten is wild. A filter that trusts them all keeps an error of their size, and the
# Kalman filter has to distrust them all alike. The optimal filter sets the wild ones aside.
description: A sensor with outliers
model:
  state: [x]
  noises: {w: "normal(0, eps)"}
  next: 0.9*x + w
  measurements: {law: "mixture(0.9, normal(x, eps), 0.1, normal(x, 1))"}
  initial: {mean: 0, std: eps}
filters:
  optimal: optimal
  Kalman: ekf
  trusting: {kind: ekf, assumes: {measurements: {law: "normal(x, eps)"}}}
against: signal
epsilon: [1e-3, 1e-4, 1e-5]
horizon: 200
expect:
  - {filter: optimal, rates: [1]}
  - {filter: trusting, rates: [0]}
  # Kalman's gain vanishes, which leaves the signal's own spread.
  - {filter: Kalman, size: [eps/sqrt(1 - 0.9^2)], within: 0.05}
  - {filter: optimal, over: Kalman, size_at_most: [0.4]}
