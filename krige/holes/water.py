"""Recognises water: a hole whose rim is nearly level, with ground that rises away from it.

Water returns no signal, so its hole ends at a shore, which is a contour. The rim of any other hole
cuts across the contours, and its heights spread more than the ground rises in the next few cells.
A small rim is more often level by chance, and must pass a stricter test. A river passes the test
stretch by stretch.

Dry ground passes the test too, now and then, and a lane between hedges often does. So a shore has
a score, which `evidence` weighs against those of trial holes. A sinkhole or a crater whose hole
follows a contour all round cannot be told from a lake.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray
from ..neighbourhoods.pyramid import nearest, search_tree

MIN_CELLS = 16  # in a ring
SMALLEST_BOX = 24  # the cells in the box around the smallest hole that can be water
# The rings around a hole end at these distances: its rim, the next ring, and two on the banks.
_LIMITS = np.array([0, 1.5, 2.5, 3.2, 4.5, 8, 10])
_RING_AT = np.array([-1, 0, 1, -1, 2, -1, 3, -1])
REACH = int(_LIMITS[-1])
# The near bank must rise by this many spreads of the rim, and by more for few cells on the rim.
_RISE = 0.7
_RISE_BY_CHANCE = 70
_FAR_BANK = 2.2  # the far bank, which shows a gentle shore, must rise this many times as much
_STRETCH = 48  # a river is tested in squares with this side
_RIVER_SHARE = 0.7  # of its rim, which must lie in squares that pass
# So many cells of a rim are about one independent height. The chance that each is level is
# _RISE over the bank's rise.
_CELLS_PER_HEIGHT = 12
_HIGHEST_RISE = 4  # a higher rise does not add to the score, as dry ground can be flat too
_LEAST_SCORE = 3  # the score of a shore that only just passes


class Rings(NamedTuple):
    """Valid cells around a hole."""

    cells: IntArray
    heights: FloatArray
    ring: IntArray

    @classmethod
    def of(cls, cells: IntArray, heights: FloatArray, distances: FloatArray) -> Rings:
        """Keep those of some cells that are valid and lie in a ring."""
        ring = _RING_AT[np.searchsorted(_LIMITS, distances)]
        return cls(cells, heights, ring).take(np.flatnonzero((ring >= 0) & ~np.isnan(heights)))

    @classmethod
    def joined(cls, parts: Sequence[Rings]) -> Rings:
        """Join parts, in an order that does not depend on theirs."""
        whole = cls(*map(np.concatenate, zip(*parts)))
        return whole.take(np.lexsort(whole.cells.T))

    def take(self, index: IntArray) -> Rings:
        """Return some of the cells."""
        return Rings(self.cells[index], self.heights[index], self.ring[index])


@dataclass(frozen=True)
class Water:
    """The level of a lake, or those of a river at places along it, with their variances."""

    places: FloatArray
    levels: FloatArray  # (places, 2)
    score: float  # for `evidence`

    def at(self, cells: IntArray) -> FloatArray:
        """Return the level and its variance, with shape (2, cells)."""
        if len(self.places) == 1:
            return np.repeat(self.levels.T, len(cells), axis=1)
        distances, index = nearest(search_tree(self.places), cells.astype(float), 8)
        squares = (distances / (0.6 * _STRETCH)) ** 2
        weights = np.exp(squares[:, :1] - squares)
        weights /= weights.sum(axis=1, keepdims=True)
        levels, variances = self.levels[index, 0], self.levels[index, 1]
        level = (weights * levels).sum(axis=1)
        misfits = variances + (levels - level[:, None]) ** 2 / 4
        return np.array([level, (weights * misfits).sum(axis=1)])


class _Shore(NamedTuple):
    """The water level within some rings, with its variance and the evidence for it."""

    level: float
    variance: float
    rise: float  # of the banks, in spreads of the rim
    cells: int  # on the rim

    @property
    def passes(self) -> bool:
        return self.rise > _RISE + _RISE_BY_CHANCE / self.cells

    @property
    def score(self) -> float:
        """About minus the logarithm of the chance that dry ground has such a rim."""
        return self.cells / _CELLS_PER_HEIGHT * math.log(min(self.rise, _HIGHEST_RISE) / _RISE)


def water_within(rings: Rings, certain: bool = False) -> Water | None:
    """Return the water that these rings enclose, if they are a shore or if water is `certain`."""
    lake = _shore(rings)
    if not lake:
        return None
    river = _river(rings) if np.ptp(rings.cells, axis=0).max() > 2.5 * _STRETCH else None
    # A slow river can pass for a lake, but its stretches fall by more than their errors.
    if river and not (lake.passes and river.levels[:, 0].var() <= river.levels[:, 1].mean()):
        return river
    if not (lake.passes or certain):
        return None
    score = lake.score - _LEAST_SCORE if lake.passes else 0.0
    return Water(np.zeros((1, 2)), np.array([[lake.level, lake.variance]]), score)


def water_around(heights: FloatArray, hole: BoolArray, certain: bool = False) -> Water | None:
    """Return the water in a hole that lies REACH cells inside `heights`, and is no long river."""
    distances = ndimage.distance_transform_edt(~hole).ravel()
    cells = np.argwhere(np.ones_like(hole))
    return water_within(Rings.of(cells, heights.ravel(), distances), certain)


def _river(rings: Rings) -> Water | None:
    keys = rings.cells // _STRETCH @ (1 << 32, 1)
    order = np.argsort(keys, kind="stable")
    places = []
    shores = []
    tested = 0
    for stretch in map(rings.take, np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)):
        rim = stretch.cells[stretch.ring == 0]
        tested += len(rim) if len(rim) >= MIN_CELLS else 0
        if (shore := _shore(stretch)) and shore.passes:
            places.append(rim.mean(axis=0))
            shores.append(shore)
    if len(shores) < 3 or sum(shore.cells for shore in shores) < _RIVER_SHARE * tested:
        return None
    levels = np.array([(shore.level, shore.variance) for shore in shores])
    return Water(np.array(places), levels, sum(shore.score for shore in shores) - _LEAST_SCORE)


def _shore(rings: Rings) -> _Shore | None:
    """Measure the rings as a shore, unless they have too few cells."""
    rim, second, *banks = (np.sort(rings.heights[rings.ring == ring]) for ring in range(4))
    if min(len(rim), len(second)) < MIN_CELLS:
        return None
    low, high = _quantile(rim, 0.05), _quantile(rim, 0.75)
    # Whole metres hide a spread of up to one.
    spread = high - low + 0.5 * float((rim == np.round(rim)).all())
    # A wall on one side is no bank, so most of a bank must rise a little too.
    rises = [
        min(_quantile(bank, 0.75) - high, 8 * (_quantile(bank, 0.4) - _quantile(rim, 0.4))) / factor
        for bank, factor in zip(banks, (1, _FAR_BANK))
        if len(bank) >= MIN_CELLS
    ]
    # The rim lies about half a cell up the bank, unless it is water itself.
    usual = _mode(rim)
    level = max(
        usual - 0.6 * max(_quantile(second, 0.25) - _quantile(rim, 0.25), 0),
        min(_quantile(rim, 0.02), usual),
    )
    variance = 0.7 * float(np.mean((rim[: len(rim) * 9 // 10] - level) ** 2))
    return _Shore(level, variance, max(rises, default=0) / max(spread, 1e-100), len(rim))


def _quantile(ordered: FloatArray, share: float) -> float:
    return float(ordered[int(share * len(ordered))])


def _mode(ordered: FloatArray) -> float:
    """Return the middle of the shortest interval that holds two fifths of the values."""
    count = 2 * len(ordered) // 5
    first = int((ordered[count:] - ordered[:-count]).argmin())
    return float(np.median(ordered[first : first + count + 1]))
