"""Recognises how laboratories write a value below the detection limit, or above their range."""

from __future__ import annotations

import re
import unicodedata

# In English, then in German, French, Spanish and Dutch.
_LIMIT = r"(?:[lmp]?[dqr]l|lo?[dqr]|m[dq][ac]|det(?:ection)?limit|nw?g|bg|lc|dg|rg)"
_ABSENT = (
    rf"(?:n/?d|nondetect(?:ed|able)?|notdetect(?:ed|able)|undetected|b{_LIMIT}|(?:below|under|u){_LIMIT}"
    r"|lo[dq]|belowdetection|nn|nichtnachweisbar)"
)
_NUMBER = r"(\d[\d.,]*(?:e[+-]?\d+)?|[.,]\d+)"
_UNIT = r"(?:[a-zμ%]+(?:/[a-z]+3?)?)?"
_LESS = r"(?:<=?|≤|lessthan)"
_WITH_LIMIT = [
    re.compile(pattern)
    for pattern in (
        rf"(?:{_ABSENT}[,:]?)?\(?{_LESS}(?:{_LIMIT}[=:(]?)?{_NUMBER}{_UNIT}\)?",
        rf"{_ABSENT}[(@=:]?{_NUMBER}{_UNIT}\)?",
        rf"{_NUMBER}\(?(?:uj?|nd|<)\)?",
    )
]
_WITHOUT_LIMIT = re.compile(rf"{_ABSENT}|(?:{_ABSENT})?\(?{_LESS}(?:{_LIMIT})?\)?")
_MORE = r"(?:>=?|≥|(?:greater|more)than)"
_ABOVE_LIMIT = [
    re.compile(rf"{_MORE}([-−]?{_NUMBER}){_UNIT}"),
    re.compile(rf"{_NUMBER}\+"),
]
_SPACING = re.compile(r"\s|(?<=[a-z])[.\-](?!\d)")


def detection_limit(text: str) -> str | None:
    """Return a non-detect's limit as it is written, '' if it has none, or None for other text."""
    text = _compact(text)
    for pattern in _WITH_LIMIT:
        if found := pattern.fullmatch(text):
            return found[1]
    return "" if _WITHOUT_LIMIT.fullmatch(text) else None


def exceeded_limit(text: str) -> str | None:
    """Return the number in text such as >20 or 20+ as it is written, or None for other text."""
    text = _compact(text)
    for pattern in _ABOVE_LIMIT:
        if found := pattern.fullmatch(text):
            return found[1]
    return None


def _compact(text: str) -> str:
    """Return the text in lower case and without spacing, or '' if it is too long for a value."""
    return "" if len(text) > 60 else _SPACING.sub("", unicodedata.normalize("NFKC", text).lower())
