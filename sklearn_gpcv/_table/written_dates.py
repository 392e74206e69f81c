"""Dates that are written as text.

A **layout** says where the fields of a shape are. A format adds what no single text can
tell: the order of the day, the month and the year, and the century.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .texts import Format, Name, Shape, Texts, TwoMeaningsError

PARSE_THEM = "Parse them, as with pandas.to_datetime and its format."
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
_FIELD = r"\d{1,4}(?!\d)(?:st|nd|rd|th)?|[a-z]{3,9}"
_BETWEEN = r"[-/. ]|[.,] |(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)"
_DAY = (
    rf"{_WEEKDAY}(?P<first>{_FIELD})(?P<separator>{_BETWEEN})(?P<second>{_FIELD})"
    rf"(?:(?P<later_separator>{_BETWEEN})(?P<third>{_FIELD}))?"
)
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_CLOCK = (
    r"(?P<hours>\d\d?)(?=:| ?[ap])"
    rf"(?::(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?{_FRACTION})?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_OFFSET = (
    r"(?: ?(?P<utc>z|utc|gmt))?"
    r"(?: ?(?P<sign>[-+])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"
)
_TIME = rf"(?:(?:t|,? (?:at )?){_CLOCK}{_OFFSET})?"
_LAYOUTS = [
    re.compile(pattern, re.ASCII)
    for pattern in [
        _DAY + _TIME,
        rf"{_CLOCK},? {_DAY}",
        # As Unix has it, and as a web server's log has.
        rf"{_WEEKDAY}(?P<first>[a-z]+) (?P<second>\d\d?) {_CLOCK}{_OFFSET} "
        r"(?P<third>\d{4})",
        rf"(?P<first>\d\d)/(?P<second>[a-z]+)/(?P<third>\d{{4}}):{_CLOCK}{_OFFSET}",
        r"(?P<first>\d{4})(?P<second>\d\d)(?P<third>\d\d)t"
        rf"(?P<hours>\d\d)(?P<minutes>\d\d)(?P<seconds>\d\d){_FRACTION}{_OFFSET}",
        rf"(?P<first>\d{{4}})年(?P<second>\d\d?)月(?P<third>\d\d?)日{_TIME}",
    ]
]
#: A term or a quarter, such as 2021-2, if no text goes beyond the fourth.
_PART_OF_YEAR = re.compile(r"\d{4}[-/][1-4]|[1-4][-/]\d{4}")
#: The fields that hold the year, the month and the day.
_ORDERS: dict[Name, tuple[str, str, str]] = {
    "day first": ("third", "second", "first"),
    "month first": ("third", "first", "second"),
    "year first": ("first", "second", "third"),
}
_RIVALS: dict[Name, Name] = {"day first": "month first", "month first": "day first"}
#: Outside these, a "year" is part of a code, such as 4711-01-02.
_YEARS = (1600, 2300)
#: Two-digit years lie around a year no later than this one.
_LATEST_MIDDLE = 2040
_LARGEST_OFFSET = 14 * 3600
#: Days of the month do not crowd together if their chance of it is below this.
_UNLIKELY = 1e-4
_NO_DATE = np.datetime64("NaT", "D")


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    matches = (layout.fullmatch(shape.lower()) for layout in _LAYOUTS)
    return next(filter(None, matches), None)


class _Layout(NamedTuple):
    """The texts of one shape, and where their fields are."""

    shape: Shape
    found: re.Match[str]

    def text(self, field: str | None) -> str:
        """Return a field's shape, which is empty if there is none."""
        if field is None or field not in self.found.re.groupindex:
            return ""
        return self.found[field] or ""

    def number(self, field: str | None, width: int | None = None) -> Array:
        """Return a field of each text, or 0. A width pads or cuts its decimals."""
        digits = self.shape.digits
        count = self.text(field).count("1")
        if not (field and count):
            return np.zeros(len(digits), dtype=np.int64)
        start = self.found.string.count("1", 0, self.found.start(field))
        powers = 10 ** np.arange(width or count, dtype=np.int64)[::-1][:count]
        return digits[:, start : start + len(powers)] @ powers

    def roles(self, name: Name) -> tuple[str, str, str | None] | None:
        """Name the fields of the year, the month and the day, if that order can be."""
        first, second, third = map(self.text, ("first", "second", "third"))
        separator = self.text("separator")
        if not third:  # A month: "Jan 2020", "01/2020" or a spreadsheet's "Jan-20".
            year, month = (
                ("first", "second") if first == "1111" else ("second", "first")
            )
            is_named = self.text(month).isalpha()
            is_whole = self.text(year) == "1111" and (
                is_named or separator in ("/", "-")
            )
            is_short = self.text(year) == "11" and is_named and separator == "-"
            return (year, month, None) if is_whole or is_short else None
        if (first + second + third).isdigit():
            lengths = len(first), len(second), len(third)
            # Otherwise it is a version, such as 3.10.12, or a code.
            is_padded = min(lengths) == 2 or separator in ("/", "-")
            if separator != self.text("later_separator"):
                return None
            if max(lengths) < 4 and not is_padded:
                return None
        year, month, day = _ORDERS["year first" if first == "1111" else name]
        has_day = self.text(day).count("1") in (1, 2)
        return (
            (year, month, day)
            if has_day and self.text(year) in ("11", "1111")
            else None
        )

    def months(self, field: str) -> Array:
        """Return the number of each text's month, or 0."""
        text = self.text(field)
        if text in ("1", "11"):
            return self.number(field)
        numbers = (i for i, name in enumerate(_MONTHS, 1) if name.startswith(text))
        return np.full(len(self.shape.places), next(numbers, 0))

    def days(self, text_format: Format) -> Array:
        """Return each text's day, or NaT."""
        roles = self.roles(text_format.name)
        if roles is None:
            return np.full(len(self.shape.places), _NO_DATE)
        year, month, day = roles
        years = self.number(year)
        if self.text(year) == "11":
            years = text_format.first_year + (years - text_format.first_year) % 100
        return _days(years, self.months(month), self.number(day) if day else 1)

    def offsets(self) -> Array:
        """Return the seconds by which each text's clock is ahead of UTC."""
        size = 3600 * self.number("offset_hours") + 60 * self.number("offset_minutes")
        return -size if self.text("sign") == "-" else size

    def times(self) -> Array:
        """Return how long after UTC's midnight each text's time is, or NaT."""
        hours, minutes, seconds = map(self.number, ("hours", "minutes", "seconds"))
        is_valid = (minutes < 60) & (seconds < 60)
        if half := self.text("half"):
            is_valid &= hours <= 12
            hours = hours % 12 + (12 if half == "p" else 0)
        total = 3600 * hours + 60 * minutes + seconds
        is_valid &= (total <= 86_400) & (np.abs(self.offsets()) <= _LARGEST_OFFSET)
        micros = 10**6 * (total - self.offsets()) + self.number("fraction", width=6)
        return np.where(is_valid, micros.astype("m8[us]"), np.timedelta64("NaT", "us"))


def _days(years: Array, months: Array, days: Array | int) -> Array:
    """Return the dates, or NaT where the calendar has none."""
    month = (12 * (years - 1970) + months - 1).astype("M8[M]")
    dates = month.astype("M8[D]") + (np.asarray(days) - 1).astype("m8[D]")
    is_valid = (
        (years > _YEARS[0]) & (years < _YEARS[1]) & (months >= 1) & (months <= 12)
    )
    return np.where(is_valid & (dates.astype("M8[M]") == month), dates, _NO_DATE)


def _layouts(shapes: list[Shape]) -> list[_Layout]:
    matches = ((shape, _match(shape.text)) for shape in shapes)
    return [_Layout(shape, found) for shape, found in matches if found]


def _unlike(text: str, first: Name, second: Name) -> TwoMeaningsError:
    return TwoMeaningsError(
        f"holds dates as strings, and {text!r} is written unlike the others, so it can "
        f"be read with the {first} or with the {second}. {PARSE_THEM}"
    )


def _refuse_another_order(text_format: Format, layout: _Layout, texts: Texts) -> None:
    """With a separator that the format has not seen, the order may differ as well."""
    rival = _RIVALS.get(text_format.name)
    known = text_format.separators
    if not (rival and known) or layout.text("separator") in known:
        return
    gaps = layout.days(text_format) - layout.days(text_format._replace(name=rival))
    if len(differing := np.flatnonzero(np.abs(gaps) > np.timedelta64(0, "D"))):
        text = texts.raw[layout.shape.places[differing[0]]]
        raise _unlike(text, text_format.name, rival)


def read_dates(
    text_format: Format, texts: Texts, shapes: list[Shape] | None = None
) -> Array:
    """Return the instant that each text spells, or NaT. Only some shapes may count."""
    dates = np.full(len(texts), _NO_DATE)
    for layout in _layouts(texts.shapes if shapes is None else shapes):
        _refuse_another_order(text_format, layout, texts)
        found = layout.days(text_format)
        if layout.text("hours") and not np.isnat(found).all():
            found = found + layout.times()
            dates = dates.astype(found.dtype, copy=False)
        dates[layout.shape.places] = found
    return dates


def offsets_of(texts: Texts) -> Array:
    """Return the seconds by which each date's clock is ahead of UTC, if it says so."""
    offsets = np.full(len(texts), np.nan)
    for layout in _layouts(texts.shapes):
        if layout.text("sign") or layout.text("utc"):
            offsets[layout.shape.places] = layout.offsets()
    return offsets


def refuse_time_slots(texts: Texts) -> None:
    """Refuse "offsets" from UTC that are the ends of slots, as in 19:00-20:00."""
    layouts = [each for each in _layouts(texts.shapes) if each.text("sign")]
    if not layouts or any(each.text("seconds") or each.text("utc") for each in layouts):
        return
    ends = np.concatenate([-each.offsets() for each in layouts])
    starts = np.concatenate([3600 * each.number("hours") for each in layouts])
    if ends.max() > _LARGEST_OFFSET or ((ends > starts).all() and np.ptp(ends)):
        text = texts.raw[layouts[0].shape.places[0]]
        raise TwoMeaningsError(
            f"holds dates as strings, and {text!r} can be read as a slot of time or as "
            "a time with an offset from UTC. Keep the start of each slot, or parse "
            "them with pandas.to_datetime."
        )


class _Fields(NamedTuple):
    """The texts that have two-digit years, as one order of the fields reads them."""

    years: Array
    months: Array
    days: Array

    @classmethod
    def of(cls, name: Name, layouts: list[_Layout], *, has_day: bool) -> "_Fields":
        found = [np.empty((3, 0), dtype=int)]
        for layout in layouts:
            roles = layout.roles(name)
            if roles and layout.text(roles[0]) == "11" and bool(roles[2]) == has_day:
                year, month, day = roles
                fields = layout.number(year), layout.months(month), layout.number(day)
                found.append(np.array(fields))
        return cls(*np.hstack(found))

    @property
    def has_a_run_of_years(self) -> bool:
        """Whether they have several months of fewer than 28 consecutive years."""
        is_run = len(np.unique(self.years)) == np.ptp(self.years) + 1 < 28
        return bool(is_run and np.ptp(self.months))

    @property
    def are_month_ends(self) -> bool:
        """Whether each is the last day of its month."""
        dates = _days(2000 + self.years, self.months, self.days)
        following = _days(2000 + self.years, self.months, self.days + 1)
        return bool(len(dates) and (np.isnat(following) & ~np.isnat(dates)).all())


def _first_year(name: Name, layouts: list[_Layout]) -> int:
    """Choose the century that keeps the years together, beside any whole ones."""
    years = [np.empty(0, dtype=int)]
    whole = [np.empty(0, dtype=int)]
    for layout in layouts:
        if roles := layout.roles(name):
            own = whole if layout.text(roles[0]) == "1111" else years
            own.append(np.unique(layout.number(roles[0])))
    known = np.concatenate(whole)
    ordered = np.unique(np.concatenate([*years, known % 100]))
    if not len(ordered):
        return Format(name).first_year
    stretches = np.diff(ordered, append=ordered[0] + 100)
    middle = ordered[stretches.argmax()] - (100 - stretches.max()) // 2
    latest = int(np.median(known)) + 50 if len(known) else _LATEST_MIDDLE
    return int(latest - (latest - middle) % 100 - 49)


def _could_be_year_first(layouts: list[_Layout]) -> bool:
    """Tell whether 27/09/22 might be in 2027. Days seldom crowd as years do."""
    read = _Fields.of("year first", layouts, has_day=True)
    if (read.days == 1).all() or read.are_month_ends:
        return True
    day_first = _Fields.of("day first", layouts, has_day=True)
    if day_first.are_month_ends and np.ptp(day_first.months):
        return False
    if read.has_a_run_of_years:
        return True
    span = np.ptp(read.days)
    chance = (span / 30) ** (len(read.days) - 1) if span < 30 else 1.0
    return bool(span >= np.ptp(read.years) or (span > 1 and chance > _UNLIKELY))


def _refuse_days_without_years(layouts: list[_Layout]) -> None:
    read = _Fields.of("month first", layouts, has_day=False)
    if not len(read.years) or not read.months.all():
        return
    as_days = _days(np.full(len(read.years), 2000), read.months, read.years)
    if np.isnat(as_days).any() or read.has_a_run_of_years:
        return
    month = _MONTHS[read.months[0] - 1].title()
    number = read.years[0]
    raise TwoMeaningsError(
        f"holds dates as strings, and '{month[:3]}-{number:02}' can be read as "
        f"{number} {month} or as {month} {2000 + number}. {PARSE_THEM}"
    )


def date_formats(texts: Texts) -> list[Format]:
    """Propose formats for some different texts."""
    layouts = _layouts(texts.shapes)
    if not layouts or all(map(_PART_OF_YEAR.fullmatch, map(str.strip, texts.raw))):
        return []
    return [Format(name, first_year=_first_year(name, layouts)) for name in _ORDERS]


def _rivals(chosen: Format, style: list[_Layout]) -> list[Name]:
    """List the other orders that give all the texts of one style other days."""
    found = []
    for name in _ORDERS:
        if name == "year first" and not _could_be_year_first(style):
            continue
        own = np.concatenate([layout.days(chosen) for layout in style])
        other = np.concatenate(
            [each.days(chosen._replace(name=name)) for each in style]
        )
        is_read = ~np.isnat(own)
        if not np.isnat(other[is_read]).any() and (other != own)[is_read].any():
            found.append(name)
    return found


def plausible(formats: list[Format], texts: Texts) -> list[Format]:
    """Of the formats that read a column, keep those that it may be in.

    One style of writing says nothing of another, so the texts of each separator must
    settle their own order.
    """
    layouts = _layouts(texts.shapes)
    _refuse_days_without_years(layouts)
    if len(formats) > 1 and not _could_be_year_first(layouts):
        formats = [each for each in formats if each.name != "year first"]
    if len(formats) > 1:
        return formats
    (chosen,) = formats
    styles: dict[str, list[_Layout]] = {}
    for layout in layouts:
        styles.setdefault(layout.text("separator"), []).append(layout)
    for style in styles.values() if len(styles) > 1 else ():
        for rival in _rivals(chosen, style):
            raise _unlike(texts.raw[style[0].shape.places[0]], chosen.name, rival)
    return [chosen._replace(separators=tuple(sorted(styles)))]
