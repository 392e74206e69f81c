"""Numbers and durations that are written as text, and the choice of a format.

A column is read whole: each format is tried on all of its different texts.
"""

import re
from collections.abc import Callable
from functools import reduce
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .texts import MANY, Format, Name, Texts, TwoMeaningsError, is_mostly
from .written_dates import PARSE_THEM, date_formats, plausible, read_dates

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
#: An accountant's zero.
_DASH = re.compile(rf"(?:{_CURRENCY}) ?-|- ?(?:{_CURRENCY})")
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
    if _DASH.fullmatch(text):
        text = text.replace("-", "0")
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


def _is_scaled(unit: str) -> bool:
    return not _SCALES.isdisjoint(unit.split())


def read_number(text_format: Format, text: str) -> float | None:
    """Return the number that a text spells, if it does."""
    parts = _parts(text)
    if parts is None or parts.unit not in ("", text_format.unit):
        return None
    if _is_scaled(text_format.unit) and not parts.unit and parts.digits != "0":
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
    if not any(map(_is_scaled, units)):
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
    r"(?:(?P<days>[-+]?\d{1,5}) days?,? )?(?P<sign>[-+]?)(?P<first>\d{1,5})"
    r"(?::(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.ASCII | re.IGNORECASE,
)
_IN_UNITS = re.compile(
    r"(?:(-?\d+) ?d(?:ays?)?,? ?)?(?:(-?\d+) ?h(?:(?:ou)?rs?)?,? ?)?"
    r"(?:(-?\d+) ?m(?:in(?:ute)?s?)?,? ?)?(?:(-?\d+) ?s(?:ec(?:ond)?s?)?)?",
    re.ASCII | re.IGNORECASE,
)
_SECONDS = (86_400, 3600, 60, 1)
_HOURS = Format("hours and minutes")
_MINUTES = Format("minutes and seconds")


def _counts(text: str) -> dict[int, int]:
    """Return how many of each unit, by its seconds, a text such as "1h 30m" has."""
    found = _IN_UNITS.fullmatch(text)
    pairs = zip(_SECONDS, found.groups() if found else ())
    return {unit: int(count) for unit, count in pairs if count}


def read_units_of_time(text_format: Format, text: str) -> float | None:
    """Return the seconds that a text spells with its units, if it does."""
    sizes = [unit * count for unit, count in _counts(text).items()]
    if not sizes:
        return None
    # A sign in front is that of the whole, as in "-1h 30m".
    return float(-sum(map(abs, sizes)) if text.startswith("-") else sum(sizes))


def _clock(text: str) -> re.Match[str] | None:
    found = _CLOCK.fullmatch(text)
    return found if found and (found["second"] or found["half"]) else None


def _is_open(clock: re.Match[str]) -> bool:
    """Tell whether a clock has two fields, and nothing to say which they are."""
    return not (clock["third"] or clock["half"] or clock["days"])


def read_duration(text_format: Format, text: str) -> float | None:
    """Return the seconds that a text spells, if it does."""
    found = _clock(text)
    if found is None:
        return None
    fields = [float(found[field] or 0) for field in ("first", "second", "third")]
    if _is_open(found) and text_format.name == _MINUTES.name:
        fields = [0.0, *fields[:2]]
    hours, minutes, seconds = fields
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if found["half"] in "pP" else 0)
    seconds += float("0" + (found["fraction"] or "").replace(",", "."))
    total = 3600 * hours + 60 * minutes + seconds
    # The days have a sign of their own: "-1 day, 23:55:00" is minus five minutes.
    return 86_400 * int(found["days"] or 0) + (
        -total if found["sign"] == "-" else total
    )


def duration_formats(texts: list[str]) -> list[Format]:
    """Propose formats for some different texts."""
    # With one unit in each text, they are numbers: "5 m" may be a length.
    if any(len(_counts(text)) > 1 for text in texts):
        return [Format("units of time")]
    clocks = list(filter(None, map(_clock, texts)))
    if any(clock["half"] for clock in clocks):
        return [_HOURS]
    if any(clock["fraction"] for clock in filter(_is_open, clocks)):
        return [_MINUTES]
    firsts = [int(clock["first"]) for clock in filter(_is_open, clocks)]
    hours = [int(clock["first"]) for clock in clocks if not _is_open(clock)]
    exceeds_a_day = max(firsts, default=0) >= 24
    if not hours:
        return [_MINUTES if exceeds_a_day else _HOURS]
    # As in a race, where 59:30 is followed by 1:02:10.
    if firsts and min(hours) <= 1 and (exceeds_a_day or min(firsts) > max(hours)):
        return [_MINUTES]
    return [_HOURS, _MINUTES]


_READERS: dict[Name, Callable[[Format, str], float | None]] = {
    "decimal point": read_number,
    "decimal comma": read_number,
    "hours and minutes": read_duration,
    "minutes and seconds": read_duration,
    "units of time": read_units_of_time,
}


def _read(text_format: Format, texts: Texts) -> Array:
    reader = _READERS.get(text_format.name)
    if reader is None:
        return read_dates(text_format, texts)
    return np.array([reader(text_format, text) for text in texts.tidied], dtype=float)


def _two_meanings(
    first: Format, second: Format, text: str, other: str | None = None
) -> TwoMeaningsError:
    """Describe one text that reads in two ways, or else two that read in one each."""
    reader = _READERS.get(first.name)
    kind = "dates"
    remedy = PARSE_THEM
    if reader is read_number:
        kind = "numbers"
        remedy = "Convert them, as by reading with decimal= and thousands=."
    elif reader:
        kind = "times"
        remedy = "Write each with its hours, minutes and seconds."
    finding = f"{text!r} can be read with the {first.name} or with the {second.name}"
    if other:
        finding = f"{text!r} has the {first.name}, but {other!r} the {second.name}"
    return TwoMeaningsError(f"holds {kind} as strings, and {finding}. {remedy}")


def meanings_of(formats: tuple[Format, ...], texts: Texts) -> Array:
    """Return what each text stands for under all formats that read it; or NaN, NaT."""
    read = {each: _read(each, texts) for each in formats}
    for first, second in combinations(formats, 2):
        differ = (read[first] < read[second]) | (read[first] > read[second])
        if differ.any():
            raise _two_meanings(first, second, texts.tidied[differ.argmax()])
    return reduce(np.fmin, read.values())


def refuse_bare_number(text_format: Format, value: object) -> None:
    """Refuse a number without the unit of its column, if that may change its scale."""
    reader = _READERS.get(text_format.name)
    if reader is None or (reader is read_number and not _is_scaled(text_format.unit)):
        return
    unit = repr(text_format.unit) if text_format.unit else text_format.name
    raise TwoMeaningsError(
        f"holds numbers as strings with {unit}, but also {value!r} without, which may "
        "be on another scale. Write them all alike."
    )


def _reading_all(proposed: list[Format], texts: Texts) -> list[Format]:
    """Return the formats that read all that any one reads, if that is most texts."""
    read = {each: ~np.isnan(_read(each, texts)) for each in proposed}
    readable = np.any([*read.values(), np.zeros(len(texts), dtype=bool)], axis=0)
    if not (readable.any() and is_mostly(readable.sum(), len(texts))):
        return []
    complete = [each for each in proposed if (read[each] == readable).all()]
    if complete:
        return complete
    best = max(proposed, key=lambda each: read[each].sum())
    rival = max(proposed, key=lambda each: np.sum(read[each] & ~read[best]))
    text = min(compress(texts.tidied, read[best] & ~read[rival]))
    other = min(compress(texts.tidied, read[rival] & ~read[best]))
    raise _two_meanings(best, rival, text, other)


def choose_formats(texts: Texts) -> tuple[Format, ...]:
    """Return the formats that read a column alike; none, if it holds labels.

    Several remain if the texts do not tell them apart, as 548 does not a decimal point
    from a comma. A row on which they disagree is then refused.
    """
    if found := _reading_all(date_formats(texts), texts):
        return tuple(plausible(found, texts))
    if found := _reading_all(duration_formats(texts.tidied), texts):
        return tuple(found)
    proposed = number_formats(texts.tidied, are_many=len(texts) >= MANY)
    return tuple(_reading_all(proposed, texts))
