"""The owner of y's transform: the only code that converts to and from y's units."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .arrays import centre_and_spread


class TargetTransform(NamedTuple):
    """y = centre + scale * normalised y. Targets are on the last axis throughout."""

    centre: Array
    scale: Array

    @classmethod
    def fit_transform(
        cls, y: Array, normalize: bool
    ) -> tuple["TargetTransform", Array]:
        """Return the transform, and y after it."""
        Y = y.reshape(len(y), -1)
        if not normalize:
            return cls(np.zeros(Y.shape[1]), np.ones(Y.shape[1])), y
        centre, spread = centre_and_spread(Y)
        target = cls(centre, np.where(spread > 0, spread, 1.0))
        return target, target.transform(y) * (spread > 0)

    def transform(self, Y: Array) -> Array:
        """Normalise values."""
        return (Y - self.centre) / self.scale

    def transform_checked(self, y: Array) -> Array:
        """Normalise a user's further values."""
        if y.size != len(y) * len(self.scale):
            raise ValueError(
                f"y has {y.size // len(y)} targets, but the model was fitted on "
                f"{len(self.scale)}. Pass the same targets, or call fit."
            )
        return self.transform(y)

    def inverse(self, Z: Array) -> Array:
        """Return normalised values in y's units."""
        return self.centre + self.scale * Z

    def scale_variance(self, variance: Array) -> Array:
        """Normalise variances."""
        return variance / self.scale / self.scale

    def inverse_covariance(self, covariance: Array) -> Array:
        """Return normalised variances or covariances in y's units."""
        return covariance * self.scale**2

    def inverse_moments(self, mean: Array, *variance: Array) -> tuple[Array, ...]:
        """Return the mean in y's units and, given a variance, the std."""
        return self.inverse(mean), *(self.scale * np.sqrt(v) for v in variance)

    def inverse_slopes(
        self, mean: Array, variance: Array, d_mean: Array, d_variance: Array
    ) -> tuple[Array, Array]:
        """Differentiate `inverse_moments`. The derivatives have a middle axis."""
        d_std = d_variance / (2 * np.sqrt(variance)[:, None] + 1e-300)
        return self.scale * d_mean, self.scale * d_std

    def transform_moments(self, mean: Array, *std: Array) -> tuple[Array, ...]:
        """Undo `inverse_moments`."""
        return self.transform(mean), *((s / self.scale) ** 2 for s in std)
