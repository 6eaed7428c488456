# Milheiro de Oliveira and Picard (2003), section 5.3. The name is the paper's: the drift is
# linear and the sensor is cubic. For the true oscillator, see van_der_pol_oscillator.
description: Damped oscillator seen through a cubic sensor
model:
  state: [x1, x2]
  parameters: {G: 0.5}
  drift: [x2, -x1 - x2]
  diffusion: [0, 1]
  observation: 0.606*(1 - G)*x1 + G*x1^3
  initial: {mean: [0, 0], std: [0.7, 0.7]}
filters:
  M: asymptotic
  Mbar: {kind: constant_gain, h_bar: 0.606*(1 - G) + 1.5*G}   # the mean of h'
sweep: {G: [0.5, 0.8, 0.9]}
epsilon: {from: 1e-3, to: 1e-6, count: 4}
horizon: 100
expect:
  - {filter: M, rates: [3/4, 1/4]}
  # At larger G the constant gain is far outside its condition, and converges later.
  - {filter: Mbar, rates: [3/4, 1/4], where: {G: 0.5}}
