"""Observed slopes, as central differences of the process.

Values and differences are linear in the process at some points Z: they are A f(Z). So
their covariance is A K A', and dloss/dK is A' G A, for any smooth kernel.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.gaussian_process.kernels import Kernel

from .._core.covariance import Jacobian, covariance
from .._core.objective import Differentiable, Objective
from .._core.splits import Plan, Splits
from .._table.trend import Trend
from .._utils.arrays import centre_and_spread
from .._utils.linalg import diagonal, symmetrize
from .._utils.types import Array
from .._utils.workspace import Workspace
from ..kernels import SlopeNoise
from .objective import JointObjective, splits_of_observations

#: A difference reaches this share of its column's spread each way. A longer one would
#: differ from the slope, and a shorter one lose more digits.
STEP = 5e-3
#: The noise of slopes with a user's kernel: its start and bounds, over y's variance.
_NOISE = 1e-8
_NOISE_BOUNDS = (1e-12, 1e8)


def spreads_of(X: Array) -> Array:
    """Return the stretch of each column over which its slopes are measured."""
    centre, spread = centre_and_spread(X)
    return np.where(spread > 0, spread, 1 + np.abs(centre))


def with_slope_noise(kernel: Kernel, X: Array, *, variance: float) -> Kernel:
    """Add the noise of slopes to a user's kernel, unless it has that."""
    if SlopeNoise._ends(kernel):
        return kernel
    unit = variance / spreads_of(X) ** 2
    return kernel + SlopeNoise(_NOISE * unit, np.outer(unit, _NOISE_BOUNDS))


class Slopes(NamedTuple):
    """The known slopes. Each is observed times its column's spread."""

    rows: Array
    columns: Array
    spreads: Array
    points: Array  # X, then a step up from each slope's row, then a step down.
    operator: sparse.csr_array  # A: takes the points to the values, and the slopes.

    @classmethod
    def of(cls, X: Array, is_known: Array) -> "Slopes":
        """Place the differences, given a mask with an entry for each slope."""
        rows, columns = np.nonzero(is_known)
        spreads = spreads_of(X)[columns]
        each = np.arange(len(rows))
        above = X[rows]
        below = X[rows]
        above[each, columns] += STEP * spreads
        below[each, columns] -= STEP * spreads
        weights = sparse.diags(spreads / (above - below)[each, columns])
        blocks = [[sparse.identity(len(X)), None, None], [None, weights, -weights]]
        operator = sparse.csr_array(sparse.bmat(blocks))
        return cls(rows, columns, spreads, np.vstack([X, above, below]), operator)


class _Jacobian(NamedTuple):
    """The derivatives of the signal at the points, and of the two kinds of noise."""

    slopes: Slopes
    of_points: Jacobian  # Without any noise.
    with_noise: Jacobian  # Of the rows alone.
    without_noise: Jacobian
    of_slope_noise: Array  # (n_slopes, len(theta))

    def contract(self, G: Array) -> Array:
        A = self.slopes.operator
        G = symmetrize(np.array(G, order="F"))
        n = len(G) - len(self.slopes.rows)
        of_values = G[:n, :n]
        gradient = self.with_noise.contract(of_values)
        gradient += G.diagonal()[n:] @ self.of_slope_noise
        G[:n, :n] = 0.0
        return gradient + self.of_points.contract((A.T @ (A.T @ G).T).T)

    def apply(self, a: Array) -> Array:
        A = self.slopes.operator
        n = len(a) - len(self.slopes.rows)
        V = self.of_points.apply(A.T @ a)
        V = (A @ V.reshape(len(V), -1)).reshape(len(a), *V.shape[1:])
        V[:n] += self.with_noise.apply(a[:n]) - self.without_noise.apply(a[:n])
        V[n:] += a[n:, :, None] * self.of_slope_noise[:, None]
        return V


@dataclass(frozen=True, kw_only=True)
class SlopeObjective(JointObjective):
    """A criterion on values and slopes. Only held-out values are scored."""

    gradients: Array  # Of the normalised y, with NaN where unknown.
    slopes: Slopes
    trend: Trend

    @classmethod
    def of(
        cls, table: Objective, gradients: Array, trend: Trend, splits: Splits
    ) -> "SlopeObjective":
        """Extend the objective of some values, whose kernel ends with SlopeNoise."""
        n = len(table.X)
        slopes = Slopes.of(table.X, ~np.isnan(gradients))
        observed = slopes.spreads * gradients[slopes.rows, slopes.columns]
        rows = np.append(np.arange(n), slopes.rows)
        is_value = np.arange(len(rows)) < n
        outlier_variance = table.outlier_variance
        if outlier_variance is not None:
            outlier_variance = np.where(is_value, outlier_variance[rows], 0.0)
        own = {
            "Y": np.append(table.Y, observed)[:, None],
            "noise": np.where(is_value[:, None], table.noise[rows], 0.0),
            "F": slopes.operator @ trend.matrix(slopes.points),
            "plan": Plan(splits_of_observations(splits, rows, is_value), len(rows)),
            "outlier_variance": outlier_variance,
        }
        shared = {each.name: getattr(table, each.name) for each in fields(table)}
        return cls(
            **(shared | own),
            table=table,
            gradients=gradients,
            slopes=slopes,
            trend=trend,
        )

    def _slope_noise(self, theta: Array | None) -> tuple[Array, Array]:
        """Return each slope's noise, and its derivatives in theta."""
        term = self.kernel.k2
        variances = np.ravel(term.variance)
        columns = self.slopes.columns
        derivatives = np.zeros((len(columns), 0 if theta is None else len(theta)))
        if theta is None or term.hyperparameter_variance.fixed:
            return self.slopes.spreads**2 * variances[columns], derivatives
        places = len(theta) - len(variances) + columns
        noise = self.slopes.spreads**2 * np.exp(theta[places])
        derivatives[np.arange(len(columns)), places] = noise
        return noise, derivatives

    def _kernel_matrix(
        self,
        theta: Array | None,
        *,
        eval_gradient: bool,
        workspace: Workspace | None,
        single: bool,
    ) -> tuple[Array, Differentiable]:
        def on(rows: Array, *, with_noise: bool) -> tuple[Array, Jacobian]:
            return covariance(
                self.kernel,
                theta,
                rows,
                closed_form=self.closed_form,
                eval_gradient=eval_gradient,
                with_noise=with_noise,
            )

        n = len(self.X)
        A = self.slopes.operator
        K_points, of_points = on(self.slopes.points, with_noise=False)
        K_values, with_noise = on(self.X, with_noise=True)
        _, without_noise = on(self.X, with_noise=False)
        noise, of_slope_noise = self._slope_noise(theta)
        K = np.asfortranarray((A @ (A @ symmetrize(K_points).T).T).T)
        K[:n, :n] = K_values
        diagonal(K)[n:] += noise
        jacobian = _Jacobian(
            slopes=self.slopes,
            of_points=of_points,
            with_noise=with_noise,
            without_noise=without_noise,
            of_slope_noise=of_slope_noise,
        )
        return K, jacobian

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        X, residuals = super().residuals(theta)
        return X, residuals[: len(X)]

    def on_rows(self, rows: Array) -> Objective:
        return self.of(self._table_on(rows), self.gradients[rows], self.trend, None)
