"""A Gaussian prior on the point, whose widths are learned from the data.

Some coordinates form a group, such as the length scales of one term. Each deviates from
the group's centre by a Student t variable, so that a few may stand out from many that
agree. The group's width maximises the Laplace approximation of the evidence, by
MacKay's (1992) update.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from .._utils.linalg import cholesky, diagonal, solve_lower
from .._utils.symmetric import Symmetric, as_array, from_parts
from .._utils.types import Array

#: Degrees of freedom of the deviations.
_TAILS = 1.0
#: A group's usual width counts as much as this many well-determined coordinates.
_WEIGHT = 0.3
#: A width at which single columns can stand out before they show any effect.
_LOOSE = 2.0
#: Updates at each point.
_UPDATES = 3
#: They look at most this far ahead, in any coordinate.
_LOOK_AHEAD = 1.0


class Group(NamedTuple):
    """Coordinates with a learned width."""

    at: slice
    usual: float  # The width expected before any data.
    common: float  # The standard deviation of their centre about the prior's mean.
    width: float


class Prior(NamedTuple):
    """Its covariance is diag(variances), plus each group's common part."""

    mean: Array
    variances: Array
    groups: tuple[Group, ...] = ()

    def precision(self) -> Symmetric:
        """Return the inverse of the covariance."""
        inverse = 1 / self.variances
        shared = [group for group in self.groups if group.common]
        rows = np.zeros((len(shared), len(inverse)))
        for row, group in zip(rows, shared):
            row[group.at] = inverse[group.at]
        of_centres = np.array([group.common**-2 for group in shared])
        return from_parts(inverse, rows, weights=-1 / (rows.sum(axis=1) + of_centres))

    def _times_covariance(self, A: Array) -> Array:
        """Multiply a vector, or each row of a matrix, by the covariance."""
        product = A * self.variances
        for group in self.groups:
            shared = A[..., group.at].sum(axis=-1, keepdims=True)
            product[..., group.at] += group.common**2 * shared
        return product

    def _times_precision(self, vector: Array) -> Array:
        product = vector / self.variances
        for group in self.groups:
            if group.common:
                w = 1 / self.variances[group.at]
                shared = product[group.at].sum() / (w.sum() + group.common**-2)
                product[group.at] -= w * shared
        return product

    def adapted(self, point: Array, gradient: Array, curvature: Symmetric) -> "Prior":
        """Update the widths, given a quadratic model of the negative log likelihood."""
        prior = self
        for _ in range(_UPDATES):
            if isinstance(curvature, np.ndarray):
                step, known = prior._posterior(point, gradient, curvature)
            else:
                step, known = prior._posterior_by_root(
                    point, gradient, curvature.root()
                )
            ahead = point + step * (_LOOK_AHEAD / max(_LOOK_AHEAD, np.abs(step).max()))
            prior = prior._updated(ahead, known)
        return prior

    def _posterior(
        self, point: Array, gradient: Array, curvature: Array
    ) -> tuple[Array, Array]:
        """Return the step to the mode, and how far the data decide each deviation."""
        P = as_array(self.precision())
        L = _steady_cholesky(curvature + P)
        step, _ = dpotrs(L, P @ (self.mean - point) - gradient, lower=True)
        T = solve_lower(L, P.T)
        return step, self.variances * (P.diagonal() - (T * T).sum(axis=0))

    def _posterior_by_root(
        self, point: Array, gradient: Array, R: Array
    ) -> tuple[Array, Array]:
        """Return `_posterior` for the curvature R' R, by Woodbury's identity."""
        # R is so wide that a product with the inverse is far quicker than a solve.
        T = solve_lower(self._capacitance(R), np.eye(len(R))) @ R
        deviation = point - self.mean
        pull = (R @ deviation) @ R - gradient
        pull -= (T @ self._times_covariance(pull)) @ T
        step = self._times_covariance(pull) - deviation
        return step, self.variances * (T * T).sum(axis=0)

    def _capacitance(self, R: Array) -> Array:
        """Return the Cholesky factor of I + R covariance R'."""
        return _steady_cholesky(np.eye(len(R)) + self._times_covariance(R) @ R.T)

    def _updated(self, ahead: Array, known: Array) -> "Prior":
        squares = (self.variances * self._times_precision(ahead - self.mean)) ** 2
        known = np.minimum(np.maximum(known, 0.0), 1.0)
        variances = self.variances.copy()
        groups = []
        for group in self.groups:
            at = group.at
            expected = squares[at] + variances[at] * (1 - known[at])
            weights = (_TAILS + 1) / (_TAILS + expected / group.width**2)
            total = weights @ squares[at] + _WEIGHT * group.usual**2
            width = np.sqrt(total / (known[at].sum() + _WEIGHT))
            variances[at] = width**2 / weights
            groups.append(group._replace(width=width))
        return Prior(self.mean, variances, tuple(groups))

    def with_widths(self, learned: "Prior") -> "Prior":
        """Take over the widths of another prior, if it has the same groups."""
        if [g.at for g in self.groups] != [g.at for g in learned.groups]:
            return self
        variances = self.variances.copy()
        for group in learned.groups:
            variances[group.at] = learned.variances[group.at]
        return Prior(self.mean, variances, learned.groups)

    def loosened(self) -> "Prior":
        """Return the prior that expects the length scales to differ widely."""
        variances = self.variances.copy()
        groups = list(self.groups)
        for i, group in enumerate(groups):
            if group.common:
                groups[i] = group._replace(usual=_LOOSE, width=_LOOSE)
                variances[group.at] = _LOOSE**2
        return Prior(self.mean, variances, tuple(groups))

    def occam(self, curvature: Symmetric) -> float:
        """Return what the negative log evidence adds to the penalised loss."""
        if isinstance(curvature, np.ndarray):
            P = as_array(self.precision())
            total = np.linalg.slogdet(curvature + P)[1] - np.linalg.slogdet(P)[1]
        else:
            total = 2 * np.log(self._capacitance(curvature.root()).diagonal()).sum()
        for group in self.groups:  # The priors of the variances themselves.
            total += _WEIGHT * _divergence((group.usual / group.width) ** 2)
            total += _TAILS * _divergence(group.width**2 / self.variances[group.at])
        return total / 2


def _divergence(ratio: Array | float) -> float:
    """Measure how far some ratios of variances are from 1."""
    return float(np.sum(ratio - 1 - np.log(ratio)))


def _steady_cholesky(A: Array) -> Array:
    diagonal(A)[:] *= 1 + 1e-12
    return cholesky(A.T)
