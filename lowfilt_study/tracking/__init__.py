"""The driver of recorded rows, and simulating such rows.

`choice` picks the case and the filter, and `recorded` says what a row means. `recursions` and
`followers` drive the two forms of filter. A gap is crossed by `flow` at once, or in `substeps`.
`tracker` puts it together, with the noise from `noise` and the model's fit from `verdict`.
"""
