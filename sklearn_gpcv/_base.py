"""The base of the three estimators: a safe fit, and the methods that they share."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from ._checks.columns import warn_about_new_columns, warn_about_values
from ._checks.fit import warn_about_fit
from ._checks.series import warn_about_query
from ._distribution.base import Distribution
from ._families.structure import on_path
from ._fitting.rows import draw_folds
from ._model.base import FittedModel
from ._model.model import KernelModel
from ._persistence.upgrades import pack, unpack
from ._report.importance import importances
from ._report.summary import Summary
from ._solvers.base import Process
from ._table.arguments import read_first, without_missing
from ._table.checks import check_levels, check_new_weights
from ._table.data import TrainingData
from ._table.given import Given
from ._table.parameters import check_parameters, default_recipe, is_recipe
from ._table.schema import Schema, Table
from ._utils.arrays import is_numeric_table, squeeze_targets
from ._utils.progress import progress
from ._utils.types import Array
from .scoring_rules import _check_confidence

#: That of scikit-learn, which the stack leaves to its members.
DEFAULT_ALPHA = 1e-10


def all_or_nothing(fit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method that fits check the parameters, and change nothing if it fails."""

    @wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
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

    # These mean only one thing here, so ask for them by default.
    __metadata_request__fit = {
        "groups": True,
        "noise_variance": True,
        "gradients": True,
        "sample_weight": True,
    }
    __metadata_request__score = {"sample_weight": True}

    _record: Any  # The FittedModel, of which the public attributes are views.

    def _fit(self, given: Given) -> FittedModel:
        """Read the arguments of `fit`, and return the model of them."""
        raise NotImplementedError

    def _refit(self, fold: Array) -> FittedModel:
        """Fit the training rows again, and learn nothing from the marked ones."""
        raise NotImplementedError

    def _model(self) -> Any:
        """Return the record, with whatever a program has set on the estimator since."""
        model: KernelModel = self._record
        process = model.process
        values = vars(self)
        is_as_fitted = (
            all(values[name] is value for name, value in model.settable.items())
            and process.n_jobs == self.n_jobs
        )
        if is_as_fitted:
            return model
        process = replace(
            process.with_attributes(values),
            data=replace(model.data, X=self.X_train_),
            n_jobs=self.n_jobs,
        )
        observation = replace(model.observation, variance_scale=self.variance_scale_)
        return replace(model, process=process, observation=observation)

    def _process_for_gradients(self) -> Process:
        """Return the fitted process, with its kernel bound to `kernel_gradient`."""
        process: Process = self._model().process.in_users_weights()
        if self.kernel_gradient == "auto":
            return process
        return replace(process, kernel=on_path(process.kernel, self.kernel_gradient))

    def _refits(self, count: int) -> Iterator[tuple[Array, FittedModel]]:
        """Yield the mask of each fold, with the model that did not learn from it."""
        folds = draw_folds(self._model(), count)
        with progress(self.verbose, "folds", len(folds)) as report:
            for fold in folds:
                refitted = self._refit(fold)
                report("refit", None, 1)
                yield fold, refitted

    def set_params(self, **params: Any) -> Any:
        """Set parameters. Those of a kernel that is None are the default recipe's.

        Parameters
        ----------
        **params : dict
            As in scikit-learn, such as ``kernel__nu=1.5``.

        Returns
        -------
        self : object
            The estimator.
        """
        has_none = "kernel" in vars(self) and params.get("kernel", self.kernel) is None
        if has_none and any(name.startswith("kernel__") for name in params):
            solver = params.get("solver", getattr(self, "solver", None))
            params["kernel"] = default_recipe(solver)
        return super().set_params(**params)

    def _takes_missing(self) -> bool:
        """Tell whether X may have missing values, under the present parameters."""
        return is_recipe(self.kernel)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_missing()
        return tags

    def _read(
        self,
        schema: Schema,
        given: Given,
        numbered: Callable[[Table], list[int]] | None = None,
    ) -> TrainingData:
        """Check the arguments of `fit`, as far as a blank schema lets them go.

        `numbered` finds, in a first reading, the integers that name series.
        """
        has_slopes = given.gradients is not None
        read = partial(
            read_first, schema, self, given.X, given.y, has_slopes=has_slopes
        )
        table, checked_y = read()
        if numbered and (columns := numbered(table)):
            table, _ = read(numbered=columns)
        warn_about_new_columns(table)
        alpha = given.of_kept(getattr(self, "alpha", DEFAULT_ALPHA), "alpha")
        data = TrainingData.of(table, checked_y, given, alpha=alpha)
        data = self._with_left_out(data, given)
        data.require_every_target()
        if getattr(self, "copy_X_train", True):
            data = replace(data, X=data.X.copy())
        return data

    def _with_left_out(self, data: TrainingData, given: Given) -> TrainingData:
        """Keep the rows of weight 0 for `cv_predict`, unless they cannot be read."""
        if given.kept is not None:
            with suppress(ValueError, TypeError):
                rows = data.schema.read_query(self, given.left_out).X
                return replace(data, left_out=rows)
        return data

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        noise_variance: ArrayLike | None = None,
        *,
        gradients: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Any:
        """Fit the hyperparameters, and condition on the data.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Training rows. With no kernel or an AutoKernel, they may hold text, dates
            and missing values.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets. If there are several, a row may lack all but one of them. A row
            that has `gradients` may lack its target.
        groups : array-like of shape (n_samples,), default=None
            Labels of rows to hold out together. They go to the splitter, if any.
        noise_variance : float or array-like, default=None
            Known noise variance in y's own units: a scalar, one per row, or one per
            row and target.
        gradients : data frame or array-like of X's shape, default=None
            Known slopes of y along each column, in y's units for each of X's, with NaN
            where unknown. A frame's columns may be named after X's. The
            nearest-neighbour estimator takes none. See :doc:`/simulators`.
        sample_weight : array-like of shape (n_samples,), default=None
            How many observations each row is the mean of, or any other precision. A
            row's noise is the kernel's, and `alpha`, over its weight. A weight of 0
            leaves the row out. See :ref:`weights`.

        Returns
        -------
        self : object
            The fitted estimator. If fitting fails, it is left as it was.
        """
        given = Given(X, y, groups, noise_variance, gradients)
        model = self._fit(given.weighted(sample_weight))
        warn_about_fit(model)
        self._publish(model)
        return self

    def _check_fitted(self) -> None:
        if not hasattr(self, "variance_scale_"):  # The full check is slow.
            check_is_fitted(self, "variance_scale_")

    def _publish(self, model: Any) -> None:
        """Keep a record, and set the fitted attributes. Nothing else does."""
        if "_record" in vars(self):  # Another solver may have had more of them.
            for name in self._record.attributes:
                self.__dict__.pop(name, None)
        self._record = replace(model, trace=None)
        self.__dict__.update(self._record.attributes)

    def __dir__(self) -> list[str]:
        # Whatever is listed is also read, by scikit-learn and by a notebook's display.
        names = set(object.__dir__(self)) - {"feature_importances_"}
        # Some of scikit-learn's private names warn when they are read.
        return [name for name in names if name.startswith("_") or hasattr(self, name)]

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_record" in state:  # Loading sets its attributes again.
            for name, value in self._record.attributes.items():
                if state.get(name) is value:
                    state.pop(name, None)
        return pack(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unpack(state)
        if "_record" in state:
            state = state["_record"].attributes | state
        super().__setstate__(state)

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
        model, rows = query(self, X)
        if not return_std:
            return squeeze_targets(model.mean(rows, include_noise=include_noise))
        mean, std = model.moments(rows, include_noise=include_noise)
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
        y, absent = without_missing(y)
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
        include_noise: bool = True,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Predict quantiles of a new observation at each row.

        They never cross, and they include the same noise as :meth:`predict_interval`.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows to predict.
        levels : float or array-like of shape (n_levels,)
            Probabilities, strictly between 0 and 1. 0.5 gives the median.
        noise_variance, include_noise, sample_weight
            As in :meth:`predict_interval`.

        Returns
        -------
        quantiles : ndarray of shape (n_samples, n_levels[, n_targets])
            The value that an observation stays below, with each probability.
        """
        predicted = self._predictive(
            X,
            noise_variance=noise_variance,
            include_noise=include_noise,
            sample_weight=sample_weight,
        )
        return _by_row(predicted.quantiles(check_levels(levels)))

    def _predictive(
        self, X: Any, *, noise_variance: Any, include_noise: bool, sample_weight: Any
    ) -> Distribution:
        """Return the distribution from which intervals and quantiles are taken."""
        model, rows = query(self, X)
        if include_noise:
            known = model.observation.known_noise(noise_variance, len(rows))
            weights = check_new_weights(sample_weight, len(rows))
            return model.of_weight(weights).predictive(rows, known_noise=known)
        if noise_variance is not None or sample_weight is not None:
            raise ValueError(
                "noise_variance and sample_weight describe the noise, which "
                "include_noise=False leaves out. Drop them, or include the noise."
            )
        return model.predictive(rows, include_noise=False)

    def predict_interval(
        self,
        X: ArrayLike,
        confidence: float = 0.95,
        *,
        method: str = "gaussian",
        noise_variance: ArrayLike | None = None,
        include_noise: bool = True,
        sample_weight: ArrayLike | None = None,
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
        include_noise : bool, default=True
            False leaves out all noise, and gives a band for the function beneath it.
            That is y's mean or, under a warp, its median. It ignores any bounds that
            were learned with the shape of the errors.
        sample_weight : float or array-like of shape (n_samples,), default=None
            The weights of the new observations, in the unit of those given to `fit`.
            None is 1.

        Returns
        -------
        bounds : ndarray of shape (n_samples, 2) or (n_samples, 2, n_targets)
            Lower and upper bounds.
        """
        self._check_fitted()
        _check_confidence(confidence)
        if method == "gaussian":
            predicted = self._predictive(
                X,
                noise_variance=noise_variance,
                include_noise=include_noise,
                sample_weight=sample_weight,
            )
            return _by_row(predicted.interval(confidence))
        if method == "jackknife+" and hasattr(self, "_jackknife"):
            if not include_noise:
                raise ValueError(
                    "jackknife+ cannot take include_noise=False, since the held-out "
                    'errors that it ranks have the noise. Use method="gaussian".'
                )
            bounds = self._jackknife(X, confidence, noise_variance, sample_weight)
            return _by_row(bounds)
        raise ValueError(
            f'method must be "gaussian" or, for CVGaussianProcessRegressor only, '
            f'"jackknife+". Got {method!r}.'
        )

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the variation in the prediction. The shares sum to 1.

        A column's share is how much the mean prediction changes, in mean square, when
        that column alone is drawn anew from the training rows. So it has no unit, and
        includes the column's interactions. It is computed on the first access, from a
        thousand predictions for each column.
        """
        return importances(fitted_model(self))

    def summary(self, *, refit: int | None = None) -> Any:
        """Describe what the model found, in the names and units of X and y.

        Parameters
        ----------
        refit : int, default=None
            Score the held-out predictions that :meth:`cv_predict` gives with this
            `refit`.

        Returns
        -------
        summary : object
            It prints as tables of text, and shows as HTML in a notebook.
        """
        model = fitted_model(self)
        refits = None if refit is None else self._refits(refit)
        return Summary(type(self).__name__, model, refits)

    def cv_predict(self, return_std: bool = False, *, refit: int | None = None) -> Any:
        """Return the held-out prediction of each training row.

        The hyperparameters were chosen on these same rows, so the errors are somewhat
        smaller than those on new data, unless you ask for a `refit`.

        Parameters
        ----------
        return_std : bool, default=False
            Also return the standard deviation of the observation: all noise is
            included, and the calibration applied.
        refit : int, default=None
            A number of folds, such as 3. Each row is then predicted with
            hyperparameters that were fitted again without its fold. Folds keep groups
            whole, and are stretches of time if the model follows time. The model
            itself does not change.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Held-out means, in y's units, also of a target that a row lacks. A row
            of weight 0 is predicted as a new one.
        y_std : ndarray, same shape
            Only if `return_std`.
        """
        model = fitted_model(self)
        rows, mean, std = model.held_out_moments()
        if not np.array_equal(rows, np.arange(len(self.X_train_))):
            raise ValueError(
                "This needs test sets that form a partition of the training rows, but "
                "cv tests some rows more than once or never. Use leave-one-out, K-fold "
                "or groups; cv_loss works with any splits."
            )
        if refit is not None:
            mean = np.empty(mean.shape)
            std = np.empty(std.shape)
            for fold, refitted in self._refits(refit):
                _, its_mean, its_std = refitted.held_out_moments()
                mean[fold] = its_mean[fold]
                std[fold] = its_std[fold]
        if model.data.kept is not None:
            mean, std = _with_rows_left_out(model, mean, std)
        if return_std:
            return squeeze_targets(mean), squeeze_targets(std)
        return squeeze_targets(mean)


def fitted_model(estimator: BaseRegressor) -> FittedModel:
    """Return the record of an estimator's fit, or raise NotFittedError."""
    estimator._check_fitted()
    return estimator._model()


def query(estimator: BaseRegressor, X: Any) -> tuple[FittedModel, Array]:
    """Return an estimator's record, and X as floats, with NaN in its gaps."""
    model = fitted_model(estimator)
    return model, read_query(estimator, model, X)


def read_query(estimator: BaseRegressor, model: FittedModel, X: Any) -> Array:
    """Read rows to predict, and warn of any that the model does not suit."""
    table = model.schema.read_query(estimator, X)
    warn_about_query(model, table.X, estimator)
    warn_about_values(table, known=model.schema)
    return table.X


def gradients_of(estimator: BaseRegressor, X: Any, *, return_std: bool) -> Any:
    """Return the result of `predict_gradient`."""
    model, rows = query(estimator, X)
    if not is_numeric_table(rows):
        raise ValueError("predict_gradient needs X to be a table of numbers.")
    gradients = squeeze_targets(
        model.gradients(rows.astype(float), with_std=return_std)
    )
    return tuple(gradients) if return_std else gradients[0]


def _with_rows_left_out(model: FittedModel, mean: Array, std: Array) -> Array:
    """Add the predictions of the rows of weight 0; NaN, if they could not be read."""
    data = model.data
    moments = np.array([data.among_all(mean), data.among_all(std)])
    rows = data.left_out
    moments[:, ~data.is_kept] = np.nan if rows is None else model.moments(rows)
    return moments


def _by_row(quantiles: Array) -> Array:
    """Put the rows before the levels, and drop the axis of a single target."""
    return squeeze_targets(np.ascontiguousarray(quantiles.swapaxes(0, 1)))
