"""Recognises a value that marks missing cells and is not declared as nodata, by its look.

Such a marker is the lowest or the highest value, lies far from all others, and repeats. A flattened
lake or sea repeats too, but the heights of its shore come close to it.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ...arrays import FloatArray

_KEPT = 4  # distinct values at each end: a file may have more than one marker
# A value is a marker if it fits one of these pairs: a gap to the other values, in multiples of
# their range, and the least number of cells with that value.
_LOOKS = ((5.0, 1), (1.0, 3), (0.1, 25))
# If the gap is under one range, a marker is also this many times as common as the next value.
_MORE_OFTEN = 10
# No hole is filled from a marker whose gap exceeds both one range and this many units. The flat
# roof of a house on level ground has a smaller gap.
_WIDE_GAP = 90


class Marker(NamedTuple):
    """A value that looks like nodata."""

    value: float
    cells: int
    remote: bool  # so far from the others that it would spoil any fill


class Extremes:
    """The highest few distinct values of a raster, and how often each occurs."""

    def __init__(self) -> None:
        self.counts: list[tuple[float, int]] = []  # the highest first

    @property
    def value(self) -> float:
        """The highest."""
        return self.counts[0][0]

    def add(self, values: FloatArray) -> None:
        """Count some more values, which hold no NaN."""
        counts = Counter(dict(self.counts))
        if len(counts) == _KEPT:
            values = values[values >= self.counts[-1][0]]
        for _ in range(_KEPT):
            if len(values):
                highest = float(values.max())
                lower = values[values < highest]
                counts[highest] += len(values) - len(lower)
                values = lower
        self.counts = sorted(counts.items(), reverse=True)[:_KEPT]


def find_markers(highest: Extremes, negated_lowest: Extremes, some: FloatArray) -> list[Marker]:
    """Return the markers at both ends. `some` is a sample of all the values."""
    low = _beyond_a_gap(negated_lowest, highest, -some)
    found = [marker._replace(value=0.0 - marker.value) for marker in low]
    return found + _beyond_a_gap(highest, negated_lowest, some)


def _beyond_a_gap(highest: Extremes, opposite: Extremes, some: FloatArray) -> list[Marker]:
    """Return the markers among the highest values."""
    # The other end may hold markers too, which are no part of the range.
    others = some[some > -opposite.counts[-1][0]]
    lowest = float(others.min()) if len(others) else -opposite.counts[-1][0]
    for rank in reversed(range(len(highest.counts) - 1)):
        (value, cells), (below, usual_cells) = highest.counts[rank : rank + 2]
        gap = value - below
        spread = max(below - lowest, 0.0)
        # If nearly all other cells have one value, the marker is the value further from 0.
        if not spread and (gap < _WIDE_GAP or abs(value) < abs(below)):
            continue
        repeats = gap > spread or cells >= _MORE_OFTEN * usual_cells
        if repeats and any(gap > ranges * spread and cells >= least for ranges, least in _LOOKS):
            remote = gap > max(spread, _WIDE_GAP)
            return [Marker(*counted, remote) for counted in highest.counts[: rank + 1]]
    return []
