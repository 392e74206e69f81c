"""Checks of the arrays that users pass."""

import re
import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .._utils.arrays import in_memory
from .._utils.types import Array
from .columns import Column, is_frame
from .parsing import reading_of


def refuse_masked(**named: Any) -> None:
    """Refuse values that are hidden by a mask, which conversion would reveal."""
    for name, values in named.items():
        parts = values if isinstance(values, list | tuple) else [values]
        if any(np.ma.isMaskedArray(part) and np.ma.is_masked(part) for part in parts):
            raise ValueError(
                f"{name} is a masked array, and its mask hides some values. Like NaN, "
                "those are missing: drop their rows, or fill them in."
            )


def check_variances(value: ArrayLike, name: str, n: int, n_targets: int) -> Array:
    """Return noise variances with shape (1 or n, 1 or n_targets)."""
    if isinstance(value, float) and 0 <= value < np.inf:  # The full check is slow.
        return np.full((1, 1), value)
    refuse_masked(**{name: value})
    variances = check_array(
        value if np.ndim(value) else [value],
        dtype=np.float64,
        ensure_2d=False,
        input_name=name,
    )
    variances = in_memory(variances.reshape(len(variances), -1))
    if len(variances) not in (1, n) or variances.shape[1] not in (1, n_targets):
        raise ValueError(
            f"{name} must be a scalar or an array with same number of entries as there "
            f"are rows. ({len(variances)} != {n}, from shape {np.shape(value)}.) For "
            "noise that follows the rows through cross-validation, pass noise_variance "
            "to fit."
        )
    if variances.min() < 0:
        raise ValueError(f"{name} holds variances, so it must not be negative.")
    return variances


def check_weights(sample_weight: ArrayLike) -> Array:
    """Return the weights as a new vector. A scalar becomes a single entry."""
    refuse_masked(sample_weight=sample_weight)
    try:
        weights = np.array(sample_weight, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.ndim != 1 or not len(weights):
        raise ValueError("sample_weight must hold one number for each row.")
    is_faulty = ~np.isfinite(weights) | (weights < 0)
    if is_faulty.any():
        row = is_faulty.argmax()
        raise ValueError(
            f"sample_weight must be finite and not negative, but row {row} has "
            f"{weights[row]}. Give 0 to leave a row out. For a row with no noise at "
            "all, give a weight far above the others."
        )
    if not weights.any():
        raise ValueError(
            "Every weight in sample_weight is zero, which leaves no rows. Give some "
            "a positive weight."
        )
    return weights


def for_each_row(weights: Array, n: int) -> Array:
    """Return checked weights as (n,)."""
    if len(weights) not in (1, n):
        raise ValueError(
            f"sample_weight has {len(weights)} entries, but X has {n} rows. Give each "
            "row one weight."
        )
    return np.zeros(n) + weights


def check_new_weights(sample_weight: ArrayLike | None, n: int) -> Array | float:
    """Return the weights of n rows to predict, (n, 1). None stands for 1."""
    if sample_weight is None:
        return 1.0
    weights = for_each_row(check_weights(sample_weight), n)
    if not weights.all():
        raise ValueError(
            "A row of weight zero has infinite noise, and so no interval. Give each "
            "new row a positive sample_weight."
        )
    return weights[:, None]


def check_groups(groups: ArrayLike | None, n: int) -> tuple[Any, Any]:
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


def check_levels(levels: ArrayLike) -> Array:
    """Return the levels of some quantiles as a vector."""
    refuse_masked(levels=levels)
    try:
        values = np.atleast_1d(np.asarray(levels, dtype=np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            "levels must be one or more numbers strictly between 0 and 1, such as "
            f"[0.05, 0.5, 0.95]. Got {levels!r}."
        )
    return values


def refuse_text_in_y(column: Column) -> None:
    """Refuse a target that is no number. Often its file was read wrongly."""
    if column.values.dtype != object:
        return
    reading = reading_of(column)
    unread = reading.others if reading.quantity == "number" else column.cells.values
    words = [value for value in unread if isinstance(value, str)]
    if not words:
        return
    row = list(column.values).index(words[0])
    is_lone_word = len(words) == 1 and reading.n_read > 1
    remedy = (
        "Convert it to numbers, as with pandas.to_numeric. Labels need a classifier."
    )
    if re.search(r"[;|\t]", words[0]):
        remedy = "Its file may have another separator: give that to read_csv."
    elif is_lone_word and column.missing[:row].all():
        remedy = (
            "That may be a header, under a title line: have read_csv skip the title."
        )
    elif re.match(r"\s*[<>≤≥]", words[0]):
        remedy = (
            "For values beyond a limit, write the limit itself and set "
            'error_shape="learned", which gives it a probability of its own.'
        )
    elif re.search(r"\d,\d", words[0]):
        remedy = "Convert it to numbers, as by reading with decimal= and thousands=."
    raise ValueError(
        f"y must hold numbers, but row {row} has the string {reprlib.repr(words[0])}. "
        + remedy
    )


def refuse_empty_frame(X: Any) -> None:
    """Refuse a frame with no rows or no columns, as a file that was misread gives."""
    # A lazy frame has no shape, or one that it would have to compute.
    shape = getattr(X, "shape", ()) if is_frame(X) else ()
    if all(isinstance(length, int) for length in shape) and 0 in shape:
        raise ValueError(
            f"X is empty, with the shape {shape}. Its file may hold only a header, or "
            "have another separator or line ending: give that to read_csv."
        )


def refuse_records(X: Any) -> None:
    """Refuse a dict, or a list of them, as a web service receives."""
    first = X[0] if isinstance(X, list | tuple) and X else X
    if isinstance(first, dict) and not hasattr(first, "shape"):
        raise ValueError(
            "X holds dicts, but must be a table. Make it one, as with "
            "pandas.DataFrame(X), or with pandas.DataFrame([X]) for a single row."
        )
