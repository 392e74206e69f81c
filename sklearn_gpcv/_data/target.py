"""The owner of y's transform: the only code that converts to and from y's units."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import centre_and_spread
from .._utils.types import Array
from .warp import BoxCox, Warp


class TargetTransform(NamedTuple):
    """warp(y) = centre + scale * normalised y. Targets are on the last axis."""

    centre: Array
    scale: Array
    warp: Warp | None = None

    @classmethod
    def of(cls, Y: Array, *, normalize: bool, warp: Warp | None) -> "TargetTransform":
        """Return the transform that applies a warp, and then normalises Y if asked."""
        if not normalize and not isinstance(warp, BoxCox):
            return cls(np.zeros(Y.shape[1]), np.ones(Y.shape[1]), warp)
        centre, spread = centre_and_spread(warp.forward(Y) if warp else Y)
        scale = np.where(spread > 0, spread, 1.0)
        if not normalize:  # A learned warp changes the shape of y, but not its size.
            mean, std = centre_and_spread(Y)
            scale = scale / np.where(std > 0, std, 1.0)
            centre = centre - scale * mean
        return cls(centre, scale, warp)

    def check(self, Y: Array) -> None:
        """Refuse values that the transform cannot take."""
        if Y.shape[1] != len(self.scale):
            raise ValueError(
                f"y has {Y.shape[1]} targets, but the model was fitted on "
                f"{len(self.scale)}. Pass the same targets, or call fit."
            )
        if self.warp:
            self.warp.check(Y)

    def limits(self) -> tuple[Array | float, float]:
        """Return the lowest and the highest y that a prediction can approach."""
        return self.warp.limits() if self.warp else (-np.inf, np.inf)

    def transform(self, Y: Array) -> Array:
        """Normalise values."""
        H = self.warp.forward(Y) if self.warp else Y
        return (H - self.centre) / self.scale

    def inverse(self, Z: Array) -> Array:
        """Return normalised values in y's units."""
        H = self.centre + self.scale * Z
        return self.warp.inverse(H) if self.warp else H

    def slope_at(self, Y: Array) -> Array:
        """Return the derivative of `transform`, at values in y's units."""
        of_warp = self.warp.slope(Y) if self.warp else 1.0
        return of_warp / self.scale

    def slope(self, Z: Any) -> Array:
        """Return the derivative of `transform`, at normalised values."""
        return self.slope_at(self.inverse(Z))

    def scale_variance(self, variance: Array, Z: Any = 0.0) -> Array:
        """Normalise variances. Under a warp they are those of small errors near Z."""
        if not np.any(variance):
            return variance
        slope = self.slope(Z)
        return variance * slope * slope
