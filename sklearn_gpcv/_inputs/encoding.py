"""How one column becomes numbers. An encoding is a plain dict, so that it pickles."""

import re
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array
from .._warn import warn
from .tables import Column

#: "kind" is number, date, duration, ordered, category or ignored. Dates and durations
#: have the nanoseconds in their "unit", and the next two their "levels".
Encoding = dict[str, Any]

NUMBER: Encoding = {"kind": "number"}
DAY = 86_400 * 10**9
_TIMES = {"M": "date", "m": "duration"}
#: Digits with separators, and perhaps a sign, a currency or a percent sign.
_LOOKS_NUMERIC = re.compile(r"\s*[-+]?[$€£]?\s*[-+]?[.,]?\d[\d.,' ]*\s*[%$€£]?\s*")
_LOOKS_LIKE_A_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})([ T].*)?")
#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers for a mistake.
_MANY = 8


def _key(value: Any) -> str:
    """Name a level, so that 1, 1.0 and "1" are the same one."""
    whole = isinstance(value, Real) and float(value).is_integer()
    return str(int(value) if whole else value)


def _keys(column: Column) -> dict[Any, str]:
    """Name each different value, in order of appearance."""
    try:
        return {value: _key(value) for value in dict.fromkeys(column.values)}
    except TypeError:
        raise ValueError(
            f"Column {column.name!r} of X holds lists or other containers. Give each "
            "of their entries a column of its own."
        ) from None


def _numbers(values: Array) -> Array | None:
    with suppress(TypeError, ValueError):
        if values.dtype.kind != "c":
            return values.astype(np.float64)
    return None


def _tick(values: Array) -> int:
    """Return the nanoseconds in one step of a date's or duration's type."""
    step = np.ones(1, dtype=values.dtype.str.replace("M8", "m8"))
    return int(step.astype("timedelta64[ns]").astype(np.int64)[0])


def _refuse_missing(column: Column) -> None:
    if column.missing.any():
        raise ValueError(
            f"Column {column.name!r} of X has missing values (NaN, NaT or null), the "
            f"first in row {column.missing.argmax()}. Drop those rows, or fill them "
            'in, for example with SimpleImputer or with a level such as "unknown".'
        )


def choose(column: Column, categories: bool) -> Encoding:
    """Decide how to encode a column. `categories`: whether the kernel takes them."""
    _refuse_missing(column)
    name, values = column.name, column.values
    if values.dtype.kind in _TIMES and not column.declared:
        return {"kind": _TIMES[values.dtype.kind], "unit": _tick(values)}
    numeric = _numbers(values) is not None
    if numeric and not (categories and column.declared and column.order is None):
        if categories and isinstance(values[0], str) and not column.declared:
            warn(
                f"Column {name!r} of X holds numbers as text, and is read as numbers. "
                "Give it a numeric type or, if they are labels, a categorical one."
            )
        return NUMBER
    if not categories or values.dtype.kind == "c":
        raise ValueError(
            f"Column {name!r} of X holds strings or other values that your kernel "
            f"cannot take, such as {values[0]!r}. Encode it as numbers, or leave "
            "kernel=None, which takes text and categories."
        )
    if column.order is not None:
        return {"kind": "ordered", "levels": list(map(_key, column.order))}
    # In order of appearance, so that neither names nor a declared order matter.
    levels = list(dict.fromkeys(_keys(column).values()))
    for pattern, what, remedy in (
        (_LOOKS_LIKE_A_DATE, "dates", "Parse them, as with pandas.to_datetime"),
        (_LOOKS_NUMERIC, "numbers", 'Convert them, as by reading with decimal=","'),
    ):
        like = [level for level in levels if pattern.fullmatch(level)]
        mostly = len(like) == len(levels) or len(like) >= max(_MANY, 0.8 * len(levels))
        if mostly and not column.declared:
            raise ValueError(
                f"Column {name!r} of X holds {what} as strings, such as {like[0]!r}. "
                f"{remedy}. If they are labels, give the column a categorical type."
            )
    if len(levels) == len(values) >= _MANY:
        warn(
            f"Column {name!r} of X has a different text in every row, as a name or an "
            "identifier has. It can predict nothing, so it is ignored. Drop it."
        )
        return {"kind": "ignored"}
    return {"kind": "category", "levels": levels}


def extended(encoding: Encoding, column: Column) -> Encoding:
    """Return the encoding with any new levels of a category."""
    if encoding["kind"] != "category":
        return encoding
    levels = dict.fromkeys([*encoding["levels"], *_keys(column).values()])
    return encoding | {"levels": list(levels)}


def encode(encoding: Encoding, column: Column) -> Array:
    """Return a column as floats. Each unseen level gets a code of its own."""
    kind, values = encoding["kind"], column.values
    if kind == "ignored":
        return np.zeros(len(values))
    _refuse_missing(column)
    if "levels" in encoding:
        codes = {key: i for i, key in enumerate(extended(encoding, column)["levels"])}
        keys = _keys(column)
        if unknown := set(keys.values()) - set(codes):
            raise ValueError(
                f"Column {column.name!r} of X is ordered, and {min(unknown)!r} has no "
                "place in its order. Declare all of its levels before fit."
            )
        return np.array([codes[keys[value]] for value in values], dtype=np.float64)
    found = _TIMES.get(values.dtype.kind)
    if found == kind:
        if np.datetime_data(values.dtype)[0] in "YM" and kind == "date":
            values = values.astype("datetime64[D]")  # Months differ in length.
        tick, unit, steps = _tick(values), encoding["unit"], values.astype(np.int64)
        return steps * (tick / unit) if tick >= unit else steps / (unit / tick)
    numbers = None if found and not encoding.get("any_time") else _numbers(values)
    if numbers is None:
        raise ValueError(
            f"Column {column.name!r} of X held {kind}s in fit, but now holds strings "
            f"or other values, such as {values[0]!r}. Convert it as it was for fit."
        )
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"Column {column.name!r} of X contains infinity or NaN. Drop those rows, "
            "or give them finite values."
        )
    return numbers
