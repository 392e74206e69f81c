"""Observations under one transform of y, with any outliers set aside."""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.schema import Schema
from .._utils.arrays import centre_and_spread, mean_variance, spread_of
from .._utils.types import Array
from .observations import Observations
from .target import TargetTransform
from .warp import Warp

#: An outlier gets noise of this many times its distance from the other values, which
#: leaves it next to no say.
_OUTLIER_STD = 10.0
#: A row that is set aside counts as at most this many deviations from the others. Its
#: own held-out prediction would otherwise be lost in rounding.
_FARTHEST = 100.0


def _capped(Y: Array, trusted: Array) -> Array:
    if trusted.all() or not trusted.any():
        return Y
    centre, spread = centre_and_spread(Y[trusted])
    limit = _FARTHEST * np.where(spread > 0, spread, 1.0)
    return np.where(trusted[:, None], Y, Y.clip(centre - limit, centre + limit))


def _outlier_variance(Y: Array, outliers: Array, trusted: Array) -> Array:
    """Return each row's extra noise variance. No row's error has a part in it."""
    variance = np.zeros(len(Y))
    if outliers.any():
        centre, spread = centre_and_spread(Y[trusted])
        distance = np.abs(Y[outliers] - centre) + spread
        variance[outliers] = (_OUTLIER_STD * np.fmax.reduce(distance, axis=1)) ** 2
    return variance


def slopes_of(
    gradients: Array | None, Y: Array, target: TargetTransform, outlier_variance: Array
) -> Array | None:
    """Normalise the slopes of Y. Those of an outlier are set aside with it."""
    if gradients is None:
        return None
    return np.where(
        outlier_variance[:, None] > 0, np.nan, gradients * target.slope_at(Y)
    )


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """What a fit works on. `Y` and the variances are in the units of `target`.

    Only `trusted` rows teach the transform, the kernel and the calibration. The others
    are outliers, or have so much known noise that they say nothing.
    """

    given: Observations
    normalize: bool
    target: TargetTransform
    outliers: Array
    Y: Array  # (n, n_targets), NaN where missing, and capped where set aside.
    outlier_variance: Array  # The outliers' extra noise, (n,).
    noise: Array  # With that. One column, or one a target if their K differ.

    @classmethod
    def of(
        cls,
        given: Observations,
        *,
        normalize: bool,
        warp: Warp | None = None,
        outliers: Array | None = None,
        target: TargetTransform | None = None,
    ) -> "TrainingData":
        """Transform y: by a given `target`, or by one that suits the trusted rows."""
        if outliers is None:
            outliers = np.zeros(len(given.y), dtype=bool)
        trusted = given.informative & ~outliers
        if target is None:
            target = TargetTransform.of(
                given.Y[trusted], normalize=normalize, warp=warp
            )
        absent = np.isnan(given.Y)
        Y = target.transform(given.Y)
        if normalize:  # What varies only by rounding is constant.
            Y[np.ix_(trusted, spread_of(given.Y[trusted]) == 0)] = 0.0
        Y[absent] = np.nan
        Y = _capped(Y, trusted)

        outlier_variance = _outlier_variance(Y, outliers, trusted)
        if given.strays is not None:
            outlier_variance[given.strays] = (
                _OUTLIER_STD * _FARTHEST
            ) ** 2 * mean_variance(Y)
        level = np.where(trusted[:, None] & ~absent, Y, 0.0)
        known = given.alpha + target.scale_variance(given.noise_variance, level)
        noise = known + outlier_variance[:, None]
        if absent.any():
            noise = np.broadcast_to(noise, Y.shape).copy()
        elif (noise == noise[:, :1]).all():
            noise = noise[:, :1].copy()
        return cls(
            given=given,
            normalize=normalize,
            target=target,
            outliers=outliers,
            Y=Y,
            outlier_variance=outlier_variance,
            noise=noise,
        )

    def __len__(self) -> int:
        return len(self.Y)

    @property
    def X(self) -> Array:
        """The rows."""
        return self.given.X

    @property
    def schema(self) -> Schema:
        """The types of their columns."""
        return self.given.schema

    @property
    def trusted(self) -> Array:
        """Mark the rows that teach."""
        return self.given.informative & ~self.outliers

    @property
    def trusted_rows(self) -> Array:
        """List them, in the order that ignores the given one."""
        order = self.given.order
        return order[self.trusted[order]]

    @property
    def uncapped(self) -> Array:
        """Y, with the true values of the rows that are set aside."""
        if self.trusted.all():
            return self.Y
        return np.where(
            self.trusted[:, None], self.Y, self.target.transform(self.given.Y)
        )

    @property
    def gradients(self) -> Array | None:
        """The known slopes of Y."""
        given = self.given
        return slopes_of(given.gradients, given.Y, self.target, self.outlier_variance)

    def warped(self, warp: Warp | None) -> "TrainingData":
        """Return the same data under another warp."""
        return self.of(
            self.given, normalize=self.normalize, warp=warp, outliers=self.outliers
        )

    def subset(self, rows: Array) -> "TrainingData":
        """Return some of the rows, under the same transform."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(
            self,
            given=self.given.subset(rows),
            outliers=self.outliers[rows],
            Y=self.Y[rows],
            outlier_variance=self.outlier_variance[rows],
            noise=self.noise[rows],
        )

    def only_trusted(self) -> "TrainingData":
        """Return the `trusted_rows`, under the same transform."""
        return self.subset(self.trusted_rows)
