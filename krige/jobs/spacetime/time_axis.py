"""Converts times in fields and in typed text to a coordinate, and back."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, FloatArray
from ...errors import InputError
from ...feedback import Feedback, counted
from ...gis.tables.dates import iso_readings
from ...gis.tables.numerals import ABSENT
from ...gis.vectors.records import shortened
from ...parallel import interruptible

MAX_TIMES = 5000  # in one run
_DAY = 86_400  # in seconds
_EPOCH = datetime.datetime(1970, 1, 1)
# A date without separators, such as 200501, 20050131 or 20050131T1430.
_PACKED = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:T?(\d\d)(\d\d)?(\d\d)?)?)?")
# Time formats that `iso_readings` does not accept, each with a replacement that it does.
_SPELLINGS = (
    (r"^(\d{4})[-/](\d\d?)$", r"\1-\2-01"),  # 2005-01
    (r"^(\d\d?)[-/.](\d{4})$", r"\2-\1-01"),  # 01/2005
    (r"^([a-z]{3,9})\.?[ -](\d{4})$", r"1 \1 \2"),  # Jan 2005
    (r"(\d)(st|nd|rd|th)\b", r"\1"),  # 31st
    (r" ?(UTC|GMT)$", "Z"),
    (r"(\d[T ]\d\d?) ?([ap]m)$|(-\d\dT\d\d)$", r"\1\3:00\2"),  # an hour without minutes
)
_ISO = "Write times as year-month-day, such as 2005-01-31 or 2005-01-31 14:30"
# A larger fraction of unreadable times points to a wrong format, not to typing errors.
_MAX_UNREADABLE = 0.05


@dataclass(frozen=True)
class TimeAxis:
    """Counts days since the first record. Times that are plain numbers keep their own unit."""

    dated: bool
    origin: float = 0.0  # in seconds since 1970
    zones: tuple[float, ...] = ()  # the records' offsets from UTC, in seconds
    daily: bool = False  # whether all records are at midnight

    @property
    def unit(self) -> str:
        return "day" if self.dated else "time unit"

    def read(self, texts: Array, where: str, log: Feedback, strict: bool = False) -> FloatArray:
        """Convert texts to times on this axis; NaN where a text holds no time."""
        if not self.dated:
            distinct, which = np.unique(texts, return_inverse=True)
            numbers = _numbers(distinct.tolist())
            for text in distinct[np.isnan(numbers)].tolist():
                if text.lower() not in ABSENT:
                    raise InputError(
                        f"The records' times are plain numbers, and '{shortened(text)}' in {where} "
                        "is none. Give numbers there too, or dates in both."
                    )
            return numbers[which]
        seconds, zones = _dates(texts, where, log, 0 if strict else _MAX_UNREADABLE)
        if self.zones and np.isnan(zones).all():
            if len(self.zones) > 1:
                raise InputError(
                    f"The times in {where} are ambiguous: they have no time zone, and the records "
                    f"have several. Add one, as in {self.label(0)}."
                )
            zones = np.full(len(zones), self.zones[0])
        elif not self.zones and np.isfinite(zones).any():
            log.warn(f"The records have no time zone. To match {where}, they were taken as UTC.")
        return (seconds - np.nan_to_num(zones) - self.origin) / _DAY

    def label(self, time: float) -> str:
        """Write a time in ISO form, or as its number."""
        if not self.dated:
            return f"{time:.15g}"
        zone = self.zones[0] if len(self.zones) == 1 else 0
        moment = _EPOCH + datetime.timedelta(seconds=round(self.origin + time * _DAY + zone, 3))
        if self.zones:
            moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=zone)))
        text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
        return text.replace("+00:00", "Z").removesuffix("T00:00:00" if self.daily else "")

    def listed(self, text: str, recorded: FloatArray, log: Feedback) -> list[float]:
        """Read TIMES: single ones, 'A to B' for those `recorded` between, or 'A to B by 7'."""
        # The comma in "Jan 31, 2005" does not separate two times, nor does one before "14:30".
        text = re.sub(r"([a-z]\.? \d\d?(?:st|nd|rd|th)?), ?(\d{4})", r"\1 \2", text, flags=re.I)
        items = [item.strip() for item in re.split(r"[;\n]|,(?!\s*\d\d?:)", text) if item.strip()]
        spans = [re.split(r"\s+(?:to|by)\s+", item, maxsplit=2, flags=re.I) for item in items]
        if not spans:
            return []
        texts = np.array([end for span in spans for end in span[:2]])
        ends = self.read(texts, "TIMES", log, strict=True)
        if np.isnan(ends).any():
            raise InputError(f"'{texts[np.isnan(ends)][0]}' in TIMES is no time. Remove it.")
        times: list[float] = []
        values = iter(ends.tolist())
        for item, span in zip(items, spans):
            first = next(values)
            found = [first] if len(span) == 1 else self._span(first, next(values), span, recorded)
            if not found:
                raise InputError(
                    f"'{shortened(item)}' in TIMES holds no time. Write 'FIRST to LAST' for the "
                    f"recorded times between, or add a step in {self.unit}s: 'FIRST to LAST by 7'."
                )
            times += found
        if len(times) > MAX_TIMES:
            raise InputError(f"TIMES holds over {MAX_TIMES:,} times. Give fewer in one run.")
        return times

    def _span(
        self, first: float, last: float, span: list[str], recorded: FloatArray
    ) -> list[float]:
        if len(span) == 2:
            return list(recorded[(recorded >= first) & (recorded <= last)].tolist())
        step = _numbers(span[2:])[0]
        if not step > 0:
            return []
        times = first + step * np.arange(math.floor(min((last - first) / step + 1e-6, 1e4)) + 1)
        # Rounding must not make a time differ from that of a record.
        return [
            round(t * _DAY, 3) / _DAY if self.dated else float(f"{t:.14g}") for t in times.tolist()
        ]


def read_times(texts: Array, field: str, log: Feedback) -> tuple[TimeAxis, FloatArray]:
    """Return the time axis for a field's values, and their times; NaN where there is none."""
    distinct, which = np.unique(texts, return_inverse=True)
    given = np.array([text.lower() not in ABSENT for text in distinct.tolist()])
    if not given.any():
        raise InputError(
            f"'{field}' is empty. Choose the TIME_FIELD that holds the records' times."
        )
    numbers = _numbers(distinct.tolist())
    if np.isfinite(numbers[given]).all():
        if not all(map(_PACKED.fullmatch, distinct[given].tolist())):
            log.info(f"'{field}' holds plain numbers: times and ranges in time are in their unit.")
            return TimeAxis(dated=False), numbers[which]
        log.warn(f"Numbers such as {distinct[given][0]} in '{field}' were read as dates.")
    seconds, zones = _dates(texts, f"'{field}'", log, _MAX_UNREADABLE)
    daily = not (seconds[np.isfinite(seconds)] % _DAY).any()
    offsets = np.unique(zones[np.isfinite(zones)])
    seconds -= np.nan_to_num(zones)
    time_axis = TimeAxis(
        dated=True, origin=float(np.nanmin(seconds)), zones=tuple(offsets.tolist()), daily=daily
    )
    return time_axis, (seconds - time_axis.origin) / _DAY


def _numbers(texts: Sequence[str]) -> FloatArray:
    plain = re.compile(r"[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d\d?)?", re.ASCII)
    return np.array([float(text) if plain.fullmatch(text) else np.nan for text in texts])


def _dates(
    texts: Array, where: str, log: Feedback, tolerated: float
) -> tuple[FloatArray, FloatArray]:
    """Return seconds since 1970 as they are written, and any offsets from UTC."""
    distinct, which, counts = np.unique(texts, return_inverse=True, return_counts=True)
    given = [text for text in distinct.tolist() if text.lower() not in ABSENT]
    iso = interruptible(lambda: _in_iso_form(given, where), log)
    unread = np.isin(distinct, [text for text in given if text not in iso])
    if unread.any():
        text, count = shortened(str(distinct[unread][0])), int(counts[unread].sum())
        if count > tolerated * len(texts) or not iso:
            short = re.match(r"\d\d?([-/.])\w{1,3}\1\d\d?\b", text)
            why = "is ambiguous, as its year has no century" if short else "is no date"
            raise InputError(f"'{text}' in {where} {why}. {_ISO}.")
        log.warn(
            f"No date could be read from {counted(count, 'value')} of {where}, such as '{text}'."
        )
    found = np.full((len(distinct), 2), np.nan)
    for row, text in zip(found, distinct.tolist()):
        log.check()
        if text in iso:
            row[:] = _seconds(iso[text])
    zoned = np.isfinite(found[:, 1])
    if zoned.any() and (bare := np.isfinite(found[:, 0]) & ~zoned).any():
        raise InputError(
            f"The times in {where} are ambiguous: '{distinct[zoned][0]}' has a time zone, and "
            f"'{distinct[bare][0]}' has none. Give all of them one, or none of them."
        )
    return found[which, 0], found[which, 1]


def _in_iso_form(texts: list[str], where: str) -> dict[str, str]:
    """Return the ISO form of each readable text. The day-month order must be unambiguous."""
    spelled = {text: text for text in texts}
    if not (readings := iso_readings(texts)):
        spelled = {text: _respelled(text) for text in texts}
        spelled = {text: spelling for text, spelling in spelled.items() if iso_readings([spelling])}
        if spelled and not (readings := iso_readings(spelled.values())):
            raise InputError(
                f"The dates in {where} are ambiguous: some have the day first, and others the "
                f"month. {_ISO}."
            )
    if len(readings) > 1:
        text = next(text for text, iso in readings[0].items() if iso != readings[1][text])
        raise InputError(
            f"'{text}' in {where} is ambiguous: it could be {readings[0][text]} or "
            f"{readings[1][text]}, and no other date there shows which. {_ISO}."
        )
    return {text: readings[0][spelling] for text, spelling in spelled.items()}


def _respelled(text: str) -> str:
    if packed := _PACKED.fullmatch(text):
        year, month, day, *time = packed.groups()
        return f"{year}-{month}-{day or '01'}T" + ":".join(part or "00" for part in time)
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.I)
    return text


def _seconds(iso: str) -> tuple[float, float]:
    """Return the seconds since 1970 as written, and the offset from UTC; NaN if there is none."""
    # Python before 3.11 reads neither a Z nor most fractions of a second.
    whole = (datetime.datetime.fromisoformat(iso[:19]) - _EPOCH).total_seconds()
    fraction, sign, zone = (*re.split(r"([-+Z])", iso[19:]), "", "")[:3]
    offset = sum(int(part or 0) * unit for part, unit in zip(zone.split(":"), (3600, 60)))
    seconds = whole + float(fraction or 0)
    if not sign:
        return seconds, math.nan
    return seconds, -offset if sign == "-" else offset
