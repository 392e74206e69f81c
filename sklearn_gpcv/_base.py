"""The base of the three estimators: a safe fit, and the methods that they share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from . import _importance, _summary
from ._arrays import squeeze_targets
from ._distribution import Distribution, HeldOutPredictions, Readout
from ._fitting.settings import is_recipe
from ._held_out import HeldOut, Origins
from ._inputs.checks import check_levels, check_variances
from ._inputs.parameters import check_parameters
from ._inputs.target_gaps import without_gaps
from ._migrations import pack, unpack
from ._new_dates import warn_if_forecasting
from ._new_gaps import unlearned_noise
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
    """An estimator that predicts a distribution, and knows its held-out errors."""

    # Nothing else in a pipeline has a use for these, so ask for them by default.
    __metadata_request__fit = {"groups": True, "noise_variance": True}

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> State:
        raise NotImplementedError

    def _takes_gaps(self) -> bool:
        """Tell whether X may have gaps, under the present parameters."""
        return is_recipe(self.kernel)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps()
        return tags

    def _centre_of_filled(self, filled: Array) -> Array:
        """Return the process's normalised means, at rows as the kernel sees them."""
        raise NotImplementedError

    def _moments_of_filled(
        self, filled: Array, *, include_noise: bool
    ) -> tuple[Array, Array]:
        """Return its normalised means and variances, before calibration."""
        raise NotImplementedError

    def _filled(self, rows: Array) -> Array:
        """Return encoded rows as the kernel sees them."""
        schema = self._schema
        if schema.gapped or (schema.for_recipe and np.isnan(rows).any()):
            return schema.filled(rows, schema.guesser_for(self.X_train_))
        return rows

    def _horizons(self, rows: Array) -> Array:
        """Return how far each row lies outside the training times; 0 for a gap."""
        known = self.X_train_[:, self._timeline.column]
        times = rows[:, self._timeline.column]
        return np.fmax(np.maximum(times - known.max(), known.min() - times), 0.0)

    def _centre(self, rows: Array) -> Array:
        """Return the normalised means at some encoded rows."""
        return self._centre_of_filled(self._filled(rows))

    def _moments(self, rows: Array, *, include_noise: bool) -> tuple[Array, Array]:
        """Return their normalised means and variances, before calibration."""
        filled = self._filled(rows)
        centre, variance = self._moments_of_filled(filled, include_noise=include_noise)
        if self._widening:
            variance = variance * self._widening.at(self._horizons(filled))
        if include_noise:
            variance = variance + unlearned_noise(self, rows, filled)
        return centre, variance

    def _backtest(self, origins: Origins) -> Distribution:
        """Return the forecasts of training rows, each from the rows up to an origin."""
        raise NotImplementedError

    def _held_out_in_gaps(self) -> HeldOut:
        """Return the held-out values, with a y of 0 wherever a row lacks a target."""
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
        X : data frame or array-like of shape (n_samples, n_features)
            Training rows. With no kernel or an AutoKernel, they may hold text, dates
            and missing values.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets. If there are several, a row may lack all but one of them.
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

    @property
    def _readout(self) -> Readout:
        return Readout(self._target, self.variance_scale_, self._shape, self._reach)

    def _new_noise(self, noise_variance: ArrayLike | None, centre: Array) -> Array:
        """Return the normalised known noise of observations with these means."""
        known = self._new_noise_variance
        if noise_variance is not None:
            n, n_targets = centre.shape
            known = check_variances(noise_variance, "noise_variance", n, n_targets)
        return np.broadcast_to(self._target.scale_variance(known, centre), centre.shape)

    def _predictive(self, rows: Array, *, include_noise: bool = True) -> Distribution:
        """Return the distribution that `predict` describes, at some encoded rows."""
        readout = self._readout if include_noise else self._readout.without_shape()
        centre, variance = self._moments(rows, include_noise=include_noise)
        return readout.distribution(centre, readout.std(variance))

    def _observation(self, rows: Array, noise_variance: Any) -> Distribution:
        """Return the distribution of new observations, with all their known noise."""
        centre, variance = self._moments(rows, include_noise=True)
        known = self._new_noise(noise_variance, centre)
        std = self._readout.std(variance + self._new_alpha, known)
        return self._readout.distribution(centre, std)

    def _mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        """Return the means of `_predictive`; with no variance, if that is quicker."""
        if self._readout.is_gaussian:
            return self._target.inverse(self._centre(rows))
        mean, _ = self._predictive(rows, include_noise=include_noise).moments()
        return mean

    def _held_out_predictions(self, most: int | None = None) -> HeldOutPredictions:
        """Return the tested rows in order, with their y and its distribution."""
        values = self._held_out_values(most).by_row()
        return HeldOutPredictions(
            rows=values.rows,
            Y=self._target.inverse(self._Y[values.rows]),
            predicted=self._readout.held_out(self._Y, values),
        )

    def _held_out_of_every_target(self) -> tuple[Array, Distribution]:
        """Return the tested rows in order, and their distribution, gaps included."""
        if not np.isnan(self._Y).any():
            rows, _, predicted = self._held_out_predictions()
            return rows, predicted
        values = self._held_out_in_gaps().by_row()
        return values.rows, self._readout.held_out(np.nan_to_num(self._Y), values)

    def _rows(self, X: Any) -> Array:
        """Return the rows of X as floats, with NaN for any gaps."""
        self._check_fitted()
        rows = self._schema.transform(self, X)
        if not self._schema.only_numbers:
            warn_if_forecasting(self, rows)
        return rows

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True
    ) -> Any:
        """Predict the mean, and optionally the standard deviation.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows to predict, with the columns of `fit`.
        return_std : bool, default=False
            Also return the standard deviation. There is no `return_cov`, which only
            :class:`CVGaussianProcessRegressor` has.
        include_noise : bool, default=True
            False leaves out the kernel's noise, be it even, varying or due to gaps,
            and any learned shape of the errors. The result then describes the function
            rather than a new observation.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Predictive means.
        y_std : ndarray, same shape
            Only if `return_std`.
        """
        rows = self._rows(X)
        if not return_std:
            return squeeze_targets(self._mean(rows, include_noise=include_noise))
        mean, std = self._predictive(rows, include_noise=include_noise).moments()
        return squeeze_targets(mean), squeeze_targets(std)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the R^2 of the predictions, averaged over the targets.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Test rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets. Each is scored on the rows that have it, if there are two.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        score : float
            1 is perfect, and 0 is as good as the mean of y.
        """
        y, absent = without_gaps(y)
        predicted = self.predict(X)
        if absent is None or absent.shape != predicted.shape:
            return r2_score(y, predicted, sample_weight=sample_weight)
        weights = np.ones(len(absent)) if sample_weight is None else sample_weight
        scores = [
            r2_score(observed, mean, sample_weight=np.where(known, weights, 0.0))
            for observed, mean, known in zip(np.transpose(y), predicted.T, ~absent.T)
            if known.sum() > 1
        ]
        return float(np.mean(scores)) if scores else np.nan

    def predict_quantiles(
        self,
        X: ArrayLike,
        levels: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
    ) -> Array:
        """Predict quantiles of a new observation at each row.

        They never cross, and they include the same noise as :meth:`predict_interval`.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows to predict.
        levels : float or array-like of shape (n_levels,)
            Probabilities, strictly between 0 and 1. 0.5 gives the median.
        noise_variance : float or array-like of shape (n_samples,), default=None
            Known noise of the new observations, as in :meth:`predict_interval`.

        Returns
        -------
        quantiles : ndarray of shape (n_samples, n_levels[, n_targets])
            The value that an observation stays below, with each probability.
        """
        rows = self._rows(X)
        levels = check_levels(levels)
        return _by_row(self._observation(rows, noise_variance).quantiles(levels))

    def predict_interval(
        self,
        X: ArrayLike,
        confidence: float = 0.95,
        *,
        method: str = "gaussian",
        noise_variance: ArrayLike | None = None,
    ) -> Array:
        """Predict an interval for a new observation at each row.

        It includes the kernel's noise, a scalar `alpha`, and `noise_variance`.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows to predict.
        confidence : float, default=0.95
            Probability that the interval holds the observation.
        method : {"gaussian", "jackknife+"}, default="gaussian"
            "gaussian" is the central interval of the predictive distribution, which a
            warp, a learned shape of the errors or a mixture makes skewed.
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
            predicted = self._observation(self._rows(X), noise_variance)
            return _by_row(predicted.interval(confidence))
        if method == "jackknife+" and hasattr(self, "_jackknife"):
            return _by_row(self._jackknife(self._rows(X), confidence, noise_variance))
        raise ValueError(
            f'method must be "gaussian" or, for CVGaussianProcessRegressor only, '
            f'"jackknife+". Got {method!r}.'
        )

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the variation in the prediction. The shares sum to 1.

        A column's share is how much the mean prediction changes, in mean square, when
        that column alone is drawn anew from the training rows. So it has no unit, and
        includes the column's interactions. It is computed on each access, from a
        thousand predictions for each column.
        """
        self._check_fitted()
        return _importance.importances(self)

    def summary(self) -> Any:
        """Describe what the model found, in the names and units of X and y.

        Returns
        -------
        summary : object
            It prints as tables of text, and shows as HTML in a notebook.
        """
        self._check_fitted()
        return _summary.Summary(self)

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
            Held-out means, in y's units, also of a target that a row lacks.
        y_std : ndarray, same shape
            Only if `return_std`.
        """
        self._check_fitted()
        rows, predicted = self._held_out_of_every_target()
        if not np.array_equal(rows, np.arange(len(self.X_train_))):
            raise ValueError(
                "This needs test sets that form a partition of the training rows, but "
                "cv tests some rows more than once or never. Use leave-one-out, K-fold "
                "or groups; cv_loss works with any splits."
            )
        mean, std = predicted.moments()
        if return_std:
            return squeeze_targets(mean), squeeze_targets(std)
        return squeeze_targets(mean)


def _by_row(quantiles: Array) -> Array:
    """Put the rows before the levels, and drop the axis of a single target."""
    return squeeze_targets(np.ascontiguousarray(quantiles.swapaxes(0, 1)))
