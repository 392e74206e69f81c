"""Decide what each column of a table holds."""

import reprlib
from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from .._warn import warn
from .cells import parsed
from .levels import GAP, key_of, keys_of
from .parsing import Reading, looks_like_a_date, looks_numeric, reading_of, tick_of
from .tables import Column

Kind = Literal["number", "date", "duration", "ordered", "category", "ignored"]
Result = TypeVar("Result")

#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers or dates for those.
_MANY = 8
_MOSTLY = 0.8


class ColumnType(NamedTuple):
    """What a column holds."""

    kind: Kind
    unit: int | None = None  # Of a date or a duration, in nanoseconds.
    levels: tuple[str, ...] = ()  # Of a category, ordered or not, by their codes.
    name: str = ""  # Of a category, for messages.
    any_time: bool = False  # Whether dates count as their raw numbers, as in format 1.
    from_text: bool = False  # Whether its numbers or dates were written as text.
    gaps: int = 0  # Among the training rows.


NUMBER = ColumnType("number")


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


def _gaps_refused(columns: list[Column]) -> list[str]:
    with_gaps = [column for column in columns if column.missing.any()]
    if not with_gaps:
        return []
    names = ", ".join(repr(column.name) for column in with_gaps)
    subject = (
        f"Columns {names} of X have" if with_gaps[1:] else f"Column {names} of X has"
    )
    first = min(column.missing.argmax() for column in with_gaps)
    return [
        f"{subject} missing values (NaN, NaT, null or masked), the first in row "
        f"{first}, which your kernel cannot take. Leave kernel=None or use an "
        "AutoKernel, which take gaps; or else drop those rows or fill them in."
    ]


def for_each_column(
    read: Callable[[int, Column], Result], columns: list[Column], *, takes_gaps: bool
) -> list[Result]:
    """Apply a function to each position and column, and report all faults at once."""
    faults = [] if takes_gaps else _gaps_refused(columns)
    results = []
    for position, column in enumerate(columns):
        try:
            results.append(read(position, column))
        except UnreadableError as error:
            faults.append(str(error))
    if faults:
        raise UnreadableError("\n".join(faults))
    return results


def warn_of_words(column: Column, column_type: ColumnType, words: list[Any]) -> None:
    """Say that what is no number, or no date, counts as a gap."""
    warn(
        f"Column {column.name!r} of X holds {column_type.kind}s as text, and also "
        f"{shown(words)}, which count as missing values. If they are all "
        "labels, give the column a categorical type before fit."
    )


def _type_of_quantity(reading: Reading) -> ColumnType:
    unit = None if reading.quantity == "number" else tick_of(reading.values)
    return ColumnType(reading.quantity, unit=unit, from_text=reading.from_text)


def _is_mostly(count: int, total: int) -> bool:
    return count == total or count >= max(_MANY, _MOSTLY * total)


def _refuse_misspelt(column: Column, reading: Reading) -> None:
    """Refuse text that was meant to be dates or numbers, but has no one meaning."""
    texts = [value for value in reading.others if isinstance(value, str)]
    for looks_so, quantity, remedy in (
        (looks_like_a_date, "date", "Parse them, as with pandas.to_datetime"),
        (looks_numeric, "number", 'Convert them, as by reading with decimal=","'),
    ):
        like = list(filter(looks_so, texts))
        count = len(like) + (reading.n_read if reading.quantity == quantity else 0)
        if like and _is_mostly(count, reading.n_read + len(reading.others)):
            raise fault(
                column,
                f"holds {quantity}s as strings, such as {shown(like[0])}. {remedy}. "
                "If they are labels, give the column a categorical type.",
            )


def _ignored(column: Column, reason: str) -> ColumnType:
    warn(
        f"Column {column.name!r} of X {reason}. It can predict nothing, so it is "
        "ignored. Drop it."
    )
    return ColumnType("ignored")


def _type_of_labels(column: Column) -> ColumnType:
    # In order of appearance, so that neither names nor a declared order matter.
    levels = tuple(dict.fromkeys(keys_of(column)))
    n_known = np.count_nonzero(~column.missing)
    if len(set(levels) - {GAP}) == n_known >= _MANY:
        reason = "has a different text in every row, as a name or an identifier has"
        return _ignored(column, reason)
    return ColumnType("category", levels=levels, name=str(column.name))


def _type_of_ranks(column: Column, ranking: list[Any]) -> ColumnType:
    """Numbers keep their own spacing, unless it contradicts the declared order."""
    meanings = list(map(parsed, ranking))
    if all(isinstance(meaning, float) for meaning in meanings):
        steps = np.diff(meanings)
        if (steps > 0).all() or (steps < 0).all():
            return _type_of_quantity(reading_of(column))
    return ColumnType("ordered", levels=tuple(map(key_of, ranking)))


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _type_for_a_recipe(column: Column) -> ColumnType:
    if column.missing.all():
        return _ignored(column, "has no values, only gaps")
    if column.ranking is not None:
        return _type_of_ranks(column, column.ranking)
    if column.declared:
        return _type_of_labels(column)
    reading = reading_of(column)
    _refuse_misspelt(column, reading)
    if not reading.others and np.isnan(reading.values).all():  # Text such as "nan".
        return _ignored(column, "has no values, only gaps")
    if not _is_mostly(reading.n_read, reading.n_read + len(reading.others)):
        return _type_of_labels(column)
    if reading.others:
        return _type_of_quantity(reading)._replace(from_text=True)
    if reading.from_text and _is_number(column.values[column.missing.argmin()]):
        warn(
            f"Column {column.name!r} of X holds numbers as text, and is read as "
            "numbers. Give it a numeric type or, if they are labels, a categorical one."
        )
    return _type_of_quantity(reading)


def type_of(column: Column, *, for_recipe: bool) -> ColumnType:
    """Decide what a column holds. Only a recipe takes categories and gaps."""
    refuse_containers(column)
    if for_recipe:
        return _type_for_a_recipe(column)
    reading = reading_of(column)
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
    return _type_of_quantity(reading)._replace(from_text=False)
