"""Cuts trial holes into valid terrain, so that a fill can be compared with the true heights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, squarable

_GAP = 4  # valid cells kept around each trial hole
_TRIES = 60  # random places at which a hole is tried
_LAG = 2  # cells over which slope and curvature are measured


def lobed(radius: float, rng: np.random.Generator) -> BoolArray:
    """Return the cells of a hole with an irregular outline of about this mean radius."""
    reach = math.ceil(1.6 * radius)
    rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    angle = np.arctan2(rows, columns)
    outline = np.ones(angle.shape)
    for lobes in (2, 3, 5):
        outline += rng.uniform(0, 0.5 / lobes) * np.cos(lobes * angle + rng.uniform(0, 7))
    cells = np.hypot(rows, columns) <= radius * outline
    return cells[cells.any(axis=1)][:, cells.any(axis=0)]


class TrialHole(NamedTuple):
    """A shape to cut, and the terrain that it should lie in, as `Relief.around` gives it."""

    shape: BoolArray
    relief: FloatArray | None = None


class Relief:
    """Measures the slope and the curvature around any box of some heights."""

    def __init__(self, heights: FloatArray) -> None:
        heights = np.pad(squarable(heights), _LAG, constant_values=np.nan)
        sizes = np.zeros((4, *heights.shape))
        for axis in (0, 1):
            ahead, behind = (np.roll(heights, way * _LAG, axis) - heights for way in (1, -1))
            for sums, size in zip((sizes[:2], sizes[2:]), (np.abs(ahead), np.abs(ahead + behind))):
                sums += np.nan_to_num(size), ~np.isnan(size)
        sizes = sizes[:, _LAG:-_LAG, _LAG:-_LAG].cumsum(axis=1).cumsum(axis=2)
        self._sums = np.pad(sizes, [(0, 0), (1, 0), (1, 0)])

    def around(self, corners: IntArray, size: tuple[int, ...]) -> FloatArray:
        """Return the logarithms of the slope and the curvature around boxes, as (boxes, 2).

        The cells inside a box do not count.
        """
        ring = self._within(corners - _GAP - _LAG, corners + size + _GAP + _LAG)
        ring -= self._within(corners - _LAG // 2, corners + size + _LAG // 2)
        return np.log(np.maximum(ring[::2] / np.maximum(ring[1::2], 1), 1e-12)).T

    def _within(self, firsts: IntArray, ends: IntArray) -> FloatArray:
        (top, left), (bottom, right) = (
            np.clip(corners, 0, np.subtract(self._sums.shape[1:], 1)).T
            for corners in (firsts, ends)
        )
        sums = self._sums
        return (
            sums[:, bottom, right]
            - sums[:, top, right]
            - sums[:, bottom, left]
            + sums[:, top, left]
        )


def cut(heights: FloatArray, shapes: Iterable[BoolArray], rng: np.random.Generator) -> IntArray:
    """Place each shape at random, apart from the others, and return their numbers as a raster."""
    return cut_alike(heights, np.isnan(heights), [TrialHole(shape) for shape in shapes], rng)[0]


def cut_alike(
    heights: FloatArray,
    taken: BoolArray,
    holes: Sequence[TrialHole],
    rng: np.random.Generator,
    tolerance: float = math.inf,
) -> tuple[IntArray, list[float]]:
    """Place each hole off the `taken` cells, where the relief is most like its own.

    Return their numbers as a raster, and for each the logarithm of its relief over the wanted one.
    Holes that find no place within the tolerance are left out. None is put on flat water, where
    any fill is exact.
    """
    numbers = np.zeros(heights.shape, np.int32)
    taken = taken.copy()
    misses: list[float] = []
    relief = Relief(heights) if any(hole.relief is not None for hole in holes) else None
    for shape, wanted in sorted(holes, key=lambda hole: -hole.shape.size):
        size = np.add(shape.shape, 2 * _GAP)
        if (size > heights.shape).any():
            continue
        tries = _TRIES if relief is None else 10 * _TRIES
        corners = rng.integers(0, heights.shape - size + 1, (tries, 2))
        off = np.zeros((tries, 2))
        if relief and wanted is not None:
            off = relief.around(corners + _GAP, shape.shape) - wanted
        distances = np.sqrt((off**2).mean(axis=1))
        for at in np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= tolerance)]:
            box = tuple(map(slice, corners[at], corners[at] + size))
            if not taken[box].any() and len(np.unique(heights[box][~np.isnan(heights[box])])) > 1:
                misses.append(float(off[at].mean()))
                inner = np.s_[_GAP:-_GAP, _GAP:-_GAP]
                numbers[box][inner][shape] = len(misses)
                taken[box][inner] = shape
                break
    return numbers, misses
