"""Turn a column of Python objects into numbers, dates or durations."""

import re
from collections import Counter
from typing import Any, Literal, NamedTuple

import numpy as np

from .._utils.types import Array
from .cells import parsed
from .spellings.choice import meaning_of
from .spellings.spelling import Spelling
from .tables import Column

Quantity = Literal["number", "date", "duration"]

_OF_DTYPE: dict[str, Quantity] = {"f": "number", "M": "date", "m": "duration"}
_OF_TYPE: dict[type, Quantity] = {
    float: "number",
    np.float64: "number",
    np.datetime64: "date",
    np.timedelta64: "duration",
}
_MISSING_VALUES = {
    "number": np.nan,
    "date": np.datetime64("NaT", "D"),
    "duration": np.timedelta64("NaT", "D"),
}
#: The start of a date in any local spelling, which no reader need understand.
_LOOKS_LIKE_A_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d\1\d\d|\d\d?([-/.])\d\d?\2\d{4}"
    r"|\d\d?\.? [^\W\d]{3,10}\.? \d{4})(?:$|[ T,])"
)
_CODE = re.compile(r"0\d+")
_JOINED = re.compile(r"\d+(?:_\d+)+")
_VERSION = re.compile(r"\d+\.(?:0|[1-9]\d*)")


def looks_like_a_date(text: str) -> bool:
    """Tell whether text begins with a date, in any local spelling."""
    return _LOOKS_LIKE_A_DATE.match(text) is not None


def are_codes(texts: list[str]) -> bool:
    """Spot labels that would lose by being numbers: 01234, or 1.1 beside 1.10."""
    if all(map(_JOINED.fullmatch, texts)):  # Python would read 1_2 as 12.
        return True
    if all(text.isdigit() for text in texts):
        return any(map(_CODE.fullmatch, texts))
    are_versions = all(map(_VERSION.fullmatch, texts))
    return are_versions and len(set(map(float, texts))) < len(texts)


class Reading(NamedTuple):
    """A column as one quantity. What is missing, or not of it, is NaN or NaT."""

    quantity: Quantity
    values: Array
    n_read: int  # The count of different values that are of the quantity...
    others: list[Any]  # ...and the different values that are not.
    from_text: bool = False


def _commonest(meanings: list[Any]) -> Quantity:
    counts = Counter(_OF_TYPE.get(type(meaning)) for meaning in meanings)
    return max(_OF_DTYPE.values(), key=counts.__getitem__)


def _meaning(value: Any, spellings: tuple[Spelling, ...]) -> Any:
    if spellings and isinstance(value, str):
        meaning = meaning_of(spellings, value)
        if meaning is not None:
            return meaning
    return parsed(value)


def reading_of(column: Column, spellings: tuple[Spelling, ...] = ()) -> Reading:
    """Read a column as the quantity that most of its different values are.

    Text is read by any spellings, or else as Python's numbers and ISO 8601 are.
    """
    known = ~column.missing
    if quantity := _OF_DTYPE.get(column.values.dtype.kind):
        values = column.values
        if column.missing.any():
            values = values.copy()
            values[column.missing] = _MISSING_VALUES[quantity]
        return Reading(quantity, values, n_read=int(known.sum()), others=[])

    different = dict.fromkeys(column.values[known])
    meanings = {value: _meaning(value, spellings) for value in different}
    quantity = _commonest(list(meanings.values()))
    read = {v: m for v, m in meanings.items() if _OF_TYPE.get(type(m)) == quantity}
    blank = _MISSING_VALUES[quantity]
    pairs = zip(column.values, known)
    return Reading(
        quantity=quantity,
        values=np.array(
            [read.get(v, blank) if is_known else blank for v, is_known in pairs]
        ),
        n_read=len(read),
        others=[value for value in meanings if value not in read],
        from_text=any(isinstance(value, str | bytes) for value in read),
    )


def tick_of(values: Array) -> int:
    """Return the nanoseconds in one step of a date's or a duration's type."""
    step = np.ones(1, dtype=values.dtype.str.replace("M8", "m8"))
    return int(step.astype("timedelta64[ns]").astype(np.int64)[0])


def in_unit(values: Array, unit: int) -> Array:
    """Return dates or durations as floats, in a unit of so many nanoseconds."""
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype("datetime64[D]")  # Months differ in length.
    tick = tick_of(values)
    steps = np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if tick >= unit:
        return steps * (tick / unit)
    return steps / (unit / tick)
