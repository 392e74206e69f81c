"""Dates with the day, the month or the year first, and with any time and offset."""

import re
from datetime import date
from functools import partial

import numpy as np

from .durations import read_duration
from .spelling import Name, Spelling

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_FIELD = r"(\d{1,4}(?!\d)(?:st|nd|rd|th)?|[a-z]{3,9})"
_BETWEEN = r"([-/. ]|[.,] |(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_TIME = r"(?:(?:t|,? (?:at )?)(?P<time>\d\d?(?::[\d:.,]+(?: ?[ap]\.?m\.?)?| ?[ap]m)))?"
_OFFSET = r"(?: ?(?:z|utc|gmt))?(?: ?(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?"
_DATE = re.compile(
    rf"{_WEEKDAY}{_FIELD}{_BETWEEN}{_FIELD}(?:{_BETWEEN}{_FIELD})?"
    rf"{_TIME}(?(time){_OFFSET})",
    re.ASCII,
)
#: Each pattern rewrites a rarer layout as the date and then the time.
_LAYOUTS = [
    (re.compile(pattern), usual)
    for pattern, usual in [
        (r"(\D+ \d\d?) (\d\d:[\d:]+(?: \S+)?) (\d{4})", r"\1 \3 \2"),  # As Unix has it.
        (r"(\d\d/[a-z]{3}/\d{4}):(.+)", r"\1 \2"),  # A web server's log.
        (r"(\d\d?:[\d:]+(?: ?[ap]m)?),? (\d.+|[a-z]{3}.+)", r"\2 \1"),
        (r"(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d.*)", r"\1-\2-\3 \4:\5:\6"),
        (r"(\d{4})年(\d\d?)月(\d\d?)日(.*)", r"\1-\2-\3\4"),
    ]
]
#: A term or a quarter, such as 2021-2, if no text goes beyond the fourth.
_PART_OF_YEAR = re.compile(r"\d{4}[-/][1-4]|[1-4][-/]\d{4}")
#: Where the year, the month and the day stand, among three fields.
_PLACES: dict[Name, tuple[int, int, int]] = {
    "day first": (2, 1, 0),
    "month first": (2, 0, 1),
    "year first": (0, 1, 2),
}
_TIME_OF_DAY = Spelling("hours and minutes")
#: No two-digit year stands for one after this, as in POSIX.
_LAST_YEAR = 2068


def _match(text: str) -> re.Match[str] | None:
    text = text.lower()
    if found := _DATE.fullmatch(text):
        return found
    for layout, usual in _LAYOUTS:
        if found := layout.fullmatch(text):
            return _DATE.fullmatch(found.expand(usual))
    return None


def _month(field: str) -> int:
    """Return a month's number, or 0."""
    if field.isdigit():
        return int(field) if len(field) <= 2 else 0
    numbers = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(field))
    return next(numbers, 0)


def _fields(name: Name, found: re.Match[str]) -> tuple[str, str, str] | None:
    """Return the texts of the year, the month and the day."""
    first, separator, second, later_separator, third = found.groups()[:5]
    if third is None:  # A month: "Jan 2020", "01/2020" or a spreadsheet's "Jan-20".
        month, year = first, second
        if len(first) == 4 and first.isdigit():
            month, year = second, first
        is_whole = len(year) == 4 and (month.isalpha() or separator in ("/", "-"))
        is_short = month.isalpha() and separator == "-"
        return (year, month, "1") if is_whole or is_short else None

    fields = [first, second, third]
    if all(field.isdigit() for field in fields):
        is_short = max(map(len, fields)) < 4
        # Otherwise it is a version, such as 3.10.12, or a code.
        is_padded = min(map(len, fields)) == 2 or separator in ("/", "-")
        if separator != later_separator or (is_short and not is_padded):
            return None
    if len(first) == 4 and first.isdigit():
        name = "year first"
    year, month, day = (fields[place] for place in _PLACES[name])
    return year, month, re.sub("(st|nd|rd|th)$", "", day)


def read_date(spelling: Spelling, text: str) -> np.datetime64 | None:
    """Return the instant that a text spells, if it does."""
    found = _match(text)
    fields = _fields(spelling.name, found) if found else None
    if not (found and fields):
        return None
    year, month, day = fields
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number = spelling.first_year + (number - spelling.first_year) % 100
    if not 1600 < number < 2300:  # A code, such as 4711-01-02.
        return None
    try:
        midnight = np.datetime64(date(number, _month(month), int(day)))
    except ValueError:
        return None
    if not found["time"]:
        return midnight
    seconds = read_duration(_TIME_OF_DAY, found["time"])
    if seconds is None or seconds > 86_400:
        return None
    seconds -= offset_of(text) or 0
    return midnight + np.timedelta64(round(1e6 * seconds), "us")


def offset_of(text: str) -> int | None:
    """Return the seconds by which a date's clock is ahead of UTC, if it says so."""
    found = _match(text)
    if not (found and found["hours"]):
        return None
    minutes = int(found["hours"][0] + (found["minutes"] or "0"))
    return 3600 * int(found["hours"]) + 60 * minutes


def _first_year(years: list[int]) -> int:
    """Begin the century in the widest stretch that has none of some two-digit years."""
    ordered = np.unique(years)
    stretches = np.diff(ordered, append=ordered[0] + 100)
    latest = ordered[stretches.argmax()]
    last = _LAST_YEAR - (_LAST_YEAR - latest) % 100
    return int(last + stretches.max() // 2 - 99)


def _numbers(name: Name, every: list[re.Match[str]], place: int) -> list[int]:
    """Return the years (place 0) or the days (2) that have at most two digits."""
    texts = (fields[place] for fields in map(partial(_fields, name), every) if fields)
    return [int(text) for text in texts if text.isdigit() and len(text) <= 2]


def date_spellings(texts: list[str]) -> list[Spelling]:
    """Propose spellings for some different texts."""
    if all(map(_PART_OF_YEAR.fullmatch, texts)):
        return []
    every = list(filter(None, map(_match, texts)))
    spellings = []
    for name in _PLACES if every else ():
        years = _numbers(name, every, place=0)
        spellings.append(Spelling(name, first_year=_first_year(years or [19])))
    return spellings


def could_be_year_first(texts: list[str]) -> bool:
    """Tell whether 27/09/22 might be in 2027. Years take few values, and days many."""
    every = list(filter(None, map(_match, texts)))
    years = _numbers("year first", every, place=0)
    days = _numbers("year first", every, place=2)
    if not (years and days):
        return True
    return bool(np.ptp(days) >= np.ptp(years)) or set(days) == {1}
