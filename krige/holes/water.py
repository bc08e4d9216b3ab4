"""Recognises water: a hole whose rim is nearly level, with ground that rises away from it.

Water returns no signal, so its hole ends at a shore, which is a contour. The rim of any other hole
cuts across the contours, and its heights spread more than the ground rises in the next few cells.
A small rim is more often level by chance, and must pass a stricter test. A river passes the test
stretch by stretch.

A sinkhole or a crater whose hole happens to follow a contour is taken for water too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..neighbourhoods.pyramid import nearest, search_tree

MIN_CELLS = 16
# The rings around a hole end at these distances: its rim, the next ring, and two on the banks.
_LIMITS = np.array([0, 1.5, 2.5, 3.2, 4.5, 8, 10])
_RING_AT = np.array([-1, 0, 1, -1, 2, -1, 3, -1])
REACH = int(_LIMITS[-1])
# The near bank must rise by this many spreads of the rim, and by more for few cells on the rim.
_RISE, _RISE_BY_CHANCE = 0.7, 70
_FAR_BANK = 2.2  # the factor on that for the far bank, which shows a gentle shore
_STRETCH, _RIVER_SHARE = 48, 0.7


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
        return Rings(self.cells[index], self.heights[index], self.ring[index])


@dataclass(frozen=True)
class Water:
    """The level of a lake, or those of a river at places along it, with their variances."""

    places: FloatArray
    levels: FloatArray  # (places, 2)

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


def water_within(rings: Rings) -> Water | None:
    """Return the water that these rings enclose, if they are a shore."""
    lake = _level(rings)
    keys = rings.cells // _STRETCH @ (1 << 32, 1)
    order = np.argsort(keys, kind="stable")
    stretches = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    if len(rings.ring) and np.ptp(rings.cells, axis=0).max() > 2.5 * _STRETCH:
        river = _river([rings.take(stretch) for stretch in stretches])
        # A slow river can pass for a lake, but its stretches fall by more than their errors.
        if river and not (lake and river.levels[:, 0].var() <= river.levels[:, 1].mean()):
            return river
    return Water(np.zeros((1, 2)), np.array([lake])) if lake else None


def _river(stretches: list[Rings]) -> Water | None:
    rims = np.array([np.count_nonzero(stretch.ring == 0) for stretch in stretches])
    found = [(n, _level(stretch)) for n, stretch in enumerate(stretches)]
    shores = [n for n, level in found if level]
    if len(shores) < 3 or rims[shores].sum() < _RIVER_SHARE * rims[rims >= MIN_CELLS].sum():
        return None
    places = [stretches[n].cells[stretches[n].ring == 0].mean(axis=0) for n in shores]
    return Water(np.array(places), np.array([found[n][1] for n in shores]))


def _level(rings: Rings) -> tuple[float, float] | None:
    """Return the level and its variance, or None if the rings are no shore."""
    rim, second, *banks = (np.sort(rings.heights[rings.ring == ring]) for ring in range(4))
    if min(len(rim), len(second)) < MIN_CELLS:
        return None
    low, high = _at(rim, 0.05), _at(rim, 0.75)
    # Whole metres hide a spread of up to one.
    spread = high - low + 0.5 * (rim == np.round(rim)).all()
    needed = (_RISE + _RISE_BY_CHANCE / len(rim)) * spread

    def rises(bank: FloatArray, least: float) -> bool:
        # A wall on one side is no bank.
        most = _at(bank, 0.4) - _at(rim, 0.4) > least / 8
        return most and _at(bank, 0.75) - high > least

    leasts = needed, _FAR_BANK * needed
    if not any(len(bank) >= MIN_CELLS and rises(bank, least) for bank, least in zip(banks, leasts)):
        return None
    # The rim lies about half a cell up the bank, unless it is water itself.
    usual = _mode(rim)
    level = max(
        usual - 0.6 * max(_at(second, 0.25) - _at(rim, 0.25), 0), min(_at(rim, 0.02), usual)
    )
    return level, 0.7 * float(np.mean((rim[: len(rim) * 9 // 10] - level) ** 2))


def _at(ordered: FloatArray, share: float) -> float:
    return float(ordered[int(share * len(ordered))])


def _mode(ordered: FloatArray) -> float:
    """Return the middle of the shortest interval that holds two fifths of the values."""
    count = 2 * len(ordered) // 5
    first = int((ordered[count:] - ordered[:-count]).argmin())
    return float(np.median(ordered[first : first + count + 1]))
