"""Recognises tables that stand side by side, and a surveyor's list of points."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Sequence

from .header import Rows, filled, is_datum
from .numerals import numeral

_KEY = re.compile(r"(?<![a-z])(?:id|no|nr|well|site|station|sample|point|bore|hole|plot)", re.I)


class Sections:
    """The columns at which another table starts, beside the first."""

    def __init__(self, header: Sequence[str], body: Rows) -> None:
        rows = [[*row, *[""] * len(header)][: len(header)] for row in body]
        columns = [[cell.strip() for cell in column] for column in zip(*rows)]
        used = [bool(name.strip()) or any(column) for name, column in zip(header, columns)]
        first = used.index(True)
        self._starts: list[int] = []
        for index in range(first + 1, len(header)):
            # Each table starts with a key column. A key that is only repeated for the reader has
            # the same cells as the first one.
            key = bool(header[first].strip()) and header[index].strip() == header[first].strip()
            here, left = (set(columns[n]) - {""} for n in (index, first))
            overlapping = 2 * len(here & left) >= max(min(len(here), len(left)), 1)
            reordered = columns[index] != columns[first] and overlapping
            other = key and reordered and index > first + 1
            if used[index] and not used[index - 1] and columns[index] != columns[first]:
                end = next((n for n in range(index, len(used)) if not used[n]), len(used))
                uneven = _length(rows, first, index) != _length(rows, index, end)
                is_key = (
                    key
                    or reordered
                    or not any(map(is_datum, here))
                    or bool(_KEY.search(header[index]))
                )
                other |= end - index > 1 and is_key and (uneven or key)
            if other:
                self._starts.append(index)

    def apart(self, columns: Sequence[int]) -> tuple[int, int] | None:
        """Return two of these columns that belong to different tables, if there are such."""
        for a, b in itertools.combinations(columns, 2):
            if bisect.bisect(self._starts, a) != bisect.bisect(self._starts, b):
                return a, b
        return None


def is_point_list(body: Rows, extension: str) -> bool:
    """Tell whether rows without a header hold a point's number, two coordinates and a height."""
    if len(body) < 3 or not all(len(row) >= 4 and all(map(is_datum, row[1:3])) for row in body):
        return False
    keys = [row[0].strip() for row in body]
    if len(set(keys)) < 0.9 * len(keys) or not any(is_datum(row[3]) for row in body):
        return False
    if not any(map(is_datum, keys)):
        return True
    # An .xyz starts with x, unless the next two are far too large for a y and a z beside it.
    if extension == ".xyz" and any(abs(n.value) < 500 for n in map(numeral, body[0][1:3]) if n):
        return False
    numbers = [int(key) for key in keys if key.isdecimal()]
    counting = sum(b - a == 1 for a, b in zip(numbers, numbers[1:])) >= 0.6 * (len(keys) - 1)
    # The first column of a grid also counts up, but its second column is then constant along each
    # row of the grid.
    return counting and len({numeral(row[1]) for row in body}) > len(body) / 2


def _length(rows: Rows, start: int, end: int) -> int:
    return max((n for n, row in enumerate(rows, 1) if filled(row[start:end])), default=0)
