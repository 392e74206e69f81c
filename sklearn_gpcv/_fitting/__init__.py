"""The steps of a fit, which the exact and the nearest-neighbour estimators share.

`sequence` runs them in order. `fitter` says what it needs of an estimator.
"""
