"""The owner of y's transform: the only code that converts to and from y's units."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import centre_and_spread
from .._linalg import blocks
from .._typing import Array
from .warp import BoxCox, Log

#: Rows whose moments are mapped through a warp at once.
_BATCH = 2048


class TargetTransform(NamedTuple):
    """warp(y) = centre + scale * normalised y. Targets are on the last axis."""

    centre: Array
    scale: Array
    warp: Log | BoxCox | None = None

    @classmethod
    def of(
        cls, Y: Array, normalize: bool, warp: Log | BoxCox | None = None
    ) -> "TargetTransform":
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
            low = self.warp.low
            check_domain(Y, np.where(low > 0, Y <= 0, (low == 0) & (Y < 0)), self.warp)

    def transform(self, Y: Array) -> Array:
        """Normalise values."""
        return ((self.warp.forward(Y) if self.warp else Y) - self.centre) / self.scale

    def inverse(self, Z: Array) -> Array:
        """Return normalised values, such as quantiles or draws, in y's units."""
        H = self.centre + self.scale * Z
        return self.warp.inverse(H) if self.warp else H

    def slope(self, Z: Any) -> Array:
        """Return the derivative of `transform`, at normalised values."""
        return (self.warp.slope(self.inverse(Z)) if self.warp else 1.0) / self.scale

    def scale_variance(self, variance: Array, Z: Any = 0.0) -> Array:
        """Normalise variances. Under a warp they are those of small errors near Z."""
        return (
            variance * self.slope(Z) * self.slope(Z) if np.any(variance) else variance
        )

    def inverse_covariance(self, covariance: Array) -> Array:
        """Return normalised variances or covariances in y's units."""
        if self.warp:
            raise ValueError(
                "With warp_y, predictions are not jointly Gaussian in y's units, so "
                "return_cov is not offered. Use return_std, or draws from sample_y."
            )
        return covariance * self.scale**2

    def inverse_moments(self, mean: Array, *variance: Array) -> tuple[Array, ...]:
        """Return the mean and std in y's units. Only a warp needs the variance."""
        mean = self.centre + self.scale * mean
        std = [self.scale * v**0.5 for v in variance]
        if not self.warp:
            return mean, *std
        parts = [
            self.warp.moments(mean[p], std[0][p]) for p in blocks(len(mean), _BATCH)
        ]
        return tuple(map(np.concatenate, zip(*parts)))

    def inverse_slopes(
        self, mean: Array, variance: Array, d_mean: Array, d_variance: Array
    ) -> tuple[Array, Array]:
        """Differentiate `inverse_moments`. The derivatives have a middle axis."""
        std = np.sqrt(variance)
        d_std = self.scale * d_variance / (2 * std[:, None] + 1e-300)
        if not self.warp:
            return self.scale * d_mean, d_std
        J = self.warp.moment_slopes(self.centre + self.scale * mean, self.scale * std)
        return tuple(np.einsum("ijnt,jnct->inct", J, [self.scale * d_mean, d_std]))

    def transform_moments(self, mean: Array, *std: Array) -> tuple[Array, ...]:
        """Undo `inverse_moments`, where there is no warp."""
        return self.transform(mean), *((s / self.scale) ** 2 for s in std)


def check_domain(Y: Array, outside: Array, warp: Log | BoxCox) -> None:
    """Refuse the values that lie outside a warp's domain."""
    if outside.any():
        reason = (
            'warp_y="log" needs positive values. Use warp_y="auto", which takes any.'
            if isinstance(warp, Log)
            else "the warp that was learned keeps y positive. Call fit on all the rows."
        )
        raise ValueError(f"y holds the value {Y[outside][0]:.6g}, but {reason}")
