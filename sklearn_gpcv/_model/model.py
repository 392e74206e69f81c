"""The record of a fit with one kernel, on any solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.held_out import HeldOut, without_variance
from .._distribution.base import Distribution, HeldOutPredictions
from .._distribution.observation_model import ErrorBars
from .._families.structure import prior_variance
from .._optimize.search import WarmStart
from .._solvers.base import Learned, Process, Solver
from .._solvers.forecast import Origins
from .._table.data import TrainingData
from .._table.missing import variance_of_guesses, variance_of_second_levels
from .._utils.arrays import spread_of
from .._utils.caching import cached_property
from .._utils.sampling import deviations
from .._utils.types import Array
from ..kernels import AutoKernel
from .base import FittedModel
from .settings import Settings


class Trace(NamedTuple):
    """How a model came about. Only the fit and its checks need that."""

    settings: Settings
    solver: Solver
    learned: Learned


@dataclass(frozen=True, kw_only=True, eq=False)
class KernelModel(FittedModel):
    """A Gaussian process, with all that it takes to predict y."""

    process: Process
    asked: Kernel | AutoKernel  # The `kernel` parameter.
    robust: bool  # Whether outliers were sought.
    signs: tuple[int, ...] = ()  # Of `monotonic_cst`, once the mean obeys them.
    n_iter: int
    n_dims: int  # kernel_.n_dims is slow.
    correction: Array  # As in `Calibration`.
    optimism: float  # As in `Calibration`.
    sample_size: int
    n_fitted: int  # The rows before those of `partial_fit`.
    has_warned: bool = False  # Whether `partial_fit` has advised a new fit.
    trace: Trace | None = None  # An estimator does not keep it.
    #: Those of the rows that it predicts, relative to the mean weight.
    new_weights: Array | float = field(default=1.0, metadata={"pickled": False})

    @property
    def data(self) -> TrainingData:
        return self.process.data

    @property
    def members(self) -> Sequence["KernelModel"]:
        return [self]

    @property
    def settings(self) -> Settings:
        """Those of the fit, while that lasts."""
        assert self.trace
        return self.trace.settings

    @property
    def solver(self) -> Solver:
        """That of the fit, while that lasts."""
        assert self.trace
        return self.trace.solver

    @property
    def learned(self) -> Learned:
        """What the search found, while the fit lasts."""
        assert self.trace
        return self.trace.learned

    @cached_property
    def measured(self) -> dict[Any, Any]:
        """What a report or a check has measured of it, for the next one."""
        return {}

    def as_warm_start(self) -> WarmStart:
        """Return where the search ended, for one on the same rows to begin at."""
        descent = self.learned.descent
        prior = descent.prior if descent else None
        return WarmStart(self.process.kernel, prior, self.target.warp, settled=True)

    def _further_attributes(self) -> dict[str, Any]:
        return {"n_iter_": self.n_iter} | self.process.attributes()

    def scaled(self, factor: Array | float) -> "KernelModel":
        """Return the model with a multiple of its variances."""
        if np.all(factor == 1):
            return self
        scale = factor * self.observation.variance_scale
        return self._with(observation=replace(self.observation, variance_scale=scale))

    def _with(self, **changes: Any) -> "KernelModel":
        changed = replace(self, **changes)
        vars(changed)["_imputers"] = self._imputers
        return changed

    def of_weight(self, sample_weight: Array | float = 1.0) -> "KernelModel":
        weights = sample_weight / self.data.weight_unit
        return self if np.all(weights == 1) else self._with(new_weights=weights)

    def _noise_of_weights(self, filled: Array) -> Array | None:
        """Return the kernel's noise at new rows, unless they have the mean weight."""
        if np.all(self.new_weights == 1):
            return None
        _, noise = self.process.signal_and_noise(filled)
        return np.maximum(noise, 0.0) / self.new_weights

    def _moments(self, filled: Array, *, include_noise: bool) -> tuple[Array, Array]:
        noise = self._noise_of_weights(filled) if include_noise else None
        if noise is None:
            return self.process.moments(filled, include_noise=include_noise)
        centre, variance = self.process.moments(filled, include_noise=False)
        return centre, variance + noise

    def unconstrained(self) -> "KernelModel":
        """Return the model as it was before any monotone constraints."""
        if not self.signs:
            return self
        process, _ = self.process.constrained([])
        return replace(self, process=process, signs=())

    def unlearned_noise(self, rows: Array, filled: Array) -> Array | float:
        """Return each row's noise that the kernel lacks, before calibration."""
        data = self.data
        variance: Array | float = 0.0
        if filled is not rows and np.isnan(rows).any():
            variance += variance_of_guesses(
                self.process.mean,
                rows,
                filled,
                schema=data.schema,
                imputer=self.imputer,
                training=data.X[data.order],
                n_targets=data.Y.shape[1],
            )
        if not data.schema.only_numbers:
            variance += variance_of_second_levels(data.schema, rows, data.Y)
        return variance / self.observation.variance_scale

    def error_bars(
        self,
        centre: Array,
        rows: Array,
        filled: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> ErrorBars:
        """Tell the observation model all that it needs to know of some new rows."""
        horizons = self.horizons(filled)
        if not include_noise:
            return self.observation.of_function().error_bars(centre, horizons=horizons)
        return self.observation.error_bars(
            centre,
            horizons=horizons,
            unlearned_noise=self.unlearned_noise(rows, filled),
            known_noise=known_noise,
            weights=self.new_weights,
        )

    def centre(self, rows: Array) -> Array:
        return self.process.mean(self.filled(rows))

    def mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        if not self.observation.support:
            return self.continuous_mean(rows, include_noise=include_noise)
        mean, _ = self.predictive(rows, include_noise=include_noise).moments()
        return mean

    def continuous_mean(self, rows: Array, *, include_noise: bool) -> Array:
        """Return the means from before any support of y."""
        if self.observation.is_gaussian:
            return self.target.inverse(self.centre(rows))
        predicted = self.predictive(rows, include_noise=include_noise)
        mean, _ = predicted.continuous().moments()
        return mean

    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        filled = self.filled(rows)
        centre, variance = self._moments(filled, include_noise=include_noise)
        bars = self.error_bars(
            centre, rows, filled, include_noise=include_noise, known_noise=known_noise
        )
        return bars.distribution(variance)

    def joint(self, rows: Array, *, include_noise: bool) -> tuple[ErrorBars, Array]:
        """Return the error bars, and the process's `covariance`."""
        filled = self.filled(rows)
        noise = self._noise_of_weights(filled) if include_noise else None
        centre, covariance = self.process.covariance(
            filled, include_noise=include_noise and noise is None
        )
        if noise is not None:
            places = np.arange(len(rows))
            covariance[places, places] += noise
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
        draws = self.continuous_draws(rows, count, rng, include_noise=include_noise)
        return self.observation.to_support(draws) if include_noise else draws

    def continuous_draws(
        self,
        rows: Array,
        count: int,
        rng: np.random.RandomState,
        *,
        include_noise: bool,
    ) -> Array:
        """Return the draws from before any support of y."""
        process = self.process
        if process.target_correlations is None:
            bars, joint = self.joint(rows, include_noise=include_noise)
            latent = joint.diagonal().T
            prior = prior_variance(process.kernel, self.data.X).max()
            errors = deviations(
                bars.covariance(joint),
                prior=self.observation.variance_scale * prior,
                n_targets=self.data.Y.shape[1],
                count=count,
                rng=rng,
            )
        else:
            filled = self.filled(rows)
            centre, latent = self._moments(filled, include_noise=include_noise)
            bars = self.error_bars(centre, rows, filled, include_noise=include_noise)
            # Draws are only ever of weight 1.
            errors = process.in_users_weights().joint_deviations(
                filled, count, rng, include_noise=include_noise
            )
            errors *= np.sqrt(bars.gain_at(latent))
            errors += np.sqrt(bars.offset) * rng.standard_normal(errors.shape)
        std = np.sqrt(bars.variance(latent))
        return bars.continuous(latent).values(errors / np.where(std > 0, std, np.inf))

    def jackknife(self, rows: Array, confidence: float, known_noise: Array) -> Array:
        """Return the jackknife+ bounds, (2, m, n_targets)."""
        filled = self.filled(rows)
        centre = np.zeros((len(rows), self.data.Y.shape[1]))
        if self.target.warp:  # Only then does the centre matter to what follows.
            centre = self.process.mean(filled)
        # The held-out scores take the place of the calibration.
        bars = replace(self.observation, variance_scale=1.0).error_bars(
            centre,
            horizons=self.horizons(filled),
            unlearned_noise=self.unlearned_noise(rows, filled),
            known_noise=known_noise,
            weights=self.new_weights,
        )
        offset = bars.offset
        if (noise := self._noise_of_weights(filled)) is not None:
            offset = offset + bars.gain * noise * (1 - self.new_weights)
        bounds = self.process.jackknife(
            filled,
            confidence,
            gain=np.full(centre.shape, bars.gain),
            offset=np.full(centre.shape, offset),
            inflation=self.correction,
        )
        return bars.in_y_units(bounds.swapaxes(0, 1))

    def gradients(self, rows: Array, *, with_std: bool) -> Array:
        if with_std and self.data.weight_unit != 1:
            _, of_std = super().gradients(rows, with_std=True)
            return np.array([*self.gradients(rows, with_std=False), of_std])
        is_regular = ~np.isnan(rows).any(axis=1)
        horizons = self.horizons(self.filled(rows))
        if self.observation.widening and horizons is not None:
            is_regular &= horizons == 0
        slopes = np.empty((2 if with_std else 1, *rows.shape, self.data.Y.shape[1]))
        analytic = None
        if is_regular.any():
            analytic = self._analytic_gradients(rows[is_regular], with_std=with_std)
        if analytic is None:
            return super().gradients(rows, with_std=with_std)
        slopes[:, is_regular] = analytic
        if not is_regular.all():
            others = rows[~is_regular]
            slopes[:, ~is_regular] = super().gradients(others, with_std=with_std)
        return slopes

    def _analytic_gradients(self, rows: Array, *, with_std: bool) -> Array | None:
        filled = self.filled(rows)
        d = rows.shape[1]
        with_variance = with_std or not self.observation.is_gaussian
        found = self.process.input_gradients(filled, with_variance=with_variance)
        if found is None:
            return None
        if not with_variance:
            return self.target.scale * found[0][None, :, :d]
        d_centre, d_variance, centre, variance = found
        bars = self.error_bars(centre, rows, filled)
        by_centre, by_variance = bars.moment_slopes(
            variance, unit=spread_of(self.data.Y)
        )
        slopes = by_centre[:, :, None] * d_centre + by_variance[:, :, None] * d_variance
        return slopes[: 2 if with_std else 1, :, :d]

    def components(self, filled: Array, target: int) -> dict[str, Array]:
        """Split a target's means, still under any warp, among the kernel's terms."""
        assert self.timeline
        parts = self.process.components(filled, target, self.timeline)
        parts = {name: self.target.scale[target] * each for name, each in parts.items()}
        parts["Trend"] += self.target.centre[target]
        return parts

    def backtest(self, origins: Origins) -> Distribution:
        errors = self.process.forecast(origins)
        return self.observation.held_out(self.data, errors, horizons=origins.horizons)

    def sampled(self, marked: Array) -> HeldOut:
        """Return the process's held-out values of the marked rows of the `sample`."""
        return self.process.held_out(self.sample).of(marked)

    def predictions_of(self, values: HeldOut) -> HeldOutPredictions:
        """Take the process's held-out values to distributions of y."""
        return HeldOutPredictions(
            rows=values.rows,
            Y=self.data.observed[values.rows],
            predicted=self.observation.held_out(self.data, values),
        )

    def held_out(self, rows: Array) -> HeldOutPredictions:
        return self.predictions_of(self.process.held_out(rows).by_row())

    def held_out_of_every_target(
        self, *, at_mean_weight: bool = False
    ) -> HeldOutPredictions:
        data = self.data
        if np.isnan(data.Y).any():
            values = self.process.held_out_of_every_target().by_row()
        else:
            values = self.process.held_out(np.arange(len(data))).by_row()
        if at_mean_weight:
            _, noise = self.process.signal_and_noise(data.X[values.rows])
            own = noise / data.all_weights[values.rows, None]
            values = values._replace(
                variance=without_variance(values.variance, own) + noise
            )
        return self.predictions_of(values)
