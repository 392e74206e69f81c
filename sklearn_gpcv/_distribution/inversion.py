"""Find quantiles from a cdf, for a distribution that has them in no closed form."""

import numpy as np

from .._utils.types import Array
from .base import Distribution

#: A quantile is found once its normal score is this close...
_CLOSE = 1e-12
#: ...as it mostly is within this many secant steps, since scores are nearly linear.
_SECANTS = 10
#: The rest are bisected. Their brackets may span orders of magnitude.
_BISECTIONS = 45


def invert(
    predicted: Distribution, scores: Array, *, low: Array, guess: Array, high: Array
) -> Array:
    """Return, for each row, the least y between two bounds that has a normal score.

    The secant steps are those of Anderson and Björck (1973).
    """
    found = np.empty(low.shape)
    places = np.arange(len(low))
    of_guess = predicted.normal_scores(guess) - scores
    is_short = of_guess < -_CLOSE
    of_bound = predicted.normal_scores(np.where(is_short, high, low)) - scores
    low, of_low = np.where(is_short, [guess, of_guess], [low, of_bound])
    high, of_high = np.where(is_short, [high, of_bound], [guess, of_guess])
    high = np.where(of_low >= -_CLOSE, low, high)
    low = np.where(of_high <= _CLOSE, high, low)
    was_short = np.zeros(low.shape, dtype=bool)
    for step in range(_SECANTS + _BISECTIONS):
        found[places] = high
        is_open = np.sum(low < high, axis=1) > 0
        if not is_open.any():
            return found
        if not is_open.all():
            predicted = predicted.take(is_open)
            state = places, scores, low, high, of_low, of_high, was_short
            places, scores, low, high, of_low, of_high, was_short = (
                each[is_open] for each in state
            )

        share: Array | float = 0.5
        if step < _SECANTS:
            share = np.clip(-of_low / np.maximum(of_high - of_low, 1e-300), 0.0, 1.0)
        trial = low + share * (high - low)
        of_trial = predicted.normal_scores(trial) - scores
        is_short = of_trial < 0
        # The end that stays again counts less, so that both ends close in.
        replaced = np.where(is_short, of_low, of_high)
        damping = 1 - of_trial / np.where(replaced == 0, 1.0, replaced)
        damping = np.where(damping > 0, damping, 0.5)
        damping = np.where((is_short == was_short) & (step > 0), damping, 1.0)
        of_low = np.where(is_short, of_trial, damping * of_low)
        of_high = np.where(is_short, damping * of_high, of_trial)
        is_close = np.abs(of_trial) <= _CLOSE
        low = np.where(is_short | is_close, trial, low)
        high = np.where(is_short & ~is_close, high, trial)
        was_short = is_short
    # A lump of probability, as at 0, is met exactly rather than from above.
    found[places] = np.where((low <= 0) & (high > 0), 0.0, high)
    return found
