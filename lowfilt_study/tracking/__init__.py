"""Filtering recorded measurements with the studies' filters, and simulating such records.

`choice` picks the case and the filter, and `recorded` tells the filters what a row is. Filters that
carry a covariance (`kalman`, `gains`) cross each gap with `flow`, inside the loop of `passes`.
Those that carry a whole law (`whole_law`) cross it in substeps. `tracker` runs one of them, with
the noise from `noise` and a verdict from `fit`.
"""
