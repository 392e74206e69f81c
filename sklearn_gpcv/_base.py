"""The base of the three estimators: a safe fit, and the methods that they share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from . import _explain
from ._arrays import squeeze_targets
from ._held_out import HeldOut
from ._inputs.checks import check_variances
from ._inputs.parameters import check_parameters
from ._inputs.target import TargetTransform
from ._migrations import pack, unpack
from ._state import State
from ._typing import Array
from .scoring_rules import _check_confidence


def all_or_nothing(fit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method that fits check the parameters, and change nothing if it fails."""

    # sample_weight is explained, without a signature that claims to support it.
    @wraps(fit)
    def guarded(self: Any, *args: Any, sample_weight: Any = None, **kwargs: Any) -> Any:
        if sample_weight is not None:
            raise TypeError(
                "fit takes no sample_weight: in a Gaussian process, a row weighs less "
                "by having more noise. Pass noise_variance=variance / weight instead."
            )
        check_parameters(self)
        before = dict(vars(self))
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return guarded


class BaseRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """An estimator that predicts a Gaussian, and knows its held-out errors.

    A subclass writes the three methods that follow, in normalised units and before
    calibration.
    """

    # Nothing else in a pipeline has a use for these, so ask for them by default.
    __metadata_request__fit = {"groups": True, "noise_variance": True}

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> State:
        raise NotImplementedError

    def _moments(
        self, X: ArrayLike, variance: bool, include_noise: bool = True
    ) -> tuple[Array, ...]:
        """Return the means at X, and the variances if asked."""
        raise NotImplementedError

    def _held_out_values(self, most: int | None = None) -> HeldOut:
        """Return the values of the tested rows, or of `most` if that is quicker."""
        raise NotImplementedError

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        noise_variance: ArrayLike | None = None,
    ) -> Any:
        """Fit the hyperparameters, and condition on the data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows to hold out together. They go to the splitter, if any.
        noise_variance : float or array-like, default=None
            Known noise variance in y's own units: a scalar, one per row, or one per
            row and target.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        self._publish(self._fit(X, y, groups, noise_variance))
        return self

    def _check_fitted(self) -> None:
        if not hasattr(self, "variance_scale_"):  # The full check is slow.
            check_is_fitted(self, "variance_scale_")

    def _publish(self, state: State) -> None:
        """Set the fitted attributes. Nothing else does."""
        for name, value in state.attributes().items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return pack(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unpack(state))

    @property
    def _Y(self) -> Array:
        return self.y_train_.reshape(len(self.y_train_), -1)

    def _in_y_units(self, mean: Array, *variance: Array) -> tuple[Array, ...]:
        """Return the mean and, given a variance, the calibrated std."""
        calibrated = (self.variance_scale_ * v for v in variance)
        return self._target.inverse_moments(mean, *calibrated)

    def _new_noise(self, noise_variance: ArrayLike | None, mean: Array) -> Array:
        """Return the normalised known noise of observations with these means."""
        known = self._new_noise_variance
        shape = (len(mean), self._Y.shape[1])
        if noise_variance is not None:
            known = check_variances(noise_variance, "noise_variance", *shape)
        return np.broadcast_to(self._target.scale_variance(known, mean), shape)

    def _bounds(self, X: ArrayLike, confidence: float, noise_variance: Any) -> Array:
        """Return the central interval of the predictive distribution, in y's units."""
        target, mean, std = observation(self, X, noise_variance)
        reach = ndtri((1 + confidence) / 2) * std
        return target.inverse(np.stack([mean - reach, mean + reach], axis=1))

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True
    ) -> Any:
        """Predict the mean, and optionally the standard deviation.

        The arguments and results are as in :meth:`CVGaussianProcessRegressor.predict`.
        """
        self._check_fitted()
        # Under a warp, even the mean depends on the variance.
        moments = self._moments(X, bool(return_std or self._target.warp), include_noise)
        return as_returned(self._in_y_units(*moments)[: 1 + bool(return_std)])

    def predict_interval(
        self,
        X: ArrayLike,
        confidence: float = 0.95,
        *,
        method: str = "gaussian",
        noise_variance: ArrayLike | None = None,
    ) -> Array:
        """Predict an interval for a new observation at each row.

        It includes white noise, a scalar `alpha`, and `noise_variance`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to predict.
        confidence : float, default=0.95
            Probability that the interval holds the observation.
        method : {"gaussian", "jackknife+"}, default="gaussian"
            "gaussian" is the central interval of the predictive distribution, which a
            warp or a mixture makes skewed.
            "jackknife+", which only the exact estimator has, takes its quantiles from
            the held-out residuals instead, and is CV+ under folds or groups. Its
            guarantee is approximate once hyperparameters are fitted.
        noise_variance : float or array-like of shape (n_samples,), default=None
            Known noise of the new observations, in y's units. None takes the value
            given to `fit` if that was a scalar, and otherwise 0.

        Returns
        -------
        bounds : ndarray of shape (n_samples, 2) or (n_samples, 2, n_targets)
            Lower and upper bounds.
        """
        self._check_fitted()
        _check_confidence(confidence)
        if method == "gaussian":
            bounds = self._bounds(X, confidence, noise_variance)
        elif method == "jackknife+" and hasattr(self, "_jackknife"):
            bounds = self._target.inverse(
                self._jackknife(X, confidence, noise_variance)
            )
        else:
            raise ValueError(
                f'method must be "gaussian" or, for CVGaussianProcessRegressor only, '
                f'"jackknife+". Got {method!r}.'
            )
        return squeeze_targets(bounds)

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the variation in the prediction. The shares sum to 1.

        A column's share is how much the mean prediction changes, in mean square, when
        that column alone is drawn anew from the training rows. So it has no unit, and
        includes the column's interactions. It is computed on each access, from a
        thousand predictions for each column.
        """
        self._check_fitted()
        return _explain.importances(self)

    def summary(self) -> Any:
        """Describe what the model found, in the names and units of X and y.

        Returns
        -------
        summary : object
            It prints as tables of text, and shows as HTML in a notebook.
        """
        self._check_fitted()
        return _explain.Summary(self)

    def cv_predict(self, return_std: bool = False) -> Any:
        """Return the held-out prediction of each training row, with no refit.

        The hyperparameters were chosen on these same rows, so the errors are somewhat
        smaller than those on new data.

        Parameters
        ----------
        return_std : bool, default=False
            Also return the standard deviation of the observation: all noise is
            included, and the calibration applied.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Held-out means, in y's units.
        y_std : ndarray, same shape
            Only if `return_std`.
        """
        rows, _, mean, std = held_out_predictions(self)
        if not np.array_equal(rows, np.arange(len(self.X_train_))):
            raise ValueError(
                "This needs test sets that form a partition of the training rows, but "
                "cv tests some rows more than once or never. Use leave-one-out, K-fold "
                "or groups; cv_loss works with any splits."
            )
        return as_returned((mean, std) if return_std else (mean,))


def training_targets(model: BaseRegressor, X: ArrayLike) -> Array | None:
    """Return the training values in y's units, if X is the training table."""
    same = np.array_equal(model._schema.transform(model, X), model.X_train_)
    return model._target.inverse(model._Y) if same else None


def as_returned(moments: tuple[Array, ...]) -> Any:
    """Return a lone mean bare, and a single target with no axis of its own."""
    mean, *std = map(squeeze_targets, moments)
    return (mean, *std) if std else mean


def observation(
    model: BaseRegressor, X: ArrayLike, noise_variance: ArrayLike | None
) -> tuple[TargetTransform, Array, Array]:
    """Return the transform that makes new observations Gaussian, and their moments."""
    mean, variance = model._moments(X, True)
    variance = model.variance_scale_ * (variance + model._new_alpha)
    return (
        model._target,
        mean,
        np.sqrt(variance + model._new_noise(noise_variance, mean)),
    )


def held_out_predictions(
    model: BaseRegressor, honest: bool = False
) -> tuple[Array, ...]:
    """Return the tested rows in order, and their y, mean and std in y's units.

    Unlike `cv_predict`, this takes any splits, and keeps the axis of the targets.
    If `honest`, the errors are enlarged to the size expected on new rows.
    """
    model._check_fitted()
    rows, residual, variance = model._held_out_values().by_row()
    Y = model._Y[rows]
    residual = residual * (model._correction**0.5 if honest else 1.0)
    return rows, model._target.inverse(Y), *model._in_y_units(Y - residual, variance)
