"""Choosing hyperparameters.

`space` and `auto_space` say where to look, `problem` what is minimised, `optimize` and
`trust_region` run one descent, and `search` decides which descents to run.
"""
