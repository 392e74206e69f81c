"""The predictive distribution, in y's units.

`base` says what every kind offers. `gaussian`, `transformed`, `mixture` and `supported`
are the kinds. `observation_model` makes them from a process's means and variances, with
any learned `shape` of the errors, `soft_clip` of a warp and `support` of y. `scoring`
judges them all.
"""
