"""What an AutoKernel stands for on some rows: a kernel, its start and its prior.

A `recipe` lists terms, each with its `coordinates`, which follow from the `geometry` of
the rows. `space` makes of them the space in which the optimiser moves.
"""
