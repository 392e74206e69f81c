"""Numbers with separators, a decimal comma, a currency, a unit or brackets."""

import re
from typing import NamedTuple

from .spelling import Name, Spelling, TwoMeaningsError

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
#: The digits of each spelling. Commas may also group them as in India.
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


def read_number(spelling: Spelling, text: str) -> float | None:
    """Return the number that a text spells, if it does."""
    parts = _parts(text)
    if parts is None or parts.unit not in ("", spelling.unit):
        return None
    found = _DIGITS[spelling.name].fullmatch(parts.digits)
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


def number_spellings(texts: list[str], *, are_many: bool) -> list[Spelling]:
    """Propose spellings for some different texts. Few may be labels, in any units."""
    every = [parts for parts in map(_parts, texts) if parts]
    if len({parts.unit for parts in every}) > 1:
        every = [parts for parts in every if parts.is_known]
    units = sorted({parts.unit for parts in every if parts.digits != "0" or parts.unit})
    if not _SCALES.intersection(" ".join(units).split()):
        units = list(filter(None, units))
    if len(units) < 2:
        unit = "".join(units)
        return [Spelling(name, unit) for name in _likelier(every, unit)]
    if are_many and len(every) > len(texts) / 2:
        first, second = (repr(unit) if unit else "none" for unit in units[:2])
        raise TwoMeaningsError(
            f"holds numbers as strings, in more than one unit: {first} and {second}. "
            "Convert them to one."
        )
    return []
