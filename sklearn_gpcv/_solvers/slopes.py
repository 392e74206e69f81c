"""Observed slopes, as central differences of the process.

Values and differences are linear in the process at some points Z: they are A f(Z). So
their covariance is A K A', and dloss/dK is A' G A, for any smooth kernel.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.gaussian_process.kernels import Kernel, Sum

from .._core.covariance import Jacobian, covariance, cross_covariance
from .._core.held_out import HeldOut
from .._core.kriging import Factor
from .._core.objective import Differentiable, Objective
from .._core.splits import Plan, Splits
from .._optimize.space import Space
from .._table.data import TrainingData
from .._table.trend import Trend
from .._utils.arrays import count_known, mean_square, of_rows, spreads_of
from .._utils.caching import cached_property
from .._utils.linalg import EPS, diagonal, symmetrize
from .._utils.memory import Purpose, require_memory
from .._utils.types import Array
from ..kernels import AutoKernel, SlopeNoise
from .base import KernelSettings
from .dense.solver import DenseSolver
from .joint import MATRICES, JointObjective, JointProcess, splits_of_observations

#: A difference reaches this share of its column's local spread each way. A longer one
#: would differ from the slope, and a shorter one lose more digits.
_STEP = 5e-3
#: The noise of slopes with a user's kernel: its start and bounds, over y's variance.
_NOISE = 1e-8
_NOISE_BOUNDS = (1e-12, 1e8)


def _with_slope_noise(kernel: Kernel, X: Array, *, variance: float) -> Kernel:
    """Add the noise of slopes to a user's kernel, unless it has that."""
    if isinstance(kernel, Sum) and isinstance(kernel.k2, SlopeNoise):
        return kernel
    unit = variance / spreads_of(X) ** 2
    return kernel + SlopeNoise(_NOISE * unit, np.outer(unit, _NOISE_BOUNDS))


class Slopes(NamedTuple):
    """The known slopes. Each is observed times its column's spread."""

    valued: Array  # The rows that have a value.
    rows: Array
    columns: Array
    spreads: Array
    points: Array  # Those rows, then a step up from each slope's row, then a step down.
    operator: sparse.csr_array  # A: takes the points to the values, and the slopes.

    @classmethod
    def of(cls, X: Array, Y: Array, gradients: Array, steps: Array) -> "Slopes":
        """Place the differences, given a step for each column."""
        valued = np.flatnonzero(~np.isnan(Y[:, 0]))
        rows, columns = np.nonzero(~np.isnan(gradients))
        spreads = spreads_of(X)[columns]
        each = np.arange(len(rows))
        above = X[rows]
        below = X[rows]
        above[each, columns] += steps[columns]
        below[each, columns] -= steps[columns]
        weights = sparse.diags(spreads / (above - below)[each, columns])
        blocks = [[sparse.identity(len(valued)), None, None], [None, weights, -weights]]
        return cls(
            valued=valued,
            rows=rows,
            columns=columns,
            spreads=spreads,
            points=np.vstack([X[valued], above, below]),
            operator=sparse.csr_array(sparse.bmat(blocks)),
        )


def _steps(data: TrainingData) -> Array:
    scales = data.slope_scales
    return _STEP * (spreads_of(data.X) if scales is None else scales)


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
    steps: Array
    slopes: Slopes
    trend: Trend

    @classmethod
    def of(
        cls,
        table: Objective,
        gradients: Array,
        *,
        steps: Array,
        trend: Trend,
        splits: Splits,
    ) -> "SlopeObjective":
        """Extend the objective of some values, whose kernel ends with SlopeNoise."""
        slopes = Slopes.of(table.X, table.Y, gradients, steps)
        observed = slopes.spreads * gradients[slopes.rows, slopes.columns]
        rows = np.append(slopes.valued, slopes.rows)
        is_value = np.arange(len(rows)) < len(slopes.valued)
        extra_noise = table.extra_noise
        if extra_noise is not None:
            extra_noise = np.where(is_value, extra_noise[rows], 0.0)
        own = {
            "Y": np.append(table.Y[slopes.valued], observed)[:, None],
            "noise": np.where(is_value[:, None], table.noise[rows], 0.0),
            "F": slopes.operator @ trend.matrix(slopes.points),
            "plan": Plan(splits_of_observations(splits, rows, is_value), len(rows)),
            "extra_noise": extra_noise,
        }
        shared = {each.name: getattr(table, each.name) for each in fields(table)}
        return cls(
            **(shared | own),
            table=table,
            rows=rows,
            gradients=gradients,
            steps=steps,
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
        self, theta: Array | None, *, eval_gradient: bool, out: Array | None
    ) -> tuple[Array, Differentiable]:
        def on(
            rows: Array, *, with_noise: bool, weights: Array | None = None
        ) -> tuple[Array, Jacobian]:
            return covariance(
                self.kernel,
                theta,
                rows,
                eval_gradient=eval_gradient,
                with_noise=with_noise,
                weights=weights,
            )

        weights = of_rows(self.weights, self.slopes.valued)
        X = self.X[self.slopes.valued]
        n = len(X)
        A = self.slopes.operator
        K_points, of_points = on(self.slopes.points, with_noise=False)
        K_values, with_noise = on(X, with_noise=True, weights=weights)
        _, without_noise = on(X, with_noise=False)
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
        valued = self.slopes.valued
        return X[valued], residuals[: len(valued)]

    def on_rows(self, rows: Array) -> Objective:
        return self.of(
            self._table_on(rows),
            self.gradients[rows],
            steps=self.steps,
            trend=self.trend,
            splits=None,
        )


def _rough_option(settings: KernelSettings) -> str | None:
    kernel = settings.kernel
    options = {
        f"nu={kernel.nu}": kernel.nu <= 1,
        f"detail_nu={kernel.detail_nu}": (kernel.detail_nu or 2) <= 1,
        'warp="ranks"': kernel.warp == "ranks",
        "date_parts=True": kernel.date_parts,
        "time=": settings.timeline is not None,
    }
    return next((name for name, is_set in options.items() if is_set), None)


def _is_rough(kernel: Kernel, data: TrainingData) -> bool:
    """Over twice the step, a smooth function's change has four times the variance."""
    assert data.gradients is not None
    steps = _steps(data)
    for column in np.flatnonzero(~np.isnan(data.gradients).all(axis=0)):
        rows = np.tile(data.X[0], (3, 1))
        rows[:, column] += steps[column] * np.arange(3)
        K = cross_covariance(kernel, rows, rows)
        near, far = K[0, 0] + K.diagonal()[1:] - 2 * K[0, 1:]
        is_measurable = 1e4 * EPS * K[0, 0] < near < K[0, 0] / 2
        if is_measurable and far < 3 * near:
            return True
    return False


@dataclass(frozen=True, kw_only=True, eq=False)
class SlopeProcess(JointProcess):
    """A process given values and slopes. In `a`, the slopes follow the values."""

    option = "gradients"

    @classmethod
    def objective_on(
        cls,
        data: TrainingData,
        kernel: Kernel,
        *,
        trend: Trend,
        splits: Splits,
        **rest: Any,
    ) -> Objective:
        assert data.slopes is not None
        table = super().objective_on(data, kernel, trend=trend, splits=None, **rest)
        return SlopeObjective.of(
            table, data.slopes, steps=_steps(data), trend=trend, splits=splits
        )

    @classmethod
    def _of(
        cls, objective: Objective, tested: HeldOut, factors: list[Factor], **fields: Any
    ) -> "SlopeProcess":
        assert isinstance(objective, SlopeObjective)
        process = super()._of(objective, tested, factors, **fields)
        by_row = tested._replace(rows=objective.slopes.valued[tested.rows])
        return replace(process, tested=by_row)

    def held_out_of_every_target(self) -> HeldOut:
        """A missing value is predicted from all that is known, its own slopes too."""
        data = self.data
        rows = np.flatnonzero(np.isnan(data.Y[:, 0]))
        mean, variance = self.moments(data.X[rows], include_noise=True)
        lacking = HeldOut(rows, -mean, variance + self.further_noise(rows))
        known = self.held_out(np.arange(len(data)))
        return HeldOut._make(map(np.concatenate, zip(known, lacking)))

    @cached_property
    def _slopes(self) -> Slopes:
        data = self.data
        assert data.slopes is not None
        return Slopes.of(data.X, data.Y, data.slopes, _steps(data))

    @property
    def _points(self) -> Array:
        return self._slopes.points

    def _at_points(self, weights: Array) -> Array:
        return self._slopes.operator.T @ weights

    def _across(self, X: Array) -> Array:
        return (self._slopes.operator @ super()._across(X).T).T

    def facts(self) -> dict[str, str]:
        assert self.data.gradients is not None
        return {"Known slopes": f"{count_known(self.data.gradients).sum():,}"}


@dataclass(frozen=True, kw_only=True)
class SlopeSolver(DenseSolver):
    """Exact algebra on the values of one target, and on its known slopes."""

    process_class = SlopeProcess

    def check(self, settings: KernelSettings, data: TrainingData) -> None:
        assert data.gradients is not None
        kernel = settings.kernel
        if isinstance(kernel, AutoKernel):
            rough = _rough_option(settings)
        else:
            rough = f"Your kernel, {kernel}," if _is_rough(kernel, data) else None
        if rough:
            raise ValueError(
                f"{rough} gives a rough function, which has no slopes, so it cannot "
                "take gradients. Use a smooth kernel, such as the default."
            )
        if data.target.warp and np.isnan(data.Y).any():
            raise ValueError(
                "warp_y cannot take rows that have gradients but no y, since a slope "
                "is warped at its value. Leave warp_y=None, or drop those rows."
            )
        count = count_known(data.gradients).sum().item()
        purpose = Purpose(
            what=f"A fit on {len(data):,} rows and {count:,} slopes",
            remedy="Put NaN in gradients for some of the rows or columns.",
        )
        require_memory(purpose, MATRICES * (len(data) + 2 * count) ** 2)
        super().check(settings, data)

    def _space(self, settings: KernelSettings, data: TrainingData) -> Space:
        if not isinstance(settings.kernel, AutoKernel):
            values = data.schema.values_of(data.X)
            kernel = _with_slope_noise(
                settings.kernel, values, variance=mean_square(data.Y)
            )
            settings = replace(settings, kernel=kernel)
        return settings.space(data)
