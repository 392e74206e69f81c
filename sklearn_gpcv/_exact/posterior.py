"""Predictions at new points from one factorisation, in normalised units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import Jacobian, covariance, cross_covariance, input_jacobian
from .._core.kriging import Conditional, Factor
from .._families.structure import prior_variance
from .._joint.shift import Shift
from .._joint.slopes import Slopes, spreads_of
from .._table.trend import Trend
from .._utils.linalg import matmul, solve_lower
from .._utils.types import Array

#: The step of central differences, as a share of each column's standard deviation.
_STEP = 1e-4


def difference_steps(X: Array) -> Array:
    """Return the step of central differences along each column."""
    return _STEP * spreads_of(X)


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
    slopes: Slopes | None = None  # Observed ones, which follow the values in `a`.
    shift: Shift | None = None  # `a` and `beta` include its own.

    @property
    def _points(self) -> Array:
        """Where the process was observed."""
        return self.slopes.points if self.slopes else self.X

    def _at_points(self, weights: Array) -> Array:
        """Take weights on the observations to weights on the points."""
        return self.slopes.operator.T @ weights if self.slopes else weights

    @property
    def batch_size(self) -> int:
        """Rows to predict at once: about 8 MB an array, but enough for fast BLAS."""
        return max(256, 2**20 // len(self._points))

    def of_target(self, target: int) -> "Posterior":
        """Return the process of one target, where each has a factor of its own."""
        own = slice(target, target + 1)
        shift = self.shift and self.shift._replace(weights=self.shift.weights[:, own])
        return replace(
            self,
            factors=self.factors[own],
            a=self.a[:, own],
            beta=self.beta[:, own],
            shift=shift,
        )

    def _between(self, X: Array, other: Array) -> Array:
        return cross_covariance(self.kernel, X, other, closed_form=self.closed_form)

    def _mean(self, X: Array, K: Array, F: Array) -> Array:
        mean = matmul(K, self.a) + matmul(F, self.beta)
        if self.shift and len(self.shift.points):
            mean += matmul(self._between(X, self.shift.points), self.shift.weights)
        return mean

    def _across(self, X: Array) -> Array:
        K = self._between(X, self._points)
        return (self.slopes.operator @ K.T).T if self.slopes else K

    def prior_variances(self, X: Array) -> Array:
        """Return the variances before any data: a column for all targets, or each."""
        return prior_variance(self.kernel, X)[:, None]

    def prior_covariances(self, X: Array, other: Array) -> list[Array]:
        """Return the signal's covariances between rows, for each of `condition`'s."""
        return [self._between(X, other)] * len(self.factors)

    def condition(self, X: Array) -> tuple[Array, list[Conditional]]:
        """Return the means, and what each factor needs for variances."""
        K = self._across(X)
        F = self.trend.matrix(X)
        return self._mean(X, K, F), [factor.condition(K, F) for factor in self.factors]

    def mean(self, X: Array) -> tuple[Array]:
        """Return the means, (len(X), n_targets)."""
        return (self._mean(X, self._across(X), self.trend.matrix(X)),)

    def mean_and_variance(self, X: Array) -> tuple[Array, Array]:
        """Return the means, and a column of variances for each factor."""
        mean, conditionals = self.condition(X)
        return mean, self._variance(X, conditionals)

    def _variance(self, X: Array, conditionals: list[Conditional]) -> Array:
        priors = np.broadcast_to(self.prior_variances(X), (len(X), len(conditionals)))
        own = [given.variance(prior) for given, prior in zip(conditionals, priors.T)]
        return np.column_stack(own)

    @cached_property
    def _steps(self) -> Array:
        return difference_steps(self.X)

    def _jacobian(self, X: Array, other: Array | None) -> Jacobian:
        return input_jacobian(
            self.kernel, X, other, closed_form=self.closed_form, steps=self._steps
        )

    def _mean_slopes(self, X: Array, across: Jacobian, dF: Array) -> Array:
        slopes = across.apply(self._at_points(self.a)) + self.beta.T @ dF
        if self.shift and len(self.shift.points):
            slopes += self._jacobian(X, self.shift.points).apply(self.shift.weights)
        return slopes.swapaxes(1, 2)

    def mean_slopes(self, X: Array) -> tuple[Array]:
        """Return the means' derivatives in X, (len(X), d, n_targets)."""
        dF = self.trend.slopes(X, self._steps)
        return (self._mean_slopes(X, self._jacobian(X, self._points), dF),)

    def moments_and_slopes(self, X: Array) -> tuple[Array, Array, Array, Array]:
        """Return the means and the variances, and then the derivatives of each."""
        across = self._jacobian(X, self._points)
        dF = self.trend.slopes(X, self._steps)
        d_prior = self._jacobian(X, None).apply(np.ones((len(X), 1, 1)))[:, 0, 0]
        mean, conditionals = self.condition(X)
        d_variances = []
        for given in conditionals:
            weights = self._at_points(given.weights())
            pull = across.apply(np.ones((len(weights), 1)), weights.T)[:, 0]
            if given.U.size:
                multipliers = solve_lower(given.factor.R.T, given.U, transpose=True)
                pull -= np.einsum("pi,ipc->ic", multipliers, dF)
            d_variances.append(d_prior - 2 * pull)
        variance = self._variance(X, conditionals)
        return (
            mean,
            variance,
            self._mean_slopes(X, across, dF),
            np.stack(d_variances, -1),
        )

    def mean_and_covariance(self, X: Array) -> tuple[Array, Array]:
        """Return the means, and each factor's covariance along the last axis."""
        mean, conditionals = self.condition(X)
        prior = covariance(self.kernel, None, X, closed_form=self.closed_form)[0]
        return mean, np.dstack([given.covariance(prior) for given in conditionals])
