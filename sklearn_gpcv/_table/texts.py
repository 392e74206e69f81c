"""The different texts of a column, and the format by which all of them are read.

A text's **shape** has a 1 in place of each digit. A column of dates has few shapes, so
each is matched once, and its texts are then read together.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._utils.caching import cached_property
from .._utils.types import Array

#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers or dates for those.
MANY = 8
_MOSTLY = 0.8
#: No longer text is a number or a date. This bounds the time that any cell can take.
_LONGEST = 64
#: East Asian keyboards type these wide forms of the digits and signs.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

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


class Format(NamedTuple):
    """All that it takes to read one cell as the rest of its column was read."""

    name: Name
    unit: str = ""  # Of numbers. It is dropped.
    first_year: int = 1969  # Of the century that two-digit years stand for.
    separators: tuple[str, ...] = ()  # Between a date's fields, if those are known.


class TwoMeaningsError(ValueError):
    """Text that has no single meaning. The message goes on from a column's name."""


def is_mostly(count: int, total: int) -> bool:
    """Tell whether so many of a column's different values decide what it holds."""
    return count == total or count >= max(MANY, _MOSTLY * total)


def factorize(values: Sequence[Any]) -> tuple[list[Any], Array]:
    """Return the different values in order of appearance, and each value's number."""
    different = list(dict.fromkeys(values))
    if len(different) == len(values):
        return different, np.arange(len(values))
    numbers = dict(zip(different, range(len(different))))
    return different, np.fromiter(map(numbers.__getitem__, values), dtype=int)


def _tidy(text: str) -> str:
    tidied = " ".join(text.split())
    return tidied.translate(_FULL_WIDTH) if len(tidied) <= _LONGEST else ""


class Shape(NamedTuple):
    """The texts that differ only in their digits."""

    text: str  # Empty, if they are too long to be read.
    places: Array
    digits: Array  # (len(places), n_digits)


class Texts:
    """Some different texts."""

    def __init__(self, raw: list[str]) -> None:
        self.raw = raw

    def __len__(self) -> int:
        return len(self.raw)

    @cached_property
    def tidied(self) -> list[str]:
        """The texts with single spaces, and in ASCII's digits and signs."""
        return list(map(_tidy, self.raw))

    @cached_property
    def shapes(self) -> list[Shape]:
        """The groups of texts that have one shape."""
        if not self.raw:
            return []
        is_plain = max(map(len, self.raw)) <= _LONGEST and "".join(self.raw).isascii()
        texts = np.array(self.raw if is_plain else self.tidied, dtype=str)
        codes = texts.view(np.uint32).reshape(len(texts), -1)
        is_digit = (codes >= ord("0")) & (codes <= ord("9"))
        ones = np.where(is_digit, np.uint32(ord("1")), codes)
        names, labels = factorize(ones.view(texts.dtype)[:, 0].tolist())
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(labels))[:-1])
        return [
            Shape(_tidy(name), own, codes[own][:, is_digit[own[0]]] - ord("0"))
            for name, own in zip(names, groups)
        ]
