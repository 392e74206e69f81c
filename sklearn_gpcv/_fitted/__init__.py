"""The typed record of a fit, which predicts, and which reports, plots and checks take.

Each estimator has a kind of `model`, made of the `records` that all of them share.
"""
