"""The training rows, in the one form that every step of a fit takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit
from sklearn.utils import assert_all_finite, check_array

from .._core.splits import (
    Splits,
    draw_splits,
    memberships,
    restrict,
    splits_from_labels,
)
from .._utils.arrays import (
    as_votes,
    centre_and_spread,
    fair_sample,
    large_weight,
    local_spreads_of,
    mean_variance,
    of_rows,
    quantile_of,
    spread_of,
)
from .._utils.caching import cached_property
from .._utils.types import Array
from .arguments import check_gradients
from .checks import check_groups, check_variances, for_each_row
from .given import Given
from .missing import Imputer, unfill
from .order import (
    LevelRanks,
    copy_labels,
    rank_levels,
    rank_rows,
    row_labels,
    with_ranks,
)
from .schema import Schema, Table
from .target import TargetTransform, Warp
from .ties import Ties, tied

#: Known noise drowns a row if it is this many times the variance of most of y.
_DROWNING = 1e3
#: It does not if the row's y stands out by this many of its own standard deviations.
_SIGNIFICANT = 4.0
#: An outlier gets noise of this many times its distance from the other values, which
#: leaves it next to no say.
_OUTLIER_STD = 10.0
#: A row that is set aside counts as at most this many deviations from the others. Its
#: own held-out prediction would otherwise be lost in rounding.
_FARTHEST = 100.0
#: A row teaches nothing if its weight is below this share of the upper quartile.
_WEIGHTLESS = 1e-6


def _is_drowned(Y: Array, noise: Array) -> Array:
    """Mark the rows whose known noise leaves them no say, unless too few would stay.

    Y is (n, n_targets), and the variances are (1 or n, 1 or n_targets).
    """
    if len(noise) > 1:
        low, median, high = (quantile_of(Y, level) for level in (0.25, 0.5, 0.75))
        # The quartiles coincide if most rows hold a filler.
        spread = np.where(high > low, high - low, spread_of(Y))
        noisy = (noise > _DROWNING * spread**2) & (spread > 0) & ~np.isnan(Y)
        stands_out = np.abs(Y - median) > _SIGNIFICANT * np.sqrt(noise)
        drowned = (noisy & ~stands_out).any(axis=1)
        if np.count_nonzero(~drowned) > 1:
            return drowned
    return np.zeros(len(Y), dtype=bool)


def _teaches(Y: Array, noise: Array, weights: Array | None) -> Array:
    """Mark the rows that neither their known noise nor their weight leaves out."""
    teaches = ~_is_drowned(Y, noise)
    if weights is None:
        return teaches
    has_say = teaches & (weights >= _WEIGHTLESS * large_weight(weights))
    return has_say if has_say.sum() > 1 else teaches


def _relative(weights: Array, unit: float | None) -> tuple[Array | None, float]:
    """Divide weights by a unit, or by their mean. None stands for ones."""
    if unit is None:
        unit = float(as_votes(weights).mean() if np.ptp(weights) else weights[0])
    return None if (weights == unit).all() else weights / unit, unit


def _ranks(X: Array, Y: Array, known: Array, *further: Array | None) -> Array:
    """Return each row's place in the order. Its other values tell equal rows apart."""
    tie_breakers = [Y.T, np.broadcast_to(known.T, (known.shape[1], len(Y)))]
    return rank_rows(X, tie_breakers + [each for each in further if each is not None])


def _ranks_apart(
    teaches: Array, X: Array, Y: Array, known: Array, *further: Array | None
) -> Array:
    """Put the rows that teach first, in the order that they would have alone."""
    if teaches.all():
        return _ranks(X, Y, known, *further)

    def ranks_among(rows: Array) -> Array:
        its_further = [of_rows(each, rows) for each in further]
        return _ranks(X[rows], Y[rows], _unless_shared(known, rows), *its_further)

    ranks = np.empty(len(Y), dtype=int)
    ranks[teaches] = ranks_among(teaches)
    ranks[~teaches] = teaches.sum() + ranks_among(~teaches)
    return ranks


def _as_floats(y: Array) -> Array:
    if not isinstance(y, np.ndarray) or y.dtype.kind != "f":
        y = check_array(y, ensure_2d=False, input_name="y")
    assert_all_finite(y, allow_nan=True, input_name="y")
    return y.astype(np.float64, copy=True)


def _unless_shared(values: Any, rows: Array) -> Any:
    """Pick rows, unless there is nothing or one value for all."""
    if values is None or len(values) == 1:
        return values
    return values[rows]


def _over(variances: Array, weights: Array | None) -> Array:
    return variances if weights is None else variances / weights[:, None]


def _capped(Y: Array, teaches: Array) -> Array:
    if teaches.all() or not teaches.any():
        return Y
    centre, spread = centre_and_spread(Y[teaches])
    limit = _FARTHEST * np.where(spread > 0, spread, 1.0)
    return np.where(teaches[:, None], Y, Y.clip(centre - limit, centre + limit))


def _joined(first: Array, second: Array, n_first: int, n_second: int) -> Array:
    """Stack the variances of two sets of rows. Either axis of each may have size 1."""
    width = max(first.shape[1], second.shape[1])
    above = np.broadcast_to(first, (n_first, width))
    below = np.broadcast_to(second, (n_second, width))
    return np.concatenate([above, below])


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainingData:
    """The arguments of `fit`, each row's standing, and y in the model's units.

    A row either **teaches** the transform, the kernel and the calibration, or it does
    not. The process is conditioned on every row, but `extra_noise` can leave one next
    to no say there. That is how a row is **set aside**.

    A row's noise, but for `noise_variance`, is the kernel's over its weight. Weights
    are kept relative to their mean, so that no step of a fit depends on their unit.

    A recipe learns from merged rows, in which copies are one heavier row. Those
    have a mean weight of 1 too, so in K every weight is divided by the `crowding`.
    """

    # What `fit` was given, in its own units.
    schema: Schema
    X: Array  # (n, d), as the kernel sees it once any gaps are filled.
    y: Array  # (n,) or (n, n_targets), with NaN where missing.
    groups: Array | None
    group_labels: Array | None  # The groups, as integers.
    alpha: Array  # (1 or n, 1)
    noise_variance: Array  # (1 or n, 1 or n_targets)
    gradients: Array | None  # (n, d): y's slope along each column, or NaN.
    slope_scales: Array | None = None  # (d,): sizes their steps. None: X's spreads.
    weights: Array | None = None  # (n,), over `weight_unit`. None stands for ones.
    weight_unit: float = 1.0  # The mean of `sample_weight`, as `votes`.
    kept: Array | None = None  # Marks these rows among all, if some had weight 0.
    left_out: Array | None = None  # The X of the others, if it can be read.
    has_cv: bool = False  # Whether the user chose the splits.
    cv_splits: Splits = None
    expects_time_order: bool = False  # Whether those take later rows for the future.

    rank: Array  # Each row's place in `order`.
    level_ranks: LevelRanks
    imputer: Imputer | None = None  # What has filled X, if it had gaps.

    copies: Array | None = None  # Labels of the rows that are merged, if any are.
    crowding: float = 1.0  # The mean weight of the merged rows, before that division.
    weight_power: float | None = None  # For the search. None is undecided, and is 1.

    teaches: Array
    extra_noise: Array  # (n,), in the model's units. No held-out band includes it.
    outliers: Array  # Marks the rows that are set aside for their errors.

    # The model's units.
    normalize: bool
    target: TargetTransform
    Y: Array  # (n, n_targets). It is capped in a row that does not teach.
    known_noise: Array  # `noise_variance`.
    noise: Array  # All that K adds to the kernel: (n, 1), or (n, n_targets).

    @classmethod
    def of(
        cls,
        table: Table,
        y: Array,
        given: Given,
        *,
        alpha: ArrayLike,
        weight_unit: float | None = None,
    ) -> "TrainingData":
        """Check and copy the arguments that go with a table. y keeps its units."""
        y = _as_floats(y)
        Y = y.reshape(len(y), -1)
        n, n_targets = Y.shape
        groups, group_labels = check_groups(given.groups, n)
        alpha = check_variances(alpha, "alpha", n, 1)
        known = 0.0 if given.noise_variance is None else given.noise_variance
        # A missing target has no noise.
        if np.shape(known) == Y.shape and np.isnan(Y).any():
            known = np.where(np.isnan(Y), 0.0, known)
        known = check_variances(known, "noise_variance", n, n_targets).copy()
        level_ranks = rank_levels(table.schema, table.X)
        gradients = check_gradients(given.gradients, table.schema, table.X, Y)
        as_given = np.ones(1) if given.weights is None else given.weights
        is_first = weight_unit is None
        weights, weight_unit = _relative(for_each_row(as_given, n), weight_unit)
        if is_first and not table.schema.for_recipe:
            alpha = alpha / weight_unit  # Beside a user's kernel, it is for weight 1.
        teaches = _teaches(Y, known, weights)
        ranked = with_ranks(table.X, level_ranks)
        return cls(
            schema=table.schema,
            X=table.X,
            y=y,
            groups=None if groups is None else groups.copy(),
            group_labels=group_labels,
            alpha=alpha.copy(),
            noise_variance=known,
            gradients=gradients,
            slope_scales=None if gradients is None else local_spreads_of(table.X),
            weights=weights,
            weight_unit=weight_unit,
            kept=given.kept,
            rank=_ranks_apart(teaches, ranked, Y, known, group_labels, weights),
            level_ranks=level_ranks,
            teaches=teaches,
            extra_noise=np.zeros(n),
            outliers=np.zeros(n, dtype=bool),
            normalize=False,
            target=TargetTransform.of(Y, normalize=False, warp=None),
            Y=Y,
            known_noise=known,
            noise=np.zeros((n, 1)) + _over(alpha, weights) + known,
        )

    def __len__(self) -> int:
        return len(self.y)

    @property
    def observed(self) -> Array:
        """y in its own units, (n, n_targets)."""
        return self.y.reshape(len(self.y), -1)

    @property
    def is_weighted(self) -> bool:
        """Whether any row's weight is other than 1, in the user's units."""
        return self.weights is not None or self.weight_unit != 1

    @property
    def all_weights(self) -> Array:
        """`weights`, even if they are ones."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @cached_property
    def votes(self) -> Array | None:
        """What each row counts for in a mean over the rows. None stands for ones."""
        return as_votes(self.weights)

    @property
    def all_votes(self) -> Array:
        """`votes`, even if they are ones."""
        return np.ones(len(self)) if self.votes is None else self.votes

    @property
    def weights_in_K(self) -> Array | None:
        """What divides each row's noise in the covariance. None stands for ones."""
        return self.weights if self.crowding == 1 else self.all_weights / self.crowding

    @property
    def is_kept(self) -> Array:
        """`kept`, even if all rows are."""
        return np.ones(len(self), dtype=bool) if self.kept is None else self.kept

    def positions(self, rows: Array) -> Array:
        """Return where some rows stood among all that the user gave."""
        return np.flatnonzero(self.is_kept)[rows]

    def among_all(self, values: Array) -> Array:
        """Spread each row's values over all that the user gave, with 0 for the rest."""
        if self.kept is None:
            return values
        spread = np.zeros((len(self.kept), *values.shape[1:]), dtype=values.dtype)
        spread[self.kept] = values
        return spread

    @property
    def unfilled(self) -> Array:
        """X as the schema read it, with NaN in its gaps."""
        return unfill(self.schema, self.X)

    @property
    def uncapped(self) -> Array:
        """Y, with the true values of the rows that do not teach."""
        if self.teaches.all():
            return self.Y
        true_values = self.target.transform(self.observed)
        return np.where(self.teaches[:, None], self.Y, true_values)

    @property
    def slopes(self) -> Array | None:
        """The known slopes of Y, (n, d). A row that is set aside has none."""
        if self.gradients is None:
            return None
        slopes = self.gradients * self.target.slope_at(self.observed)
        return np.where(self.extra_noise[:, None] > 0, np.nan, slopes)

    @property
    def scored(self) -> Array:
        """Mark the rows by which a model is judged: those that teach, and outliers."""
        return self.teaches | self.outliers

    @cached_property
    def coded_as_missing(self) -> Array:
        """Mark the scored rows whose y is a code, such as -9999."""
        return tied(self.observed, Ties.is_code).any(axis=1) & self.scored

    @cached_property
    def order(self) -> Array:
        """The rows, in an order that ignores the one in which they were given."""
        return np.argsort(self.rank)

    def in_order(self, marked: Array) -> Array:
        """List the rows of a mask, in `order`."""
        return self.order[marked[self.order]]

    def sample(self, count: float) -> Array:
        """List a fair sample of at most `count` rows, in `order`."""
        return self.order[fair_sample(len(self), count)]

    @cached_property
    def copy_labels(self) -> Array | None:
        """Labels shared by rows that are copies in X and y, if there are any."""
        labels = copy_labels(self.X, np.nan_to_num(self.observed, nan=np.inf))
        # With fewer than three distinct rows, copies are all there is to learn from.
        return labels if 3 <= labels.max() + 1 < len(labels) else None

    def with_copies_found(self) -> "TrainingData":
        """Label the copies that share their group and every split, to be merged."""
        is_strict = self.has_cv and self.cv_splits is None
        if self.copies is not None:
            return self
        if is_strict or self.copy_labels is None:
            return self
        keys = [self.copy_labels, memberships(self.cv_splits, len(self))]
        if self.group_labels is not None:
            keys.append(self.group_labels)
        copies = row_labels(*keys)
        if copies.max() + 1 == len(self):
            return self
        crowding = float(as_votes(np.bincount(copies, self.all_weights)).mean())
        return replace(self, copies=copies, crowding=crowding)

    def for_learning(self) -> "TrainingData":
        """Merge the copies, and take the weights to their power."""
        merged = self._merged()
        if self.weight_power is None or self.weight_power == 1:
            return merged
        weights = merged.all_weights**self.weight_power
        return replace(merged, weights=weights, weight_power=1.0).in_units(self.target)

    def _merged(self) -> "TrainingData":
        """Return one row for each set of copies, with the sum of their weights."""
        if self.copies is None:
            return self
        labels = row_labels(self.copies, self.teaches, self.extra_noise > 0)
        _, firsts = np.unique(labels[self.order], return_index=True)
        rows = self.order[firsts]
        distinct = self.subset(rows)
        weights = np.bincount(labels, self.all_weights) / self.crowding
        X = with_ranks(distinct.unfilled, self.level_ranks)
        known = distinct.noise_variance
        merged = replace(
            distinct,
            weights=weights,
            copies=None,
            crowding=1.0,
            has_cv=self.has_cv,
            cv_splits=restrict(self.cv_splits, rows, len(self)),
            rank=_ranks(X, distinct.observed, known, distinct.group_labels, weights),
        )
        return merged.in_units(self.target)

    def distinct_rows(self, *, copies_together: bool, most: float = np.inf) -> Array:
        """List one row of each set of copies, or a sample of `most`, in `order`."""
        rows = self.order
        # Copies would reward the likelihood without limit for zero noise.
        if copies_together and self.copy_labels is not None:
            _, firsts = np.unique(self.copy_labels[rows], return_index=True)
            rows = rows[np.sort(firsts)]
        return rows[fair_sample(len(rows), most)]

    def varied_sample(self, most: float, *, copies_together: bool) -> Array:
        """Return `distinct_rows`, and any more that make each column vary."""
        rows = self.distinct_rows(copies_together=copies_together, most=most)
        if len(self) <= most:
            return rows
        constant = np.ptp(self.X[rows], axis=0) == 0
        differs = self.X[:, constant] != self.X[rows[0], constant]
        return np.union1d(rows, differs.argmax(axis=0)[differs.any(axis=0)])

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

    def splits(self, *, copies_together: bool) -> Splits:
        """Return the user's splits, or else those of `fold_labels`."""
        if self.has_cv:
            return self.cv_splits
        return splits_from_labels(self.fold_labels(copies_together=copies_together))

    def with_cv(self, cv: Any) -> "TrainingData":
        """Draw the splits that a `cv` parameter stands for."""
        names_rows = isinstance(cv, PredefinedSplit) or np.iterable(cv)
        if cv is None:
            splits = None
        elif names_rows and self.kept is not None:  # It counts those left out too.
            of_all = draw_splits(cv, self.kept, self.kept, groups=None)
            splits = restrict(of_all, np.flatnonzero(self.kept), len(self.kept))
        else:
            splits = draw_splits(cv, self.X, self.y, self.groups)
        return replace(
            self,
            has_cv=cv is not None,
            cv_splits=splits,
            expects_time_order=isinstance(cv, TimeSeriesSplit),
        )

    def require_every_target(self) -> None:
        """Refuse a target that no row has."""
        empty = np.flatnonzero(np.isnan(self.observed).all(axis=0))
        if len(empty):
            raise ValueError(
                f"Columns {empty.tolist()} of y hold only NaN or other missing values, "
                "so nothing can be learned of them. Drop them."
            )

    def subset(self, rows: Array) -> "TrainingData":
        """Return some of the rows, in the same units, without the user's splits."""
        if not self.has_cv and np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            groups=_unless_shared(self.groups, rows),
            group_labels=_unless_shared(self.group_labels, rows),
            alpha=_unless_shared(self.alpha, rows),
            noise_variance=_unless_shared(self.noise_variance, rows),
            gradients=_unless_shared(self.gradients, rows),
            weights=of_rows(self.weights, rows),
            kept=None,
            left_out=None,
            has_cv=False,
            cv_splits=None,
            rank=self.rank[rows],
            copies=of_rows(self.copies, rows),
            teaches=self.teaches[rows],
            extra_noise=self.extra_noise[rows],
            outliers=self.outliers[rows],
            Y=self.Y[rows],
            known_noise=_unless_shared(self.known_noise, rows),
            noise=self.noise[rows],
        )

    def teaching(self) -> "TrainingData":
        """Return the rows that teach, in `order`."""
        return self.subset(self.in_order(self.teaches))

    def of_targets(
        self, targets: Array | slice, warp: Warp | None = None
    ) -> "TrainingData":
        """Return some of the targets, under a transform of their own."""
        known = self.noise_variance
        if known.shape[1] > 1:
            known = known[:, targets]
        chosen = replace(self, y=self.observed[:, targets], noise_variance=known)
        return chosen.warped(warp)

    def joined(self, new: "TrainingData") -> "TrainingData":
        """Append rows that are in the same units, and whose schema extends this one."""
        counts = len(self), len(new)
        groups = None
        if self.groups is not None and new.groups is not None:
            groups = np.concatenate([self.groups, new.groups])
        groups, group_labels = check_groups(groups, sum(counts))
        X = np.concatenate([self.X, new.X])
        y = np.concatenate([self.observed, new.observed])
        weights = np.append(self.all_weights, new.all_weights)
        kept = np.append(self.is_kept, new.is_kept)
        left_out: Any = [each.left_out for each in (self, new) if each.kept is not None]
        is_readable = left_out and all(each is not None for each in left_out)
        return replace(
            self,
            weights=None if (weights == 1).all() else weights,
            kept=None if kept.all() else kept,
            left_out=np.concatenate(left_out) if is_readable else None,
            copies=None,
            schema=new.schema,
            X=X,
            y=y.reshape(len(y), *self.y.shape[1:]),
            groups=groups,
            group_labels=group_labels,
            noise_variance=_joined(self.noise_variance, new.noise_variance, *counts),
            has_cv=False,
            cv_splits=None,
            rank=np.append(self.rank, len(self) + new.rank),
            level_ranks=rank_levels(new.schema, unfill(new.schema, X)),
            teaches=np.append(self.teaches, new.teaches),
            extra_noise=np.append(self.extra_noise, new.extra_noise),
            outliers=np.append(self.outliers, new.outliers),
            Y=np.concatenate([self.Y, new.Y]),
            known_noise=_joined(self.known_noise, new.known_noise, *counts),
            noise=_joined(self.noise, new.noise, *counts),
        )

    def set_aside(self, rows: Array) -> "TrainingData":
        """Take all say from the rows of a mask, whatever their errors."""
        changed = replace(
            self,
            teaches=self.teaches & ~rows,
            extra_noise=np.where(rows, 1.0, self.extra_noise),
            outliers=self.outliers & ~rows,
        )
        return changed.in_units(self.target)

    def with_outliers(self, outliers: Array) -> "TrainingData":
        """Set these outliers aside, and no others. y is scaled to the other rows."""
        changed = replace(
            self,
            teaches=self.scored & ~outliers,
            extra_noise=np.where(self.outliers, 0.0, self.extra_noise),
            outliers=outliers,
        )
        return changed.warped(self.target.warp)

    def without_fold(self, fold: Array) -> "TrainingData":
        """Keep a fold from teaching. Only the outliers outside it are judged anew."""
        unjudged = self.set_aside(self.outliers & fold)
        unjudged = unjudged.with_outliers(np.zeros(len(self), dtype=bool))
        return replace(unjudged, teaches=unjudged.teaches & ~fold)

    def warped(self, warp: Warp | None) -> "TrainingData":
        """Warp y, and then scale it to the rows that teach, if `normalize`."""
        target = TargetTransform.of(
            self.observed[self.teaches],
            normalize=self.normalize,
            warp=warp,
            weights=of_rows(self._votes_of_copies(), self.teaches),
        )
        return self.in_units(target)

    def _votes_of_copies(self) -> Array | None:
        """Return `votes`, with those of each merged row shared among its copies."""
        if self.copies is None:
            return self.votes
        _, labels = np.unique(self.copies, return_inverse=True)
        totals = np.bincount(labels, self.all_weights)
        return self.all_weights * (as_votes(totals) / totals)[labels]

    def in_units(self, target: TargetTransform) -> "TrainingData":
        """Put y and its noise into the units of a transform."""
        absent = np.isnan(self.observed)
        Y = target.transform(self.observed)
        if self.normalize:  # What varies only by rounding is constant.
            is_constant = spread_of(self.observed[self.teaches]) == 0
            Y[np.ix_(self.teaches, is_constant)] = 0.0
        Y[absent] = np.nan
        Y = _capped(Y, self.teaches)

        extra_noise = self._extra_noise(Y)
        known_noise = self.noise_variance
        if known_noise.any():
            # A warp converts it at the row's own y, unless that may be anything.
            is_doubtful = (extra_noise > 0) | self._drowned()
            level = np.where(is_doubtful[:, None] | absent, 0.0, Y)
            known_noise = target.scale_variance(known_noise, level)
        noise = (
            _over(self.alpha, self.weights_in_K) + known_noise + extra_noise[:, None]
        )
        if absent.any():
            noise = np.broadcast_to(noise, Y.shape).copy()
        elif (noise == noise[:, :1]).all():
            noise = noise[:, :1].copy()
        return replace(
            self,
            target=target,
            Y=Y,
            extra_noise=extra_noise,
            known_noise=known_noise,
            noise=noise,
        )

    def _drowned(self) -> Array:
        if self.teaches.all():
            return ~self.teaches
        return ~self.teaches & _is_drowned(self.observed, self.noise_variance)

    def _extra_noise(self, Y: Array) -> Array:
        """Return the variances that set rows aside. No error has a part in them."""
        variance = np.zeros(len(Y))
        if self.extra_noise.any():
            largest = (_OUTLIER_STD * _FARTHEST) ** 2 * mean_variance(Y)
            variance[self.extra_noise > 0] = largest
        if self.outliers.any():
            centre, spread = centre_and_spread(Y[self.teaches])
            distance = np.abs(Y[self.outliers] - centre) + spread
            farthest = np.fmax.reduce(distance, axis=1)
            variance[self.outliers] = (_OUTLIER_STD * farthest) ** 2
        return variance
