"""Recognises a column of dates in any common format, and converts it to ISO form."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable

from .numerals import ABSENT

_DATE = re.compile(
    r"(\d{4}|\d\d?|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9}),?\2 ?(\d{4}|\d\d?)"
    r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)? ?([ap]m)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = "january february march april may june july august september october november december"
_TIME_NAMES = re.compile(
    r"(?<![a-z])(date|time|year|month|day|hour|season|campaign|datum|zeit|jahr|fecha|année|annee)",
    re.I,
)


def is_time_name(name: str) -> bool:
    """Tell whether a column's name says that it holds times."""
    return bool(_TIME_NAMES.search(name))


def iso_readings(texts: Iterable[str]) -> list[dict[str, str]]:
    """Return each way to read all the texts as dates: none, one, or day and month either way."""
    readings: dict[bool, dict[str, str]] = {True: {}, False: {}}
    for text in texts:
        if text.lower() in ABSENT:
            continue
        found = _DATE.fullmatch(text)
        if not found:
            return []
        for day_first in list(readings):
            try:
                readings[day_first][text] = _iso(found, day_first)
            except ValueError:
                del readings[day_first]
    results = [reading for reading in readings.values() if reading]
    return results[:1] if len(results) == 2 and results[0] == results[1] else results


def _iso(found: re.Match[str], day_first: bool) -> str:
    first, separator, second, third, hour, minute, seconds, fraction, half, zone = found.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif len(third) < 4:
        raise ValueError  # no century: it may as well be a code
    elif second.isalpha() or (first.isdigit() and (day_first or separator == ".")):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if month.isalpha():
        month = str([name.startswith(month.lower()) for name in _MONTHS.split()].index(True) + 1)
    date = datetime.date(int(year), int(month), int(day)).isoformat()
    if hour is None:
        return date
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    time = datetime.time(hours, int(minute), int(seconds or 0)).isoformat()
    if zone and len(zone) > 1:
        zone = f"{zone[:3]}:{zone[3:].lstrip(':') or '00'}"
    return f"{date}T{time}{fraction or ''}{(zone or '').upper()}"
