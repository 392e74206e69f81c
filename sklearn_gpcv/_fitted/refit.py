"""Held-out predictions whose hyperparameters have not seen the row either.

A **refit** learns all that a fit learns, but not from the rows of one fold. It is still
conditioned on every row, and holds them out as the model itself does.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._table.checks import check_groups, check_variances
from .._table.data import Observations
from .._table.missing import unfill
from .._table.schema import Table
from .._utils.types import Array
from .model import FittedModel


def _noise_variance(model: FittedModel, alpha: Array) -> Array:
    """Take the known noise back to y's units."""
    training = model.training
    known = training.noise - training.outlier_variance[:, None] - alpha
    known[known <= 1e-12 * training.noise] = 0.0  # Only rounding is left.
    trusted = training.informative & ~training.outliers_
    level = np.where(trusted[:, None], np.nan_to_num(model.Y), 0.0)
    return known / model.target.slope(level) ** 2


def observations_of(model: FittedModel, alpha: ArrayLike) -> Observations:
    """Return the observations on which a model was fitted."""
    training = model.training
    alphas = check_variances(alpha, "alpha", len(model.X), 1)
    given = Observations.of(
        Table(model.schema, unfill(model.schema, model.X)),
        model.observed.reshape(training.y_train_.shape),
        groups=None,
        noise_variance=_noise_variance(model, alphas),
        alpha=alpha,
    )
    given = replace(
        given,
        X=model.X,
        informative=training.informative,
        rank=np.argsort(training.order),
        imputer=training.imputer,
        gradients=training.gradients,
    )
    groups, labels = check_groups(model.groups, len(model.X))
    copies = given.copy_labels
    if labels is None or (copies is not None and np.array_equal(labels, copies)):
        return given
    return replace(given, groups=groups, group_labels=labels)


def _units(model: FittedModel, given: Observations) -> Array:
    """Number what may not be split, so that a fold is a run of these numbers."""
    if model.timeline and given.groups is None:
        _, times = np.unique(model.X[:, model.timeline.column], return_inverse=True)
        return times
    labels = given.fold_labels(copies_together=True)
    if labels is None:
        labels = np.arange(len(model.X))
    _, firsts = np.unique(labels[given.order], return_index=True)
    places = np.argsort(np.argsort(firsts))  # Of the labels, whatever the given order.
    shuffled = np.random.default_rng(0).permutation(len(firsts))
    return shuffled[places[labels]]


def draw_folds(model: FittedModel, given: Observations, count: Any) -> list[Array]:
    """Mark the rows of each fold: whole groups, stretches of time, or random rows."""
    units = _units(model, given)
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
        if np.isnan(given.Y[given.informative & ~fold]).all(axis=0).any():
            raise ValueError(
                f"With refit={count}, one fold has every value of a target, so nothing "
                "can be learned without it. Use more folds, or refit=None."
            )
    return folds


def without_fold(model: FittedModel, given: Observations, fold: Array) -> Observations:
    """Keep the rows of a fold from teaching."""
    training = model.training
    # A refit judges no row of its fold, so those outliers stay set aside.
    is_judged = training.outliers_ & ~fold
    set_aside = (training.outlier_variance > 0) & ~is_judged
    return replace(
        given,
        informative=given.informative & ~fold,
        strays=set_aside if set_aside.any() else None,
    )
