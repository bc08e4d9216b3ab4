"""Longitudes and latitudes as people write them."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

# O is east in German and Dutch, and west in French, Spanish and Portuguese.
HEMISPHERES = {
    **{letter: letter for letter in "NSEWO"},
    **dict(zip("ZLСЮВЗ", "SENSEW")),
    **{word: word[0] for word in ("NORTH", "SOUTH", "EAST", "WEST")},
}
_LETTER = "|".join(sorted(HEMISPHERES, key=len, reverse=True))
_PART = r"\d+(?:[.,]\d+)?"
# A degree sign from another code page may be any symbol.
_DEGREES = r"(?: ?(?:DEG|[DO]|[^\w\s.,'\"+/()<>=%]|[^\x00-\x7f]) ?| )"
_MINUTES, _SECONDS = r"(?: ?(?:MIN|[M':-]) ?| )", r" ?(?:SEC|''|\"|')"
_ANGLE = re.compile(
    rf"(?:(?P<before>{_LETTER}) ?)?(?P<sign>[+-])? ?(?P<degrees>{_PART})"
    rf"(?:(?P<mark>{_DEGREES}|-)(?:(?P<minutes>{_PART})(?:{_MINUTES}"
    rf"(?:(?P<seconds>{_PART})(?:{_SECONDS})?)?)?)?)??,? ?(?P<after>{_LETTER})?"
)
_MARKS = str.maketrans(
    {"º": "°", "˚": "°", "−": "-", **dict.fromkeys("’‘′´`", "'"), **dict.fromkeys("”“″", '"')}
)
_SIGNS = re.compile(r"[^\d\s.,:+-]")


class Angle(NamedTuple):
    """Degrees with their sign, and the letter of the hemisphere if there is one."""

    degrees: float
    hemisphere: str = ""


def angle(text: str) -> Angle | None:
    """Read 48°12'30.5"N, N 48 12.508, -9:30:00, 48.2°S or NMEA's 4812.508N; None for other text."""
    if len(text) > 40:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_MARKS))
    # In 48d12m30s, the last letter stands for the seconds.
    text = re.sub(r"(m ?[\d.,]+ ?)s", r'\1"', " ".join(text.split()))
    found = _ANGLE.fullmatch(text.upper())
    if not found or (found["before"] and found["after"]):
        return None
    written = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    parts = [float(part.replace(",", ".")) for part in written]
    letter = HEMISPHERES.get(found["before"] or found["after"], "")
    if letter and not found["mark"] and parts[0] > 360:
        parts = list(divmod(parts[0], 100))
    if not (letter or found["mark"]) or not all(part.isdigit() for part in written[:-1]):
        return None
    # 60.0 seconds come of rounding.
    if parts[0] > (90 if letter in ("N", "S") else 360) or max(parts[1:], default=0) > 60:
        return None
    negative = found["sign"] == "-" or letter in ("S", "W")
    return Angle((-1) ** negative * sum(part / 60**n for n, part in enumerate(parts)), letter)


def is_marked_angle(text: str) -> bool:
    """Tell whether a cell is surely an angle, and no time, date or name such as S1."""
    marked = _SIGNS.search(text) and (len(re.findall(r"\d+", text)) > 1 or not text.isascii())
    return bool(marked and angle(text))
