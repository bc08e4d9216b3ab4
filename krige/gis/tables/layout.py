"""Recognises tables that stand side by side, and a surveyor's list of points."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

from .header import Rows, filled, is_datum
from .names import folded
from .numerals import numeral


class Sections:
    """The columns at which another table starts, beside the first."""

    def __init__(self, header: Sequence[str], body: Rows) -> None:
        rows = [[*row, *[""] * len(header)][: len(header)] for row in body]
        columns = [[cell.strip() for cell in column] for column in zip(*rows)]
        used = [bool(name.strip()) or any(column) for name, column in zip(header, columns)]
        first, self._starts = used.index(True), list[int]()
        for index in range(first + 1, len(header)):
            key = bool(header[first].strip()) and folded(header[index]) == folded(header[first])
            # A key that is only repeated for the reader has the same cells.
            other_key = key and columns[index] != columns[first]
            if not used[index - 1] and used[index]:
                end = next((n for n in range(index, len(used)) if not used[n]), len(used))
                lengths = {_length(rows, first, index), _length(rows, index, end)}
                other = other_key or (len(lengths) > 1 and end - index > 1 and not key)
            else:
                other = other_key and index > first + 1
            if other:
                self._starts.append(index)

    def apart(self, columns: Sequence[int]) -> tuple[int, int] | None:
        """Return two of these columns that belong to different tables, if there are such."""
        for a, b in itertools.combinations(columns, 2):
            if bisect.bisect(self._starts, a) != bisect.bisect(self._starts, b):
                return a, b
        return None


def is_point_list(body: Rows) -> bool:
    """Tell whether rows without a header hold a point's number, two coordinates and a height."""
    if len(body) < 3 or not all(len(row) >= 4 and all(map(is_datum, row[1:3])) for row in body):
        return False
    keys = [row[0].strip() for row in body]
    if len(set(keys)) < 0.9 * len(keys) or not any(is_datum(row[3]) for row in body):
        return False
    if not any(map(is_datum, keys)):
        return True
    numbers = [int(key) for key in keys if key.isdecimal()]
    counting = sum(b - a == 1 for a, b in zip(numbers, numbers[1:])) >= 0.6 * (len(keys) - 1)
    # The first of a grid's columns counts too, but the next is then the same all along a row.
    return counting and len({numeral(row[1]) for row in body}) > len(body) / 2


def _length(rows: Rows, start: int, end: int) -> int:
    return max((n for n, row in enumerate(rows, 1) if filled(row[start:end])), default=0)
