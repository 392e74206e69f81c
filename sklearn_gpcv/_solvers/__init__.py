"""The algebra behind a fit. A solver learns a kernel, and conditions it on the rows.

`base` has the interface. `dense` factorises one matrix of all the rows; `slopes` and
`coupled` do so for other observations than one to a row. `neighbors` solves small sets.
None of them knows of warps, outliers, calibration, supports or warnings.
"""
