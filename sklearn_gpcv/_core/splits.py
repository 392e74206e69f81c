"""Cross-validation splits, and the plan for computing them."""

from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import LeaveOneOut, check_cv

from .._utils.linalg import PANEL
from .._utils.types import Array

#: For each split, its test rows and the other rows missing from its training set.
#: None is leave-one-out.
Splits: TypeAlias = list[tuple[Array, Array]] | None

#: Python's cost of treating one split by itself, in floating-point operations.
_OVERHEAD = 5e6


def splits_from_labels(labels: Array | None) -> Splits:
    """Hold out together the rows that share an integer label, if there are labels."""
    if labels is None:
        return None
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    if len(starts) == len(labels) - 1:
        return None
    nothing = np.empty(0, dtype=np.intp)
    return [(rows, nothing) for rows in np.split(order, starts)]


def _picked(rows: Array, index: Any) -> Array:
    """Apply a mask or some row numbers, which may be an empty list."""
    return rows[np.asarray(index)] if len(index) else rows[:0]


def draw_splits(cv: Any, X: Array, y: Array, groups: Array | None) -> Splits:
    """Run a splitter once, and check what it yields."""
    if type(cv) is LeaveOneOut:
        return None
    rows = np.arange(len(y))
    splits = []
    for number, pair in enumerate(check_cv(cv).split(X, y, groups)):
        try:
            train, test = pair
            train = _picked(rows, train)
            test = _picked(rows, test)
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"Split {number} of cv is not a (train, test) pair of row numbers "
                f"below {len(y)}. Inside a search or cross_val_score, which fit on a "
                "subset of the rows, pass a splitter rather than a list of splits."
            ) from error
        uses = np.bincount(np.concatenate([train, test]), minlength=len(y))
        if uses.max() > 1 or not len(train):
            fault = "uses a row twice" if len(train) else "has no training rows"
            raise ValueError(
                f"Split {number} of cv {fault}. Give each split a training set and "
                "a test set with no row in common and none repeated."
            )
        if len(test):
            splits.append((test, np.flatnonzero(uses == 0)))
    if not splits:
        raise ValueError(
            "cv gave no split with test rows. A generator is used up by one fit: "
            "pass a list of splits or a splitter."
        )
    return splits


def restrict(splits: Splits, rows: Array, n: int) -> Splits:
    """Return the splits of some of n rows, which are numbered anew in that order."""
    if splits is None:
        return None
    number = np.full(n, -1)
    number[rows] = np.arange(len(rows))
    remaining = []
    for split in splits:
        test, skipped = (number[part][number[part] >= 0] for part in split)
        if len(test) and len(test) + len(skipped) < len(rows):
            remaining.append((test, skipped))
    return remaining or None


def memberships(splits: Splits, n: int) -> Array:
    """Give the same number to rows that play the same part in every split."""
    numbers = np.zeros(n)
    rng = np.random.default_rng(0)
    for split in splits or ():
        for rows in split:
            numbers[rows] += rng.random()
    return numbers


class Plan:
    """The cheaper exact route for each split.

    Attributes
    ----------
    stacks : list of (ndarray of shape (n_splits, m), int)
        Splits read off the one precision matrix, stacked by size: the m rows that
        each leaves out, test rows first, and how many of them are test rows.
    direct : list of (train, test)
        Splits solved on their own training rows.
    rows : ndarray
        The row that each held-out value predicts, stacks first.
    """

    def __init__(self, splits: Splits, n: int) -> None:
        self.n = n
        self.leave_one_out = splits is None
        self.stacks: list[tuple[Array, int]] = []
        self.direct: list[tuple[Array, Array]] = []
        self.rows = np.arange(n)
        if splits is None:
            self.stacks.append((self.rows[:, None], 1))
            return
        by_size = defaultdict(list)
        for (test, skipped), direct in zip(splits, _go_direct(splits, n)):
            out = np.concatenate([test, skipped])
            if direct:
                self.direct.append((np.delete(self.rows, out), test))
            else:
                by_size[len(out), len(test)].append(out)
        for (m, n_test), members in by_size.items():
            step = max(1, 2 * PANEL // m)
            for start in range(0, len(members), step):
                self.stacks.append((np.array(members[start : start + step]), n_test))
        self.rows = np.concatenate(
            [I[:, :n_test].ravel() for I, n_test in self.stacks]
            + [test for _, test in self.direct]
        )

    @property
    def extra_doubles(self) -> int:
        """Estimate the memory needed beyond leave-one-out's."""
        if self.leave_one_out:
            return 0
        kept = sum(I.size * n_test for I, n_test in self.stacks)
        kept += sum(len(train) * len(test) for train, test in self.direct)
        passing = [3 * I.size * self.n for I, _ in self.stacks]
        for train, test in self.direct:
            passing.append(len(train) ** 2 + 3 * len(test) * self.n)
        return kept + max(passing)


def _go_direct(splits: list[tuple[Array, Array]], n: int) -> Array:
    """Compare operation counts, and say which splits to solve by themselves."""
    tested = np.array([len(test) for test, _ in splits], dtype=float)
    skipped = np.array([len(others) for _, others in splits], dtype=float)
    out = tested + skipped
    train = n - out
    direct = train**3 / 3 + 2 * train**2 * tested + _OVERHEAD
    shared = out**3 / 3 + 2 * out * (out + n) * tested
    # When most rows are left out, the precision route also loses digits.
    chosen = (direct < shared) | (out > train)
    if direct[~chosen].sum() < shared[~chosen].sum() + n**3:
        chosen[:] = True
    return chosen


def as_cv(splits: Splits, rows: Array) -> Any:
    """Return a `cv` that gives these splits again, of rows that have these numbers."""
    if splits is None:
        return LeaveOneOut()
    return [
        (np.delete(rows, np.append(test, skipped)), rows[test])
        for test, skipped in splits
    ]
