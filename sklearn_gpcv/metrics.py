"""Scores for predictions that come with error bars."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import check_array
from sklearn.utils.metadata_routing import MetadataRequest

from ._base import BaseRegressor, fitted_model, query
from ._distribution.scoring import mean_losses
from ._model.base import FittedModel
from ._regressor import CVGaussianProcessRegressor
from ._table.arguments import restored, without_missing
from ._table.checks import check_weights, for_each_row, refuse_masked
from ._unwrap import ours_within, transformed, unwrap
from ._utils.types import Array
from .scoring_rules import ScoringRule, _get_rule, _mean_loss

__all__ = ["distribution_loss", "distribution_scorer", "interval_coverage"]

#: Whatever predicts by one of these need not be checked against its own model.
_OUR_METHODS = (BaseRegressor.predict, CVGaussianProcessRegressor.predict)


def _table(values: ArrayLike, name: str) -> Array:
    """Return finite floats of shape (n_samples, n_targets)."""
    refuse_masked(**{name: values})
    checked = check_array(values, dtype=np.float64, ensure_2d=False, input_name=name)
    return checked.reshape(len(checked), -1)


def _targets(y: ArrayLike) -> Array:
    """Return y as a table. With several targets, NaN marks those that a row lacks."""
    filled, absent = without_missing(y)
    return restored(_table(filled, "y"), absent)


def _check_predictions(
    y: ArrayLike, mean: ArrayLike, std: ArrayLike
) -> tuple[Array, Array, Array]:
    """Return three arrays of shape (n_samples, n_targets)."""
    Y = _targets(y)
    M = _table(mean, "mean")
    S = _table(std if np.ndim(std) else np.full(len(Y), std), "std")
    if M.shape != Y.shape or S.shape not in (Y.shape, (len(Y), 1)):
        raise ValueError(
            "y, mean and std must have the same shape. Got "
            f"{np.shape(y)}, {np.shape(mean)} and {np.shape(std)}."
        )
    if S.min() < 0:
        raise ValueError("std holds standard deviations, so it must not be negative.")
    # A std of 0 is a point forecast; the rules reach it as a limit.
    floor = 1e-30 * (max(np.nanmax(np.abs(Y)), np.abs(M).max()) or 1.0)
    return Y, M, np.broadcast_to(np.maximum(S, floor), Y.shape)


def distribution_loss(
    y: ArrayLike, mean: ArrayLike, std: ArrayLike, rule: str | ScoringRule = "crps"
) -> float:
    """Return the mean loss of Gaussian predictions. Lower is better.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Observed values.
    mean, std : array-like, shaped as y
        Predictive means and standard deviations.
    rule : str or ScoringRule, default="crps"
        The scoring rule.

    Returns
    -------
    loss : float
        Mean over all values.

    Examples
    --------
    >>> from sklearn_gpcv.metrics import distribution_loss
    >>> round(distribution_loss([1.0, 2.0], [1.0, 3.0], [1.0, 1.0]), 3)
    0.418
    """
    Y, M, S = _check_predictions(y, mean, std)
    return _mean_loss(_get_rule(rule), Y, M, S**2).loss


def _takes_return_std(estimator: Any) -> bool:
    parameters = inspect.signature(estimator.predict).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return takes_any or "return_std" in parameters


def _model_behind(
    estimator: Any, X: Any, reported: Sequence[Any]
) -> tuple[FittedModel, Array] | None:
    """Return a model of ours and its rows, if that predicts what was reported.

    `reported` is the mean, and any std, from a subclass or a wrapper of unknown kind.
    """
    for transformers, regressor in ours_within(estimator):
        first, *_ = *transformers, regressor
        has_lost_names = hasattr(X, "columns") and not hasattr(
            first, "feature_names_in_"
        )
        # The wrapper may give it other rows than X, which it would refuse.
        with suppress(ValueError):
            table = transformed(transformers, np.asarray(X) if has_lost_names else X)
            model = fitted_model(regressor)
            rows = model.schema.read_query(regressor, table).X
            own = model.moments(rows)[: len(reported)]
            if np.allclose(np.ravel(own), np.ravel(reported), rtol=1e-9, atol=0):
                return model, rows
    return None


def _own_loss(
    rule: ScoringRule, model: FittedModel, rows: Array, y: ArrayLike, sample_weight: Any
) -> float:
    Y = _targets(y)
    if Y.shape != (len(rows), model.data.Y.shape[1]):
        raise ValueError(
            f"y must have the same shape as the predictions: {len(rows)} rows of "
            f"{model.data.Y.shape[1]} targets. Got {np.shape(y)}."
        )
    if sample_weight is None:
        losses = mean_losses(rule, model.of_weight().predictive(rows), Y)
    else:
        weights = for_each_row(check_weights(sample_weight), len(Y))
        kept = weights > 0
        predicted = model.of_weight(weights[kept, None]).predictive(rows[kept])
        losses = mean_losses(rule, predicted, Y[kept], weights[kept])
    return float(np.nanmean(losses))


def _negative_loss(
    estimator: Any, X: Any, y: ArrayLike, rule: ScoringRule, sample_weight: Any = None
) -> float:
    # Unwrapped, since a search, or a Pipeline under routing, withholds return_std.
    transformers, final = unwrap(estimator)
    if isinstance(final, TransformedTargetRegressor):
        raise TypeError(
            "TransformedTargetRegressor cannot map a standard deviation back to y's "
            "units. Score its regressor on the transformed y, or use a scorer for "
            'point predictions, such as "neg_mean_absolute_error".'
        )
    X = transformed(transformers, X)
    method = getattr(final.predict, "__func__", None)
    if method in _OUR_METHODS and hasattr(final, "X_train_"):
        model, rows = query(final, X)
        return -_own_loss(rule, model, rows, y, sample_weight)

    has_std = _takes_return_std(final)
    reported = final.predict(X, return_std=True) if has_std else [final.predict(X)]
    if found := _model_behind(final, X, reported):
        model, rows = found
        return -_own_loss(rule, model, rows, y, sample_weight)
    if not has_std:
        raise TypeError(
            "distribution_scorer needs predict(X, return_std=True), which "
            f"{type(final).__name__} lacks. Use a scorer for point predictions, such "
            'as "neg_mean_absolute_error".'
        )
    Y, M, S = _check_predictions(y, *reported)
    weights = None
    if sample_weight is not None:
        weights = for_each_row(check_weights(sample_weight), len(Y))
    return -_mean_loss(rule, Y, M, S**2, weights).loss


class _Scorer:
    """A scorer that asks for the weights of the test rows, under metadata routing."""

    def __init__(self, rule: ScoringRule) -> None:
        self.rule = rule

    def __call__(
        self, estimator: Any, X: Any, y: ArrayLike, sample_weight: Any = None
    ) -> float:
        return _negative_loss(estimator, X, y, self.rule, sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner="distribution_scorer")
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """A search with several scorers asks each of them this."""
        return True

    def __repr__(self) -> str:
        return f"distribution_scorer({self.rule!r})"


def distribution_scorer(rule: str | ScoringRule = "crps") -> Any:
    """Make a `scoring` argument that ranks models by their predictive distribution.

    The estimators of this package are scored on their whole distribution, which a warp,
    a learned shape of the errors or a mixture makes skewed. A rule of your own knows
    only means and variances, and gets those. Any other estimator whose `predict` takes
    `return_std` is scored as a Gaussian. Either may stand alone, at the end of a
    Pipeline, inside a search or frozen. Ours are also found inside any other wrapper
    that leaves their predictions as they are. Noise that the standard deviation leaves
    out, such as `alpha`, counts against the model.

    Parameters
    ----------
    rule : str or ScoringRule, default="crps"
        The scoring rule.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y, sample_weight=None)`` is minus the mean loss, since
        scikit-learn maximises scores. Weights weigh that mean. For our estimators, each
        also divides the noise of its row.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import BayesianRidge
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn_gpcv.metrics import distribution_scorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> scores = cross_val_score(BayesianRidge(), X, y, scoring=distribution_scorer())
    >>> print(f"{scores.mean():.0f}")
    -31
    """
    return _Scorer(_get_rule(rule))


def interval_coverage(y: ArrayLike, intervals: ArrayLike) -> float:
    """Return the share of values that lie within their intervals, ends included.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Observed values.
    intervals : array-like of shape (n_samples, 2) or (n_samples, 2, n_targets)
        Lower and upper bounds, as `predict_interval` returns them.

    Returns
    -------
    coverage : float
        Between 0 and 1.

    Examples
    --------
    >>> from sklearn_gpcv.metrics import interval_coverage
    >>> interval_coverage([1.0, 5.0], [[0.0, 2.0], [0.0, 2.0]])
    0.5
    """
    refuse_masked(intervals=intervals)
    Y = _targets(y)
    given = np.asarray(intervals, dtype=np.float64)
    bounds = given[:, :, None] if given.ndim == 2 else given
    if bounds.shape != (len(Y), 2, Y.shape[1]):
        raise ValueError(
            "intervals must have shape (n_samples, 2), or (n_samples, 2, n_targets), "
            f"to match y of shape {np.shape(y)}. Got {given.shape}."
        )
    lower = bounds[:, 0]
    upper = bounds[:, 1]
    if not (lower <= upper).all():
        raise ValueError("Each interval must be (lower, upper), in order and not NaN.")
    inside = (lower <= Y) & (upper >= Y)
    return float(inside[~np.isnan(Y)].mean())
