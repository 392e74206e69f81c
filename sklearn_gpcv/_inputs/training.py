"""Observations under one transform of y, with any outliers set aside."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import centre_and_spread, spread_of
from .._typing import Array
from .observations import Observations
from .schema import Schema
from .target import TargetTransform
from .warp import Warp

#: An outlier gets noise of this many times its distance from the other values, which
#: leaves it next to no say.
_DOUBT = 10.0


def _doubt(Y: Array, outliers: Array, trusted: Array) -> Array:
    """Return each row's extra noise variance. No row's error has a part in it."""
    doubt = np.zeros(len(Y))
    if outliers.any():
        centre, spread = centre_and_spread(Y[trusted])
        distance = np.abs(Y[outliers] - centre) + spread
        doubt[outliers] = (_DOUBT * np.fmax.reduce(distance, axis=1)) ** 2
    return doubt


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """What a fit works on. `Y`, `noise` and `doubt` are in the units of `target`.

    Only `trusted` rows teach the transform, the kernel and the calibration. The others
    are outliers, or have so much known noise that they say nothing.
    """

    given: Observations
    normalize: bool
    target: TargetTransform
    outliers: Array
    Y: Array  # (n, n_targets), with NaN for a target that a row lacks.
    doubt: Array  # The outliers' extra noise, (n,).
    noise: Array  # With the doubt. One column, or one a target if their K differ.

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

        doubt = _doubt(Y, outliers, trusted)
        level = np.where(trusted[:, None] & ~absent, Y, 0.0)
        known = given.alpha + target.scale_variance(given.noise_variance, level)
        noise = known + doubt[:, None]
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
            doubt=doubt,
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

    def warped(self, warp: Warp | None) -> "TrainingData":
        """Return the same data under another warp."""
        return self.of(
            self.given, normalize=self.normalize, warp=warp, outliers=self.outliers
        )

    def subset(self, rows: Array) -> "TrainingData":
        """Return some of the rows, under the same transform."""
        if len(rows) == len(self):
            return self
        return replace(
            self,
            given=self.given.subset(rows),
            outliers=self.outliers[rows],
            Y=self.Y[rows],
            doubt=self.doubt[rows],
            noise=self.noise[rows],
        )

    def only_trusted(self) -> "TrainingData":
        """Return the trusted rows, under the same transform."""
        return self.subset(np.flatnonzero(self.trusted))
