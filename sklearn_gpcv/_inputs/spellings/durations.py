"""Durations such as 4:34 or 4h 34m, and times of day such as 4:34 PM, in seconds."""

import re

from .spelling import Spelling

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


def read_units_of_time(spelling: Spelling, text: str) -> float | None:
    """Return the seconds that a text spells with its units, if it does."""
    counts = _counts(text)
    return float(sum(unit * n for unit, n in counts.items())) if counts else None


def read_duration(spelling: Spelling, text: str) -> float | None:
    """Return the seconds that a text spells, if it does."""
    found = _CLOCK.fullmatch(text)
    if found is None or not (found["second"] or found["half"]):
        return None
    fields = [float(found["first"]), float(found["second"] or 0)]
    if found["third"]:
        fields.append(float(found["third"]))
    elif spelling.name == "minutes and seconds" and not found["half"]:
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


def duration_spellings(texts: list[str]) -> list[Spelling]:
    """Two fields are hours and minutes if all could be times of day."""
    # With one unit in each text, they are numbers: "5 m" may be a length.
    if any(len(_counts(text)) > 1 for text in texts):
        return [Spelling("units of time")]
    every = [found for found in map(_CLOCK.fullmatch, texts) if found]
    has_seconds = any(found["third"] or found["fraction"] for found in every)
    if has_seconds or any(int(found["first"]) >= 24 for found in every):
        return [Spelling("minutes and seconds")]
    return [Spelling("hours and minutes")]
