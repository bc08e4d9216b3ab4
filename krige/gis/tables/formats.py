"""The text formats of geostatistics and surveying, as far as they differ from a plain table.

Each gives its lines as a plain table would have them, one for one, so that rows keep their numbers.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from .header import is_datum
from .names import recognised_axes

_LINE_MARKER = re.compile(r"\s*(?:line|tie|base|test|trend|special|random)\s+[\w.:-]+\s*$", re.I)


class TextFormat:
    """A plain table."""

    name = "a table"
    # the index of the last line before the data, and the column names
    header: tuple[int, list[str]] | None = None

    def lines(self, lines: Iterable[str], first: int) -> Iterator[str]:
        """Yield the lines from position `first` on. One that holds no data may be blanked."""
        # DOS ends a file with Ctrl-Z.
        return (line.replace("\0", "").replace("\x1a", "") for line in lines)

    def rewrites(self, text: str) -> bool:
        """Tell whether some lines may have to be changed."""
        return False

    def skipped(self) -> str:
        """Return a sentence on the lines that were blanked, if there were any."""
        return ""


class GeoEas(TextFormat):
    """A title, the number of columns, a line for the name of each, and then the rows.

    GSLIB has the same (Deutsch and Journel 1998).
    """

    name = "a GeoEAS or GSLIB table"

    def __init__(self, names: Sequence[str]) -> None:
        # A unit or a description may follow the name.
        self.header = len(names) + 1, [re.split(r"\s{2,}|\t", name.strip())[0] for name in names]

    def lines(self, lines: Iterable[str], first: int) -> Iterator[str]:
        last = self.header[0] if self.header else 0
        return (
            line if n > last else "\n" for n, line in enumerate(super().lines(lines, first), first)
        )


class Geosoft(TextFormat):
    """Comments start with a slash, and one names the columns. Markers separate survey lines."""

    name = "a Geosoft XYZ table"

    def __init__(self, header: int | None) -> None:
        self._header = header
        self._markers: set[int] = set()

    def lines(self, lines: Iterable[str], first: int) -> Iterator[str]:
        for index, line in enumerate(super().lines(lines, first), first):
            if index == self._header:
                yield line.replace("/", " ", len(line.lstrip()) - len(line.lstrip().lstrip("/")))
            elif line.lstrip().startswith("/") or _LINE_MARKER.match(line):
                self._markers.add(index)
                yield "\n"
            else:
                yield line

    def rewrites(self, text: str) -> bool:
        return bool(re.search(r"^\s*[/a-zA-Z]", text, re.MULTILINE))

    def skipped(self) -> str:
        return f"Its {len(self._markers):,} comments and line markers were skipped."


class TabAligned(TextFormat):
    """Runs of tabs line up the columns."""

    def lines(self, lines: Iterable[str], first: int) -> Iterator[str]:
        return (re.sub("\t+", "\t", line) for line in super().lines(lines, first))

    def rewrites(self, text: str) -> bool:
        return "\t\t" in text


def format_of(lines: Sequence[str]) -> TextFormat:
    """Recognise a format by a file's first lines."""
    rows = [re.split(r"[\s,;]+", line.strip()) for line in lines]
    count = int(rows[1][0]) if len(rows) > 1 and re.fullmatch(r"\d{1,3}", rows[1][0]) else 0
    if 2 <= count < len(rows) - 2:
        named = not any(all(map(is_datum, row)) or row == [""] for row in rows[2 : 2 + count])
        first = next((row for row in rows[2 + count :] if row != [""]), [])
        if named and len(first) == count and 2 * sum(map(is_datum, first)) > count:
            return GeoEas(lines[2 : 2 + count])
    comments = [n for n, line in enumerate(lines) if line.lstrip().startswith("/")]
    data = (n for n, row in enumerate(rows) if n not in comments and sum(map(is_datum, row)) >= 2)
    if (first_row := next(data, None)) is None:
        return TextFormat()
    above = [n for n in range(first_row) if lines[n].strip()]
    marked = bool(above and _LINE_MARKER.match(lines[above[-1]]))
    has_header = any(recognised_axes(rows[n]) for n in above if n not in comments)
    if marked or (set(above) & set(comments) and not has_header):
        return Geosoft(_named_in(lines, [n for n in above if n in comments], first_row, marked))
    return TabAligned() if _is_tab_aligned(lines[max(first_row - 1, 0) :]) else TextFormat()


def _named_in(
    lines: Sequence[str], comments: Sequence[int], first: int, marked: bool
) -> int | None:
    """Return the comment that names the columns: one with coordinates or, if `marked`, the last."""
    spaced = len(re.sub(r"\s*,\s+|\s+,", ",", lines[first]).split()) > 1
    separator = ";" if ";" in lines[first] else None if spaced else ","
    rows = {n: lines[n].strip().lstrip("/").split(separator) for n in comments}
    named = [
        (bool(recognised_axes(row)), n)
        for n, row in rows.items()
        if len(row) == len(lines[first].split(separator))
        and all(re.search(r"[^\W\d_]", w) for w in row)
    ]
    has_axes, best = max(named, default=(False, None))
    return best if has_axes or marked else None


def _is_tab_aligned(lines: Sequence[str]) -> bool:
    """Tell whether lines have equally many cells only if a run of tabs counts as one."""
    lines = [line.rstrip() for line in lines if line.strip()]
    single, runs = ({len(re.split(gap, line)) for line in lines} for gap in ("\t", "\t+"))
    return len(single) > 1 and len(runs) == 1 and min(runs) > 2
