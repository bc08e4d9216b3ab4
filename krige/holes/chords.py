"""Follows straight lines from missing cells to the valid cell at each end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray

# The ground beyond each end is measured over the chord's own length, within these numbers of cells.
_FEWEST_BEYOND = 2
BEYOND = 4


class Chords(NamedTuple):
    """The line through each of some cells, from rim to rim. All is NaN if it finds no end.

    Lengths are in cells. A fall is the height that is lost in one cell, along the line.
    """

    start_height: FloatArray
    behind: FloatArray  # from the start to the cell
    length: FloatArray
    fall: FloatArray
    fall_before: FloatArray  # of the valid ground that leads up to the start
    fall_after: FloatArray

    @property
    def contrast(self) -> FloatArray:
        """1 where a chord falls more than the ground at both ends, −1 where less, and else 0."""
        more = self.fall > np.maximum(self.fall_before, self.fall_after)
        less = self.fall < np.minimum(self.fall_before, self.fall_after)
        return more.astype(float) - less


def chords_through(heights: FloatArray, cells: IntArray, angle: float, reach: int) -> Chords:
    """Return the chords through `cells`, which are flat indices, up to `reach` cells each way.

    They run at `angle`, in radians: 0 is along a row, and π/2 down a column. An infinite height
    stops a line, and gives it no end.
    """
    way = np.array([math.sin(angle), math.cos(angle)])
    offsets = np.rint(np.arange(reach + BEYOND + 1)[:, None] * way / np.abs(way).max())
    steps, distances = offsets.astype(int) @ (heights.shape[1], 1), offsets @ way
    back, ahead = (_steps_to_valid(heights, cells, sign * steps[: reach + 1]) for sign in (-1, 1))
    beyond = np.clip(back + ahead, _FEWEST_BEYOND, BEYOND)

    def height(offset: IntArray) -> FloatArray:
        found = heights.take(cells + offset)
        return np.where(np.isfinite(found), found, np.nan)

    start, end = height(-steps[back]), height(steps[ahead])
    length = np.where(np.isnan(start + end), np.nan, distances[back] + distances[ahead])
    before = (height(-steps[back + beyond]) - start) / (distances[back + beyond] - distances[back])
    after = (end - height(steps[ahead + beyond])) / (distances[ahead + beyond] - distances[ahead])
    return Chords(start, distances[back], length, (start - end) / length, before, after)


def _steps_to_valid(heights: FloatArray, cells: IntArray, steps: IntArray) -> IntArray:
    """Return the index of the first step that leaves the hole, or 0 if none does."""
    counts = np.zeros(len(cells), int)
    waiting: IntArray = np.arange(len(cells))
    for count, step in enumerate(steps[1:].tolist(), 1):
        inside = np.isnan(heights.take(cells[waiting] + step))
        counts[waiting[~inside]] = count
        waiting = waiting[inside]
        if not len(waiting):
            break
    return counts
