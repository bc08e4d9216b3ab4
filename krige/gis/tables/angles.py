"""Longitudes, latitudes and bearings as people write them."""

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
_MINUTES = r"(?: ?(?:MIN|[M':-]) ?| )"
_SECONDS = r" ?(?:SEC|''|\"|')"
_ANGLE = re.compile(
    rf"(?:(?P<before>{_LETTER}) ?)?(?P<sign>[+-])? ?(?P<degrees>{_PART})"
    rf"(?:(?P<mark>{_DEGREES}|-)(?:(?P<minutes>{_PART})(?:{_MINUTES}"
    rf"(?:(?P<seconds>{_PART})(?:{_SECONDS})?)?)?)?)??,? ?(?P<after>{_LETTER})?"
)
_MARKS = str.maketrans(
    {"º": "°", "˚": "°", "−": "-", **dict.fromkeys("’‘′´`", "'"), **dict.fromkeys("”“″", '"')}
)
_ON_GRID = re.compile(rf"({_PART}) ?([NSEW])")
_SIGNS = re.compile(r"[^\d\s.,:+-]")
_COMPASS = [
    "N",
    "NNE",
    "NE",
    "ENE",
    "E",
    "ESE",
    "SE",
    "SSE",
    "S",
    "SSW",
    "SW",
    "WSW",
    "W",
    "WNW",
    "NW",
    "NNW",
]
_QUADRANT = re.compile(r"([NS]) ?(\d.*?) ?([EW])")


class Angle(NamedTuple):
    """Degrees with their sign, and the letter of the hemisphere if there is one."""

    degrees: float
    hemisphere: str = ""


def angle(text: str, packed: bool = False) -> Angle | None:
    """Read 48°12'30.5"N, N 48 12.508, -9:30:00 or 48.2°S; None for other text.

    `packed` allows NMEA's 4812.508N, in which the minutes follow the degrees without a mark.
    """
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
    if packed and not found["mark"] and re.match(r"\d{4}", written[0]):
        parts = list(divmod(parts[0], 100))
    if not (letter or found["mark"]) or not all(part.isdigit() for part in written[:-1]):
        return None
    # Rounding can give 60.0 seconds.
    if parts[0] > (90 if letter in ("N", "S") else 360) or max(parts[1:], default=0) > 60:
        return None
    sign = -1 if found["sign"] == "-" or letter in ("S", "W") else 1
    return Angle(sign * sum(part / 60**n for n, part in enumerate(parts)), letter)


def bearing(text: str) -> float | None:
    """Read NNE, south-west, N30W or 270° as degrees from north; None for other text."""
    text = text.strip().upper()
    letters = re.sub(r"(?<=N)ORTH|(?<=S)OUTH|(?<=E)AST|(?<=W)EST|[ -]", "", text)
    if letters in _COMPASS:
        return 22.5 * _COMPASS.index(letters)
    quadrant = _QUADRANT.fullmatch(text)
    found = angle(quadrant[2] + "N" if quadrant else text)
    if not found or not quadrant:
        return found.degrees if found and not found.hemisphere else None
    turn = found.degrees if quadrant[3] == "E" else -found.degrees
    return (turn if quadrant[1] == "N" else 180 - turn) % 360


def grid_coordinate(text: str) -> float | None:
    """Read a local grid's 1100E or 250 S; None for other text."""
    found = _ON_GRID.fullmatch(text.strip().upper())
    return float(found[1].replace(",", ".")) * (-1 if found[2] in "SW" else 1) if found else None


def angle_pair(text: str) -> tuple[float, float] | None:
    """Read a longitude and a latitude from one cell, such as N48 10.508 E9 10.100."""
    for gap in re.finditer(r"[\s,;/]+", text[:80]):
        both = filter(None, (angle(text[: gap.start()]), angle(text[gap.end() :])))
        found = {
            {"E": "x", "W": "x", "N": "y", "S": "y"}.get(a.hemisphere): a.degrees for a in both
        }
        if found.keys() == {"x", "y"}:
            return found["x"], found["y"]
    return None


def is_marked_angle(text: str) -> bool:
    """Tell whether a cell is surely an angle, and no time, date or name such as S1."""
    marked = _SIGNS.search(text) and (len(re.findall(r"\d+", text)) > 1 or not text.isascii())
    return bool(marked and angle(text))
