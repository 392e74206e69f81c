"""Tell whether a few outliers have too much influence on a fit that is not robust."""

from dataclasses import replace

import numpy as np

from .._fitting.candidates import candidate_of
from .._fitting.outliers import around_outliers, dominate, judged_rows, suspects_of
from .._model.base import FittedModel
from .._model.model import KernelModel, Trace
from .._utils.arrays import extremes_of, mean_of, spread_of
from .._utils.types import Array

#: They have if the other rows' errors fall to this share without them.
_IMPROVED = 2 / 3
#: They have not if those errors are below this share of y's spread as it is.
_ACCURATE = 0.03
#: Where a refit is too dear, they must have this many times the others' squared errors.
_DWARFING = 4.0
_MOST_ROWS_NAMED = 20


def _errors(model: KernelModel, kept: Array) -> Array:
    """Return each target's mean absolute held-out error on some rows, in y's units."""
    rows, residual, _ = judged_rows(model).of(kept)
    medians = model.data.target.inverse(model.data.Y[rows] - residual)
    return mean_of(np.abs(medians - model.data.observed[rows]))


def _mistakes(model: KernelModel, suspects: Array) -> Array:
    """Mark, with no refit, the suspects that are mistakes and no heavy tail's end."""
    codes = model.data.coded_as_missing
    if codes.any():
        return codes
    rows, residual, _ = judged_rows(model).of(model.data.teaches)
    squares = np.nan_to_num(residual) ** 2
    is_suspect = suspects[rows]
    theirs = squares[is_suspect].sum(axis=0)
    dwarfed = theirs > _DWARFING * squares[~is_suspect].sum(axis=0)
    # A mistake's neighbours are suspects too, but share out its error between them.
    large = squares > squares.max(axis=0) / _DWARFING
    low, high = extremes_of(model.data.Y[~suspects])
    gross = squares > (high - low) ** 2
    marked = np.zeros(len(suspects), dtype=bool)
    marked[rows] = is_suspect & (large & gross & dwarfed).any(axis=1)
    return marked


def _spoiling_rows(model: KernelModel) -> Array:
    """List any few rows without which a model predicts the others far better."""
    data = model.data
    nothing = np.empty(0, dtype=int)
    suspects = suspects_of(model)
    if not (suspects.any() and dominate(model, suspects)):
        return nothing
    kept = data.teaches & ~suspects
    inaccurate = _errors(model, kept) > _ACCURATE * spread_of(data.observed[kept])
    if not inaccurate.any():
        return nothing
    if len(data) > model.solver.most_exact_rows:
        return np.flatnonzero(_mistakes(model, suspects))

    trace = Trace(replace(model.settings, n_restarts=0), model.solver, model.learned)
    robust = around_outliers(candidate_of(model.process, trace))
    kept = robust.data.teaches
    improved = _errors(robust, kept) < _IMPROVED * _errors(model, kept)
    return (
        np.flatnonzero(robust.data.outliers)
        if (inaccurate & improved).any()
        else nothing
    )


def influential_outliers(model: FittedModel) -> str | None:
    """Name the rows that have spoiled a fit in which no member sought outliers."""
    if any(member.robust for member in model.members):
        return None
    if model.heaviest.learned.descent is None:
        return None
    rows = model.data.positions(_spoiling_rows(model.heaviest))
    if not len(rows):
        return None
    named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED]))
    if len(rows) > _MOST_ROWS_NAMED:
        named += " and more"
    return (
        f"A few outlying rows have spoiled the fit: {named} (positions in y, from 0). "
        "Correct or drop them, or set robust=True. If y is skewed rather than wrong, "
        "set warp_y."
    )
