"""One way to read text."""

from typing import Literal, NamedTuple

Name = Literal[
    "decimal point",
    "decimal comma",
    "day first",
    "month first",
    "year first",
    "hours and minutes",
    "minutes and seconds",
    "units of time",
]


class Spelling(NamedTuple):
    """All that it takes to read one cell as the rest of its column was read."""

    name: Name
    unit: str = ""  # Of numbers. It is dropped.
    first_year: int = 1969  # Of the century that two-digit years stand for.


class TwoMeaningsError(ValueError):
    """Text that has no single meaning. The message goes on from a column's name."""
