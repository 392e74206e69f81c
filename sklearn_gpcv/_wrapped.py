"""Intervals and quantiles of a regressor inside scikit-learn's wrappers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils.validation import check_is_fitted

from ._base import BaseRegressor, fitted_model
from ._table.checks import check_levels
from ._unwrap import transformed, unwrap
from ._utils.arrays import extremes_of, squeeze_targets
from ._utils.types import Array

#: A transform of y is tried at this many values, from the data to each quantile.
_PROBES = 33

_NOT_MONOTONE = (
    "The transform of the TransformedTargetRegressor is not monotone in each target by "
    "itself, so it does not take quantiles to quantiles. Use one that is, or the "
    "regressor's own warp_y."
)
_BEYOND = (
    "Some quantiles lie where the inverse transform of the TransformedTargetRegressor "
    "is undefined or turns back, as a square does below 0. Use one that is monotone "
    'for all numbers, such as log with exp, or the regressor\'s own warp_y="auto".'
)


class _Reached(NamedTuple):
    """A regressor of ours, with what the wrappers around it do to X and y."""

    regressor: BaseRegressor
    X: Any
    transforms: list[Any]  # Of y, innermost first.

    @classmethod
    def of(cls, estimator: Any, X: Any, options: dict[str, Any]) -> "_Reached":
        """Go through the wrappers, and refuse any of another kind."""
        transforms: list[Any] = []
        while True:  # Each turn goes through one transform of y.
            if hasattr(estimator, "fit"):
                check_is_fitted(estimator)
            transformers, final = unwrap(estimator)
            X = transformed(transformers, X)
            if not isinstance(final, TransformedTargetRegressor):
                break
            check_is_fitted(final)
            transforms.insert(0, final.transformer_)
            estimator = final.regressor_
        if not isinstance(final, BaseRegressor):
            remedy = "A search needs refit=True. " if hasattr(final, "refit") else ""
            raise TypeError(
                f"{type(final).__name__} has no intervals that sklearn_gpcv can reach. "
                f"{remedy}Pass one of its regressors, alone or inside Pipelines, "
                "searches, FrozenEstimator and TransformedTargetRegressor."
            )
        if transforms and options.get("noise_variance") is not None:
            raise ValueError(
                "noise_variance is in y's units, which a TransformedTargetRegressor "
                "hides from its regressor. Use the regressor's own warp_y instead."
            )
        return cls(final, X, transforms)

    def inverse(self, values: Array) -> Array:
        """Take the regressor's values, with the targets on the last axis, to y."""
        table = values.reshape(-1, values.shape[-1])
        for transform in self.transforms:
            with np.errstate(all="ignore"):  # The caller checks the result.
                table = np.asarray(transform.inverse_transform(table), dtype=float)
            if table.size != values.size:
                raise ValueError(_NOT_MONOTONE)
            table = table.reshape(-1, values.shape[-1])
        return table.reshape(values.shape)

    def falls(self, low: Array, high: Array, refusal: str) -> Array:
        """Mark the targets whose inverse falls over a range. It must not turn there."""
        falls = np.zeros(len(low), dtype=bool)
        for target in range(len(low)):
            probes = np.tile((low + high) / 2, (_PROBES, 1))
            probes[:, target] = np.linspace(low[target], high[target], _PROBES)
            values = self.inverse(probes)
            with np.errstate(
                invalid="ignore"
            ):  # It may overflow at both of two probes.
                steps = np.diff(values, axis=0)
            falls[target] = (steps[:, target] < 0).any()
            turns = falls[target] and (steps[:, target] > 0).any()
            moves_others = np.delete(steps, target, axis=1).any()
            if turns or moves_others or np.isnan(values).any():
                raise ValueError(refusal)
        return falls

    def in_y_units(self, quantiles: Array, mirrored: Array) -> Array:
        """Map (n, n_levels[, n_targets]) quantiles, given those at 1 - each level."""
        seen = fitted_model(self.regressor).data.observed
        shape = *quantiles.shape[:2], seen.shape[1]
        falls = self.falls(*extremes_of(seen), refusal=_NOT_MONOTONE)
        chosen = np.where(falls, mirrored.reshape(shape), quantiles.reshape(shape))
        both = np.vstack([seen, chosen.reshape(-1, seen.shape[1])])
        self.falls(*extremes_of(both), refusal=_BEYOND)
        return squeeze_targets(self.inverse(chosen))


def predict_interval(
    estimator: Any, X: Any, confidence: float = 0.95, **options: Any
) -> Array:
    """Predict an interval at each row, through any wrappers around the regressor.

    Parameters
    ----------
    estimator : fitted estimator
        A regressor of this package, alone or inside any nesting of Pipelines, searches,
        :class:`~sklearn.frozen.FrozenEstimator` and
        :class:`~sklearn.compose.TransformedTargetRegressor`. A transform of y must be
        monotone.
    X : data frame or array-like of shape (n_samples, n_features)
        Rows, as `estimator` takes them.
    confidence : float, default=0.95
        Probability that the interval holds the observation.
    **options : dict
        Passed to :meth:`CVGaussianProcessRegressor.predict_interval`.

    Returns
    -------
    bounds : ndarray of shape (n_samples, 2) or (n_samples, 2, n_targets)
        Lower and upper bounds, in the units of the y that `estimator` was given.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.decomposition import PCA
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_gpcv import CVGaussianProcessRegressor, predict_interval
    >>> X, y = load_diabetes(return_X_y=True)
    >>> pipeline = make_pipeline(PCA(4), CVGaussianProcessRegressor()).fit(X, y)
    >>> predict_interval(pipeline, X[:3], confidence=0.9).shape
    (3, 2)
    """
    reached = _Reached.of(estimator, X, options)
    bounds = reached.regressor.predict_interval(reached.X, confidence, **options)
    if not reached.transforms:
        return bounds
    return reached.in_y_units(bounds, mirrored=bounds[:, ::-1])


def predict_quantiles(
    estimator: Any, X: Any, levels: ArrayLike, **options: Any
) -> Array:
    """Predict quantiles at each row, through any wrappers around the regressor.

    Parameters
    ----------
    estimator : fitted estimator
        As in :func:`predict_interval`.
    X : data frame or array-like of shape (n_samples, n_features)
        Rows, as `estimator` takes them.
    levels : float or array-like of shape (n_levels,)
        Probabilities, strictly between 0 and 1.
    **options : dict
        Passed to :meth:`CVGaussianProcessRegressor.predict_quantiles`.

    Returns
    -------
    quantiles : ndarray of shape (n_samples, n_levels[, n_targets])
        In the units of the y that `estimator` was given.
    """
    reached = _Reached.of(estimator, X, options)
    if not reached.transforms:
        return reached.regressor.predict_quantiles(reached.X, levels, **options)
    levels = check_levels(levels)
    # A falling transform turns the lower tail into the upper one.
    mirrored = np.minimum(1 - levels, np.nextafter(1, 0))
    both = np.append(levels, mirrored)
    quantiles = reached.regressor.predict_quantiles(reached.X, both, **options)
    return reached.in_y_units(*np.split(quantiles, 2, axis=1))
