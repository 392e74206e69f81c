"""Trends for ordinary and universal kriging.

The algebra needs only the span of the trend's columns, so they are replaced by an
orthonormal basis of it. That makes collinear and badly scaled columns harmless.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.splits import Splits, restrict
from .._utils.arrays import centre_and_spread, is_numeric_table
from .._utils.linalg import qr, svd
from .._utils.types import Array
from .schema import Schema
from .target import TargetTransform

#: Directions weaker than this, among standardised columns, count as collinear.
_RANK_TOLERANCE = 1e-9

TrendSpec = str | Callable[[Array], Array] | None


def _raw_columns(spec: TrendSpec, X: Array) -> Array:
    """Return the trend's columns in the user's units, short of quadratic terms."""
    if spec is None:
        return np.ones((len(X), 0))
    if spec == "constant":
        return np.ones((len(X), 1))
    if not callable(spec):
        if not is_numeric_table(X):
            raise ValueError(
                f"trend={spec!r} needs numeric columns in X. For other inputs, use "
                '"constant" or a callable.'
            )
        return np.hstack([np.ones((len(X), 1)), X])
    F = np.asarray(spec(X.copy()), dtype=np.float64)
    if F.ndim not in (1, 2) or len(F) != len(X) or not np.isfinite(F).all():
        raise ValueError(
            f"The trend callable must return finite values of shape ({len(X)}, p) for "
            f"{len(X)} rows. Got shape {F.shape}"
            + ("." if np.isfinite(F).all() else ", with NaN or infinity.")
        )
    return F.reshape(len(X), -1)


class Trend(NamedTuple):
    """A trend, standardised and made orthonormal on the training rows."""

    spec: TrendSpec
    centre: Array
    scale: Array
    intercept: Array  # Coefficients that make the constant 1; zeros if no column does.
    basis: Array
    n_columns: int | None = None  # It sees only the first so many, if there are more.

    @classmethod
    def of(cls, spec: TrendSpec, X: Array, schema: Schema) -> "Trend":
        """Find the basis on the training rows. Codes of levels have no slope."""
        n_columns = len(schema.types) if schema.incomplete else None
        F = _raw_columns(spec, schema.values_of(X))
        centre, spread = centre_and_spread(F)
        if spec in ("linear", "quadratic"):
            spread[1 + np.flatnonzero(schema.categorical)] = 0.0
        intercept = np.zeros(F.shape[1])
        constant = np.flatnonzero((spread == 0) & (centre != 0))
        if len(constant):  # Centring keeps the span only if there is an intercept.
            first = constant[0]
            intercept[first] = 1 / centre[first]
            spread[first] = centre[first]
            centre[first] = 0.0
        else:
            spread = np.hypot(centre, spread)
            centre = np.zeros_like(centre)
        scale = np.where(spread == 0, np.inf, spread)
        trend = cls(spec, centre, scale, intercept, np.empty((0, 0)), n_columns)
        if not F.size:
            return trend
        _, strength, Vt = svd(trend._standardized(F))
        kept = strength > _RANK_TOLERANCE * strength[0]
        return trend._replace(basis=Vt[kept].T / strength[kept])

    def _standardized(self, F: Array) -> Array:
        Z = (F - self.centre) / self.scale
        if self.spec != "quadratic":
            return Z
        i, j = np.triu_indices(Z.shape[1])  # Z[:, 0] is 1: constant, linear, products.
        return Z[:, i] * Z[:, j]

    def matrix(self, X: Array) -> Array:
        """Return F, whose columns are orthonormal on the training rows."""
        if not self.basis.size:
            return np.empty((len(X), 0))
        if self.n_columns:
            X = X[:, : self.n_columns]
        return self._standardized(_raw_columns(self.spec, X)) @ self.basis

    def slopes(self, X: Array, steps: Array) -> Array:
        """Return the derivatives of F in each column of X, (len(X), p, d)."""
        n, d = X.shape
        if self.n_columns and self.n_columns < d:
            own = self.slopes(X[:, : self.n_columns], steps[: self.n_columns])
            return np.pad(own, [(0, 0), (0, 0), (0, d - self.n_columns)])
        if not self.basis.size or self.spec == "constant":
            return np.zeros((n, self.basis.shape[1], d))
        if callable(self.spec):
            changes = [self.matrix(X + h) - self.matrix(X - h) for h in np.diag(steps)]
            return np.stack(changes, axis=-1) / (2 * steps)
        Z = (_raw_columns(self.spec, X) - self.centre) / self.scale
        dZ = np.broadcast_to(np.eye(d, d + 1, 1) / self.scale, (n, d, d + 1))
        if self.spec == "quadratic":
            i, j = np.triu_indices(d + 1)
            dZ = dZ[..., i] * Z[:, None, j] + Z[:, None, i] * dZ[..., j]
        return (dZ @ self.basis).swapaxes(1, 2)

    def in_user_units(self, beta: Array, F: Array, target: TargetTransform) -> Array:
        """Express F beta, and y's centre if F spans it, in the units of X and y."""
        ones = F.sum(axis=0)
        beta = beta * target.scale
        if np.isclose(np.sum(ones**2), len(F), rtol=1e-6):  # F spans the constant.
            beta = beta + np.outer(ones, target.centre)
        coef = self.basis @ beta
        # The standardised columns are the raw ones times T.
        T = np.eye(len(self.scale)) - np.outer(self.intercept, self.centre)
        T /= self.scale
        if self.spec != "quadratic":
            return T @ coef
        i, j = np.triu_indices(len(T))
        form = np.zeros((coef.shape[1], *T.shape))
        form[:, i, j] = coef.T
        form = T @ form @ T.T
        return (form[:, i, j] + np.where(i == j, 0.0, form[:, j, i])).T


def check_targets_fit_trend(F: Array, Y: Array, splits: Splits) -> None:
    """Refuse a trend that the rows of a target, or of a split, cannot determine."""
    if not F.shape[1]:
        return
    known = ~np.isnan(Y)
    if known.all():
        check_splits_fit_trend(F, splits)
        return
    for target, rows in enumerate(known.T):
        if rows.sum() <= F.shape[1] or svd(F[rows])[1][-1] < 1e-7:
            raise ValueError(
                f"The {rows.sum()} rows that have target {target} of y cannot "
                f"determine the trend's {F.shape[1]} coefficients. Use a simpler trend."
            )
        own_splits = restrict(splits, np.flatnonzero(rows), len(Y))
        check_splits_fit_trend(F[rows], own_splits)


def check_splits_fit_trend(F: Array, splits: Splits) -> None:
    """Refuse splits whose training rows cannot determine the trend."""
    if not F.shape[1]:
        return
    F = qr(F)[0]
    leverage = (F * F).sum(axis=1)
    if splits is None:
        left_out = list(np.flatnonzero(leverage > 0.99)[:, None])
    else:
        left_out = [np.concatenate(split) for split in splits]
    for out in left_out:
        if leverage[out].sum() <= 0.99:  # Then F keeps its rank without these rows.
            continue
        train = np.delete(F, out, axis=0)
        if len(train) < F.shape[1] or svd(train)[1][-1] < 1e-7:
            others = f" and {len(out) - 1} more" if len(out) > 1 else ""
            raise ValueError(
                f"A split is too small for the trend: without row {out[0]}{others}, "
                f"the {len(train)} training rows cannot determine its "
                f"{F.shape[1]} coefficients. Use a simpler trend or larger training "
                "sets, or drop columns that vary only within one split."
            )
