"""The exact estimator: validation and wiring."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_random_state

from ._arrays import count_known, is_numeric_table, squeeze_targets
from ._base import BaseRegressor, all_or_nothing
from ._covariance.structure import prior_variance, without_noise
from ._distribution import Distribution
from ._exact import sampling
from ._exact.appending import append_rows
from ._exact.backtest import forecast_errors, learn_widening
from ._exact.fitting import ExactFitter, choose_splits
from ._exact.gradients import gradients
from ._exact.in_gaps import in_gaps
from ._exact.jackknife import JackknifePlus
from ._exact.posterior import Posterior
from ._exact.state import Conditioning, ExactState
from ._fitting import sequence
from ._fitting.dates import warn_about_dates
from ._fitting.memo import Memo
from ._fitting.settings import Settings, resolve_kernel, takes_vectors
from ._fitting.sharing import warn_if_sharing_costs
from ._held_out import HeldOut, Origins, Plan
from ._inputs.observations import Observations
from ._inputs.parameters import CONSTRAINTS
from ._inputs.schema import Schema
from ._kriging import Factor
from ._new_gaps import unlearned_noise
from ._objective import Objective, check_theta, evaluate, workspace_doubles
from ._resources.memory import exact_fit_on, require_memory
from ._resources.parallel import map_batches
from ._resources.progress import progress
from ._resources.threads import threads_for
from ._resources.workspace import pool_of
from ._search.search import Earlier
from ._state import Rows, Time, Units
from ._trend import TrendSpec
from ._typing import Array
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
        Workers for restarts and for batches of predictions, through joblib.
    verbose : int, default=0
        1 shows a progress bar with the current loss.
    random_state : int, RandomState or None, default=None
        Draws the restarts.
    warp_y : {"log", "logit", "auto"}, default=None
        Model a monotone transform of a skewed target: its logarithm, the logit of a
        share from 0 to 1, or a power that is learned for each target. Predictions,
        intervals and `noise_variance` stay in y's units. If y is never negative, then
        neither are they. "auto" gives way to no warp where that predicts the held-out
        rows clearly better.
    robust : bool, default=False
        Find outlying rows by their held-out errors, and set them aside, unless that
        makes the held-out predictions of all rows clearly worse.
    warm_start : bool, default=False
        Begin the search at the `kernel_` of the last fit, if it has the same structure.
    error_shape : {"gaussian", "learned"}, default="gaussian"
        "learned" takes the shape of the errors, which may be lopsided or heavy-tailed,
        from the held-out rows. Quantiles, intervals and draws then follow it.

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
        The seasons of ``AutoKernel(time=...)``, shortest first: "day", "week", "year",
        or else a duration or a number. It is empty with no time column.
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
    alpha_ : ndarray, shaped as `y_train_`
        Dual coefficients.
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

    def _fit(self, X: Any, y: Any, groups: Any, noise_variance: Any) -> ExactState:
        settings = Settings.of(self, grouped=groups is not None)
        given = settings.read(self, X, y, groups=groups, noise_variance=noise_variance)
        settings = settings.on_table(self, given.schema)
        warn_about_dates(settings.kernel, self.cv, given, settings.timeline)
        with threads_for(len(given.y)):
            return self._fit_read(settings, given)

    def _fit_read(
        self, settings: Settings, given: Observations, memo: Memo | None = None
    ) -> ExactState:
        """Fit a table that has been read. A stack's default members share a memo."""
        data = settings.transform(given)
        n, n_targets = data.Y.shape
        if self.n_targets not in (None, n_targets):
            raise ValueError(
                "The number of targets seen in `y` is different from the parameter "
                f"`n_targets`. Got {n_targets} != {self.n_targets}."
            )
        # A first look, since on huge data the steps before the full one take a while.
        n_models = 2 if settings.robust or settings.has_options else 1
        require_memory(exact_fit_on(n), n_models * workspace_doubles(n))
        splits = choose_splits(
            self.cv, data.given, copies_together=settings.copies_together
        )
        rng = check_random_state(self.random_state)
        earlier = None
        if self.warm_start and getattr(self, "n_iter_", 0) > 0:
            earlier = Earlier(self.kernel_, warp=self._target.warp)

        with progress(self.verbose) as report:
            fitter = ExactFitter(
                settings=settings,
                n_jobs=self.n_jobs,
                report=report,
                trend=self.trend,
                memo=memo,
                splits=splits,
                splits_are_users=self.cv is not None,
                n_restarts=self.n_restarts_optimizer,
                rng=rng,
            )
            outcome = sequence.run(fitter, data, earlier)
        fit = outcome.fit
        # In a stack, the plain member speaks for the others.
        if fit.descent and not (settings.in_stack and settings.has_options):
            warn_if_sharing_costs(fitter, fit)

        widening = learn_widening(outcome) if settings.calibrate else None
        return ExactState(
            rows=Rows.of(fit.data, copy=self.copy_X_train),
            units=Units.of(fit.data, outcome.calibration, outcome.readout),
            time=Time.of(outcome.settings.timeline, fit.kernel, widening),
            conditioning=Conditioning.of(fit.solution, fit.data, fit.trend, splits),
            n_iter_=fit.descent.n_iter if fit.descent else 0,
            _n_dims=len(fit.space.origin),
            _rng=rng,
            _n_fitted=n,
            _has_warned=False,
        )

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
        state = append_rows(self, X, y, groups=groups, noise_variance=noise_variance)
        self._publish(state)
        return self

    # Other packages read these two from scikit-learn's regressor.
    _y_train_mean = property(lambda self: self._target.centre)
    _y_train_std = property(lambda self: self._target.scale)

    def _objective(self) -> Objective:
        return Objective(
            kernel=self.kernel_,
            X=self.X_train_,
            Y=self._Y,
            noise=self._noise,
            F=self._trend.matrix(self.X_train_),
            plan=Plan(self._splits, len(self.X_train_)),
            criterion=self._criterion,
            doubt=self._doubt,
            closed_form=self.kernel_gradient == "auto",
            jitter=self.jitter_,
            pool=pool_of(self),
        )

    def _posterior(self, *, include_noise: bool = True) -> Posterior:
        lower = [self.L_] if self.L_.ndim == 2 else self.L_
        return Posterior(
            kernel=self.kernel_ if include_noise else without_noise(self.kernel_),
            X=self.X_train_,
            factors=[Factor(L, Q, R) for L, (Q, R) in zip(lower, self._trend_factors)],
            a=self.alpha_.reshape(self._Y.shape),
            trend=self._trend,
            beta=self._trend_beta,
            closed_form=self.kernel_gradient == "auto",
        )

    def _held_out_values(self, most: int | None = None) -> HeldOut:
        return self._held_out.without_own(self._doubt)

    def _held_out_in_gaps(self) -> HeldOut:
        values = in_gaps(self._posterior(), self._held_out, self._splits, self._noise)
        return values.without_own(self._doubt)

    def _backtest(self, origins: Origins) -> Distribution:
        errors = forecast_errors(self._objective(), origins)
        if self._widening:
            errors = errors.scaled(self._widening.at(origins.horizons))
        return self._readout.held_out(self._Y, errors)

    def _centre_of_filled(self, filled: Array) -> Array:
        posterior = self._posterior()
        (centre,) = map_batches(
            posterior.mean, [filled], posterior.batch_size, self.n_jobs
        )
        return centre

    def _moments_of_filled(
        self, filled: Array, *, include_noise: bool
    ) -> tuple[Array, Array]:
        posterior = self._posterior(include_noise=include_noise)
        centre, variance = map_batches(
            posterior.mean_and_variance, [filled], posterior.batch_size, self.n_jobs
        )
        return centre, variance

    def _joint(self, rows: Array, *, include_noise: bool) -> tuple[Array, Array]:
        """Return the normalised means, and covariances with the targets last."""
        filled = self._filled(rows)
        posterior = self._posterior(include_noise=include_noise)
        centre, covariance = posterior.mean_and_covariance(filled)
        if self._widening:
            wider = np.sqrt(self._widening.at(self._horizons(filled)))
            covariance = covariance * wider * wider[:, None]
        noise = unlearned_noise(self, rows, filled)
        if include_noise and np.ndim(noise) == 2:
            covariance = covariance + np.eye(len(rows))[:, :, None] * noise
        return centre, covariance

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
            rows = Schema(vector=takes_vectors(prior.kernel)).transform(prior, X)
            return prior.predict(rows, return_std=return_std, return_cov=return_cov)
        if not return_cov:
            return super().predict(X, return_std, include_noise=include_noise)

        readout = self._readout if include_noise else self._readout.without_shape()
        if not readout.is_gaussian:
            raise ValueError(
                'With warp_y or error_shape="learned", predictions are not jointly '
                "Gaussian in y's units, so return_cov is not offered. Use return_std, "
                "or draws from sample_y."
            )
        centre, covariance = self._joint(self._rows(X), include_noise=include_noise)
        mean = self._target.inverse(centre)
        covariance = self.variance_scale_ * covariance * self._target.scale**2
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
        rows = self._rows(X)
        if not is_numeric_table(rows):
            raise ValueError("predict_gradient needs X to be a table of numbers.")
        of_mean, of_std = gradients(self, rows.astype(float), with_std=return_std)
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
        if include_noise and (not fitted or self._readout.is_gaussian):
            return super().sample_y(X, n_samples, rng)
        if fitted:
            draws = self._draws(
                self._rows(X), n_samples, rng, include_noise=include_noise
            )
        else:
            mean, covariance = self.predict(X, return_cov=True, include_noise=False)
            mean = mean.reshape(len(mean), -1)
            covariance = covariance.reshape(len(mean), len(mean), -1)
            draws = mean + sampling.deviations(
                covariance, covariance.max(), mean.shape[1], count=n_samples, rng=rng
            )
        return sampling.as_returned(draws)

    def _draws(
        self, rows: Array, count: int, rng: Any, *, include_noise: bool
    ) -> Array:
        """Return joint draws from `_predictive`, of shape (count, n, n_targets)."""
        readout = self._readout if include_noise else self._readout.without_shape()
        centre, covariance = self._joint(rows, include_noise=include_noise)
        prior = readout.scale * prior_variance(self.kernel_, self.X_train_).max()
        deviations = sampling.deviations(
            readout.scale * covariance, prior, centre.shape[1], count=count, rng=rng
        )
        std = readout.std(covariance.diagonal().T)
        scores = deviations / np.where(std > 0, std, np.inf)
        return readout.distribution(centre, std).values(scores)

    def _jackknife(self, rows: Array, confidence: float, noise_variance: Any) -> Array:
        """Return the lower and the upper bounds, on the first axis."""
        posterior = self._posterior()
        centre = np.zeros((len(rows), self._Y.shape[1]))
        if self._target.warp:  # Only then does the centre matter to what follows.
            centre = self._centre(rows)
        filled = self._filled(rows)
        noise = self._new_alpha + self._new_noise(noise_variance, centre)
        noise = noise + unlearned_noise(self, rows, filled)
        jackknife = JackknifePlus(
            posterior,
            splits=self._splits,
            held_out=self._held_out,
            doubt=self._doubt,
            confidence=confidence,
            correction=self._correction,
        )
        (bounds,) = map_batches(
            jackknife, [filled, noise], posterior.batch_size, self.n_jobs
        )
        predicted = self._readout.transformed(centre, np.zeros(()))
        return predicted.in_y_units(bounds.swapaxes(0, 1))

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
        theta = check_theta(theta, self._n_dims)
        return evaluate(self._objective(), theta, eval_gradient=eval_gradient)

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
        theta = check_theta(theta, self._n_dims)
        if not clone_kernel:
            self.kernel_.theta = theta
        likelihood = self._objective().likelihood()
        count = count_known(self._Y).sum()
        return evaluate(likelihood, theta, eval_gradient=eval_gradient, factor=-count)
