"""Several Gaussian processes, mixed by their held-out predictions.

`members` says which, `weights` in what shares, and `estimator` is the wiring.
"""
