"""Several Gaussian processes, mixed by their held-out predictions.

`members` says which, and `optimism`, `weights` and `forecasting` in what shares.
`estimator` fits them, and `model` predicts.
"""
