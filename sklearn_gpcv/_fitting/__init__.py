"""The steps of a fit, which every estimator and solver shares.

Start at `sequence.fit_model`. `members` calls that for each member of a stack, `mixing`
weighs them, and `appending` is `partial_fit`. No step warns: the checks do that, on the
final model.
"""
