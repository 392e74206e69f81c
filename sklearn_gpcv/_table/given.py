"""The arguments of `fit` as the user gave them, but for the rows of weight zero."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse

from .._utils.types import Array
from .checks import check_weights
from .columns import as_table, count_rows, is_frame


def _take(values: Any, marked: Array, name: str) -> Any:
    """Return the marked rows of a frame, an array or a list."""
    values = as_table(values)
    if issparse(values):  # It is refused when it is read.
        return values
    if not (is_frame(values) or hasattr(values, "iloc")):
        values = np.asanyarray(values)
    if count_rows(values) != len(marked):
        raise ValueError(
            f"sample_weight has {len(marked)} entries, but {name} has "
            f"{count_rows(values)} rows. Give each row one weight."
        )
    rows = np.flatnonzero(marked)
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if is_frame(values):
        return nw.from_native(values, eager_only=True)[rows].to_native()
    return values[rows]


class Given(NamedTuple):
    """Nothing but the weights has been checked yet."""

    X: Any
    y: Any
    groups: Any = None
    noise_variance: Any = None
    gradients: Any = None
    weights: Array | None = None  # Positive: one for all rows, or one each.
    kept: Array | None = None  # Marks these rows among all, if some were left out.
    left_out: Any = None  # The rest of X.

    def weighted(self, sample_weight: Any) -> "Given":
        """Add the weights, and drop the rows of weight zero before any is read."""
        if sample_weight is None:
            return self
        weights = check_weights(sample_weight)
        kept = weights > 0
        if kept.all():
            return self._replace(weights=weights)
        X = as_table(self.X)  # A lazy frame is run only once.
        given = self._replace(kept=kept)
        return given._replace(
            X=_take(X, kept, "X"),
            y=given.of_kept(self.y, "y"),
            groups=given.of_kept(self.groups, "groups"),
            noise_variance=given.of_kept(self.noise_variance, "noise_variance"),
            gradients=given.of_kept(self.gradients, "gradients"),
            weights=weights[kept],
            left_out=_take(X, ~kept, "X"),
        )

    def of_kept(self, values: Any, name: str) -> Any:
        """Return an argument's entries for the kept rows, unless it has one for all."""
        if self.kept is None or values is None or np.isscalar(values):
            return values
        if count_rows(values) == 1 or getattr(values, "shape", None) == ():
            return values
        return _take(values, self.kept, name)
