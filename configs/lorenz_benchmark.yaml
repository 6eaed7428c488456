# The benchmark of Sakov, Oliver and Bertino (2012). The time mean of the error's length over
# sqrt(3), just after each measurement, is 0.56 in DAPPER. There is no eps, and so no slope.
description: The Lorenz-63 benchmark of data assimilation
model:
  state: [x, y, z]
  drift: [10*(y - x), x*(28 - z) - y, x*y - 8/3*z]
  diffusion: [0, 0, 0]
  observation: [x, y, z]
  measurements: {every: 0.25, std: sqrt(2)}
  initial: {mean: [1.509, -1.531, 25.46], std: [sqrt(2), sqrt(2), sqrt(2)]}
filters:
  enkf: {kind: enkf, members: 100, inflation: 1.01}
metrics: {rmse: "hypot(x, y, z)/sqrt(3)"}
norms: 1
burn_in: 16
horizon: 100
paths: 256
expect:
  - {filter: enkf, size: {rmse: 0.56}, norm: 1}
