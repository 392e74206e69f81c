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

    def transform_moments(self, mean: Array, *std: Array) -> tuple[Array, ...]:
        """Undo `inverse_moments`."""
        return self.transform(mean), *((s / self.scale) ** 2 for s in std)
