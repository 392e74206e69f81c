"""Numbers, durations and dates that are written as text.

A column is read whole: each format is tried on all of its different texts.
"""

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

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


class TwoMeaningsError(ValueError):
    """Text that has no single meaning. The message goes on from a column's name."""


_SIGNS = "$€£¥₹₩₽₺₪₫₱฿¢"
_CODES = (
    "USD EUR GBP CHF JPY CNY CAD AUD NZD INR BRL MXN SEK NOK DKK PLN CZK HUF ZAR "
    "HKD IDR KRW MYR PHP RUB SGD THB TRY Rp RM"
)
_CURRENCY = rf"(?:US|R|A|C|NZ|HK)?[{_SIGNS}]|{_CODES.replace(' ', '|')}|kr\.?|Rs\.?"
#: These scale a number, so one without them is in another unit.
_SCALES = {"%", "‰", "k", "K", "M", "bn"}
#: Other words are a unit only after a space or a slash, and if every value has them. So
#: "12A", "4WD" and "1012 AB" stay labels.
_UNITS = re.compile(
    rf"{_CURRENCY}|{'|'.join(_SCALES)}|°[CF]?|[kmµ]?g|t|lbs?|oz|[kcmµn]?m[²³23]?|mi|in"
    r"|ft|sqft|m?[lL]|cc|m?s|sec|min|h|hrs?|km/h|m/s|mph|kph|rpm|[kMG]?Wh?|b?hp|[kh]?Pa"
    r"|bar|psi|[kMG]?Hz|[kKMGT]B|kcal|ppm|px|[円元원]"
)
_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    }
)
_IN_BRACKETS = re.compile(r"([^()0-9]*)\(([^()]*)\)([^()0-9]*)")
_WORD = rf"(?:[^\W\d_]|[{_SIGNS}%‰°]|/(?:100)?)+[23.]?"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?|[.,][0-9]+)(?P<power>[eE][-+]?[0-9]{1,2})?"
    rf"(?P<space> ?)(?P<after>{_WORD}(?: {_WORD}){{0,2}})?(?P<last_sign>-?)"
)
#: The digits of each format. Commas may also group them as in India.
_DIGITS: dict[Name, re.Pattern[str]] = {
    "decimal point": re.compile(
        r"(0?|[1-9]\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})"
        r"(?:\.(\d+))?"
    ),
    "decimal comma": re.compile(
        r"(0?|[1-9]\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d+))?"
    ),
}


class _Parts(NamedTuple):
    sign: int
    digits: str
    power: str
    unit: str
    is_known: bool  # Whether the unit is one that we know, or there is none.


def _parts(text: str) -> _Parts | None:
    text = text.translate(_TYPOGRAPHY)
    if in_brackets := _IN_BRACKETS.fullmatch(text):  # As accountants write a loss.
        text = "-" + "".join(in_brackets.groups())
    found = _NUMBER.fullmatch(text)
    if found is None:
        return None
    signs = found["sign"] + found["late_sign"] + found["last_sign"]
    units = [unit for unit in (found["before"], found["after"]) if unit]
    is_known = all(map(_UNITS.fullmatch, units))
    is_set_off = found["space"] or (found["after"] or "").startswith("/")
    if len(signs) > 1 or not (is_known or is_set_off):
        return None
    unit = " ".join(units)
    return _Parts(
        sign=-1 if signs == "-" else 1,
        digits=found["digits"],
        power=found["power"] or "",
        unit=unit if is_known else re.sub(r"s\b", "", unit),  # 1 room, 2 rooms.
        is_known=is_known,
    )


def read_number(text_format: Format, text: str) -> float | None:
    """Return the number that a text spells, if it does."""
    parts = _parts(text)
    if parts is None or parts.unit not in ("", text_format.unit):
        return None
    found = _DIGITS[text_format.name].fullmatch(parts.digits)
    if found is None:
        return None
    whole = re.sub(r"\D", "", found[1])
    return parts.sign * float(f"0{whole}.{found[2] or 0}{parts.power}")


def _likelier(every: list[_Parts], unit: str) -> list[Name]:
    """Settle "1,234", where every separator has three digits after it."""
    digits = [parts.digits for parts in every]
    if not all(re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})?|0", each) for each in digits):
        return list(_DIGITS)
    has_comma = any("," in each for each in digits)
    has_point = any("." in each for each in digits)
    if has_comma == has_point:
        return list(_DIGITS)
    # Beside 548, it is no 1.234 that happens to have three decimals every time.
    if any(len(each) == 3 for each in digits):
        return ["decimal point" if has_comma else "decimal comma"]
    return ["decimal point"] if unit in ("$", "£") else list(_DIGITS)


def number_formats(texts: list[str], *, are_many: bool) -> list[Format]:
    """Propose formats for some different texts. Few may be labels, in any units."""
    every = [parts for parts in map(_parts, texts) if parts]
    if len({parts.unit for parts in every}) > 1:
        every = [parts for parts in every if parts.is_known]
    units = sorted({parts.unit for parts in every if parts.digits != "0" or parts.unit})
    if not _SCALES.intersection(" ".join(units).split()):
        units = list(filter(None, units))
    if len(units) < 2:
        unit = "".join(units)
        return [Format(name, unit) for name in _likelier(every, unit)]
    if are_many and len(every) > len(texts) / 2:
        first, second = (repr(unit) if unit else "none" for unit in units[:2])
        raise TwoMeaningsError(
            f"holds numbers as strings, in more than one unit: {first} and {second}. "
            "Convert them to one."
        )
    return []


_CLOCK = re.compile(
    r"(?P<sign>-?)(?:(?P<days>\d{1,5}) days?,? )?(?P<first>\d{1,5})"
    r"(?::(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.ASCII | re.IGNORECASE,
)
_IN_UNITS = re.compile(
    r"(?:(\d+) ?d(?:ays?)?,? ?)?(?:(\d+) ?h(?:(?:ou)?rs?)?,? ?)?"
    r"(?:(\d+) ?m(?:in(?:ute)?s?)?,? ?)?(?:(\d+) ?s(?:ec(?:ond)?s?)?)?",
    re.ASCII | re.IGNORECASE,
)
_SECONDS = (86_400, 3600, 60, 1)


def _counts(text: str) -> dict[int, int]:
    """Return how many of each unit, by its seconds, a text such as "1h 30m" has."""
    found = _IN_UNITS.fullmatch(text)
    pairs = zip(_SECONDS, found.groups() if found else ())
    return {unit: int(count) for unit, count in pairs if count}


def read_units_of_time(text_format: Format, text: str) -> float | None:
    """Return the seconds that a text spells with its units, if it does."""
    counts = _counts(text)
    return float(sum(unit * n for unit, n in counts.items())) if counts else None


def read_duration(text_format: Format, text: str) -> float | None:
    """Return the seconds that a text spells, if it does."""
    found = _CLOCK.fullmatch(text)
    if found is None or not (found["second"] or found["half"]):
        return None
    fields = [float(found["first"]), float(found["second"] or 0)]
    if found["third"]:
        fields.append(float(found["third"]))
    elif text_format.name == "minutes and seconds" and not found["half"]:
        fields.insert(0, 0.0)
    else:
        fields.append(0.0)
    hours, minutes, seconds = fields
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if found["half"] in "pP" else 0)
    hours += 24 * int(found["days"] or 0)
    seconds += float("0" + (found["fraction"] or "").replace(",", "."))
    total = 3600 * hours + 60 * minutes + seconds
    return -total if found["sign"] else total


def duration_formats(texts: list[str]) -> list[Format]:
    """Two fields are hours and minutes if all could be times of day."""
    # With one unit in each text, they are numbers: "5 m" may be a length.
    if any(len(_counts(text)) > 1 for text in texts):
        return [Format("units of time")]
    every = [found for found in map(_CLOCK.fullmatch, texts) if found]
    has_seconds = any(found["third"] or found["fraction"] for found in every)
    if has_seconds or any(int(found["first"]) >= 24 for found in every):
        return [Format("minutes and seconds")]
    return [Format("hours and minutes")]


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
_TIME_OF_DAY = Format("hours and minutes")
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


def read_date(text_format: Format, text: str) -> np.datetime64 | None:
    """Return the instant that a text spells, if it does."""
    found = _match(text)
    fields = _fields(text_format.name, found) if found else None
    if not (found and fields):
        return None
    year, month, day = fields
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number = text_format.first_year + (number - text_format.first_year) % 100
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


def date_formats(texts: list[str]) -> list[Format]:
    """Propose formats for some different texts."""
    if all(map(_PART_OF_YEAR.fullmatch, texts)):
        return []
    every = list(filter(None, map(_match, texts)))
    formats = []
    for name in _PLACES if every else ():
        years = _numbers(name, every, place=0)
        formats.append(Format(name, first_year=_first_year(years or [19])))
    return formats


def could_be_year_first(texts: list[str]) -> bool:
    """Tell whether 27/09/22 might be in 2027. Years take few values, and days many."""
    every = list(filter(None, map(_match, texts)))
    years = _numbers("year first", every, place=0)
    days = _numbers("year first", every, place=2)
    if not (years and days):
        return True
    return bool(np.ptp(days) >= np.ptp(years)) or set(days) == {1}


#: From this many different values, text that is never repeated is taken for a name,
#: and text that is mostly numbers or dates for those.
MANY = 8
_MOSTLY = 0.8
#: No longer text is a number or a date. This bounds the time that any cell can take.
_LONGEST = 64
#: East Asian keyboards type these wide forms of the digits and signs.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

_READERS: dict[Name, Callable[[Format, str], Any]] = {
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
    first: Format, second: Format, text: str, other: str | None = None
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


def meaning_of(formats: tuple[Format, ...], text: str) -> Any:
    """Return what a text stands for under all that read it, or None if none does."""
    text = _tidy(text)
    meanings = {each: _READERS[each.name](each, text) for each in formats}
    readers = [each for each in formats if meanings[each] is not None]
    for other in readers[1:]:
        if meanings[other] != meanings[readers[0]]:
            raise _two_meanings(readers[0], other, text)
    return meanings[readers[0]] if readers else None


def _reading_all(proposed: list[Format], texts: list[str]) -> list[Format]:
    """Return the formats that read all that any one reads, if that is most texts."""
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


def choose_formats(different: list[str]) -> tuple[Format, ...]:
    """Return the formats that read a column alike; none, if it holds labels.

    Several remain if the texts do not tell them apart, as 548 does not a decimal point
    from a comma. A later row on which they disagree is then refused.
    """
    texts = list(map(_tidy, different))
    found = _reading_all(date_formats(texts), texts)
    if len(found) > 1 and not could_be_year_first(texts):
        found = [each for each in found if each.name != "year first"]
    if not found:
        found = _reading_all(duration_formats(texts), texts)
    if not found:
        proposed = number_formats(texts, are_many=len(texts) >= MANY)
        found = _reading_all(proposed, texts)
    return tuple(found)
