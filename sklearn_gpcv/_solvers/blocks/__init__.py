"""Tune a kernel on small blocks of nearby rows, and solve it in the leaves of trees.

`trees` cuts the rows into blocks or leaves. `views` gives the learned metric and any
other kernel one interface. `tuning` descends, and `process` predicts from the `leaves`.
"""
