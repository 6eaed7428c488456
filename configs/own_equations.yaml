# A filter with states of its own, typed as equations: the Gaussian second-order filter. It is the
# EKF plus the mean of the sensor's curvature, h''p/2, which removes the EKF's bias.
description: A second-order filter written as equations, beside the EKF
model:
  state: [x]
  drift: -x
  diffusion: 1
  observation: exp(x/2)
  initial: {mean: 0, std: 0.7}
filters:
  EKF: ekf
  second:
    kind: equations
    state: {m: x, p: 0.49}            # its mean starts at the initial mean of x
    let: {slope: exp(m/2)/2, k: p*slope/eps^2}
    drift: [-m, 1 - 2*p - k*slope*p]
    observation: exp(m/2)*(1 + p/8)
    gain: [k, 0]
    estimate: m
    variance: p
epsilon: {from: 1e-3, to: 1e-5, count: 3}
horizon: 1000*eps
expect:
  - {filter: second, rates: [1/2]}
  - {filter: second, against: EKF, rates: [1]}
