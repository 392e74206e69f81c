"""Turn a column of Python objects into numbers, dates or durations."""

import re
from collections import Counter
from typing import Any, Literal, NamedTuple

import numpy as np

from .._typing import Array
from .cells import parsed
from .tables import Column

Quantity = Literal["number", "date", "duration"]

_OF_DTYPE: dict[str, Quantity] = {"f": "number", "M": "date", "m": "duration"}
_OF_TYPE: dict[type, Quantity] = {
    float: "number",
    np.float64: "number",
    np.datetime64: "date",
    np.timedelta64: "duration",
}
_GAPS = {
    "number": np.nan,
    "date": np.datetime64("NaT", "D"),
    "duration": np.timedelta64("NaT", "D"),
}
#: Digits with separators, and perhaps a sign, a currency or a percent sign. Spaces are
#: taken out first, since a pattern that skips them takes cubic time.
_LOOKS_NUMERIC = re.compile(r"[-+]?[$€£]?[-+]?[.,]?\d[\d.,']*[%$€£]?")
_LOOKS_LIKE_A_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}")


def looks_numeric(text: str) -> bool:
    """Tell whether text was meant as a number, in any local spelling."""
    return bool(_LOOKS_NUMERIC.fullmatch("".join(text.split())))


def looks_like_a_date(text: str) -> bool:
    """Tell whether text begins with a date, in any local spelling."""
    found = _LOOKS_LIKE_A_DATE.match(text)
    return found is not None and text[found.end() :][:1] in ("", " ", "T")


class Reading(NamedTuple):
    """A column as one quantity. Gaps and all that is not of it are NaN or NaT."""

    quantity: Quantity
    values: Array
    n_read: int  # The count of different values that are of the quantity...
    others: list[Any]  # ...and the different values that are not.
    from_text: bool = False


def _commonest(meanings: list[Any]) -> Quantity:
    counts = Counter(_OF_TYPE.get(type(meaning)) for meaning in meanings)
    return max(_OF_DTYPE.values(), key=counts.__getitem__)


def reading_of(column: Column) -> Reading:
    """Read a column as the quantity that most of its different values are."""
    known = ~column.missing
    if quantity := _OF_DTYPE.get(column.values.dtype.kind):
        values = column.values
        if column.missing.any():
            values = values.copy()
            values[column.missing] = _GAPS[quantity]
        return Reading(quantity, values, n_read=int(known.sum()), others=[])

    meanings = {value: parsed(value) for value in dict.fromkeys(column.values[known])}
    quantity = _commonest(list(meanings.values()))
    read = {v: m for v, m in meanings.items() if _OF_TYPE.get(type(m)) == quantity}
    gap = _GAPS[quantity]
    pairs = zip(column.values, known)
    return Reading(
        quantity=quantity,
        values=np.array(
            [read.get(v, gap) if is_known else gap for v, is_known in pairs]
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
