"""Exact algebra, on one factorisation of all the rows.

`solver` learns the kernel, and `process` predicts. `update` adds rows to it, and
`jackknife` takes intervals from its held-out errors.
"""
