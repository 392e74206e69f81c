"""Read a column, never a cell: try each spelling on all of its different texts."""

from collections.abc import Callable
from typing import Any

from .dates import could_be_year_first, date_spellings, read_date
from .durations import duration_spellings, read_duration, read_units_of_time
from .numbers import number_spellings, read_number
from .spelling import Name, Spelling, TwoMeaningsError

#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers or dates for those.
MANY = 8
_MOSTLY = 0.8
#: No longer text is a number or a date. This bounds the time that any cell can take.
_LONGEST = 64
#: East Asian keyboards type these wide forms of the digits and signs.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

_READERS: dict[Name, Callable[[Spelling, str], Any]] = {
    "decimal point": read_number,
    "decimal comma": read_number,
    "day first": read_date,
    "month first": read_date,
    "year first": read_date,
    "hours and minutes": read_duration,
    "minutes and seconds": read_duration,
    "units of time": read_units_of_time,
}


def is_mostly(count: int, total: int) -> bool:
    """Tell whether so many of a column's different values decide what it holds."""
    return count == total or count >= max(MANY, _MOSTLY * total)


def _tidy(text: str) -> str:
    tidied = " ".join(text.split())
    return tidied.translate(_FULL_WIDTH) if len(tidied) <= _LONGEST else ""


def _two_meanings(
    first: Spelling, second: Spelling, text: str, other: str | None = None
) -> TwoMeaningsError:
    """Describe one text that reads in two ways, or else two that read in one each."""
    if _READERS[first.name] is read_date:
        kind = "dates"
        remedy = "Parse them, as with pandas.to_datetime and its format."
    else:
        kind = "numbers"
        remedy = "Convert them, as by reading with decimal= and thousands=."
    finding = f"{text!r} can be read with the {first.name} or with the {second.name}"
    if other:
        finding = f"{text!r} has the {first.name}, but {other!r} the {second.name}"
    return TwoMeaningsError(f"holds {kind} as strings, and {finding}. {remedy}")


def meaning_of(spellings: tuple[Spelling, ...], text: str) -> Any:
    """Return what a text stands for under all that read it, or None if none does."""
    text = _tidy(text)
    meanings = {each: _READERS[each.name](each, text) for each in spellings}
    readers = [each for each in spellings if meanings[each] is not None]
    for other in readers[1:]:
        if meanings[other] != meanings[readers[0]]:
            raise _two_meanings(readers[0], other, text)
    return meanings[readers[0]] if readers else None


def _reading_all(proposed: list[Spelling], texts: list[str]) -> list[Spelling]:
    """Return those that read every text which any of them reads, if that is most."""
    read = {
        each: {text for text in texts if _READERS[each.name](each, text) is not None}
        for each in proposed
    }
    readable = set().union(*read.values())
    if not (
        readable and is_mostly(sum(text in readable for text in texts), len(texts))
    ):
        return []
    complete = [each for each in proposed if read[each] == readable]
    if complete:
        return complete
    best = max(proposed, key=lambda each: len(read[each]))
    rival = max(proposed, key=lambda each: len(read[each] - read[best]))
    text = min(read[best] - read[rival])
    raise _two_meanings(best, rival, text, other=min(read[rival] - read[best]))


def choose_spellings(different: list[str]) -> tuple[Spelling, ...]:
    """Return the spellings that read a column alike; none, if it holds labels.

    Several remain if the texts do not tell them apart, as 548 does not a decimal point
    from a comma. A later row on which they disagree is then refused.
    """
    texts = list(map(_tidy, different))
    found = _reading_all(date_spellings(texts), texts)
    if len(found) > 1 and not could_be_year_first(texts):
        found = [each for each in found if each.name != "year first"]
    if not found:
        found = _reading_all(duration_spellings(texts), texts)
    if not found:
        proposed = number_spellings(texts, are_many=len(texts) >= MANY)
        found = _reading_all(proposed, texts)
    return tuple(found)
