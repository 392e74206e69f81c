"""The training rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_array

from .._utils.arrays import centre_and_spread, mean_variance, quantile_of, spread_of
from .._utils.types import Array
from .arguments import check_gradients
from .checks import check_groups, check_variances
from .missing import Imputer
from .order import LevelRanks, copy_labels, rank_levels, rank_rows, with_ranks
from .schema import Schema, Table
from .target import TargetTransform, Warp

#: Equal values this many ranges away from all the others are a code.
_ABSURD = 100.0


def coded_as_missing(Y: Array) -> Array:
    """Mark the rows of a repeated extreme that is absurdly far out.

    Held-out errors cannot expose these, since they predict each other.
    """
    marked = np.zeros(len(Y), dtype=bool)
    for column in Y.T:
        y = column[~np.isnan(column)]
        if not len(y):
            continue
        for extreme in (y.min(), y.max()):
            rest = y[y != extreme]
            is_minority = 1 < len(y) - len(rest) < len(y) / 4
            if (
                is_minority
                and 0 < _ABSURD * np.ptp(rest) < np.abs(rest - extreme).min()
            ):
                marked |= column == extreme
    return marked


#: A row says nothing if its known noise is this many times the variance of most of y...
_UNINFORMATIVE = 1e3
#: ...unless its y stands out from theirs by this many of its own standard deviations.
_SIGNIFICANT = 4.0


def _informative(Y: Array, noise: Array) -> Array:
    """Mark the rows that known noise does not drown; all, if too few would be left."""
    if len(noise) > 1:
        low, median, high = (quantile_of(Y, level) for level in (0.25, 0.5, 0.75))
        noisy = (
            (noise > _UNINFORMATIVE * (high - low) ** 2) & (high > low) & ~np.isnan(Y)
        )
        stands_out = np.abs(Y - median) > _SIGNIFICANT * np.sqrt(noise)
        kept = ~(noisy & ~stands_out).any(axis=1)
        if kept.sum() > 1:
            return kept
    return np.ones(len(Y), dtype=bool)


def _as_floats(y: Array) -> Array:
    if not isinstance(y, np.ndarray) or y.dtype.kind != "f":
        y = check_array(y, ensure_2d=False, input_name="y")
    assert_all_finite(y, allow_nan=True, input_name="y")
    return y.astype(np.float64, copy=False)


def _of_rows(values: Any, rows: Array) -> Any:
    """Pick rows, unless there is nothing or one value for all."""
    if values is None or len(values) == 1:
        return values
    return values[rows]


@dataclass(frozen=True, kw_only=True)
class Observations:
    """What `fit` was given, checked, in its own units."""

    schema: Schema
    X: Array
    y: Array
    groups: Array | None
    group_labels: Array | None  # The groups, as integers.
    alpha: Array  # (1 or n, 1)
    noise_variance: Array  # (1 or n, 1 or n_targets)
    informative: Array  # False where so much noise is known that a row says nothing.
    rank: Array  # Each row's place in `order`.
    level_ranks: LevelRanks
    strays: Array | None = None  # Rows that say nothing either, as their date is wrong.
    imputer: Imputer | None = None  # What has filled X, if it had missing values.
    gradients: Array | None = None  # y's slope along each column of X, or NaN.

    @classmethod
    def of(
        cls,
        table: Table,
        y: Array,
        *,
        groups: ArrayLike | None,
        noise_variance: ArrayLike | None,
        alpha: ArrayLike,
        gradients: Any = None,
    ) -> "Observations":
        """Check the arguments that go with a table."""
        y = _as_floats(y)
        Y = y.reshape(len(y), -1)
        n, n_targets = Y.shape
        groups, group_labels = check_groups(groups, n)
        alpha = check_variances(alpha, "alpha", n, 1)
        known = 0.0 if noise_variance is None else noise_variance
        # A missing target has no noise.
        if np.shape(known) == Y.shape and np.isnan(Y).any():
            known = np.where(np.isnan(Y), 0.0, known)
        known = check_variances(known, "noise_variance", n, n_targets)
        level_ranks = rank_levels(table.schema, table.X)
        tie_breakers = [Y.T, np.broadcast_to(known.T, (known.shape[1], n))]
        if group_labels is not None:
            tie_breakers.append(group_labels)
        return cls(
            schema=table.schema,
            X=table.X,
            y=y,
            groups=groups,
            group_labels=group_labels,
            alpha=alpha,
            noise_variance=known,
            informative=_informative(Y, known),
            rank=rank_rows(with_ranks(table.X, level_ranks), tie_breakers),
            level_ranks=level_ranks,
            gradients=check_gradients(gradients, table.schema, table.X, Y),
        )

    @property
    def Y(self) -> Array:
        """y, with shape (n, n_targets)."""
        return self.y.reshape(len(self.y), -1)

    def require_every_target(self) -> None:
        """Refuse a target that no row has."""
        empty = np.flatnonzero(np.isnan(self.Y).all(axis=0))
        if len(empty):
            raise ValueError(
                f"Columns {empty.tolist()} of y hold only NaN or other missing values, "
                "so nothing can be learned of them. Drop them."
            )

    def subset(self, rows: Array) -> "Observations":
        """Return some of the rows."""
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            groups=_of_rows(self.groups, rows),
            group_labels=_of_rows(self.group_labels, rows),
            alpha=_of_rows(self.alpha, rows),
            noise_variance=_of_rows(self.noise_variance, rows),
            informative=self.informative[rows],
            rank=self.rank[rows],
            strays=_of_rows(self.strays, rows),
            gradients=None if self.gradients is None else self.gradients[rows],
        )

    def of_targets(self, targets: Array | slice) -> "Observations":
        """Return some of the targets."""
        known = self.noise_variance
        if known.shape[1] > 1:
            known = known[:, targets]
        return replace(self, y=self.Y[:, targets], noise_variance=known)

    @cached_property
    def coded_as_missing(self) -> Array:
        """Mark the rows whose y is a code, such as -9999, and not known to be noise."""
        return coded_as_missing(self.Y) & self.informative

    @cached_property
    def copy_labels(self) -> Array | None:
        """Labels shared by rows that are copies in X and y, if there are any."""
        labels = copy_labels(self.X, np.nan_to_num(self.Y, nan=np.inf))
        # With fewer than three distinct rows, copies are all there is to learn from.
        return labels if 3 <= labels.max() + 1 < len(labels) else None

    @cached_property
    def order(self) -> Array:
        """The rows, in an order that ignores the one in which they were given."""
        return np.argsort(self.rank)

    @property
    def informative_rows(self) -> Array:
        """The rows that say anything, in `order`."""
        return self.order[self.informative[self.order]]

    def fold_labels(self, *, copies_together: bool) -> Array | None:
        """Label the rows that `cv=None` holds out together; None for one at a time."""
        if self.group_labels is None or len(self.y) == 1:
            return self.copy_labels if copies_together else None
        if not self.group_labels.any():
            raise ValueError(
                "groups has a single label, so holding it out leaves no rows to "
                "predict from. Pass at least two groups, or none."
            )
        return self.group_labels

    def distinct_rows(self, *, copies_together: bool, most: int | None = None) -> Array:
        """Return one row of each set of copies, or a sample of `most`, in `order`."""
        rows = self.order
        # Copies would reward the likelihood without limit for zero noise.
        if copies_together and self.copy_labels is not None:
            _, firsts = np.unique(self.copy_labels[rows], return_index=True)
            rows = rows[np.sort(firsts)]
        if most is not None and most < len(rows):
            drawn = np.random.default_rng(0).choice(len(rows), most, replace=False)
            rows = rows[np.sort(drawn)]
        return rows


#: An outlier gets noise of this many times its distance from the other values, which
#: leaves it next to no say.
_OUTLIER_STD = 10.0
#: A row that is set aside counts as at most this many deviations from the others. Its
#: own held-out prediction would otherwise be lost in rounding.
_FARTHEST = 100.0


def _capped(Y: Array, trusted: Array) -> Array:
    if trusted.all() or not trusted.any():
        return Y
    centre, spread = centre_and_spread(Y[trusted])
    limit = _FARTHEST * np.where(spread > 0, spread, 1.0)
    return np.where(trusted[:, None], Y, Y.clip(centre - limit, centre + limit))


def _outlier_variance(Y: Array, outliers: Array, trusted: Array) -> Array:
    """Return each row's extra noise variance. No row's error has a part in it."""
    variance = np.zeros(len(Y))
    if outliers.any():
        centre, spread = centre_and_spread(Y[trusted])
        distance = np.abs(Y[outliers] - centre) + spread
        variance[outliers] = (_OUTLIER_STD * np.fmax.reduce(distance, axis=1)) ** 2
    return variance


def slopes_of(
    gradients: Array | None, Y: Array, target: TargetTransform, outlier_variance: Array
) -> Array | None:
    """Normalise the slopes of Y. Those of an outlier are set aside with it."""
    if gradients is None:
        return None
    return np.where(
        outlier_variance[:, None] > 0, np.nan, gradients * target.slope_at(Y)
    )


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """What a fit works on. `Y` and the variances are in the units of `target`.

    Only `trusted` rows teach the transform, the kernel and the calibration. The others
    are outliers, or have so much known noise that they say nothing.
    """

    given: Observations
    normalize: bool
    target: TargetTransform
    outliers: Array
    Y: Array  # (n, n_targets), NaN where missing, and capped where set aside.
    outlier_variance: Array  # The outliers' extra noise, (n,).
    noise: Array  # With that. One column, or one a target if their K differ.

    @classmethod
    def of(
        cls,
        given: Observations,
        *,
        normalize: bool,
        warp: Warp | None = None,
        outliers: Array | None = None,
        target: TargetTransform | None = None,
    ) -> "TrainingData":
        """Transform y: by a given `target`, or by one that suits the trusted rows."""
        if outliers is None:
            outliers = np.zeros(len(given.y), dtype=bool)
        trusted = given.informative & ~outliers
        if target is None:
            target = TargetTransform.of(
                given.Y[trusted], normalize=normalize, warp=warp
            )
        absent = np.isnan(given.Y)
        Y = target.transform(given.Y)
        if normalize:  # What varies only by rounding is constant.
            Y[np.ix_(trusted, spread_of(given.Y[trusted]) == 0)] = 0.0
        Y[absent] = np.nan
        Y = _capped(Y, trusted)

        outlier_variance = _outlier_variance(Y, outliers, trusted)
        if given.strays is not None:
            outlier_variance[given.strays] = (
                _OUTLIER_STD * _FARTHEST
            ) ** 2 * mean_variance(Y)
        level = np.where(trusted[:, None] & ~absent, Y, 0.0)
        known = given.alpha + target.scale_variance(given.noise_variance, level)
        noise = known + outlier_variance[:, None]
        if absent.any():
            noise = np.broadcast_to(noise, Y.shape).copy()
        elif (noise == noise[:, :1]).all():
            noise = noise[:, :1].copy()
        return cls(
            given=given,
            normalize=normalize,
            target=target,
            outliers=outliers,
            Y=Y,
            outlier_variance=outlier_variance,
            noise=noise,
        )

    def __len__(self) -> int:
        return len(self.Y)

    @property
    def X(self) -> Array:
        """The rows."""
        return self.given.X

    @property
    def schema(self) -> Schema:
        """The types of their columns."""
        return self.given.schema

    @property
    def trusted(self) -> Array:
        """Mark the rows that teach."""
        return self.given.informative & ~self.outliers

    @property
    def trusted_rows(self) -> Array:
        """List them, in the order that ignores the given one."""
        order = self.given.order
        return order[self.trusted[order]]

    @property
    def uncapped(self) -> Array:
        """Y, with the true values of the rows that are set aside."""
        if self.trusted.all():
            return self.Y
        return np.where(
            self.trusted[:, None], self.Y, self.target.transform(self.given.Y)
        )

    @property
    def gradients(self) -> Array | None:
        """The known slopes of Y."""
        given = self.given
        return slopes_of(given.gradients, given.Y, self.target, self.outlier_variance)

    def warped(self, warp: Warp | None) -> "TrainingData":
        """Return the same data under another warp."""
        return self.of(
            self.given, normalize=self.normalize, warp=warp, outliers=self.outliers
        )

    def subset(self, rows: Array) -> "TrainingData":
        """Return some of the rows, under the same transform."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(
            self,
            given=self.given.subset(rows),
            outliers=self.outliers[rows],
            Y=self.Y[rows],
            outlier_variance=self.outlier_variance[rows],
            noise=self.noise[rows],
        )

    def only_trusted(self) -> "TrainingData":
        """Return the `trusted_rows`, under the same transform."""
        return self.subset(self.trusted_rows)
