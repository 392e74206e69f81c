"""Make the rows ready for a fit, or for the refits of `cv_predict`.

A **refit** learns all that a fit learns, but not from the rows of one fold. It is still
conditioned on every row, and holds them out as the model itself does.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._model.base import FittedModel
from .._table.data import TrainingData
from .._table.missing import Imputer, fill, linear_error
from .._table.parameters import is_recipe, time_of
from .._table.timeline import time_column, without_mistyped_dates
from .._utils.threads import thread_pool
from .._utils.types import Array
from ..kernels import AutoKernel

#: Medians replace the guesses if a line in them has this many times less squared error.
_FAR_BETTER = 2.0


def with_gaps_filled(data: TrainingData) -> TrainingData:
    """Learn guesses; or take medians, where a blank stands for a value such as 0."""
    schema = data.schema
    if not schema.incomplete:
        return data
    X = data.X[data.order]
    Y = data.observed[data.order]
    with thread_pool():
        imputer = Imputer.of(X, schema.categorical[: len(schema.types)])
        at_medians = imputer.at_medians(X)
        if linear_error(imputer, X, Y) > _FAR_BETTER * (
            linear_error(at_medians, X, Y) + 1e-300
        ):
            imputer = at_medians
        return replace(data, X=fill(schema, imputer, data.X), imputer=imputer)


def following(data: TrainingData, time: str | int | None) -> TrainingData:
    """Set aside the mistyped dates of any time column."""
    if time is None:
        return data
    return without_mistyped_dates(data, time_column(time, data.schema))


def for_exact_fit(
    data: TrainingData, kernel: Kernel | AutoKernel | None
) -> TrainingData:
    """Make the rows that have just been read ready for a `kernel` parameter."""
    data = with_gaps_filled(data)
    if not is_recipe(kernel):  # As in scikit-learn, it may rely on the rows' order.
        data = replace(data, rank=np.arange(len(data)))
    return following(data, time_of(kernel))


def _units(model: FittedModel) -> Array:
    """Number what may not be split, so that a fold is a run of these numbers."""
    data = model.data
    if model.timeline and data.groups is None:
        _, times = np.unique(data.X[:, model.timeline.column], return_inverse=True)
        return times
    labels = data.fold_labels(copies_together=True)
    if labels is None:
        labels = np.arange(len(data.X))
    _, firsts = np.unique(labels[data.order], return_index=True)
    places = np.argsort(np.argsort(firsts))  # Of the labels, whatever the given order.
    shuffled = np.random.default_rng(0).permutation(len(firsts))
    return shuffled[places[labels]]


def draw_folds(model: FittedModel, count: Any) -> list[Array]:
    """Mark the rows of each fold: whole groups, stretches of time, or random rows."""
    data = model.data
    units = _units(model)
    n_units = units.max() + 1
    if not isinstance(count, Integral) or not 2 <= int(count) <= n_units:
        raise ValueError(
            "refit must be None or a number of folds, such as 3. It can be from 2 to "
            f"the count of different rows, groups or times, which is {n_units}. Got "
            f"{count!r}."
        )
    numbers = units * int(count) // n_units
    folds = [numbers == number for number in range(int(count))]
    for fold in folds:
        if np.isnan(data.observed[data.scored & ~fold]).all(axis=0).any():
            raise ValueError(
                f"With refit={count}, one fold has every value of a target, so nothing "
                "can be learned without it. Use more folds, or refit=None."
            )
    return folds
