"""The predictive distribution, in y's units.

`base` says what every kind offers. `gaussian`, `transformed` and `mixture` are the
kinds. `observation_model` makes them from a process's means and variances, with any
learned `shape` of the errors and any `soft_clip` of a warp. `scoring` judges them all.
"""
