"""Several Gaussian processes, mixed by their held-out predictions.

`members` says which, `optimism` and `weights` in what shares. `estimator` wires them.
"""
