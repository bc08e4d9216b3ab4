"""Finds the row of names among titles, notes and units, and the row where the data start."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from .angles import is_marked_angle
from .encodings import decoded
from .names import folded, position, recognised_axes
from .numerals import ABSENT, numeral

Rows = Sequence[Sequence[str]]

WKT = re.compile(
    r"\s*(?:SRID=\d+;)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON|SURFACE)|CURVEPOLYGON|"
    r"GEOMETRYCOLLECTION) ?Z?M? ?(?:\(|EMPTY)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|\S{1,5}/\S{1,5}|%|pp[mb]|[cmk]?m|ft|°\w?|-+")
_SUMS = (
    r"(?:sub-? ?|grand |overall |zwischen|gesamt|sous-)?(?:totals?|totale|totaal|sum|"
    r"summe|suma|soma|somme|mean|average|avg)|mittelwert|durchschnitt|gesamt(?:ergebnis)?|moyenne|promedio|"
    r"m[eé]dia|gemiddelde|razem|toplam|итого|всего|сумма|среднее|合计|总计|合計|平均[值値]?|합계|평균"
)
_STATISTICS = (
    r"med(?:ian[ae]?)|m[ií]n(?:imum|imo)?|m[aá]x(?:imum|imo)?|range|count|n|anzahl|variance|cv|se|sem|skewness|kurtosis|\d\d?%|s\.?d|"
    r"std|(?:std?|standard)\.? ?(?:dev(?:iation)?|error|abweichung)|écart[- ]type|σ"
)
_SUMMARY = re.compile(
    rf"(?:{_SUMS})(?:\W.*)?|(?:{_STATISTICS})[ .:=]*(?:\(.*\))?|.+ (?:total|average|ergebnis):?"
)


def is_datum(cell: str) -> bool:
    """Tell whether a cell holds a number, an angle or a geometry."""
    return bool(numeral(cell) or WKT.match(cell) or is_marked_angle(decoded(cell)))


def is_summary(row: Sequence[str]) -> str:
    """Return the label of a row that starts with a word such as 'Total' or 'Mean', and else ''."""
    label = next((cell.strip() for cell in row if cell.strip()), "")
    return label if len(label) < 60 and _SUMMARY.fullmatch(folded(decoded(label))) else ""


def is_total(label: str) -> bool:
    """Tell whether a summary's label names a sum or a mean."""
    return bool(re.search(_SUMS, folded(decoded(label))))


def is_bare_total(label: str) -> bool:
    """Tell whether a label is such a word alone, and could hardly be the name of a site."""
    label = folded(decoded(label)).rstrip(" :=")
    return bool(re.fullmatch(_SUMS, label)) and label not in ("media", "soma", "suma")


def filled(row: Sequence[str]) -> bool:
    """Tell whether a row holds more than spaces, or the fence of a table copied from Markdown."""
    return "".join(row).strip() not in ("", "```")


def usual_width(rows: Rows) -> int:
    """Return the most common number of cells in the rows that hold data."""
    widths = Counter(len(row) for row in rows if any(map(is_datum, row)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_header(rows: Rows, wanted: Sequence[str] = ()) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row after it.

    `wanted` only chooses among rows that hold no data, so it never changes which rows are read.
    """
    data = [{i for i, cell in enumerate(row) if is_datum(cell)} for row in rows]
    # Titles and notes above a table take few rows, so the later rows show what the data look like.
    late = [columns for columns in data if columns]
    late = late[len(late) // 2 :]
    counts = Counter(column for columns in late for column in columns)
    numeric = {column for column, count in counts.items() if 2 * count > len(late)} or set(counts)
    first = next((n for n, columns in enumerate(data) if numeric and numeric <= columns), len(rows))
    width = max(numeric, default=0) + 1

    def score(index: int) -> tuple[bool, bool, int, int]:
        row = rows[index]
        words = {cell.strip() for cell in row if not is_datum(cell)} - {""}
        asked = sum(position(row, name) is not None for name in wanted)
        return len(row) >= width, bool(recognised_axes(row)), asked, len(words)

    def could_be_header(index: int) -> bool:
        cells = [cell for cell in rows[index] if cell.strip()]
        return len(cells) >= min(2, width) and not all(map(is_datum, cells))

    header = max(filter(could_be_header, range(first)), key=score, default=None)
    if header is None:
        return None, first if numeric else 0
    start = header + 1
    for index in range(start, min(first, header + 4)):
        cells = [cell.strip().lower() for n, cell in enumerate(rows[index]) if n in numeric]
        if data[index] & numeric or (filled(rows[index]) and ABSENT.issuperset(cells)):
            break
        start = index + 1  # units, or a second line of names
    return header, start


def column_names(rows: Rows, header: int, start: int, names: Sequence[str]) -> list[list[str]]:
    """Return for each column its name, and then other names by which it can be found.

    A header may have two rows. A cell that is merged over both has its text in one of them. A cell
    that is merged over several columns names a group.
    """

    def second_row(index: int) -> list[str]:
        row = [cell.strip() for cell in rows[index]] if 0 <= index < start else []
        # A title has one cell, and the rows of a file with spaces have no blanks to line them up.
        fits = sum(map(bool, row)) > (index < header) and len(row) >= len(rows[header])
        return row if fits and not any(map(is_datum, row)) else [""] * len(names)

    above, below = (second_row(header + step) + [""] * len(names) for step in (-1, 1))
    groups = [next(filter(None, above[n::-1]), "") for n in range(len(names))]
    found = []
    for name, over, group, under in zip((name.strip() for name in names), above, groups, below):
        repeated = group and sum(other.strip() == name for other in names) > 1
        both = f"{group} {name}".strip()
        if over and (not name or _UNIT.fullmatch(name)):
            first = over
        elif name and repeated:
            first = both
        else:
            first = name
        if not first and not _UNIT.fullmatch(under):
            first = under
        found.append([first, name, both, f"{name} {under}", over, under])
    return found
