"""Choose the next runs of an experiment."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ._base import BaseRegressor, query
from ._exact.model import ExactModel
from ._exact.uncertainty import Uncertainty
from ._fitted.model import FittedModel
from ._unwrap import transformed, unwrap
from ._utils.types import Array

__all__ = ["select_points"]

#: Uncertainty is measured at this many of the candidates: the most, and the fewest.
_MOST_REFERENCES = 2000
_FEWEST_REFERENCES = 100
#: Their covariances with all candidates take about this many doubles.
_DOUBLES = 2**24


def _exact_members(model: FittedModel) -> Iterator[tuple[float, ExactModel]]:
    for weight, member in zip(model.weights, model.members):
        if not isinstance(member, ExactModel):
            raise ValueError(
                "select_points needs covariances between rows, which "
                "NearestNeighborGaussianProcessRegressor lacks. Use "
                "CVGaussianProcessRegressor or the stack."
            )
        if weight:
            yield weight, member


def select_points(model: Any, candidates: Any, n_points: int) -> Array:
    """Pick the candidates whose runs would most reduce a model's uncertainty.

    Each pick lowers the mean variance of the function over all the candidates as far as
    one run can, given the earlier picks. So the candidates also say where accuracy
    matters, and should fill that region.

    Parameters
    ----------
    model : fitted estimator
        A :class:`~sklearn_gpcv.CVGaussianProcessRegressor` or a
        :class:`~sklearn_gpcv.StackedGaussianProcessRegressor`, alone or at the end of a
        Pipeline or a search. It is not changed.
    candidates : data frame or array-like of shape (n_candidates, n_features)
        Rows that could be run, as `predict` takes them.
    n_points : int
        How many to pick.

    Returns
    -------
    positions : ndarray of shape (n_points,)
        Different positions in `candidates`, in the order chosen.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_gpcv import CVGaussianProcessRegressor
    >>> from sklearn_gpcv.design import select_points
    >>> X = np.array([[0.0], [1.0], [2.0], [3.0], [7.0], [8.0], [9.0], [10.0]])
    >>> model = CVGaussianProcessRegressor().fit(X, np.sin(X[:, 0]))
    >>> select_points(model, np.arange(11.0)[:, None], 1)
    array([5])
    """
    transformers, estimator = unwrap(model)
    if not isinstance(estimator, BaseRegressor):
        raise TypeError(
            "select_points needs a fitted regressor of sklearn_gpcv, alone or at the "
            f"end of a Pipeline. Got {type(estimator).__name__}."
        )
    fitted, rows = query(estimator, transformed(transformers, candidates))
    if not isinstance(n_points, Integral) or not 1 <= int(n_points) <= len(rows):
        raise ValueError(
            f"n_points must be a whole number from 1 to the {len(rows):,} candidates. "
            f"Got {n_points!r}."
        )
    members = list(_exact_members(fitted))
    n_processes = sum(member.n_processes for _, member in members)
    count = _DOUBLES // (len(rows) * n_processes)
    count = np.clip(count, _FEWEST_REFERENCES, _MOST_REFERENCES)
    references = np.random.default_rng(0).permutation(len(rows))[:count]
    parts = [(w, Uncertainty(member, rows, references)) for w, member in members]

    picks: list[int] = []
    for _ in range(n_points):
        gains = np.sum([weight * part.gains() for weight, part in parts], axis=0)
        gains[picks] = -np.inf
        picks.append(int(gains.argmax()))
        if len(picks) < n_points:
            for _, part in parts:
                part.observe(picks[-1])
    return np.array(picks)
