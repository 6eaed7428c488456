"""The driver of recorded rows, and simulating such rows.

`choice` picks the case and the filter, and `bindings` and `recorded` say what a row means.
`recursions` and `followers` drive the two forms of filter. A gap is crossed by `flow` at once, or
in `substeps`. `tracker` puts it together, with the noise from `noise`, parameters from `fitting`,
and whether the model fits from `verdict`. `remarks` makes its summary.
"""
