"""A fitted model of one kernel, exact or on neighbours."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.criteria import Criterion
from .._core.held_out import HeldOut
from .._distribution.base import Distribution
from .._distribution.observation_model import ErrorBars
from .._families.structure import noise_variance, prior_variance
from .._table.missing import variance_of_guesses, variance_of_second_levels
from .._table.trend import TrendSpec
from .._utils.types import Array
from .model import FittedModel
from .records import Parameters


@dataclass(frozen=True, kw_only=True)
class KernelModel(FittedModel):
    """A Gaussian process, which each estimator conditions in its own way."""

    parameters: Parameters
    kernel_: Kernel
    jitter_: float
    n_iter_: int
    criterion: Criterion
    n_dims: int  # kernel_.n_dims is slow.

    @property
    def members(self) -> Sequence["KernelModel"]:
        return [self]

    @property
    def trend_found(self) -> tuple[TrendSpec, Array] | None:
        """The trend that was asked for, if any, and its coefficients."""
        return None

    @property
    def n_inducing(self) -> int | None:
        """The rank of the global part, if the model is of a kind that has one."""
        return None

    @property
    def target_correlations(self) -> Array | None:
        """Those between the targets' signals and their noise, if any are modelled."""
        return None

    def signal_and_noise(self, filled: Array) -> tuple[Array, Array]:
        """Return the kernel's two variances, with a column for all targets or each."""
        noise = noise_variance(self.kernel_, filled)[:, None]
        return prior_variance(self.kernel_, filled)[:, None] - noise, noise

    @abstractmethod
    def latent_mean(self, filled: Array) -> Array:
        """Return the process's normalised means, at rows as the kernel sees them."""

    @abstractmethod
    def latent_moments(
        self, filled: Array, *, include_noise: bool
    ) -> tuple[Array, Array]:
        """Return its normalised means and variances, before calibration."""

    @abstractmethod
    def held_out_with_zeros(self) -> HeldOut:
        """Return the held-out values, with a y of 0 wherever a row lacks a target."""

    def components(self, filled: Array, target: int) -> dict[str, Array]:
        """Split the mean, before any warp is undone, among the terms of the kernel."""
        raise NotImplementedError("Only a model with a timeline has components.")

    def unlearned_noise(self, rows: Array, filled: Array) -> Array | float:
        """Return each row's noise that the kernel lacks, before calibration."""
        schema = self.schema
        variance: Array | float = 0.0
        if filled is not rows and np.isnan(rows).any():
            variance += variance_of_guesses(
                self.latent_mean,
                rows,
                filled,
                schema=schema,
                imputer=self.imputer,
                training=self.X[self.training.order],
                n_targets=self.Y.shape[1],
            )
        if not schema.only_numbers:
            variance += variance_of_second_levels(schema, rows, self.Y)
        return variance / self.observation.variance_scale_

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
        )

    def centre(self, rows: Array) -> Array:
        return self.latent_mean(self.filled(rows))

    def mean(self, rows: Array, *, include_noise: bool = True) -> Array:
        if self.observation.is_gaussian:
            return self.target.inverse(self.centre(rows))
        mean, _ = self.predictive(rows, include_noise=include_noise).moments()
        return mean

    def predictive(
        self,
        rows: Array,
        *,
        include_noise: bool = True,
        known_noise: Array | None = None,
    ) -> Distribution:
        filled = self.filled(rows)
        centre, variance = self.latent_moments(filled, include_noise=include_noise)
        bars = self.error_bars(
            centre, rows, filled, include_noise=include_noise, known_noise=known_noise
        )
        return bars.distribution(variance)

    def held_out_of_every_target(self) -> tuple[Array, Distribution]:
        if not np.isnan(self.Y).any():
            rows, _, predicted = self.held_out_predictions()
            return rows, predicted
        values = self.held_out_with_zeros().by_row()
        return values.rows, self.observation.held_out(np.nan_to_num(self.Y), values)
