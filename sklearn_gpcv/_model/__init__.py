"""The record of a fit, which predicts, and which reports, plots and checks take.

`model` is that of one kernel, and `stack` that of several. `settings` are the resolved
parameters under which one was fitted.
"""
