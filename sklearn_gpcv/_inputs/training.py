"""The arguments of `fit`."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_array

from .._typing import Array
from .arrays import check_variances, refuse_masked
from .copies import copy_labels
from .features import Features
from .target import TargetTransform


def _check_groups(groups: ArrayLike | None, n: int) -> tuple[Any, Any]:
    """Return the groups as an array, and as integer labels."""
    if groups is None:
        return None, None
    refuse_masked(groups=groups)
    groups = np.asarray(groups)
    if groups.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"groups must hold one label for each of the {n} rows. Got shape "
            f"{groups.shape}."
        )
    groups = groups.ravel()
    try:
        names, labels = np.unique(groups, return_inverse=True)
        if (names == names).all():
            return groups, labels
    except TypeError:
        pass
    raise ValueError(
        "groups has missing labels (NaN or None) or labels of mixed types. Give every "
        "row a label, all of one type."
    )


class TrainingData:
    """What `fit` was given. `y`, `Y` and `noise` are in normalised units."""

    def __init__(
        self,
        table: tuple[Features, Array, Array],
        groups: ArrayLike | None,
        noise_variance: ArrayLike | None,
        alpha: ArrayLike,
        normalize: bool | TargetTransform,
    ) -> None:
        self.features, self.X, raw = table
        if not isinstance(raw, np.ndarray) or raw.dtype.kind != "f":
            raw = check_array(raw, ensure_2d=False, input_name="y")
        assert_all_finite(raw, input_name="y")
        self.raw_y = raw.astype(np.float64, copy=False)
        if isinstance(normalize, TargetTransform):
            self.target, self.y = normalize, normalize.transform_checked(self.raw_y)
        else:
            self.target, self.y = TargetTransform.fit_transform(self.raw_y, normalize)
        self.Y = self.y.reshape(len(raw), -1)
        n, n_targets = self.Y.shape
        self.groups, self.group_labels = _check_groups(groups, n)
        self.alpha = check_variances(alpha, "alpha", n, 1)
        known = 0.0 if noise_variance is None else noise_variance
        self.noise_variance = check_variances(known, "noise_variance", n, n_targets)
        # All known noise: one column, or one per target where they differ.
        total = self.alpha + self.target.scale_variance(self.noise_variance)
        if (total == total[:, :1]).all():
            total = total[:, :1]
        self.noise = np.broadcast_to(total, (n, total.shape[1])).copy()

    @cached_property
    def copy_labels(self) -> Array | None:
        """Labels shared by rows that are copies in X and y, if there are any."""
        labels = copy_labels(self.X, self.raw_y.reshape(self.Y.shape))
        # With fewer than three distinct rows, copies are all there is to learn from.
        return labels if 3 <= labels.max() + 1 < len(labels) else None

    def labels(self, together: bool) -> Array | None:
        """Label the rows that `cv=None` holds out together; None for one at a time."""
        if self.group_labels is None or len(self.y) == 1:
            return self.copy_labels if together else None
        if not self.group_labels.any():
            raise ValueError(
                "groups has a single label, so holding it out leaves no rows to "
                "predict from. Pass at least two groups, or none."
            )
        return self.group_labels

    def prepend(self, X: Array, y: Array, noise: Array, groups: Array | None) -> None:
        """Put earlier rows, with their normalised y and noise, in front of these."""
        if (groups is None) != (self.groups is None):
            raise ValueError(
                "Pass groups to every call of fit and partial_fit, or to none. The "
                f"earlier rows have {'none' if groups is None else 'them'}."
            )
        n, width = len(X) + len(self.X), max(noise.shape[1], self.noise.shape[1])
        self.X = np.concatenate([X, self.X])
        self.Y = np.concatenate([y.reshape(len(y), -1), self.Y])
        self.y = self.Y.reshape(n, *y.shape[1:])
        self.raw_y = self.target.inverse(self.y)
        parts = [np.broadcast_to(v, (len(v), width)) for v in (noise, self.noise)]
        self.noise = np.concatenate(parts)
        if groups is not None:
            joined = np.concatenate([groups, self.groups])
            self.groups, self.group_labels = _check_groups(joined, n)
