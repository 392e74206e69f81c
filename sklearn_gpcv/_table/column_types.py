"""Decide what each column of a table holds, and turn it into floats."""

import reprlib
from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from .._utils.arrays import extremes_of
from .._utils.calendar import YEAR, name_of_unit
from .._utils.types import Array
from .columns import Column, parsed
from .formats import choose_formats
from .parsing import (
    MISSING,
    Reading,
    are_codes,
    are_serial,
    in_unit,
    is_number,
    key_of,
    keys_of,
    looks_like_a_date,
    looks_numeric,
    reading_of,
    tick_of,
    trimmed,
    zone_of,
)
from .texts import MANY, Format, TwoMeaningsError, is_mostly
from .written_dates import refuse_time_slots

Kind = Literal["number", "date", "duration", "ordered", "category", "ignored"]
#: What is odd about a column, and worth a word to the user.
Remark = Literal["empty", "identifier", "numbers as text", "digits", "series"]
Result = TypeVar("Result")


_IF_LABELS = "If they are labels, give the column a categorical type."


class ColumnType(NamedTuple):
    """What a column holds."""

    kind: Kind
    unit: int | None = None  # Of a date or a duration, in nanoseconds.
    levels: tuple[str, ...] = ()  # Of a category, ordered or not, by their codes.
    name: str = ""  # Of a category, for messages.
    any_time: bool = False  # Whether dates count as their raw numbers, as in format 1.
    from_text: bool = False  # Whether its numbers or dates were written as text.
    n_missing: int = 0  # Among the training rows.
    remark: Remark | None = None
    formats: tuple[Format, ...] = ()  # By which its text is read.
    extent: tuple[float, float] | None = None  # The first and last date of `fit`.
    zone: str | None = None  # The time zone whose clock its dates follow.
    is_trimmed: bool = False  # Whether spaces around a level are no part of it.

    @property
    def missing_code(self) -> int:
        """The code of a category's missing values: the next one, if it has had none."""
        return (*self.levels, MISSING).index(MISSING)


NUMBER = ColumnType("number")
_EMPTY = ColumnType("ignored", remark="empty")


class UnreadableError(ValueError, TypeError):
    """A column that cannot be used. scikit-learn expects a TypeError for some."""


def fault(column: Column, text: str) -> UnreadableError:
    """Return the error for a column, given the rest of a sentence about it."""
    return UnreadableError(f"Column {column.name!r} of X {text}")


def shown(value: Any) -> str:
    """Quote a cell, which may be of any length."""
    return reprlib.repr(value)


def refuse_containers(column: Column) -> None:
    """Refuse cells that are no single value."""
    if column.values.dtype.kind == "c":
        raise fault(column, "holds complex numbers. Give each part its own column.")
    if column.values.dtype != object:
        return
    kinds = set(map(type, column.values[~column.missing]))
    if not all(issubclass(kind, Hashable) for kind in kinds):
        raise fault(
            column,
            "holds lists, structs or other containers, but the argument must be a "
            "table of strings, numbers and dates. Give each entry its own column.",
        )


def _missing_refused(columns: list[Column]) -> list[str]:
    incomplete = [column for column in columns if column.missing.any()]
    if not incomplete:
        return []
    names = ", ".join(repr(column.name) for column in incomplete)
    subject = (
        f"Columns {names} of X have" if incomplete[1:] else f"Column {names} of X has"
    )
    first = min(column.missing.argmax() for column in incomplete)
    return [
        f"{subject} missing values (NaN, NaT, null or masked), the first in row "
        f"{first}, which your kernel cannot take. Leave kernel=None or use an "
        "AutoKernel, which take gaps; or else drop those rows or fill them in."
    ]


def for_each_column(
    read: Callable[[int, Column], Result], columns: list[Column], *, takes_missing: bool
) -> list[Result]:
    """Apply a function to each position and column, and report all faults at once."""
    faults = [] if takes_missing else _missing_refused(columns)
    results = []
    for position, column in enumerate(columns):
        try:
            results.append(read(position, column))
        except UnreadableError as error:
            faults.append(str(error))
        except TwoMeaningsError as error:
            faults.append(str(fault(column, f"{error} {_IF_LABELS}")))
    if faults:
        raise UnreadableError("\n".join(faults))
    return results


def _type_of_quantity(
    column: Column, reading: Reading, formats: tuple[Format, ...] = ()
) -> ColumnType:
    found = ColumnType(reading.quantity, from_text=reading.from_text, formats=formats)
    if reading.quantity == "number":
        return found
    unit = tick_of(reading.values)
    found = found._replace(unit=unit)
    if reading.quantity == "duration":
        return found
    first, last = extremes_of(in_unit(reading.values, unit))
    zone = zone_of(column, reading.values)
    return found._replace(extent=(float(first), float(last)), zone=zone)


def _read(column: Column) -> tuple[Reading, tuple[Format, ...]]:
    """Read a column, by the formats of its text if that needs any."""
    refuse_time_slots(column.cells.texts)
    reading = reading_of(column)
    if not any(isinstance(value, str) for value in reading.others):
        return reading, ()
    formats = choose_formats(column.cells.texts)
    spelled = reading_of(column, formats) if formats else reading
    return (spelled, formats) if spelled.n_read > reading.n_read else (reading, ())


def _refuse_unread_dates(column: Column, reading: Reading) -> None:
    """Refuse text that was meant to be dates, if most of it could not be read."""
    total = reading.n_read + len(reading.others)
    texts = [value for value in reading.others if isinstance(value, str)]
    like = list(filter(looks_like_a_date, texts))
    n_read = reading.n_read if reading.quantity == "date" else 0
    if like and is_mostly(len(like) + n_read, total):
        raise fault(
            column,
            f"holds dates as strings, and some cannot be read, such as "
            f"{shown(like[0])}. Correct them, or parse them as with pandas.to_datetime."
            f" {_IF_LABELS}",
        )


def _type_of_labels(column: Column) -> ColumnType:
    is_trimmed = not column.declared
    if is_trimmed:
        column = trimmed(column)
    # In order of appearance, so that neither names nor a declared order matter.
    levels = tuple(dict.fromkeys(keys_of(column)))
    n_known = np.count_nonzero(~column.missing)
    if len(set(levels) - {MISSING}) == n_known >= MANY:
        return ColumnType("ignored", remark="identifier")
    found = ColumnType(
        "category", levels=levels, name=str(column.name), is_trimmed=is_trimmed
    )
    if not column.declared and len(column.cells.texts) >= MANY:
        is_numeric = np.array(list(map(looks_numeric, column.cells.values)))
        if is_numeric[column.cells.codes].mean() > 0.5 and not are_serial(levels):
            return found._replace(remark="digits")
    return found


def type_of_series_numbers(column: Column) -> ColumnType:
    """Return the type of integers that name the series of a table."""
    return _type_of_labels(column)._replace(remark="series")


def _type_of_ranks(column: Column, ranking: list[Any]) -> ColumnType:
    """Numbers keep their own spacing, unless it contradicts the declared order."""
    meanings = list(map(parsed, ranking))
    if all(isinstance(meaning, float) for meaning in meanings):
        steps = np.diff(meanings)
        if (steps > 0).all() or (steps < 0).all():
            return _type_of_quantity(column, reading_of(column))
    return ColumnType("ordered", levels=tuple(map(key_of, ranking)))


def _type_for_a_recipe(column: Column) -> ColumnType:
    if column.missing.all():
        return _EMPTY
    if column.ranking is not None:
        return _type_of_ranks(column, column.ranking)
    texts = column.cells.texts.raw
    if column.declared or (texts and are_codes(texts)):
        return _type_of_labels(column)
    reading, formats = _read(column)
    _refuse_unread_dates(column, reading)
    if not reading.others and np.isnan(reading.values).all():  # Text such as "nan".
        return _EMPTY
    if not is_mostly(reading.n_read, reading.n_read + len(reading.others)):
        return _type_of_labels(column)
    found = _type_of_quantity(column, reading, formats)
    if reading.others:
        return found._replace(from_text=True)
    if texts and not formats and is_number(texts[0]):
        return found._replace(remark="numbers as text")
    return found


def type_of(column: Column, *, for_recipe: bool) -> ColumnType:
    """Decide what a column holds. Only a recipe takes categories and missing values."""
    refuse_containers(column)
    if for_recipe:
        return _type_for_a_recipe(column)
    reading, formats = (reading_of(column), ()) if column.declared else _read(column)
    if reading.others and column.ranking is not None:
        return _type_of_ranks(column, column.ranking)
    if reading.others:
        raise fault(
            column,
            "holds strings or other values that your kernel cannot take, such as "
            f"{shown(reading.others[0])}. Encode it as numbers, or leave kernel=None, "
            "which takes text and categories.",
        )
    if (np.isnan(reading.values) & ~column.missing).any():
        raise fault(column, "holds NaN as text. Drop those rows, or fill them in.")
    return _type_of_quantity(column, reading, formats)._replace(from_text=False)


#: A number is no date if it lies this many spans of the training dates beyond them.
_SPANS = 10.0
#: Nor is a number that is less than this share of the training dates' size.
_TINY = 0.01


class Encoded(NamedTuple):
    """One column of a table, read."""

    name: Any
    column_type: ColumnType  # With any new levels.
    values: Array
    has_integers: bool = False
    words: tuple[Any, ...] = ()  # What was no number, or no date, and so is missing.


def _encode_levels(column_type: ColumnType, column: Column) -> Encoded:
    levels = column_type.levels
    keys = keys_of(trimmed(column) if column_type.is_trimmed else column, levels)
    if column_type.kind == "category":
        levels = tuple(dict.fromkeys([*levels, *keys]))
    codes = {level: float(code) for code, level in enumerate(levels)} | {
        MISSING: np.nan
    }
    if unknown := set(keys) - set(codes):
        raise fault(
            column,
            f"is ordered, and {shown(min(unknown))} has no place in its order. Declare "
            "all of its levels before fit.",
        )
    values = np.array([codes[key] for key in keys])
    return Encoded(column.name, column_type._replace(levels=levels), values)


def _refuse_false_dates(
    column_type: ColumnType, column: Column, reading: Reading
) -> None:
    """Numbers can stand for dates only if all are numbers, and in the unit of `fit`."""
    if column_type.extent is None or column_type.unit is None:
        return
    if reading.quantity == "date":
        suspects = [each for each in reading.others if isinstance(parsed(each), float)]
    else:
        first, last = column_type.extent
        slack = _SPANS * max(last - first, YEAR / column_type.unit)
        numbers = reading.values[~np.isnan(reading.values)]
        # In a coarser unit, they all lie within days of 1970.
        is_tiny = np.abs(numbers).max(initial=0) < _TINY * max(abs(first), abs(last))
        is_far = (numbers < first - slack) | (numbers > last + slack)
        suspects = numbers[is_far | is_tiny | bool(reading.others)].tolist()
    if suspects:
        raise fault(
            column,
            f"held dates in fit, but now holds numbers such as {shown(suspects[0])}, "
            f"which are no such dates in its unit of {name_of_unit(column_type.unit)} "
            "since 1970. Convert them, as with pandas.to_datetime and its unit.",
        )


def _as_floats(column_type: ColumnType, column: Column, reading: Reading) -> Array:
    is_time = reading.quantity != "number"
    is_foreign = is_time and reading.quantity != column_type.kind
    if is_foreign and column_type.any_time:
        return np.where(column.missing, np.nan, reading.values.astype(np.float64))
    if not is_foreign:
        _refuse_false_dates(column_type, column, reading)
    if is_foreign or (reading.others and not column_type.from_text):
        known = column.values[~column.missing]
        example = reading.others[0] if reading.others else known[0]
        raise fault(
            column,
            f"held {column_type.kind}s in fit, but now holds strings or other values, "
            f"such as {shown(example)}. Convert it as it was for fit.",
        )
    if is_time and column_type.unit:
        return in_unit(reading.values, column_type.unit)
    if np.isinf(reading.values).any():
        raise fault(
            column,
            "contains infinity. Drop those rows, or give them finite values.",
        )
    return reading.values


def encode(column_type: ColumnType, column: Column) -> Encoded:
    """Read a column as its type says."""
    n = len(column.values)
    if column_type.kind == "ignored":
        return Encoded(column.name, column_type, np.zeros(n))
    refuse_containers(column)
    if column_type.levels:
        return _encode_levels(column_type, column)
    if column.missing.all():  # It may then be of any type.
        return Encoded(column.name, column_type, np.full(n, np.nan))
    reading = reading_of(column, column_type.formats)
    values = _as_floats(column_type, column, reading)
    return Encoded(
        column.name,
        column_type,
        values,
        has_integers=column.has_integers,
        words=tuple(reading.others),
    )
