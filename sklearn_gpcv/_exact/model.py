"""The record of an exact fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core.held_out import HeldOut
from .._core.kriging import Factor
from .._core.objective import Objective
from .._core.splits import Plan, Splits
from .._distribution.base import Distribution
from .._distribution.observation_model import ErrorBars
from .._families.structure import noise_variance, prior_variance, without_noise
from .._fitted.kernel_model import KernelModel
from .._fitted.records import Parameters, Time, TrainingRows
from .._fitting.candidate import Candidate
from .._forecasting.backtest import Origins, forecast_errors
from .._forecasting.components import components_of
from .._forecasting.widening import learn_widening
from .._joint.cells import Cells
from .._joint.extension import extended
from .._joint.shift import Shift
from .._joint.slopes import Slopes
from .._table.data import TrainingData, slopes_of
from .._table.trend import Trend, TrendSpec
from .._utils.arrays import squeeze_targets
from .._utils.parallel import map_batches
from .._utils.record import Record
from .._utils.types import Array
from .._utils.workspace import Pool
from ..kernels import Coupling
from . import sampling
from .coupled import CoupledPosterior
from .draws import correlated_deviations
from .fitting import ExactFit
from .missing_targets import with_missing_targets
from .posterior import Posterior
from .solution import Solution


@dataclass(frozen=True, kw_only=True)
class Conditioning(Record):
    """The kernel, given the rows."""

    log_marginal_likelihood_value_: float
    alpha_: Array
    L_: Array
    trend_coef_: Array | None
    held_out: HeldOut
    splits: Splits
    groups: Array | None
    trend: Trend
    trend_beta: Array
    trend_factors: list[tuple[Array, Array]]

    @classmethod
    def of(
        cls, solution: Solution, data: TrainingData, trend: Trend, splits: Splits
    ) -> "Conditioning":
        """Record a solution on some data."""
        objective = solution.objective
        factors = solution.factors
        L = factors[0].L
        if len(factors) > 1:  # Each stays in Fortran order.
            L = np.stack([factor.L.T for factor in factors]).swapaxes(1, 2)
        coefficients = None
        if trend.spec is not None:
            in_units = trend.in_user_units(
                solution.beta, objective.F[: len(data)], data.target
            )
            coefficients = squeeze_targets(in_units)
        groups = data.given.groups
        return cls(
            log_marginal_likelihood_value_=solution.log_likelihood,
            alpha_=solution.a.reshape(-1, *data.given.y.shape[1:]),
            L_=L,
            trend_coef_=coefficients,
            held_out=solution.held_out,
            splits=splits,
            groups=None if groups is None else groups.copy(),
            trend=trend,
            trend_beta=solution.beta,
            trend_factors=[(factor.Q, factor.R) for factor in factors],
        )


@dataclass(frozen=True, kw_only=True)
class ExactModel(KernelModel):
    """A Gaussian process with one factorisation of all the rows."""

    conditioning: Conditioning
    correction: Array  # These two are as in the calibration.
    optimism: float
    rng: np.random.RandomState
    n_fitted: int  # The rows before those of `partial_fit`.
    has_warned: bool = False  # Whether `partial_fit` has advised a new fit.
    shift: Shift | None = None  # Of the mean, under `monotonic_cst`.
    correlations: Array | None = None  # Between the targets' signals, and their noise.

    @classmethod
    def of(
        cls,
        candidate: Candidate[ExactFit],
        parameters: Parameters,
        *,
        splits: Splits,
        rng: np.random.RandomState,
        copy: bool,
    ) -> "ExactModel":
        """Record the candidate that was chosen, and calibrate any forecasts."""
        fit = candidate.fit
        solution = fit.solution
        calibration = candidate.calibration
        timeline = candidate.settings.timeline
        widening = None
        if timeline and candidate.settings.calibrate:
            widening = learn_widening(
                solution.objective, fit.data, timeline, scale=calibration.scale
            )
        return cls(
            parameters=parameters,
            training=TrainingRows.of(fit.data, copy=copy),
            observation=replace(candidate.final_observation(), widening=widening),
            time=Time.of(timeline.as_fitted(fit.kernel) if timeline else None),
            conditioning=Conditioning.of(solution, fit.data, fit.trend, splits),
            kernel_=solution.objective.kernel,
            cv_loss_=solution.loss,
            jitter_=solution.objective.jitter,
            n_iter_=fit.descent.n_iter if fit.descent else 0,
            criterion=solution.objective.criterion,
            n_dims=len(fit.space.origin),
            correction=calibration.correction,
            optimism=calibration.optimism,
            rng=rng,
            n_fitted=len(fit.data),
        )

    @property
    def groups(self) -> Array | None:
        return self.conditioning.groups

    @property
    def trend_found(self) -> tuple[TrendSpec, Array] | None:
        coefficients = self.conditioning.trend_coef_
        if coefficients is None:
            return None
        return self.conditioning.trend.spec, coefficients

    @property
    def gradients(self) -> Array | None:
        """The slopes of the normalised y on which it is conditioned, if any."""
        training = self.training
        return slopes_of(
            training.gradients,
            training.observed,
            self.target,
            training.outlier_variance,
        )

    @property
    def is_coupled(self) -> bool:
        """Whether the targets are one vector of cells."""
        return Coupling._ends(self.kernel_)

    @property
    def n_processes(self) -> int:
        """How many different variances the targets have at a row."""
        return self.Y.shape[1] if self.is_coupled else self.training.noise.shape[1]

    @property
    def target_correlations(self) -> Array | None:
        return self.correlations

    def signal_and_noise(self, filled: Array) -> tuple[Array, Array]:
        signal = self.posterior(include_noise=False).prior_variances(filled)
        return signal, self.posterior().prior_variances(filled) - signal

    def objective(self, pool: Pool | None = None) -> Objective:
        """Return the criterion on the training rows. A pool lends it memory."""
        table = Objective(
            kernel=self.kernel_,
            X=self.X,
            Y=self.Y,
            noise=self.training.noise,
            F=self.conditioning.trend.matrix(self.X),
            plan=Plan(self.conditioning.splits, len(self.X)),
            criterion=self.criterion,
            outlier_variance=self.training.outlier_variance,
            closed_form=self.parameters.closed_form,
            jitter=self.jitter_,
            pool=pool or Pool(),
        )
        given = self.conditioning
        return extended(
            table, gradients=self.gradients, trend=given.trend, splits=given.splits
        )

    def posterior(self, *, include_noise: bool = True) -> Posterior:
        """Return the process, given the training rows."""
        given = self.conditioning
        lower = [given.L_] if given.L_.ndim == 2 else given.L_
        a = given.alpha_.reshape(len(given.alpha_), -1)
        beta = given.trend_beta
        if self.shift:
            a = a + self.shift.a
            beta = beta + self.shift.beta
        slopes = None
        if (gradients := self.gradients) is not None:
            slopes = Slopes.of(self.X, ~np.isnan(gradients))
        make: Callable[..., Posterior] = Posterior
        if self.is_coupled:
            make = partial(CoupledPosterior, cells=Cells.of(self.Y))
        return make(
            kernel=self.kernel_ if include_noise else without_noise(self.kernel_),
            X=self.X,
            factors=[Factor(L, Q, R) for L, (Q, R) in zip(lower, given.trend_factors)],
            a=a,
            trend=given.trend,
            beta=beta,
            closed_form=self.parameters.closed_form,
            slopes=slopes,
            shift=self.shift,
        )

    def latent_mean(self, filled: Array) -> Array:
        posterior = self.posterior()
        (centre,) = map_batches(
            posterior.mean, [filled], posterior.batch_size, self.parameters.n_jobs
        )
        return centre

    def latent_moments(
        self, filled: Array, *, include_noise: bool
    ) -> tuple[Array, Array]:
        posterior = self.posterior(include_noise=include_noise)
        centre, variance = map_batches(
            posterior.mean_and_variance,
            [filled],
            posterior.batch_size,
            self.parameters.n_jobs,
        )
        return centre, variance

    def joint(self, rows: Array, *, include_noise: bool) -> tuple[ErrorBars, Array]:
        """Return the error bars, and the process's covariances, targets last."""
        filled = self.filled(rows)
        posterior = self.posterior(include_noise=include_noise)
        centre, covariance = posterior.mean_and_covariance(filled)
        bars = self.error_bars(centre, rows, filled, include_noise=include_noise)
        return bars, covariance

    def draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        """Return joint draws from `predictive`, of shape (count, n, n_targets)."""
        if self.correlations is not None:
            return self._correlated_draws(rows, count, rng, include_noise=include_noise)
        bars, latent = self.joint(rows, include_noise=include_noise)
        covariance = bars.covariance(latent)
        prior = prior_variance(self.kernel_, self.X).max()
        deviations = sampling.deviations(
            covariance,
            prior=self.observation.variance_scale_ * prior,
            n_targets=self.Y.shape[1],
            count=count,
            rng=rng,
        )
        std = np.sqrt(covariance.diagonal().T)
        scores = deviations / np.where(std > 0, std, np.inf)
        return bars.draws(latent.diagonal().T, scores)

    def _correlated_draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        assert self.correlations is not None
        filled = self.filled(rows)
        centre, latent = self.latent_moments(filled, include_noise=include_noise)
        bars = self.error_bars(centre, rows, filled, include_noise=include_noise)
        learned_noise = noise_variance(self.kernel_, self.X)
        deviations = correlated_deviations(
            self.posterior(include_noise=include_noise),
            filled,
            correlations=self.correlations,
            training_noise=learned_noise + self.training.noise[:, 0],
            count=count,
            rng=rng,
        )
        deviations *= np.sqrt(bars.gain)
        deviations += np.sqrt(bars.offset) * rng.standard_normal(deviations.shape)
        std = np.sqrt(bars.variance(latent))
        return bars.draws(latent, deviations / np.where(std > 0, std, np.inf))

    def components(self, filled: Array, target: int) -> dict[str, Array]:
        assert self.timeline
        posterior = self.posterior()
        scale = self.target.scale[target]
        found = components_of(
            self.kernel_,
            self.timeline,
            rows=filled,
            training=self.X,
            weights=scale * posterior.a[:, target],
        )
        of_trend = posterior.trend.matrix(filled) @ posterior.beta[:, target]
        if self.shift and len(self.shift.points):
            bent = components_of(
                self.kernel_,
                self.timeline,
                rows=filled,
                training=self.shift.points,
                weights=scale * self.shift.weights[:, target],
            )
            found = {name: values + bent[name] for name, values in found.items()}
        found["Trend"] += self.target.centre[target] + scale * of_trend
        return found

    def held_out_values(self, most: int | None = None) -> HeldOut:
        values = self.conditioning.held_out
        return values.without_outlier_variance(self.training.outlier_variance)

    def held_out_with_zeros(self) -> HeldOut:
        posterior = replace(self, shift=None).posterior()  # As for the known targets.
        held_out = self.conditioning.held_out
        noise = self.training.noise
        if isinstance(posterior, CoupledPosterior):
            values = posterior.with_missing_targets(held_out, noise)
        else:
            splits = self.conditioning.splits
            values = with_missing_targets(
                posterior, held_out, splits=splits, noise=noise
            )
        return values.without_outlier_variance(self.training.outlier_variance)

    def backtest(self, origins: Origins) -> Distribution:
        errors = forecast_errors(self.objective(), origins)
        return self.observation.held_out(self.Y, errors, horizons=origins.horizons)
