"""The exact estimator: validation and wiring."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from ._base import BaseRegressor, all_or_nothing, read_query
from ._core.objective import check_theta, evaluate, workspace_doubles
from ._core.splits import as_cv
from ._diagnostics.columns import warn_about_values
from ._diagnostics.cycles import warn_about_cycles
from ._diagnostics.dates import (
    warn_about_bare_seasons,
    warn_about_compact_dates,
    warn_about_dates,
)
from ._diagnostics.fit import warn_about_fit
from ._diagnostics.series import warn_about_steps, warn_about_strays
from ._diagnostics.shared_kernel import warn_if_sharing_costs
from ._exact import sampling
from ._exact.appending import append_rows
from ._exact.contradictions import warn_about_constraints, warn_about_slopes
from ._exact.correlated import couple_targets, target_correlations
from ._exact.fitting import ExactFit, ExactFitter, choose_splits
from ._exact.gradients import gradients
from ._exact.jackknife import jackknife_bounds
from ._exact.model import ExactModel
from ._exact.monotone import constrained
from ._exact.refusals import refuse_combinations, refuse_joint, require_joint_memory
from ._families.structure import without_noise
from ._fitted.records import Parameters
from ._fitting.cache import Cache
from ._fitting.fitter import Fitter
from ._fitting.selection import select_model
from ._fitting.settings import (
    Settings,
    has_correlated_targets,
    is_recipe,
    resolve_kernel,
    takes_vectors,
    time_of,
)
from ._optimize.search import WarmStart
from ._table.arguments import check_constraints, read_more
from ._table.columns import count_rows
from ._table.data import Observations
from ._table.parameters import CONSTRAINTS
from ._table.schema import Schema, Table
from ._table.timeline import numbers_of_series, without_stray_dates
from ._table.trend import TrendSpec
from ._utils.arrays import count_known, is_numeric_table, squeeze_targets
from ._utils.memory import exact_fit_on, require_memory
from ._utils.progress import progress
from ._utils.threads import threads_for, threads_for_evaluation
from ._utils.types import Array
from ._utils.workspace import pool_of
from .kernels import AutoKernel, Coupling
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
        "auto" differentiates scikit-learn's kernels in closed form, apart from
        PairwiseKernel and a Matern whose nu is not 1/2, 3/2, 5/2 or infinite.
        "eval_gradient" always asks the kernel: the same result, more slowly.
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
    __metadata_request__partial_fit = {"groups": True, "noise_variance": True}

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

    def _settings(self, *, grouped: bool) -> Settings:
        return Settings.of(self, grouped=grouped, cv=self.cv, shrinkage=self.shrinkage)

    def _fit(
        self,
        X: Any,
        y: Any,
        groups: Any,
        noise_variance: Any,
        gradients: Any,
        numbered: Callable[[Table], list[int]] | None = None,
    ) -> ExactModel:
        settings = self._settings(grouped=groups is not None)
        # A first look, since on huge data even reading the table takes a while.
        n = count_rows(X, y)
        n_models = 2 if settings.robust or settings.has_options else 1
        require_memory(exact_fit_on(n), n_models * workspace_doubles(n))
        given = self._read(
            settings.blank_schema(),
            X,
            y,
            groups=groups,
            noise_variance=noise_variance,
            gradients=gradients,
            numbered=numbered or partial(numbers_of_series, [time_of(self.kernel)]),
        )
        # As in scikit-learn, a user's kernel may rely on the order of the rows.
        if not is_recipe(settings.kernel):
            given = replace(given, rank=np.arange(len(given.y)))
        settings = settings.on_table(given)
        warn_about_dates(settings.kernel, self.cv, given, settings.timeline)
        if timeline := settings.timeline:
            given = without_stray_dates(given, timeline.column)
            warn_about_strays(given, timeline.column)
            warn_about_compact_dates(given, [timeline.column])
            warn_about_bare_seasons(self.kernel.seasons, timeline)
        with threads_for(len(given.y)):
            model = self._fit_observations(settings, given)
            warn_about_steps(model)
            self._warn_about_contradictions(model, settings, given)
        if numbered is None:  # In a stack, another member may see the cycle.
            warn_about_cycles(model)
        return model

    def _warn_about_contradictions(
        self, model: ExactModel, settings: Settings, given: Observations
    ) -> None:
        if given.gradients is not None:
            twin = self._blank(monotonic_cst=None, n_restarts_optimizer=0)
            simplest = replace(settings.baseline(), robust=False, learns_shape=False)
            with warnings.catch_warnings():  # It only serves as a judge.
                warnings.simplefilter("ignore", UserWarning)
                alone = twin._fit_observations(simplest, replace(given, gradients=None))
            warn_about_slopes(model, alone)
        warn_about_constraints(model)

    def _fit_observations(
        self, settings: Settings, given: Observations, cache: Cache | None = None
    ) -> ExactModel:
        """Fit a table that has been read. A stack's default members share a cache."""
        signs = check_constraints(self.monotonic_cst, given.schema)
        refuse_combinations(
            settings, given, trend=self.trend, is_constrained=bool(signs.any())
        )
        require_joint_memory(settings, given)
        data = settings.transform(given)
        n_targets = data.Y.shape[1]
        if self.n_targets not in (None, n_targets):
            raise ValueError(
                "The number of targets seen in `y` is different from the parameter "
                f"`n_targets`. Got {n_targets} != {self.n_targets}."
            )
        splits = choose_splits(
            self.cv, data.given, copies_together=settings.copies_together
        )
        rng = check_random_state(self.random_state)
        warm_start = None
        if self.warm_start and getattr(self, "n_iter_", 0) > 0:
            warm_start = WarmStart(self.kernel_, warp=self._model().target.warp)

        with progress(self.verbose) as report:
            fitter: Fitter[ExactFit] = ExactFitter(
                settings=settings,
                n_jobs=self.n_jobs,
                report=report,
                trend=self.trend,
                cache=cache,
                splits=splits,
                splits_are_users=self.cv is not None,
                n_restarts=self.n_restarts_optimizer,
                rng=rng,
            )
            fitter, best = select_model(fitter, data, warm_start)
            is_correlated = has_correlated_targets(settings.kernel)
            if is_correlated:
                best = couple_targets(fitter, best)
            warn_about_fit(fitter, best)
        if not Coupling._ends(best.fit.kernel):
            warn_if_sharing_costs(fitter, best.fit)
        model = ExactModel.of(
            best,
            Parameters.read(self),
            splits=splits,
            rng=rng,
            copy=self.copy_X_train,
        )
        if is_correlated:
            model = replace(model, correlations=target_correlations(best.fit))
        return constrained(model, signs)

    def _twin(self) -> "CVGaussianProcessRegressor":
        """Return an unfitted model that has the same splits."""
        if self.cv is None:
            return self._blank()
        model = self._model()
        return self._blank(cv=as_cv(model.conditioning.splits, len(model.X)))

    def _refit(self, fold: Array) -> ExactModel:
        given = self._observations_without(fold)
        twin = self._twin()
        settings = twin._settings(grouped=given.groups is not None).on_table(given)
        with threads_for(len(given.y)):
            return twin._fit_observations(settings, given)

    def _model(self) -> ExactModel:
        return ExactModel.read(self)

    @all_or_nothing
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        noise_variance: ArrayLike | None = None,
    ) -> "CVGaussianProcessRegressor":
        """Add rows, keeping `kernel_`, the scaling of y and `variance_scale_`.

        On an unfitted model this is :meth:`fit`. Afterwards, m more rows take
        O(n^2 m) time under leave-one-out. Rows that are held out together, as groups or
        as copies, each cost as much as a new row does. With any other `cv`, the splits
        are drawn again and the cost is O(n^3), as it is if y has gaps.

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

        Returns
        -------
        self : object
            The updated estimator. If the rows are refused, it is left as it was.
        """
        if not hasattr(self, "X_train_"):
            return self.fit(X, y, groups, noise_variance)
        if np.size(self.alpha) > 1:
            raise ValueError(
                "alpha has a value for each row of the first fit, and none for new "
                "rows. Pass noise_variance to fit and partial_fit instead."
            )
        model = self._model()
        refuse_joint(model, "partial_fit", remedy="Call fit on all the rows.")
        if noise_variance is None:
            noise_variance = model.observation.new_noise_variance
        n = len(model.X) + count_rows(X, y)
        require_memory(exact_fit_on(n), n**2)
        table, y = read_more(model.schema, self, X, y)
        warn_about_values(table, known=model.schema)
        given = Observations.of(
            table,
            y,
            groups=groups,
            noise_variance=noise_variance,
            alpha=model.observation.new_alpha,
        )
        learns_shape = self.error_shape == "learned"
        self._publish(append_rows(model, given, cv=self.cv, learns_shape=learns_shape))
        return self

    # Other packages read these two from scikit-learn's regressor.
    _y_train_mean = property(lambda self: self._target.centre)
    _y_train_std = property(lambda self: self._target.scale)

    def _query(self, X: Any) -> tuple[ExactModel, Array]:
        self._check_fitted()
        model = self._model()
        return model, read_query(self, model, X)

    def _prior(self, *, include_noise: bool) -> GaussianProcessRegressor:
        """Return scikit-learn's unfitted model, which predicts from the prior."""
        kernel = resolve_kernel(self.kernel)
        if isinstance(kernel, AutoKernel):
            kernel = None  # No data yet, so scikit-learn's default.
        elif not include_noise:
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
            schema = Schema(vector=takes_vectors(prior.kernel))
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
        bars, latent = model.joint(rows, include_noise=include_noise)
        mean = model.target.inverse(bars.centre)
        covariance = bars.covariance(latent) * model.target.scale**2
        return squeeze_targets(mean), squeeze_targets(covariance)

    def predict_gradient(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Differentiate :meth:`predict` in each column, in the units of X and y.

        The derivatives are analytic for the named trends and for the kernels that have
        a closed form (see `kernel_gradient`). Other kernels, and callable trends, take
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
        model, rows = self._query(X)
        if not is_numeric_table(rows):
            raise ValueError("predict_gradient needs X to be a table of numbers.")
        of_mean, of_std = gradients(model, rows.astype(float), with_std=return_std)
        if return_std:
            return squeeze_targets(of_mean), squeeze_targets(of_std)
        return squeeze_targets(of_mean)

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
            as_parent = model.observation.is_gaussian and model.correlations is None
        if include_noise and as_parent:
            return super().sample_y(X, n_samples, rng)
        if fitted:
            model, rows = self._query(X)
            draws = model.draws(rows, n_samples, rng, include_noise=include_noise)
        else:
            mean, covariance = self.predict(X, return_cov=True, include_noise=False)
            mean = mean.reshape(len(mean), -1)
            covariance = covariance.reshape(len(mean), len(mean), -1)
            draws = mean + sampling.deviations(
                covariance, covariance.max(), mean.shape[1], count=n_samples, rng=rng
            )
        return sampling.as_returned(draws)

    def _jackknife(self, X: Any, confidence: float, noise_variance: Any) -> Array:
        """Return the lower and the upper bounds, on the first axis."""
        model, rows = self._query(X)
        refuse_joint(model, "jackknife+", remedy='Use method="gaussian".')
        known = model.observation.known_noise(noise_variance, len(rows))
        return jackknife_bounds(model, rows, confidence, known)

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
        objective = model.objective(pool_of(self))
        with threads_for_evaluation(len(objective.Y)):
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
        if theta is None and not eval_gradient:
            return self.log_marginal_likelihood_value_
        model = self._model()
        theta = check_theta(theta, model.n_dims)
        if not clone_kernel:
            self.kernel_.theta = theta
        likelihood = model.objective(pool_of(self)).likelihood()
        count = count_known(likelihood.Y).sum()
        with threads_for_evaluation(len(likelihood.Y)):
            return evaluate(
                likelihood, theta, eval_gradient=eval_gradient, factor=-count
            )


def fit_as_given_member(
    member: CVGaussianProcessRegressor, X: Any, given: Observations
) -> CVGaussianProcessRegressor:
    """Fit a member that the user gave, which reads the table as its stack has."""
    numbered = given.schema.numbered
    model = member._fit(
        X,
        given.y,
        given.groups,
        given.noise_variance,
        given.gradients,
        numbered=lambda _: numbered,
    )
    member._publish(model)
    return member


def fit_as_default_member(
    member: CVGaussianProcessRegressor, given: Observations, cache: Cache
) -> CVGaussianProcessRegressor:
    """Fit a default member of a stack, on the table as the stack has read it."""
    settings = member._settings(grouped=given.groups is not None)
    settings = replace(settings, in_stack=True).on_table(given)
    member._publish(member._fit_observations(settings, given, cache))
    return member


def refit_member(
    member: CVGaussianProcessRegressor, fold: Array
) -> CVGaussianProcessRegressor:
    """Return the twin of a given member, which has learned nothing from a fold."""
    twin = member._twin()
    twin._publish(member._refit(fold))
    return twin


def refit_default_member(
    member: CVGaussianProcessRegressor, given: Observations, cache: Cache
) -> CVGaussianProcessRegressor:
    """Return the twin of a default member, fitted on other observations."""
    return fit_as_default_member(member._twin(), given, cache)


def warn_about_default_member(
    member: CVGaussianProcessRegressor, given: Observations
) -> None:
    """Warn if the data contradict the slopes or the constraints that a stack got."""
    settings = member._settings(grouped=given.groups is not None).on_table(given)
    member._warn_about_contradictions(member._model(), settings, given)
