"""Finds mistyped coordinates and gross outliers, with no model, so that none can hide them.

A value is a gross outlier if it lies far beyond nearly all its neighbours. The same must hold of
its logarithm, or else it is only the high tail of skewed data, and it must stand apart from the
other values' tail, which on rough ground is long. A true hot spot that a single point
has hit cannot be told from a mistake.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray, chunks, evenly
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import interruptible, threaded_map

# Strays are at most this many places, this many times as far from the rest as those are wide.
_MAX_STRAYS, _STRAY_SHARE, _STRAY_GAP, _POINTS_FOR_STRAYS = 10, 0.02, 2.0, 10
_NEIGHBOURS, _POINTS_FOR_OUTLIERS = 10, 20
# How far an outlier must pass its neighbours, and how far off its logarithm must be, as shares of
# the distance from their median that it needs.
_BEYOND_SHARE, _IN_LOGARITHMS = 0.7, 0.75
# The share of clean Gaussian surveys in which a value may be taken for an outlier, at the most.
_FALSE_ALARMS = 0.01
# In robust standard deviations of a value from its neighbours' median.
_LEAST_LIMIT = 5.0
# An outlier's distance from that median, over that of the others' tail: for each standard deviation
# of that tail, and at the least and the most.
_GAP_SLOPE, _GAPS = 0.75, (2.2, 8.0)


def strays(xy: FloatArray) -> BoolArray:
    """Tell which few points lie far from all the others."""
    found = np.zeros(len(xy), bool)
    if len(xy) < _POINTS_FOR_STRAYS:
        return found
    offsets = xy - np.median(xy[evenly(len(xy), 10_000)], axis=0)
    distances = np.hypot(*offsets.T)
    most = max(1 + len(xy) // 25 if len(xy) < 50 else 3, int(_STRAY_SHARE * len(xy)))
    # A GPS receiver writes 0, 0 whenever it has no fix.
    most += min(int(np.count_nonzero(~xy.any(axis=1))), len(xy) // 4)
    furthest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    # The rest are at most twice as wide as the distance of their furthest.
    gaps = np.flatnonzero(
        (furthest[1:] > (1 + 2 * _STRAY_GAP) * furthest[:-1]) & (furthest[:-1] > 0)
    )
    for gap in gaps:
        far = distances > furthest[gap]
        if len(np.unique(xy[far], axis=0)) <= _MAX_STRAYS:
            return far
    return found


def gross_outliers(
    coords: FloatArray, values: FloatArray, threads: int | None, feedback: Feedback
) -> tuple[IntArray, FloatArray]:
    """Return the gross outliers' indices and their neighbours' medians. Values are in Z order."""
    count, none = len(values), (np.zeros(0, int), np.zeros(0))
    if count < _POINTS_FOR_OUTLIERS:
        return none
    tree = interruptible(lambda: search_tree(coords), feedback)

    def around(index: IntArray) -> tuple[FloatArray, IntArray]:
        distances, neighbours = nearest(tree, coords[index], _NEIGHBOURS + 1)
        return distances.mean(axis=1), neighbours[:, 1:]

    some, versions = evenly(count, 5000), [values]
    reaches, usual = around(some)
    if values.min() >= 0 and (values > 0).any():
        versions.append(np.log(np.maximum(values, np.quantile(values[values > 0], 0.02))))
    misses = [np.abs(own[some] - np.median(own[usual], axis=1)) for own in versions]
    spreads = [np.quantile(own, 0.75) / special.ndtri(0.875) for own in misses]
    if not all(spreads):
        return none  # where most values are equal, the others are the signal
    limit = max(_LEAST_LIMIT, float(special.stdtrit(count / 2, 1 - _FALSE_ALARMS / 2 / count)))

    def outliers_in(part: slice, _: Feedback) -> IntArray:
        index = np.arange(part.start, part.stop)
        # Most values are close to those beside them in Z order, which saves a search.
        beside = (values[(index + step) % count] for step in (-2, -1, 1, 2))
        index = index[
            np.sort([np.abs(values[part] - v) for v in beside], axis=0)[2] > 2 * spreads[0]
        ]
        reach, neighbours = around(index)
        # A lonely point may differ more.
        limits = limit * np.sqrt(np.maximum(reach / np.median(reaches), 1))
        odd = _stands_out(values[index], values[neighbours], spreads[0], limits)
        for logs, spread in zip(versions[1:], spreads[1:]):
            high = values[index] > np.median(values[neighbours], axis=1)
            odd &= ~high | _stands_out(
                logs[index], logs[neighbours], spread, _IN_LOGARITHMS * limits
            )
        return index[odd]

    found = np.concatenate(
        list(threaded_map(outliers_in, chunks(count, 100_000), threads, feedback))
    )
    expected, rest = np.median(values[around(found)[1]], axis=1), misses[0][~np.isin(some, found)]
    # The heavier the tail of the other values, the further an outlier must lie beyond it.
    tail = np.sort(rest)[-2 - len(rest) // 400]
    apart = np.abs(values[found] - expected) > tail * np.clip(
        _GAP_SLOPE * tail / spreads[0], *_GAPS
    )
    return found[apart], expected[apart]


def _stands_out(
    own: FloatArray, others: FloatArray, spread: float, limits: FloatArray
) -> BoolArray:
    """One neighbour may be an outlier too. On rough ground, the neighbours' own spread counts."""
    low, high = np.sort(others, axis=1)[:, [1, -2]].T
    limits = limits * np.maximum(spread, (high - low) / 3)
    beyond = np.maximum(low - own, own - high) > _BEYOND_SHARE * limits
    stands: BoolArray = beyond & (np.abs(own - np.median(others, axis=1)) > limits)
    return stands
