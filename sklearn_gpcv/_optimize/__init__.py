"""Choosing hyperparameters.

`space` says where to look, and `user_space` builds that for a user's kernel. `problem`
says what is minimised, `optimizer` and `trust_region` run one descent, and `search`
decides which descents to run.
"""
