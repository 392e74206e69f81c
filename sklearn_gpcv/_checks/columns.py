"""Warnings about what the schema has found in a table."""

from unicodedata import normalize

from .._table.column_types import Encoded, Remark, shown
from .._table.schema import Schema, Table
from .warn import warn

_USELESS = "It can predict nothing, so it is ignored. Drop it."
_SLIGHTLY = "case, spaces, a final stop or Unicode form"
_REMARKS: dict[Remark, str] = {
    "empty": f"has no values, only gaps. {_USELESS}",
    "identifier": "has a different text in every row, as a name or an identifier has. "
    + _USELESS,
    "numbers as text": "holds numbers as text, and is read as numbers. Give it a "
    "numeric type or, if they are labels, a categorical one.",
    "digits": "is mostly digits, but in no one format of numbers, dates or durations, "
    "so each different text is a level. Convert it or, if they are labels, give it a "
    "categorical type.",
}


def _warn_about_words(column: Encoded) -> None:
    if column.words:
        warn(
            f"Column {column.name!r} of X holds {column.column_type.kind}s as text, "
            f"and also {shown(list(column.words))}, which count as missing values. "
            "If they are all labels, give the column a categorical type before fit."
        )


def _loosely(level: str) -> str:
    return "".join(normalize("NFKC", level).split()).casefold().removesuffix(".")


def _warn_about_lookalikes(column: Encoded) -> None:
    if not column.column_type.is_trimmed:  # Declared levels are as they were meant.
        return
    seen: dict[str, str] = {}
    for level in filter(None, column.column_type.levels):
        first = seen.setdefault(_loosely(level), level)
        if first != level:
            warn(
                f"Column {column.name!r} of X has the levels {first!a} and {level!a}, "
                f"which differ only in {_SLIGHTLY}. Spell them alike or, if they are "
                "different, give the column a categorical type."
            )
            return


def _warn_about_slips(column: Encoded, known: tuple[str, ...]) -> None:
    new = column.column_type.levels[len(known) :]
    if not new:
        return
    fractions = [level for level in new if level and not level.lstrip("-").isdigit()]
    if fractions and column.column_type.remark == "series":
        warn(
            f"Column {column.name!r} of X named the series in fit, so {fractions[0]} "
            "counts as a new one. If it is a measurement, give it a float type for fit."
        )
    lookalikes = {_loosely(level): level for level in known}
    for level in new:
        if _loosely(level) in lookalikes:
            warn(
                f"Column {column.name!r} of X has the new level {level!r}, which "
                f"differs from {lookalikes[_loosely(level)]!r} only in {_SLIGHTLY}. "
                "It counts as unseen, so spell it as it was for fit."
            )
            return


def warn_about_new_columns(table: Table) -> None:
    """Warn of the columns of `fit` that may not be read as they were meant."""
    for column in table.columns:
        remark = column.column_type.remark
        if remark and remark in _REMARKS:
            warn(f"Column {column.name!r} of X {_REMARKS[remark]}")
        _warn_about_lookalikes(column)
        _warn_about_words(column)


def warn_about_values(table: Table, known: Schema) -> None:
    """Warn of later rows whose values do not suit the columns of `fit`."""
    for column, column_type in zip(table.columns, known.types):
        _warn_about_words(column)
        _warn_about_slips(column, column_type.levels)
