"""The predictive distribution, in y's units.

`base` has the interface and the Gaussian. Other kinds are in `transformed`, `mixture`
and `support`. `observation_model` makes them from a process's means and variances, with
any learned `shape` of the errors. `scoring` judges them all.
"""
