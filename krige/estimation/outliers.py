"""Finds the values that are probably mistakes, with no model, so that none can hide them.

A value is doubted if it lies far beyond its neighbours, and no other value bears it out. A
close neighbour does that by lying far out too, as in a hot spot. In skewed data any other high
value does, as with nuggets of gold.

A single true hot spot cannot be told from a mistake. So the map follows the neighbours there, and
its interval reaches as far as the doubted value.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray, chunks, evenly
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import interruptible, threaded_map

# A value is compared with this many neighbours.
_NEIGHBOURS = 10
# Fewer points than this do not show how much neighbours usually differ.
_FEWEST_POINTS = 20
# A doubted value lies at least this many standard deviations beyond its neighbours.
_LIMIT = 4.0
# Those are estimated from n points, so they are taken to be larger by this many times 1/√n.
_ALLOWANCE = 2.5
# Real values have a longer tail the more skewed they are. Where the logarithms of neighbours differ
# by s, it reaches this times s further. That is 14 in all for soil metals, and 6 for their pH.
_TAIL_OF_SKEWED = 30


@dataclass(frozen=True)
class Outliers:
    """The doubted values. Each stands for the ground that is nearer to it than to other points."""

    index: IntArray
    places: FloatArray
    expected: FloatArray  # the neighbours' median
    excess: FloatArray  # the measured value less that
    radii: FloatArray  # of a disc with the area of that ground

    def __len__(self) -> int:
        return len(self.index)

    def take(self, kept: BoolArray) -> Outliers:
        """Return some of them."""
        return Outliers(*(array[kept] for array in vars(self).values()))

    def if_real(self, coords: FloatArray) -> FloatArray:
        """Return about how much higher the map would be at these places, if the values are real."""
        distances, closest = nearest(search_tree(self.places), coords, 3)
        shares = np.exp(-(np.minimum(distances / self.radii[closest], 25) ** 2))
        return (self.excess[closest] * shares).sum(axis=1)


def find_outliers(
    coords: FloatArray, values: FloatArray, threads: int | None, feedback: Feedback
) -> Outliers | None:
    """Return the doubted values, or None if there are none. The points are in Z order."""
    if len(values) < _FEWEST_POINTS:
        return None
    tree = interruptible(lambda: search_tree(coords), feedback)
    some = evenly(len(values), 5000)
    usual_distances, usual = _neighbours(tree, coords[some])
    spread = _spread(values[some], values[usual])
    if not spread:
        return None  # where most values are equal, the others are the signal

    def far_out(part: slice, _: Feedback) -> IntArray:
        index = np.arange(part.start, part.stop)
        # Most values are close to those beside them in Z order, which saves a search.
        beside = (values[(index + step) % len(values)] for step in (-2, -1, 1, 2))
        differences = np.sort([np.abs(values[part] - other) for other in beside], axis=0)
        index = index[differences[2] > 2 * spread]
        around = values[_neighbours(tree, coords[index])[1]]
        return index[np.abs(_beyond(values[index], around, spread)) > _LIMIT]

    parts = threaded_map(far_out, chunks(len(values), 100_000), threads, feedback)
    index = np.concatenate(list(parts))
    if not len(index):
        return None
    distances, neighbours = _neighbours(tree, coords[index])
    beyond = _beyond(values[index], values[neighbours], spread)
    # On rough ground other values lie far out too. The limit is the square of nearly the furthest
    # of those: about 4 for Gaussian values, and up to 16.
    others = np.abs(_beyond(values[some], values[usual], spread))[~np.isin(some, index)]
    limit = max(np.sort(others)[-2 - len(others) // 400] ** 2, _LIMIT)
    # A point that lies further from its neighbours than is usual may differ more from them.
    remoteness = np.maximum(distances.mean(axis=1) / np.median(usual_distances.mean(axis=1)), 1)
    doubted = np.abs(beyond) > limit * np.sqrt(remoteness) * (1 + _ALLOWANCE / len(values) ** 0.5)
    is_close = distances <= np.maximum(distances[:, :1], np.median(usual_distances[:, 0]))
    doubted &= ~_in_hot_spots(index, np.where(is_close, neighbours, -1), np.sign(beyond), values)
    if values.min() >= 0:
        logs = np.log(np.maximum(values, np.quantile(values[values > 0], 0.02)))
        log_spread = _spread(logs[some], logs[usual]) or spread / values.mean()
        in_logs = _beyond(logs[index], logs[neighbours], log_spread)
        in_tail = (beyond > 0) & (in_logs < _LIMIT + _TAIL_OF_SKEWED * log_spread)
        is_skewed = in_logs < beyond / 2
        borne_out = np.count_nonzero(in_tail & is_skewed) > 1
        doubted &= ~(in_tail & ((in_logs < _LIMIT) | (borne_out & is_skewed)))
    expected = np.median(values[neighbours], axis=1)
    # Among evenly spread points, the k-th nearest is as far as a disc of k points' ground is wide.
    radii = distances[:, -1] / np.sqrt(_NEIGHBOURS)
    found = Outliers(index, coords[index], expected, values[index] - expected, radii)
    return found.take(doubted) if doubted.any() else None


def _neighbours(tree: Any, places: FloatArray) -> tuple[FloatArray, IntArray]:
    distances, neighbours = nearest(tree, places, _NEIGHBOURS + 1)
    return distances[:, 1:], neighbours[:, 1:]


def _spread(values: FloatArray, around: FloatArray) -> float:
    """Return a robust standard deviation of values from the median of their row of neighbours."""
    misses = np.abs(values - np.median(around, axis=1))
    return float(np.quantile(misses, 0.75) / special.ndtri(0.875))


def _beyond(values: FloatArray, around: FloatArray, spread: float) -> FloatArray:
    """Return by how many standard deviations values lie above their neighbours, or below."""
    # The highest and the lowest neighbour are skipped, as one of them may be a mistake too.
    low, high = np.sort(around, axis=1)[:, [1, -2]].T
    # On rough ground, the spread among the neighbours takes the place of the usual one.
    return (values - np.clip(values, low, high)) / np.maximum(spread, (high - low) / 3)


def _in_hot_spots(
    index: IntArray, close: IntArray, sides: FloatArray, values: FloatArray
) -> BoolArray:
    """Tell which far values come in pairs. Two equal ones are a code or a copy, and no pair.

    `close` has a row of the points that are close to each, padded with −1.
    """
    partners = np.minimum(np.searchsorted(index, close), len(index) - 1)
    pairs = (index[partners] == close) & (sides[partners] == sides[:, None])
    pairs &= values[close] != values[index, None]
    paired = np.asarray(pairs.any(axis=1))
    paired[partners[pairs]] = True
    return paired
