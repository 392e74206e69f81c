"""Choosing hyperparameters.

`space` says where to look, and `recipe` builds that from an AutoKernel's `terms`.
`problem` says what is minimised, `optimize` and `trust_region` run one descent, and
`search` decides which descents to run, with the help of `second_start`.
"""
