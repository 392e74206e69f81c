"""Choosing hyperparameters.

`space` says where to look, and `user_space` builds that for a user's kernel. `problem`
says what is minimised, `trust_region` runs one descent, and `search` decides which
descents to run.
"""
