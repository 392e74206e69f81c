"""Tell whether a few outliers have too much influence on a fit that is not robust."""

import numpy as np

from .._fitting.candidate import Candidate
from .._fitting.fitter import Fit, Fitter
from .._fitting.outliers import around_outliers, dominate, suspects_of
from .._utils.arrays import extremes_of, mean_of, spread_of
from .._utils.types import Array

#: They have if the other rows' errors fall to this share without them...
_IMPROVED = 2 / 3
#: ...unless those errors are below this share of y's spread as it is.
_ACCURATE = 0.03
#: Where a refit is too dear, they must have this many times the others' squared errors.
_DWARFING = 4.0
_MOST_ROWS_NAMED = 20


def _errors(fit: Fit, kept: Array) -> Array:
    """Return each target's mean absolute held-out error on some rows, in y's units."""
    rows, residual, _ = fit.held_out.of(kept)
    medians = fit.data.target.inverse(fit.data.Y[rows] - residual)
    return mean_of(np.abs(medians - fit.data.given.Y[rows]))


def _mistakes(fit: Fit, suspects: Array) -> Array:
    """Mark, with no refit, the suspects that are mistakes and no heavy tail's end."""
    codes = fit.data.given.coded_as_missing
    if codes.any():
        return codes
    rows, residual, _ = fit.held_out.of(fit.data.trusted)
    squares = np.nan_to_num(residual) ** 2
    is_suspect = suspects[rows]
    theirs = squares[is_suspect].sum(axis=0)
    dwarfed = theirs > _DWARFING * squares[~is_suspect].sum(axis=0)
    # A mistake's neighbours are suspects too, but share out its error between them.
    large = squares > squares.max(axis=0) / _DWARFING
    low, high = extremes_of(fit.data.Y[~suspects])
    gross = squares > (high - low) ** 2
    marked = np.zeros(len(suspects), dtype=bool)
    marked[rows] = is_suspect & (large & gross & dwarfed).any(axis=1)
    return marked


def influential_outliers(fitter: Fitter, candidate: Candidate) -> str | None:
    """Name any few rows without which a fit predicts the others far better."""
    fit = candidate.fit
    suspects = suspects_of(fit)
    if not (suspects.any() and dominate(fit, suspects)):
        return None
    kept = fit.data.trusted & ~suspects
    inaccurate = _errors(fit, kept) > _ACCURATE * spread_of(fit.data.given.Y[kept])
    if not inaccurate.any():
        return None

    if fitter.refits_cheaply:
        robust = around_outliers(fitter, candidate).fit
        kept = robust.data.trusted
        improved = _errors(robust, kept) < _IMPROVED * _errors(fit, kept)
        if not (inaccurate & improved).any():
            return None
        suspects = robust.data.outliers
    else:
        suspects = _mistakes(fit, suspects)
        if not suspects.any():
            return None

    rows = np.flatnonzero(suspects)
    named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED]))
    if len(rows) > _MOST_ROWS_NAMED:
        named += " and more"
    return (
        f"A few outlying rows have spoiled the fit: {named} (positions in y, from 0). "
        "Correct or drop them, or set robust=True. If y is skewed rather than wrong, "
        "set warp_y."
    )
