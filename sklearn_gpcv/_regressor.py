"""The exact estimator: its parameters, and its methods beyond the shared ones."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from ._base import BaseRegressor, all_or_nothing, gradients_of, read_query
from ._checks.columns import warn_about_values
from ._checks.coverage import outgrown
from ._checks.kernel import added_jitter
from ._checks.warn import warn
from ._core.objective import check_theta, evaluate
from ._families.structure import with_noise_times, without_noise
from ._fitting.appending import append_rows
from ._fitting.rows import for_exact_fit
from ._fitting.sequence import fit_model
from ._model.model import KernelModel
from ._model.settings import Settings, check_noise_is_known
from ._optimize.search import WarmStart
from ._solvers.choice import choose_solver
from ._table.arguments import read_more
from ._table.checks import check_new_weights
from ._table.columns import count_rows
from ._table.data import TrainingData
from ._table.given import Given
from ._table.parameters import (
    CONSTRAINTS,
    blank_schema,
    check_kernel,
    is_recipe,
    time_of,
)
from ._table.schema import Schema
from ._table.timeline import numbers_of_series
from ._table.trend import TrendSpec
from ._utils import sampling
from ._utils.arrays import squeeze_targets
from ._utils.memory import exact_fit_on, require_memory
from ._utils.progress import progress
from ._utils.spare import evaluation_doubles, spare_of
from ._utils.threads import thread_pool_for
from ._utils.types import Array
from .kernels import AutoKernel
from .scoring_rules import ScoringRule


class CVGaussianProcessRegressor(BaseRegressor, GaussianProcessRegressor):
    """Gaussian process regression, with the kernel fitted by cross-validation.

    One rule explains every ``"auto"``: with your kernel it behaves as
    :class:`~sklearn.gaussian_process.GaussianProcessRegressor` does; with no kernel, or
    an :class:`~sklearn_gpcv.kernels.AutoKernel`, it sets up a good model for raw data.

    Parameters
    ----------
    kernel : Kernel or AutoKernel, default=None
        Any scikit-learn kernel, or a recipe for one. None means ``AutoKernel()``.
    criterion : str or ScoringRule, default="crps"
        The loss to minimise: "crps", "log", "press", "interval", "quadratic",
        "spherical", a :class:`~sklearn_gpcv.scoring_rules.ScoringRule`, or
        "likelihood" for maximum likelihood.
    cv : int, splitter or iterable of (train, test), default=None
        None is leave-one-out, or leave-one-group-out if `fit` gets `groups`; with an
        AutoKernel, rows that are copies in X and y are held out together. Anything
        else goes to :func:`~sklearn.model_selection.check_cv`, and is drawn once a fit.
    trend : {"constant", "linear", "quadratic"} or callable, default=None
        A mean function with unknown coefficients, estimated anew in every split. A
        callable maps X to an array of shape (n_samples, p).
    calibrate : bool or "auto", default="auto"
        Multiply predictive variances by `variance_scale_`. "auto" does so with an
        AutoKernel, and after optimising a rule that ignores the variance ("press").
    shrinkage : float or "auto", default="auto"
        With s > 0, start at the likelihood fit t0 and minimise
        ``log(loss) + s * |theta - t0|**2 / n``, which curbs overfitting on small data.
        "auto" turns it on only with an AutoKernel. With a time column and no `cv`, it
        stays at t0, since leave-one-out says nothing of forecasts.
    normalize_y : bool or "auto", default="auto"
        Centre and scale each target. "auto" does so only with an AutoKernel.
    kernel_gradient : {"auto", "eval_gradient"}, default="auto"
        "auto" differentiates scikit-learn's kernels in compiled loops, apart from
        PairwiseKernel and a Matern whose nu is not 1/2, 3/2, 5/2 or infinite.
        "eval_gradient" asks the kernel for its gradient in the hyperparameters: the
        same result, more slowly.
    alpha : float or array-like of shape (n_samples,), default=1e-10
        Added to the diagonal of the kernel matrix, in normalised units if y is
        normalised. For known noise in y's units, pass `noise_variance` to `fit`.
    optimizer : "fmin_l_bfgs_b", callable or None, default="fmin_l_bfgs_b"
        The default, which keeps scikit-learn's name, is a Newton method within the
        bounds. A callable is used as ``optimizer(obj_func, initial_theta, bounds)`` and
        returns ``(theta_opt, func_min)``. None keeps the kernel as it is.
    n_restarts_optimizer : int, default=0
        Further descents, from random starts. With shrinkage, they search for t0.
    max_iter : int, default=200
        Most iterations of one descent.
    tol : float, default=1e-6
        A descent stops once it can improve the loss by less than this fraction, or the
        gradient of log(loss) is below it. With an AutoKernel and shrinkage, it is at
        least 0.02 / n, a gain that n rows cannot tell from none.
    copy_X_train : bool, default=True
        Keep a copy of the training data, rather than a reference.
    n_targets : int, default=None
        Number of targets when predicting before `fit`. If set, y must match it.
    n_jobs : int, default=None
        Workers for restarts and for batches of predictions, through joblib. With None,
        threads still use the cores; see :doc:`/large_data`.
    verbose : int, default=0
        1 shows a progress bar with the current loss.
    random_state : int, RandomState or None, default=None
        Draws the restarts.
    warp_y : {"log", "logit", "auto"}, default=None
        Model a monotone transform of a skewed target: its logarithm, the logit of a
        share from 0 to 1, or a power that is learned for each target. Predictions,
        intervals and `noise_variance` stay in y's units. A warp keeps them from going
        below 0 if y never does. But "auto" takes no warp if y has fewer than five
        values, or if the held-out rows are predicted clearly better without. For
        counts, add ``error_shape="learned"``.
    robust : bool, default=False
        Find outlying rows by their held-out errors, and set them aside, unless that
        makes the held-out predictions of all rows clearly worse.
    warm_start : bool, default=False
        Begin the search at the `kernel_` of the last fit, if it has the same structure.
    error_shape : {"gaussian", "learned"}, default="gaussian"
        "learned" takes the shape of the errors, which may be lopsided or heavy-tailed,
        from the held-out rows, with any bounds or few values that y has. Quantiles,
        intervals and draws then follow it.
    monotonic_cst : array-like of int of shape (n_features,) or dict, default=None
        1 for a column along which the mean must never fall, -1 for one along which it
        must never rise, and 0 for the others. A dict gives them by the columns' names.
        :doc:`/simulators` says how far that holds.
    solver : {"exact", "blocks"}, default="exact"
        "blocks" takes any number of rows. It tunes the kernel on small blocks of nearby
        rows, and solves it exactly in the leaves of two random trees. Its default
        kernel is ``AutoKernel(metric="learned")``, and `max_iter` counts passes over
        the rows. It has no `L_`, `alpha_`, trend or likelihood. See :doc:`/large_data`.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel with its fitted hyperparameters.
    cv_loss_ : float
        :meth:`cv_loss` at `kernel_`, before calibration.
    n_iter_ : int
        Iterations of the descent that found `kernel_` (for a callable optimiser, its
        evaluations).
    variance_scale_ : float or ndarray of shape (n_targets,)
        If calibrating, the mean squared standardised held-out residual, corrected for
        the fitted hyperparameters and for clusters of rows. Otherwise 1.
    outliers_ : ndarray of bool, of shape (n_samples,)
        The rows that `robust` found to be outliers; otherwise all False.
    seasons_ : list
        The seasons of ``AutoKernel(time=...)``, shortest first: "day", "week",
        "month", "year", or else a duration or a number. It is empty with no time
        column.
    jitter_ : float
        Share of the kernel's mean diagonal that had to be added to the diagonal.
        Usually 0.
    trend_coef_ : ndarray of shape (p,) or (p, n_targets), or None
        The trend's coefficients, in the units of X and y: the intercept, each column,
        then products, ordered as by :class:`~sklearn.preprocessing.PolynomialFeatures`.
        If y is normalised and a callable's columns cannot form a constant, the trend is
        that of y minus its mean. With `warp_y`, it is that of the warped y.
    log_marginal_likelihood_value_ : float
        :meth:`log_marginal_likelihood` at `kernel_`.
    X_train_ : ndarray of shape (n_samples, n_features)
        Training rows, as the kernel sees them. If X had gaps, they are filled, and
        further columns describe them.
    y_train_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        Training targets, warped if `warp_y` and normalised if `normalize_y`. NaN
        marks a target that a row lacks.
    L_ : ndarray of shape (n_samples, n_samples)
        Lower Cholesky factor of the covariance. Where `noise_variance` or gaps in y
        make it differ between targets, the shape is (n_targets, n_samples, n_samples).
        Known slopes add a row and a column each, and coupled targets have one for each
        known value.
    alpha_ : ndarray, shaped as `y_train_`
        Dual coefficients. Those of any known slopes follow.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_gpcv import CVGaussianProcessRegressor
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = CVGaussianProcessRegressor().fit(X[:300], y[:300])
    >>> mean, std = model.predict(X[300:], return_std=True)
    >>> print(f"{model.score(X[300:], y[300:]):.1f}")
    0.5
    """

    _parameter_constraints = CONSTRAINTS
    __metadata_request__partial_fit = {
        "groups": True,
        "noise_variance": True,
        "sample_weight": True,
    }

    def __init__(
        self,
        kernel: Kernel | AutoKernel | None = None,
        *,
        criterion: str | ScoringRule = "crps",
        cv: Any = None,
        trend: TrendSpec = None,
        calibrate: bool | str = "auto",
        shrinkage: float | str = "auto",
        normalize_y: bool | str = "auto",
        kernel_gradient: str = "auto",
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        max_iter: int = 200,
        tol: float = 1e-6,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        warp_y: str | None = None,
        robust: bool = False,
        warm_start: bool = False,
        error_shape: str = "gaussian",
        monotonic_cst: Any = None,
        solver: str = "exact",
    ) -> None:
        super().__init__(
            kernel,
            alpha=alpha,
            optimizer=optimizer,
            n_restarts_optimizer=n_restarts_optimizer,
            normalize_y=normalize_y,
            copy_X_train=copy_X_train,
            n_targets=n_targets,
            random_state=random_state,
        )
        self.criterion = criterion
        self.cv = cv
        self.trend = trend
        self.calibrate = calibrate
        self.shrinkage = shrinkage
        self.kernel_gradient = kernel_gradient
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.warp_y = warp_y
        self.robust = robust
        self.warm_start = warm_start
        self.error_shape = error_shape
        self.monotonic_cst = monotonic_cst
        self.solver = solver

    def _fit(self, given: Given) -> KernelModel:
        check_kernel(self.kernel)
        if self.solver == "exact":
            self._require_memory(count_rows(given.X, given.y))
        data = self._read(
            blank_schema(self.kernel),
            given,
            numbered=partial(numbers_of_series, [time_of(self.kernel)]),
        )
        if self.n_targets not in (None, data.Y.shape[1]):
            raise ValueError(
                "The number of targets seen in `y` is different from the parameter "
                f"`n_targets`. Got {data.Y.shape[1]} != {self.n_targets}."
            )
        data = for_exact_fit(data, self.kernel).with_cv(self.cv)

        start = None
        if self.warm_start and getattr(self, "n_iter_", 0) > 0:
            kernel = with_noise_times(self.kernel_, 1 / data.weight_unit)
            start = WarmStart(kernel, warp=self._record.target.warp)
        self._rng = check_random_state(self.random_state)
        settings = Settings.of(self, data)
        with progress(self.verbose) as report:
            solver = choose_solver(
                self.solver,
                settings,
                data,
                n_jobs=self.n_jobs,
                rng=self._rng,
                report=report,
            )
            return fit_model(data, settings, solver, start=start)

    def _require_memory(self, n: int) -> None:
        """Take a first look, since even reading a huge table takes a while."""
        noise_varies = getattr(self.kernel, "noise", None) == "varying"
        has_rival = self.robust or self.warp_y == "auto" or noise_varies
        require_memory(exact_fit_on(n), (2 if has_rival else 1) * evaluation_doubles(n))

    def _refit(self, fold: Array) -> KernelModel:
        data = self._model().data.without_fold(fold)
        settings = Settings.of(self, data)
        rng = check_random_state(deepcopy(self.random_state))
        solver = choose_solver(self.solver, settings, data, n_jobs=self.n_jobs, rng=rng)
        return fit_model(data, settings, solver)

    @all_or_nothing
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        noise_variance: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> "CVGaussianProcessRegressor":
        """Add rows, keeping `kernel_`, the scaling of y and `variance_scale_`.

        On an unfitted model this is :meth:`fit`. Afterwards, m more rows take
        O(n^2 m) time under leave-one-out. Rows that are held out together, as groups or
        as copies, each cost as much as a new row does. With any other `cv`, the splits
        are drawn again and the cost is O(n^3), as it is if y has gaps. With
        ``solver="blocks"``, all the leaves are solved again.

        Parameters
        ----------
        X : data frame or array-like of shape (n_new, n_features)
            Further rows.
        y : array-like of shape (n_new,) or (n_new, n_targets)
            Their targets.
        groups : array-like of shape (n_new,), default=None
            Their groups, if the earlier rows have any. A known label joins its group.
        noise_variance : float or array-like, default=None
            Their known noise, in y's units. None takes the value given to `fit` if that
            was a scalar, and otherwise 0.
        sample_weight : array-like of shape (n_new,), default=None
            Their weights, in the unit of those given to `fit`. None is 1.

        Returns
        -------
        self : object
            The updated estimator. If the rows are refused, it is left as it was.
        """
        if not hasattr(self, "X_train_"):
            return self.fit(X, y, groups, noise_variance, sample_weight=sample_weight)
        if np.size(self.alpha) > 1:
            raise ValueError(
                "alpha has a value for each row of the first fit, and none for new "
                "rows. Pass noise_variance to fit and partial_fit instead."
            )
        model = self._model()
        if noise_variance is None:
            noise_variance = model.observation.new_noise_variance
        given = Given(X, y, groups, noise_variance).weighted(sample_weight)
        if self.solver == "exact":
            n = len(model.data) + count_rows(given.X, given.y)
            require_memory(exact_fit_on(n), n**2)
        table, y = read_more(model.schema, self, given.X, given.y)
        warn_about_values(table, known=model.schema)
        new = TrainingData.of(
            table,
            y,
            given,
            alpha=model.observation.new_alpha,
            weight_unit=model.data.weight_unit,
        )
        check_noise_is_known(model.process.kernel, new, self.solver)
        new = self._with_left_out(new, given)
        learns_shape = self.error_shape == "learned"
        grown = append_rows(model, new, cv=self.cv, learns_shape=learns_shape)
        if grown.process.jitter > model.process.jitter:
            warn(added_jitter(grown))
        if not model.has_warned and (advice := outgrown(model, grown)):
            warn(advice)
            grown = replace(grown, has_warned=True)
        self._publish(grown)
        return self

    # Other packages read these two from scikit-learn's regressor.
    _y_train_mean = property(lambda self: self._record.target.centre)
    _y_train_std = property(lambda self: self._record.target.scale)

    def _query(self, X: Any) -> tuple[KernelModel, Array]:
        self._check_fitted()
        model = self._model()
        return model, read_query(self, model, X)

    def _prior(self, *, include_noise: bool) -> GaussianProcessRegressor:
        """Return scikit-learn's unfitted model, which predicts from the prior."""
        check_kernel(self.kernel)
        # With no data a recipe stands for nothing, so take scikit-learn's default.
        kernel = None if is_recipe(self.kernel) else clone(self.kernel)
        if kernel is not None and not include_noise:
            kernel = without_noise(kernel)
        return GaussianProcessRegressor(kernel, n_targets=self.n_targets)

    def predict(  # type: ignore[override]
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        include_noise: bool = True,
    ) -> Any:
        """Predict from the posterior, or from the prior before `fit`.

        Parameters
        ----------
        X : data frame, array-like of shape (n_samples, n_features) or list of object
            Rows to predict.
        return_std : bool, default=False
            Also return the standard deviation.
        return_cov : bool, default=False
            Also return the joint covariance.
        include_noise : bool, default=True
            False leaves out the kernel's noise, be it even, varying or due to gaps,
            and any learned shape of the errors. The result then describes the function
            rather than a new observation. `alpha` and `noise_variance` are never
            included; :meth:`predict_interval` adds them.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Predictive means.
        y_std : ndarray, same shape
            Only if `return_std`.
        y_cov : ndarray of shape (n_samples, n_samples[, n_targets])
            Only if `return_cov`.
        """
        if return_std and return_cov:
            raise RuntimeError(
                "At most one of return_std or return_cov can be requested."
            )
        if not hasattr(self, "X_train_"):
            prior = self._prior(include_noise=include_noise)
            schema = Schema(vector=blank_schema(prior.kernel).vector)
            rows = schema.read_query(prior, X).X
            return prior.predict(rows, return_std=return_std, return_cov=return_cov)
        if not return_cov:
            return super().predict(X, return_std, include_noise=include_noise)

        observation = self._model().observation
        if not include_noise:
            observation = observation.of_function()
        if not observation.is_gaussian:
            raise ValueError(
                'With warp_y or error_shape="learned", predictions are not jointly '
                "Gaussian in y's units, so return_cov is not offered. Use return_std, "
                "or draws from sample_y."
            )
        model, rows = self._query(X)
        bars, latent = model.of_weight().joint(rows, include_noise=include_noise)
        mean = model.target.inverse(bars.centre)
        covariance = bars.covariance(latent) * model.target.scale**2
        return squeeze_targets(mean), squeeze_targets(covariance)

    def predict_gradient(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Differentiate :meth:`predict` in each column, in the units of X and y.

        The derivatives are analytic for the named trends and for the kernels that are
        compiled (see `kernel_gradient`). Other kernels, and callable trends, take
        central differences, with steps of 1e-4 of each training column's standard
        deviation. Where a rough kernel has a kink, its slope there counts as 0, as does
        the slope along a category or a gap. A row with a gap takes central differences,
        since the guess that fills it follows the other columns.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            Rows at which to differentiate.
        return_std : bool, default=False
            Also differentiate the standard deviation, noise included.

        Returns
        -------
        mean_gradient : ndarray of shape (n_samples, n_features[, n_targets])
            Derivatives of the predictive means.
        std_gradient : ndarray, same shape
            Only if `return_std`.
        """
        return gradients_of(self, X, return_std=return_std)

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: Any = 0,
        *,
        include_noise: bool = True,
    ) -> Array:
        """Draw values at X from the posterior, or from the prior before `fit`.

        Parameters
        ----------
        X : data frame, array-like of shape (n_points, n_features) or list of object
            Rows at which to draw.
        n_samples : int, default=1
            Number of draws.
        random_state : int, RandomState or None, default=0
            Seeds the draws.
        include_noise : bool, default=True
            True draws observations, as scikit-learn does. False draws the functions
            beneath the noise, which are smooth, and is much faster on many rows.

        Returns
        -------
        y_samples : ndarray of shape (n_points[, n_targets], n_samples)
            The draws.
        """
        rng = check_random_state(random_state)
        fitted = hasattr(self, "X_train_")
        as_parent = True
        if fitted:
            model = self._model()
            is_apart = model.process.target_correlations is None
            as_parent = model.observation.is_gaussian and is_apart
        if include_noise and as_parent:
            return super().sample_y(X, n_samples, rng)
        if fitted:
            model, rows = self._query(X)
            draws = model.of_weight().draws(
                rows, n_samples, rng, include_noise=include_noise
            )
        else:
            mean, covariance = self.predict(X, return_cov=True, include_noise=False)
            mean = mean.reshape(len(mean), -1)
            covariance = covariance.reshape(len(mean), len(mean), -1)
            draws = mean + sampling.deviations(
                covariance, covariance.max(), mean.shape[1], count=n_samples, rng=rng
            )
        return sampling.as_returned(draws)

    def _jackknife(
        self, X: Any, confidence: float, noise_variance: Any, sample_weight: Any
    ) -> Array:
        """Return the lower and the upper bounds, on the first axis."""
        model, rows = self._query(X)
        known = model.observation.known_noise(noise_variance, len(rows))
        weights = check_new_weights(sample_weight, len(rows))
        return model.of_weight(weights).jackknife(rows, confidence, known)

    def cv_loss(
        self, theta: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the criterion: the mean loss of the held-out values.

        It is measured on `y_train_`, so in normalised units if y is normalised, and
        includes neither calibration nor shrinkage. With ``criterion="likelihood"`` it
        is the negative log likelihood per value.

        Parameters
        ----------
        theta : array-like of shape (n_kernel_params,), default=None
            Log hyperparameters. None returns `cv_loss_`.
        eval_gradient : bool, default=False
            Also return the gradient in `theta`, which must then be given.

        Returns
        -------
        loss : float
            Lower is better; infinite where the covariance cannot be factorised.
        gradient : ndarray of shape (n_kernel_params,)
            Only if `eval_gradient`.
        """
        self._check_fitted()
        if theta is None and not eval_gradient:
            return self.cv_loss_
        model = self._model()
        theta = check_theta(theta, model.n_dims)
        objective = self._process_for_gradients().objective(spare_of(self))
        with thread_pool_for(len(self.alpha_)):
            return evaluate(objective, theta, eval_gradient=eval_gradient)

    def log_marginal_likelihood(
        self,
        theta: ArrayLike | None = None,
        eval_gradient: bool = False,
        clone_kernel: bool = True,
    ) -> Any:
        """Return the log marginal likelihood, whatever the criterion.

        With a trend it is the restricted likelihood: that of orthonormal contrasts of
        y, which do not depend on the trend's coefficients.

        Parameters
        ----------
        theta : array-like of shape (n_kernel_params,), default=None
            Log hyperparameters. None returns `log_marginal_likelihood_value_`.
        eval_gradient : bool, default=False
            Also return the gradient in `theta`, which must then be given.
        clone_kernel : bool, default=True
            False also sets ``kernel_.theta``, as in scikit-learn. It is no faster.

        Returns
        -------
        log_likelihood : float
            Summed over targets.
        gradient : ndarray of shape (n_kernel_params,)
            Only if `eval_gradient`.
        """
        self._check_fitted()
        if not hasattr(self, "L_"):
            raise ValueError(
                'solver="blocks" has no likelihood of all the rows. Compare models by '
                'summary(), or use solver="exact".'
            )
        if theta is None and not eval_gradient:
            return self.log_marginal_likelihood_value_
        model = self._model()
        theta = check_theta(theta, model.n_dims)
        if not clone_kernel:
            self.kernel_.theta = theta
        return self._process_for_gradients().log_likelihood(
            theta, eval_gradient=eval_gradient, spare=spare_of(self)
        )
