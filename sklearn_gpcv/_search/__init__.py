"""Choosing hyperparameters.

`space` and `auto_space` say where to look, `optimize` runs one descent, and `search`
decides which descents to run.
"""
