"""Finds mistyped coordinates and gross outliers, with no model, so that none can hide them.

A value is a gross outlier if it passes three tests:

1. It lies far beyond nearly all its neighbours.
2. So does its logarithm. Otherwise it is only the high tail of skewed data.
3. It differs from its neighbours much more than other values do from theirs. On rough ground,
   many values differ a lot.

A true hot spot that a single point has hit cannot be told from a mistake.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray, chunks, evenly
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import interruptible, threaded_map

# Far points at more places than this are a second survey, and not mistakes.
_MAX_STRAYS = 10
# In a large survey, at most this share of the points are strays.
_STRAY_SHARE = 0.02
# The gap between a stray and the other points is at least this many times their width.
_STRAY_GAP = 2.0
# Far points that lie together are a second site, up to this many of the survey's widths away.
# Further off, a map of both would show nothing of either.
_SECOND_SITE = 50
# Fewer points than this do not show where the survey lies.
_POINTS_FOR_STRAYS = 10

# A value is compared with this many neighbours.
_NEIGHBOURS = 10
# Fewer points than this do not show how much neighbours usually differ.
_POINTS_FOR_OUTLIERS = 20
# The limit is how far an outlier must lie from its neighbours' median, in robust standard
# deviations. It is at least this.
_LEAST_LIMIT = 5.0
# The limit rises so that at most this share of clean Gaussian surveys get a false outlier.
_FALSE_ALARMS = 0.01
# An outlier must also lie beyond all but one of its neighbours, by this share of the limit.
_BEYOND_SHARE = 0.7
# Its logarithm is held to this share of the limit.
_IN_LOGARITHMS = 0.75
# The tail is nearly the largest distance of any other value from its neighbours' median. An outlier
# must lie some factor further. That factor is this much for each standard deviation of the tail.
_GAP_SLOPE = 0.75
# The factor is kept between these two.
_SMALLEST_GAP = 2.2
_LARGEST_GAP = 8.0


def strays(xy: FloatArray, written: FloatArray | None = None) -> BoolArray:
    """Tell which few points lie far from all the others, as if a coordinate were mistyped.

    Mistakes scatter, so far places that lie together are a second site. The exception is one
    mistake that was made in several rows: X and Y swapped, or a sign lost. `written` are the
    coordinates as they were given, if `xy` are not.
    """
    far = _far_points(xy)
    if not far.any():
        return far
    survey = xy[~far]
    width = np.ptp(survey, axis=0).max()
    places, inverse = np.unique(xy[far], axis=0, return_inverse=True)
    together = (np.linalg.norm(places[:, None] - places, axis=2) <= width).sum(axis=1) > 1
    within_reach = np.linalg.norm(places - survey.mean(axis=0), axis=1) <= _SECOND_SITE * width
    second_site = (together & within_reach)[inverse.ravel()]
    written = xy if written is None else written
    far[far] = ~second_site | _swapped_or_mirrored(written[far], written[~far])
    return far


def _swapped_or_mirrored(xy: FloatArray, survey: FloatArray) -> BoolArray:
    """Tell which places lie in the survey's box once their axes are swapped or a sign changed."""
    mended = np.array([xy[:, ::-1], xy * [-1, 1], xy * [1, -1]])
    inside = (mended >= survey.min(axis=0)) & (mended <= survey.max(axis=0))
    return np.asarray(inside.all(axis=2).any(axis=0))


def _far_points(xy: FloatArray) -> BoolArray:
    found = np.zeros(len(xy), bool)
    if len(xy) < _POINTS_FOR_STRAYS:
        return found
    offsets = xy - np.median(xy[evenly(len(xy), 10_000)], axis=0)
    distances = np.hypot(*offsets.T)
    # One stray is allowed below 25 points, two below 50, and then at least three.
    most = max(min(1 + len(xy) // 25, 3), int(_STRAY_SHARE * len(xy)))
    # A GPS receiver writes 0, 0 whenever it has no fix.
    most += min(int(np.count_nonzero(~xy.any(axis=1))), len(xy) // 4)
    furthest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    # The width of the other points is at most twice the distance of the furthest of them.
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

    some = evenly(count, 5000)
    reaches, usual = around(some)
    # The values, and their logarithms if they have any.
    versions = [values]
    if values.min() >= 0 and (values > 0).any():
        versions.append(np.log(np.maximum(values, np.quantile(values[values > 0], 0.02))))
    misses = [np.abs(version[some] - np.median(version[usual], axis=1)) for version in versions]
    spreads = [np.quantile(miss, 0.75) / special.ndtri(0.875) for miss in misses]
    if not all(spreads):
        return none  # where most values are equal, the others are the signal
    limit = max(_LEAST_LIMIT, float(special.stdtrit(count / 2, 1 - _FALSE_ALARMS / 2 / count)))

    def outliers_in(part: slice, _: Feedback) -> IntArray:
        index = np.arange(part.start, part.stop)
        # Most values are close to those beside them in Z order, which saves a search.
        beside = (values[(index + step) % count] for step in (-2, -1, 1, 2))
        differences = np.sort([np.abs(values[part] - other) for other in beside], axis=0)
        index = index[differences[2] > 2 * spreads[0]]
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
    expected = np.median(values[around(found)[1]], axis=1)
    rest = misses[0][~np.isin(some, found)]
    # The heavier the tail of the other values, the further an outlier must lie beyond it.
    tail = np.sort(rest)[-2 - len(rest) // 400]
    gap = np.clip(_GAP_SLOPE * tail / spreads[0], _SMALLEST_GAP, _LARGEST_GAP)
    apart = np.abs(values[found] - expected) > tail * gap
    return found[apart], expected[apart]


def _stands_out(
    values: FloatArray, neighbours: FloatArray, spread: float, limits: FloatArray
) -> BoolArray:
    """Tell which values lie far beyond their row of neighbours."""
    # The highest and the lowest neighbour are skipped, as one of them may be an outlier too.
    low, high = np.sort(neighbours, axis=1)[:, [1, -2]].T
    # On rough ground, the spread among the neighbours takes the place of the usual one.
    limits = limits * np.maximum(spread, (high - low) / 3)
    beyond = np.maximum(low - values, values - high) > _BEYOND_SHARE * limits
    stands: BoolArray = beyond & (np.abs(values - np.median(neighbours, axis=1)) > limits)
    return stands
