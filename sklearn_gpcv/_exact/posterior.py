"""Predictions at new points from one factorisation, in normalised units."""

from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._covariance import covariance, cross_covariance
from .._covariance.structure import prior_variance
from .._kriging import Conditional, Factor
from .._linalg import matmul
from .._trend import Trend
from .._typing import Array


@dataclass(frozen=True)
class Posterior:
    """A Gaussian process given its training data."""

    kernel: Kernel
    X: Array
    factors: list[Factor]  # One for all targets, or one each.
    a: Array  # B Y, (n, n_targets)
    trend: Trend
    beta: Array  # Coefficients of the trend's matrix, (p, n_targets).
    closed_form: bool

    @property
    def batch_size(self) -> int:
        """Rows to predict at once: about 8 MB an array, but enough for fast BLAS."""
        return max(256, 2**20 // len(self.X))

    def condition(
        self, X: Array, spread: bool = True
    ) -> tuple[Array, list[Conditional]]:
        """Return the means, and what each factor needs for variances."""
        K = cross_covariance(self.kernel, X, self.X, self.closed_form)
        F = self.trend.matrix(X)
        mean = matmul(K, self.a) + matmul(F, self.beta)
        return mean, [factor.condition(K, F) for factor in self.factors if spread]

    def mean(self, X: Array) -> tuple[Array]:
        """Return the means, (len(X), n_targets)."""
        return self.condition(X, spread=False)[:1]

    def mean_and_variance(self, X: Array) -> tuple[Array, Array]:
        """Return the means, and a column of variances for each factor."""
        mean, conditionals = self.condition(X)
        prior = prior_variance(self.kernel, X)
        return mean, np.column_stack([given.variance(prior) for given in conditionals])

    def mean_and_covariance(self, X: Array) -> tuple[Array, Array]:
        """Return the means, and each factor's covariance along the last axis."""
        mean, conditionals = self.condition(X)
        prior = covariance(self.kernel, None, X, self.closed_form)[0]
        return mean, np.dstack([given.covariance(prior) for given in conditionals])
