"""The summary's table of held-out predictions."""

from collections.abc import Iterable

import numpy as np

from .._distribution.base import Gaussian, HeldOutPredictions
from .._distribution.scoring import mean_losses
from .._fitted.model import FittedModel
from .._utils.arrays import count_known, mean_of, spread_of
from .._utils.types import Array
from ..scoring_rules import CRPS
from .names import target_names, y_name
from .tables import TextTable, number

#: The mask of each fold, with the model that did not learn from it.
Refits = Iterable[tuple[Array, FittedModel]]

_MOST_ROWS = 5000
#: Held-out errors flatter with fewer rows than this for each fitted hyperparameter.
_ROWS_EACH = 20


def _totals(part: HeldOutPredictions) -> Array:
    """Return each target's sums of squared errors, of the CRPS, and of covered rows."""
    _, Y, predicted = part
    mean, _ = predicted.moments()
    covered = np.where(np.isnan(Y), np.nan, predicted.covers(Y, 0.95))
    means = [
        mean_of((Y - mean) ** 2),
        mean_losses(CRPS(), predicted, Y),
        mean_of(covered),
    ]
    counts = count_known(Y)
    return np.where(counts > 0, counts * np.array(means), 0.0)


def _cells(parts: list[HeldOutPredictions], Y: Array) -> list[list[str]]:
    """Return, for each target, the cells of one row of scores."""
    counts = count_known(Y)
    errors, crps, covered = sum(map(_totals, parts)) / np.where(counts, counts, np.nan)
    rows = []
    for j, variance in enumerate(spread_of(Y) ** 2):
        r2 = "-"
        if variance:  # Adding 0 takes the sign off a negative zero.
            r2 = f"{round(1 - errors[j] / variance, 3) + 0.0:.3f}"
        rmse = np.sqrt(errors[j])
        rows.append([r2, number(rmse), number(crps[j]), f"{covered[j]:.1%}"])
    return rows


def _if_flattering(model: FittedModel) -> tuple[str, ...]:
    counts = [member.n_dims if member.n_iter_ else 0 for member in model.members]
    count = round(float(model.weights @ counts))
    if count * _ROWS_EACH <= model.training.informative.sum():
        return ()
    return (
        f"These may flatter, as the same rows chose {count} hyperparameters. "
        "Try summary(refit=3).",
    )


def scores_table(model: FittedModel, refits: Refits | None) -> TextTable:
    """Score the model, or its refits, beside always predicting the mean."""
    if refits is None:
        parts = [model.informative_held_out(_MOST_ROWS)]
        notes = _if_flattering(model)
    else:
        parts = [
            each.held_out_predictions(_MOST_ROWS).of(fold & model.training.informative)
            for fold, each in refits
        ]
        notes = (f"The model was fitted again without each of {len(parts)} folds.",)
        parts = [part for part in parts if len(part.rows)]
    rows = np.concatenate([part.rows for part in parts])
    Y = model.observed[rows]
    flat = Gaussian(
        mean=np.broadcast_to(np.nan_to_num(mean_of(Y)), Y.shape),
        std=np.broadcast_to(spread_of(Y), Y.shape),
    )
    scores = {
        "This model": _cells(parts, Y),
        f"The mean of {y_name(model)}": _cells([HeldOutPredictions(rows, Y, flat)], Y),
    }
    lines = []
    for j, target in enumerate(target_names(model)):
        for name, cells in scores.items():
            label = f"{name}, {target}" if Y.shape[1] > 1 else name
            lines.append([label, *cells[j]])
    headings = ["", "R^2", "RMSE", "CRPS", "95% band covers"]
    return TextTable("Held-out predictions", headings, lines, notes)
