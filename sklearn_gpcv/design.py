"""Choose the next runs of an experiment."""

from numbers import Integral
from typing import Any

import numpy as np

from ._base import BaseRegressor, query
from ._model.model import KernelModel
from ._unwrap import transformed, unwrap
from ._utils.arrays import fair_sample, spread_of
from ._utils.linalg import EPS, blocks
from ._utils.types import Array

__all__ = ["select_points"]

#: Uncertainty is measured at this many of the candidates: the most, and the fewest.
_MOST_REFERENCES = 2000
_FEWEST_REFERENCES = 100
#: Their covariances with all candidates take about this many doubles.
_DOUBLES = 2**24
#: Variances below this multiple of the prior's rounding error say nothing.
_ROUNDING = 100.0


class _Uncertainty:
    """How a model's variance at some references would fall, if others were observed.

    A run at c lowers the variance at r by cov(r, c)^2 / (var(c) + noise), whatever its
    y (Cohn, 1996). Arrays begin with an axis for the targets that differ in variance.
    """

    def __init__(self, model: KernelModel, rows: Array, references: Array) -> None:
        self.process = model.process
        self.X = model.filled(rows)
        self.references = references
        centre, variance = model.process.moments(self.X, include_noise=False)
        signal, noise = model.process.signal_and_noise(self.X)
        noise = noise * model.data.weight_unit
        known = model.observation.known_noise(None, len(rows))
        noise = noise + model.observation.new_alpha + _ROUNDING * EPS * signal
        noise = noise + model.target.scale_variance(known, centre)
        self.variance = variance.T.copy()
        self.noise = noise.T[: len(self.variance)]

        # Each variance counts in units of its target's own.
        unit = spread_of(model.data.observed)
        slope = model.target.slope(centre[references]) * np.where(unit > 0, unit, 1.0)
        weights = np.broadcast_to(
            model.observation.variance_scale / slope**2, centre[references].shape
        )
        self.weights = weights.T.reshape(len(self.variance), -1, len(references)).sum(1)
        self.covariance = self.process.cross_covariance(self.X, self.X[references])
        self.updates: list[Array] = []  # Each is taken off the covariance, squared.

    def gains(self) -> Array:
        """Return how far a run at each candidate would lower the mean variance."""
        squares = np.einsum(
            "pcr,pcr,pr->pc", self.covariance, self.covariance, self.weights
        )
        return np.sum(squares / (self.variance + self.noise), axis=0)

    def observe(self, pick: int) -> None:
        """Count a run at a candidate."""
        column = self.process.cross_covariance(self.X, self.X[[pick]])[:, :, 0]
        for earlier in self.updates:
            column -= earlier * earlier[:, pick, None]
        update = column / np.sqrt(self.variance + self.noise)[:, pick, None]
        self.updates.append(update)
        self.variance = np.maximum(self.variance - update**2, 0.0)
        for C, own in zip(self.covariance, update):
            for part in blocks(len(C), 1000):
                C[part] -= np.outer(own[part], own[self.references])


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
    members = [(w, member) for w, member in zip(fitted.weights, fitted.members) if w]
    n_processes = sum(member.data.noise.shape[1] for _, member in members)
    count = _DOUBLES // (len(rows) * n_processes)
    count = np.clip(count, _FEWEST_REFERENCES, _MOST_REFERENCES)
    references = fair_sample(len(rows), count)
    parts = [(w, _Uncertainty(member, rows, references)) for w, member in members]

    picks: list[int] = []
    for _ in range(n_points):
        gains = np.sum([weight * part.gains() for weight, part in parts], axis=0)
        gains[picks] = -np.inf
        picks.append(int(gains.argmax()))
        if len(picks) < n_points:
            for _, part in parts:
                part.observe(picks[-1])
    return np.array(picks)
