"""A Gaussian prior on the point, whose widths are learned from the data.

Some coordinates form a group, such as the length scales of one term. Each deviates from
the group's centre by a Student t variable, so that a few may stand out from many that
agree. The group's width maximises the Laplace approximation of the evidence, by
MacKay's (1992) update.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._linalg import matmul
from .._typing import Array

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

    def precision(self) -> Array:
        """Return the inverse of the covariance."""
        inverse = 1 / self.variances
        P = np.diag(inverse)
        for group in self.groups:
            if group.common:
                w = inverse[group.at]
                P[group.at, group.at] -= w[:, None] * (w / (w.sum() + group.common**-2))
        return P

    def adapted(self, point: Array, gradient: Array, curvature: Array) -> "Prior":
        """Update the widths, given a quadratic model of the negative log likelihood."""
        prior = self
        for _ in range(_UPDATES):
            prior = prior._updated(point, gradient, curvature)
        return prior

    def _updated(self, point: Array, gradient: Array, curvature: Array) -> "Prior":
        P = self.precision()
        posterior = _inverse(curvature + P)
        step = -posterior @ (gradient + P @ (point - self.mean))
        ahead = point + step * (_LOOK_AHEAD / max(_LOOK_AHEAD, np.abs(step).max()))
        squares = (self.variances * (P @ (ahead - self.mean))) ** 2
        # How far the data, rather than the prior, determine each deviation.
        unexplained = (matmul(P, posterior) * P).sum(axis=1)
        known = (self.variances * (P.diagonal() - unexplained)).clip(0.0, 1.0)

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

    def occam(self, curvature: Array) -> float:
        """Return what the negative log evidence adds to the penalised loss."""
        P = self.precision()
        total = np.linalg.slogdet(curvature + P)[1] - np.linalg.slogdet(P)[1]
        for group in self.groups:  # The priors of the variances themselves.
            total += _WEIGHT * _divergence((group.usual / group.width) ** 2)
            total += _TAILS * _divergence(group.width**2 / self.variances[group.at])
        return total / 2


def _divergence(ratio: Array | float) -> float:
    """Measure how far some ratios of variances are from 1."""
    return float(np.sum(ratio - 1 - np.log(ratio)))


def _inverse(A: Array) -> Array:
    ridge = np.diag(1e-12 * A.diagonal())
    factor = cho_factor(A + ridge, check_finite=False)
    return cho_solve(factor, np.eye(len(A)), check_finite=False)
