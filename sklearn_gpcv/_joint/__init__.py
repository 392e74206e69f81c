"""Models whose observations are not one to a row: `slopes`, and the `cells` of targets.

Each is still one Gaussian vector, so only the paper's first map changes. The held-out
predictions, the criteria and their adjoint are used as they are (see its Remark 2).
"""
