"""From a Gaussian process's means and variances to a distribution of y.

`ObservationModel.error_bars` is the one place where an error bar is made.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.held_out import HeldOut, without_variance
from .._table.checks import check_variances
from .._table.data import TrainingData
from .._table.target import TargetTransform
from .._utils.types import Array
from .base import Distribution, Gaussian, OfNormal
from .shape import ErrorShape
from .support import Support, Supported
from .transformed import SoftClip, Transformed

#: Relative steps of the central differences in `moment_slopes`.
_CENTRE_STEP = 1e-6
_STD_STEP = 1e-4
#: A bound this many standard deviations from a prediction hardly moves its mean.
_CLEARANCE = 2.0
#: A widening is learned at this many horizons.
_KNOTS = 3
#: Before any backtest, a far forecast's squared errors are this many times the kernel's
#: claim, and that belief counts as much as this many independent errors.
_EXPECTED = 1.3
_BELIEF = 10.0


class Widening(NamedTuple):
    """Factors on the calibrated variances, which never fall with the horizon."""

    horizons: Array
    factors: Array  # (len(horizons), n_targets)

    @classmethod
    def of(
        cls, forecasts: HeldOut, horizons: Array, starts: Array, scale: Array
    ) -> "Widening":
        """Learn from a backtest. `scale` calibrates the variances among the data."""
        knots = np.geomspace(np.quantile(horizons, 0.01), horizons.max(), _KNOTS)
        squares = forecasts.residual**2 / forecasts.variance
        known = ~np.isnan(squares)
        factors = []
        for knot, nearness in zip(knots, np.eye(_KNOTS)):
            weights = (
                known * np.interp(np.log(horizons), np.log(knots), nearness)[:, None]
            )
            total = weights.sum(axis=0)
            seen = np.sum(weights * np.nan_to_num(squares), axis=0) / (total + 1e-300)
            # Forecasts that overlap share their errors.
            count = np.minimum(total, np.ptp(starts) / knot + 1)
            factors.append((count * seen + _BELIEF * _EXPECTED) / (count + _BELIEF))
        relative = np.vstack([np.ones(len(scale)), np.array(factors) / scale])
        return cls(np.append(0.0, knots), np.maximum.accumulate(relative, axis=0))

    def at(self, horizons: Array) -> Array:
        """Return the factors at some horizons, (len(horizons), n_targets)."""
        of_targets = [np.interp(horizons, self.horizons, f) for f in self.factors.T]
        return np.column_stack(of_targets)


class GroupMargin(NamedTuple):
    """A factor on what a new group adds to a variance, since few groups tell little."""

    factor: Array
    within: Array  # The noise between rows of one group, which many rows have shown.

    def at(self, latent: Array) -> Array:
        """Return the factor on the whole of some (m, 1 or n_targets) variances."""
        added = np.maximum(1 - self.within / (latent + 1e-300), 0.0)
        return 1 + (self.factor - 1) * added

    def slope_at(self, latent: Array) -> Array:
        """Return the derivative of the widened variances."""
        return np.where(latent > self.within, self.factor, 1.0)


@dataclass(frozen=True, kw_only=True)
class ObservationModel:
    """All that lies between the process, in normalised units, and a prediction of y."""

    target: TargetTransform
    variance_scale: float | Array = 1.0  # The calibration's factor on the variances.
    group_margin: GroupMargin | None = None
    widening: Widening | None = None
    shape: ErrorShape | None = None
    soft_clip: SoftClip | None = None
    support: Support | None = None
    #: Beside a bound, a wider error bar would push the mean away from it. Normalised.
    largest_std: Array | None = None
    new_alpha: float = 0.0  # The `alpha` of a new row.
    new_noise_variance: Array | float = 0.0  # Its known noise, in y's units.

    @property
    def is_gaussian(self) -> bool:
        """Whether predictions are Gaussian in y's units."""
        return self.target.warp is None and not (self.shape or self.support)

    def of_function(self) -> "ObservationModel":
        """Return the model of the function beneath the errors: no shape, no support."""
        if self.shape or self.support:
            return replace(self, shape=None, support=None, largest_std=None)
        return self

    def room(self, centre: Array) -> Array:
        """Return how far some normalised values lie from y's nearest bound."""
        if self.support is None:
            return np.full(centre.shape, np.inf)
        with np.errstate(all="ignore"):
            y = self.target.inverse(centre)
            distance = np.abs(y - self.support.limits()[:, None]).min(axis=0)
            return distance * self.target.slope_at(y)

    def supported(self, continuous: Distribution) -> Distribution:
        """Take a distribution to the values that y can have."""
        return Supported(continuous, self.support) if self.support else continuous

    def to_support(self, continuous: Array) -> Array:
        """Take draws of a continuous variable to the values that y can have."""
        return self.support.forward(continuous) if self.support else continuous

    def known_noise(self, noise_variance: ArrayLike | None, n: int) -> Array:
        """Check the known noise of n new rows. None stands for that of `fit`."""
        if noise_variance is None:
            return np.atleast_2d(self.new_noise_variance)
        n_targets = len(self.target.scale)
        return check_variances(noise_variance, "noise_variance", n, n_targets)

    def error_bars(
        self,
        centre: Array,
        *,
        horizons: Array | None = None,
        unlearned_noise: Array | float = 0.0,
        known_noise: Array | None = None,
        weights: Array | float = 1.0,
    ) -> "ErrorBars":
        """Gather all that decides the error bars of some rows, in order.

        The process's own variance is widened with the horizon. Then comes the noise
        that the kernel lacks, and `alpha` if there is known noise. The calibration
        scales all of these, but not the known noise, which is in y's units. The rows'
        `weights`, (n, 1), divide `alpha`. The process's variance has them already.
        """
        gain = self.variance_scale
        if self.widening and horizons is not None:
            gain = gain * self.widening.at(horizons)
        offset = self.variance_scale * unlearned_noise
        if known_noise is not None:
            offset = offset + self.variance_scale * self.new_alpha / weights
            offset = offset + self.target.scale_variance(known_noise, centre)
        is_forecast = False if horizons is None else horizons[:, None] > 0
        return ErrorBars(
            model=self, centre=centre, gain=gain, offset=offset, is_forecast=is_forecast
        )

    def held_out(
        self, data: TrainingData, values: HeldOut, horizons: Array | None = None
    ) -> Distribution:
        """Return the distribution of held-out rows, as if they were new ones."""
        rows = values.rows
        centre = np.nan_to_num(data.Y[rows]) - values.residual
        absent = np.isnan(centre)  # Any distribution will do, since none is scored.
        variance = values.variance
        known_noise = None
        weights = data.all_weights[rows, None]
        if data.noise_variance.any():  # The calibration must not scale it.
            known_noise = np.broadcast_to(data.noise_variance, data.Y.shape)[rows]
            known = np.broadcast_to(data.known_noise, data.Y.shape)[rows]
            variance = without_variance(variance, known + self.new_alpha / weights)
        bars = self.error_bars(
            np.where(absent, 0.0, centre),
            horizons=horizons,
            known_noise=known_noise,
            weights=weights,
        )
        return bars.distribution(np.where(absent, 1.0, variance))


class ErrorBars(NamedTuple):
    """The error bars of some rows, for whatever variance the process has there."""

    model: ObservationModel
    centre: Array  # The normalised means, (n, n_targets).
    gain: Array | float
    offset: Array | float
    is_forecast: Array | bool

    def gain_at(self, latent: Array) -> Array | float:
        """Return the whole factor on the process's variances."""
        margin = self.model.group_margin
        return self.gain * margin.at(latent) if margin else self.gain

    def variance(self, latent: Array) -> Array:
        """Take the process's variances to the normalised ones of the predictions."""
        return self.gain_at(latent) * latent + self.offset

    def covariance(self, latent: Array) -> Array:
        """Take its (m, m, 1 or n_targets) covariances to those of the predictions."""
        rows = np.arange(len(latent))
        gain = self.gain_at(latent[rows, rows])
        root = np.broadcast_to(np.sqrt(gain), self.centre.shape)
        covariance = root * root[:, None] * latent
        covariance[rows, rows] = self.variance(latent[rows, rows])
        return covariance

    def distribution(self, latent: Array) -> Distribution:
        """Take the process's variances to the distribution of y."""
        return self.model.supported(self.continuous(latent))

    def continuous(self, latent: Array) -> OfNormal:
        """Take the process's variances to the distribution before any support."""
        std = np.sqrt(self.variance(latent))
        target = self.model.target
        if self.model.is_gaussian:
            return Gaussian(target.inverse(self.centre), target.scale * std)
        return self._transformed(self.centre, std)

    def in_y_units(self, normalized: Array) -> Array:
        """Take values in the units of `centre` to the nearest that y can have."""
        y = self._transformed(self.centre, np.zeros(())).in_y_units(normalized)
        support = self.model.support
        return support.to_nearest().forward(y) if support else y

    def _transformed(self, centre: Array, std: Array) -> Transformed:
        if self.model.largest_std is not None:
            largest = np.sqrt(self.model.largest_std**2 + self.offset)
            largest = np.fmax(largest, self.model.room(centre) / _CLEARANCE)
            std = np.where(self.is_forecast, std, np.minimum(std, largest))
        if soft_clip := self.model.soft_clip:
            believed = soft_clip.believed(centre, std, self.model.target)
            # A forecast may well be unsure, and yet beyond all that has been.
            centre = np.where(self.is_forecast, centre, believed)
        return Transformed(
            centre=centre,
            std=np.broadcast_to(std, centre.shape),
            target=self.model.target,
            shape=self.model.shape,
            soft_clip=self.model.soft_clip,
        )

    def moment_slopes(self, latent: Array, unit: Array) -> tuple[Array, Array]:
        """Differentiate the (mean, std) of y in the centre, and in the latent variance.

        `unit` is the size of a typical change of the centre.
        """
        centre = self.centre
        std = np.sqrt(self.variance(latent))
        std_slope = self.gain / (2 * std + 1e-300)
        if margin := self.model.group_margin:
            std_slope = std_slope * margin.slope_at(latent)
        if self.model.is_gaussian:
            slope = np.broadcast_to(self.model.target.scale, centre.shape)
            flat = np.zeros(centre.shape)
            return np.array([slope, flat]), np.array([flat, slope * std_slope])

        def moments(centre: Array, std: Array) -> tuple[Array, Array]:
            return self.model.supported(self._transformed(centre, std)).moments()

        def change(centre_step: Array | float, std_step: Array | float) -> Array:
            above = moments(centre + centre_step, std + std_step)
            below = moments(centre - centre_step, std - std_step)
            return np.subtract(above, below) / 2

        centre_step = _CENTRE_STEP * (unit + std) + 1e-300
        std_step = _STD_STEP * std + 1e-300
        by_centre = change(centre_step, 0.0) / centre_step
        return by_centre, change(0.0, std_step) / std_step * std_slope
