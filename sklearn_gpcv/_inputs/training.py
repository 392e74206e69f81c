"""The arguments of `fit`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_array

from .._arrays import spread_of
from .._typing import Array
from .checks import check_groups, check_variances
from .copies import copy_labels
from .schema import Schema, Table
from .target import TargetTransform, check_domain
from .warp import Log, Warp

#: A row says nothing if its known noise is this many times the variance of most of y.
_UNINFORMATIVE = 1e3


def _informative(Y: Array, noise: Array) -> Array:
    """Mark the rows that known noise does not drown; all, if too few would be left."""
    if len(noise) > 1:
        low, high = np.quantile(Y, [0.25, 0.75], axis=0)
        drowned = (noise > _UNINFORMATIVE * (high - low) ** 2) & (high > low)
        kept = ~drowned.any(axis=1)
        if kept.sum() > 1:
            return kept
    return np.ones(len(Y), dtype=bool)


def _as_floats(y: Array) -> Array:
    if not isinstance(y, np.ndarray) or y.dtype.kind != "f":
        y = check_array(y, ensure_2d=False, input_name="y")
    assert_all_finite(y, input_name="y")
    return y.astype(np.float64, copy=False)


def _of_rows(values: Array | None, rows: Array) -> Array | None:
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

    @classmethod
    def of(
        cls,
        table: Table,
        *,
        groups: ArrayLike | None,
        noise_variance: ArrayLike | None,
        alpha: ArrayLike,
    ) -> "Observations":
        """Check the arguments that go with a table."""
        y = _as_floats(table.y)
        Y = y.reshape(len(y), -1)
        n, n_targets = Y.shape
        groups, group_labels = check_groups(groups, n)
        alpha = check_variances(alpha, "alpha", n, 1)
        known = 0.0 if noise_variance is None else noise_variance
        known = check_variances(known, "noise_variance", n, n_targets)
        return cls(
            schema=table.schema,
            X=table.X,
            y=y,
            groups=groups,
            group_labels=group_labels,
            alpha=alpha,
            noise_variance=known,
            informative=_informative(Y, known),
        )

    @property
    def Y(self) -> Array:
        """y, with shape (n, n_targets)."""
        return self.y.reshape(len(self.y), -1)

    def subset(self, rows: Array) -> "Observations":
        """Return some of the rows."""
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            groups=_of_rows(self.groups, rows),
            group_labels=_of_rows(self.group_labels, rows),
            alpha=self.alpha if len(self.alpha) == 1 else self.alpha[rows],
            noise_variance=self._noise_variance_of(rows),
            informative=self.informative[rows],
        )

    def _noise_variance_of(self, rows: Array) -> Array:
        known = self.noise_variance
        return known if len(known) == 1 else known[rows]

    @cached_property
    def copy_labels(self) -> Array | None:
        """Labels shared by rows that are copies in X and y, if there are any."""
        labels = copy_labels(self.X, self.Y)
        # With fewer than three distinct rows, copies are all there is to learn from.
        return labels if 3 <= labels.max() + 1 < len(labels) else None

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
        """Return one row of each set of copies, or a fixed sample of `most` of them."""
        rows = np.arange(len(self.y))
        # Copies would reward the likelihood without limit for zero noise.
        if copies_together and self.copy_labels is not None:
            _, rows = np.unique(self.copy_labels, return_index=True)
        if most is not None and most < len(rows):
            rows = np.random.default_rng(0).choice(rows, most, replace=False)
        return np.sort(rows)


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """Observations under one transform of y. `Y` and `noise` are in its units.

    Only `trusted` rows teach the transform, the kernel and the calibration. The others
    are outliers, or have so much known noise that they say nothing.
    """

    given: Observations
    normalize: bool
    target: TargetTransform
    outliers: Array
    expected: Array  # What the outliers' y should have been.
    Y: Array  # (n, n_targets)
    doubt: Array  # The outliers' extra noise, (n, 1).
    noise: Array  # With the doubt. One column, or one a target where they differ.

    @classmethod
    def of(
        cls,
        given: Observations,
        *,
        normalize: bool,
        warp: Warp | None = None,
        outliers: Array | None = None,
        expected: Array | None = None,
        target: TargetTransform | None = None,
    ) -> "TrainingData":
        """Transform y: by a given `target`, or by one that suits the trusted rows."""
        if outliers is None:
            outliers = np.zeros(len(given.y), dtype=bool)
        trusted = given.informative & ~outliers
        if target is None:
            target = TargetTransform.of(given.Y[trusted], normalize, warp)
        Y = target.transform(given.Y)
        if normalize:  # What varies only by rounding is constant.
            Y[np.ix_(trusted, spread_of(given.Y[trusted]) == 0)] = 0.0

        doubt = np.zeros((len(Y), 1))
        expected = given.Y[:0] if expected is None else expected
        if len(expected):
            errors = Y[outliers] - target.transform(expected)
            doubt[outliers, 0] = (errors**2).max(axis=1)
        level = np.where(trusted[:, None], Y, 0.0)
        noise = given.alpha + target.scale_variance(given.noise_variance, level) + doubt
        if (noise == noise[:, :1]).all():
            noise = noise[:, :1].copy()
        return cls(
            given=given,
            normalize=normalize,
            target=target,
            outliers=outliers,
            expected=expected,
            Y=Y,
            doubt=doubt,
            noise=noise,
        )

    @classmethod
    def logged(cls, given: Observations, normalize: bool) -> "TrainingData":
        Y = given.Y[given.informative]
        warp = Log(Y.min(axis=0))
        check_domain(Y, Y <= 0, warp)
        return cls.of(given, normalize=normalize, warp=warp)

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

    def warped(self, warp: Warp | None, normalize: bool = False) -> "TrainingData":
        """Return the same data under another warp."""
        return self.of(
            self.given,
            normalize=self.normalize or normalize,
            warp=warp,
            outliers=self.outliers,
            expected=self.expected,
        )

    def doubting(self, outliers: Array, expected: Array) -> "TrainingData":
        """Return the data with some outliers, whose y should have been `expected`."""
        return self.of(
            self.given,
            normalize=self.normalize,
            warp=self.target.warp if isinstance(self.target.warp, Log) else None,
            outliers=outliers,
            expected=expected,
        )

    def subset(self, rows: Array) -> "TrainingData":
        """Return some of the trusted rows, under the same transform."""
        if len(rows) == len(self):
            return self
        return replace(
            self,
            given=self.given.subset(rows),
            outliers=self.outliers[rows],
            expected=self.expected[:0],
            Y=self.Y[rows],
            doubt=self.doubt[rows],
            noise=self.noise[rows],
        )

    def only_trusted(self) -> "TrainingData":
        """Return the trusted rows, under the same transform."""
        return self.subset(np.flatnonzero(self.trusted))
