"""Finds fields by name, and coordinate columns by the names that they usually have."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_LONGITUDES = (
    "longitude lon long lng longitud longitudine lengtegraad längengrad länge laenge "
    "долгота 经度 経度 경도"
)
_LATITUDES = "latitude lat latitud latitudine breedtegraad breitengrad breite широта 纬度 緯度 위도"
# Each kind pairs only with itself: beside an Easting, Y is yttrium and N is nitrogen.
_PROJECTED = (
    ("x", "y"),
    ("easting eastings east", "northing northings north"),
    ("rechtswert ostwert este leste", "hochwert nordwert norte"),
    ("e", "n"),
)
# Words that may stand beside an axis's name, as in POINT_X, decimalLatitude or "Easting (m)".
_FILLERS = re.compile(
    r"(?:coord(?:inate|enada)?s?|koord(?:inate)?|point|pos(?:ition)?|loc(?:ation)?|gps|utm|wgs|"
    r"nad|etrs|epsg|rd|bng|gk|lv|map|proj|decimal|dec|deg(?:rees?)?|dd|m|met(?:er|re)s?|ft|feet|"
    r"site|station|sample|\d)*"
)

# These count only where no column has one of the names above.
_OTHER_DEGREES = (
    "długość délka dĺžka lengte längd longitudes pituusaste hosszúság boylam bujur довгота μήκος "
    "طول देशांतर kinh ลองจิจูด 經度 东经 東経",
    "szerokość šířka šírka breedte bredd latitudes leveysaste szélesség enlem lintang πλάτος عرض "
    "अक्षांश vĩ ละติจูด 北纬 北緯",
)
_DEGREES = f"{_LONGITUDES} {_OTHER_DEGREES[0]}", f"{_LATITUDES} {_OTHER_DEGREES[1]}"
_OTHER_PROJECTED = (
    (
        "est ost öst øst oost itä östlig østing wschód восток 东坐标",
        "nord noord pohjoinen nordlig nording północ север 北坐标",
    ),
    ("rechts rw", "hoch hw"),
    ("abscisse abscisa abscissa", "ordonnée ordenada"),
    ("х", "у"),
)
# A name that ends in one of these units is that of a size. In several languages, the words for
# longitude and latitude also mean length and width, so more units rule those out.
_SMALL_UNIT = re.compile(r"[\W_](?:[cm]m)\W*$")
_LENGTH_UNIT = re.compile(r"[\W_](?:[cmk]?m|ft)\W*$")
# Beside these words, an axis's name is that of a speed, an error or a size.
_NO_PLACE = re.compile(
    r"err(?:or)?s?|sd|std|sig(?:ma)?|acc(?:uracy)?|unc\w*|rms|var|vel\w*|speed|wind|current|[uvd]|"
    r"delta|diff|off(?:set)?|shift|disp\w*|res\w*|size|dim|mag|gyro|min|max|sec|ppm|pct|ref|dir"
)


class CoordinateColumns(NamedTuple):
    """The positions of two coordinate columns."""

    x: int
    y: int
    degrees: bool  # they are named as longitude and latitude


def folded(name: str) -> str:
    """Normalise a name's letter case, spaces and Unicode form, for comparison."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def position(names: Sequence[str], wanted: str) -> int | None:
    """Return the index of a name: an exact match, or else one that ignores case and spaces."""
    for candidates, name in ((list(names), wanted), ([folded(n) for n in names], folded(wanted))):
        if name in candidates:
            return candidates.index(name)
    return None


def unused(wanted: str, taken: Sequence[str]) -> str:
    """Return a name, numbered if it is taken in any letter case."""
    lower = {name.lower() for name in taken}
    name = wanted
    number = 1
    while name.lower() in lower:
        number += 1
        name = f"{wanted}_{number}"
    return name


def is_longitude(name: str) -> bool:
    """Tell whether a column is named as a longitude."""
    return bool(_named([_bare(name)], _LONGITUDES) or _affixed([name], _DEGREES[0]))


def is_latitude(name: str) -> bool:
    """Tell whether a column is named as a latitude."""
    return bool(_named([_bare(name)], _LATITUDES) or _affixed([name], _DEGREES[1]))


def recognised_axes(names: Sequence[str]) -> list[CoordinateColumns]:
    """Return the pairs of columns that are named as coordinates, those in degrees first."""
    return _plain_axes(names) or _affixed_axes(names)


def rival_axes(names: Sequence[str]) -> list[CoordinateColumns]:
    """Return the pairs that only a prefix or a suffix tells apart, such as start and end."""
    pairs = [] if _plain_axes(names) else _affixed_axes(names)
    rivals = [pair for pair in pairs if pair.degrees == pairs[0].degrees]
    return rivals if len(rivals) > 1 else []


def without_unit(name: str) -> str:
    """Return a name without what follows it in brackets."""
    return re.sub(r"\s*[(\[].*$", "", name)


def _affixed_axes(names: Sequence[str]) -> list[CoordinateColumns]:
    """Return the pairs whose names are the same but for the axis, such as ST_LON and ST_LAT."""
    # Single letters other than x and y mean too many other things.
    kinds = [_DEGREES, *_PROJECTED[:-1], *_OTHER_PROJECTED]
    found = {
        CoordinateColumns(x, y, kind is _DEGREES): None
        for kind in kinds
        for x, rest in _affixed(names, kind[0])
        for y, other in _affixed(names, kind[1])
        if x != y and rest == other
    }
    return list(found)


def _affixed(names: Sequence[str], words: str) -> list[tuple[int, tuple[str, ...]]]:
    """Return the columns that have one of the words in their name, and their other words."""
    wanted = {word for axis_name in words.split() for word in _words(axis_name)}
    found = []
    for index, name in enumerate(names[:300]):
        parts = _words(name)
        for at, word in enumerate(parts):
            # A long word is recognised even if it is joined to another.
            glued = [w for w in wanted if (len(w) >= 7 or ord(w[0]) > 0x2E00) and w in word]
            if word in wanted or glued:
                left = "" if word in wanted else word.replace(max(glued, key=len), "")
                rest = [
                    w
                    for w in (*parts[:at], left, *parts[at + 1 :])
                    if w and w not in ("n", "s", "e", "w", "ns", "ew")
                ]
                length = (_LENGTH_UNIT if words in _DEGREES else _SMALL_UNIT).search(name)
                if not (length or any(map(_NO_PLACE.fullmatch, rest))):
                    found.append((index, tuple(rest)))
    return found[:20]


def _words(name: str) -> list[str]:
    """Split a name at its signs, digits and capitals, and drop its accents and its unit."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", without_unit(name[:80]))
    letters = unicodedata.normalize("NFKD", folded(name)).replace("ł", "l")
    return re.findall(r"[^\W_]+", "".join(c for c in letters if unicodedata.category(c)[0] != "M"))


def _plain_axes(names: Sequence[str]) -> list[CoordinateColumns]:
    bare = [_bare(name) for name in names]
    found = []
    for kinds, degrees in ((((_LONGITUDES, _LATITUDES),), True), (_PROJECTED, False)):
        # Best are two names that are built alike, and then those that stand side by side.
        pairs = [
            (x_sides != y_sides, east == "e", abs(x - y) > 1, len(x_sides), rank, x, y)
            for rank, (east, north) in enumerate(kinds)
            for x, x_sides in _named(bare, east)
            for y, y_sides in _named(bare, north)
            if x != y
        ]
        if pairs:
            found.append(CoordinateColumns(*min(pairs)[-2:], degrees))
    return found


def _bare(name: str) -> str:
    return re.sub(r"[(\[].*?[)\]]|°\s*[ensw]\b|[\W_]", "", folded(name[:80]))


def _named(names: Sequence[str], words: str) -> list[tuple[int, str]]:
    """Return the columns that are named by one of the words, and the rest of each name."""
    found = []
    for (index, name), word in itertools.product(enumerate(names), words.split()):
        for match in re.finditer(word, name) if word in name else ():
            sides = name[: match.start()], name[match.end() :]
            if all(map(_FILLERS.fullmatch, sides)):
                found.append((index, "".join(sides)))
    return found[:20]
