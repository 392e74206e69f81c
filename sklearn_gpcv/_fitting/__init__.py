"""The steps of a fit, which the exact and the nearest-neighbour estimators share.

`selection` lists the candidates, and `comparison` chooses among them. `fitter` says
what these steps need of an estimator, and `settings` what was asked of it.
"""
