"""Gaussian process regression from each row's neighbours, over a global part.

`solver` learns the kernel, and `process` predicts. `index` finds the neighbours, and
`local` composes the three maps on them. `low_rank` is the global part, and `full` joins
the two. Rows are handled in batches, so that no array has n x n or n x m entries.
"""
