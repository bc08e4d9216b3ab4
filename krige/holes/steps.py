"""Fills a hole at a step, such as a wall or a canopy's edge, from each side of the step alone.

Kriging across a step makes a ramp, and carries its slope on into a trench. A cell is raised if it
stands higher above another than the terrain's slopes explain, as in a ground filter for lidar
(Vosselman 2000). Most holes at a step are its shadow, so they are filled from the ground. Only
where the hole bites into something raised, within the convex hull of that, is it filled from above.

The shadow in the inner corner of a building is therefore taken for roof. The variance allows for
the wrong side wherever the two are near.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ..arrays import BoolArray, FloatArray, IntArray
from .surroundings import Surroundings

# A step is this many usual differences between neighbours high, and this many times as steep as
# the ground on either side of it.
_HIGH, _STEEP = 12, 8
_MIN_POINTS, _MIN_GROUND = 6, 0.15
# The chance that a cell at the border between the two sides is on the other, and the same
# where the step only runs along the rim.
_DOUBT, _DOUBT_IN_SHADOW = 0.25, 0.04

# Returns the estimate and the variance at some targets, from some of the points.
Krige = Callable[[BoolArray, BoolArray], FloatArray]


def steps_in(around: Surroundings, heights: FloatArray) -> Iterator[tuple[int, BoolArray]]:
    """Yield each hole that has a step, and which of its points are raised."""
    flat, width = around.points @ (heights.shape[1], 1), heights.shape[1]
    sides = np.abs([heights.take(flat + step) - around.heights for step in (-1, 1, -width, width)])
    # The gentler side on each axis, so that a step does not count as a slope beside it.
    slopes = np.fmax(np.fmin(sides[0], sides[1]), np.fmin(sides[2], sides[3]))
    # Whole metres hide a slope of up to one.
    rounding = 0.6 * (around.heights == np.round(around.heights)).all(axis=1, keepdims=True)
    slopes = np.maximum(slopes, rounding)
    known = np.count_nonzero(~np.isnan(slopes), axis=1)
    usual = np.take_along_axis(np.sort(slopes, axis=1), known[:, None] // 2, axis=1)[:, 0]
    highest = np.nan_to_num(sides).max(axis=(0, 2))
    # A hole may hide all of a step, if it runs right round a building.
    unexplained = np.ptp(around.heights, axis=1) - 2 * usual * (4 * around.depth + 4)
    suspect = (np.maximum(highest, unexplained) > _HIGH * usual) & (known >= 2 * _MIN_POINTS)
    for site in np.flatnonzero(suspect).tolist():
        raised = _raised(around.points[site], around.heights[site], slopes[site], usual[site])
        if raised is not None and 1 - raised[: max(around.rim[site], 1)].mean() >= _MIN_GROUND:
            yield site, raised


def _raised(
    points: IntArray, heights: FloatArray, slopes: FloatArray, usual: float
) -> BoolArray | None:
    apart, above = cdist(points, points), heights[:, None] - heights
    towering = above > usual * (_HIGH / 2 + 3 * apart)
    high = towering.any(axis=1)
    low = towering.any(axis=0) & ~high
    if not (high.any() and low.any()):
        return None
    # The rest are far from the step, and go with the side that they are most level with.
    steepness = np.abs(above) / (apart + 2)
    raised = high | (~low & (steepness[:, high].min(axis=1) < steepness[:, low].min(axis=1)))
    across = np.ix_(raised, ~raised)
    facing = apart[across] <= apart[across].min() + 0.5
    sides = [slopes[side & ~np.isnan(slopes)] for side in (raised, ~raised)]
    slope = max(np.median(side) if len(side) >= _MIN_POINTS else usual for side in sides)
    sharp = np.median((above[across] / np.sqrt(apart[across]))[facing]) > _STEEP * slope
    return raised if sharp and np.count_nonzero(~raised) >= _MIN_POINTS else None


def fill_at_step(
    points: IntArray, heights: FloatArray, raised: BoolArray, targets: IntArray, krige: Krige
) -> FloatArray:
    """Return the estimate and the variance at the targets."""
    fields, inside = (
        _bounded(heights, ~raised, np.ones(len(targets), bool), krige),
        np.zeros(len(targets)),
    )
    to_targets = cdist(points[raised], targets)
    index, gaps = np.flatnonzero(raised), to_targets.min(axis=1)
    height = np.abs(heights[index[to_targets.argmin(axis=0)]] - fields[0])
    height = np.maximum(height, np.median(heights[raised]) - np.median(heights[~raised]))
    on_rim = index[gaps < 3]
    count, parts = connected_components(cdist(points[on_rim], points[on_rim]) < 3, directed=False)
    for part in (on_rim[parts == number] for number in range(count)):
        depth = _depth_within(points[part], targets)
        if (own := depth > 0.5).any():
            near = raised & (cdist(points, points[part]).min(axis=1) < 3)
            fields[:, own], inside[own] = _bounded(heights, near, own, krige), depth[own]
    away, width, doubt = to_targets.min(axis=0), 1.0, _DOUBT_IN_SHADOW
    if inside.any():
        away = np.minimum(away, cdist(targets[inside > 0], targets).min(axis=0))
        width, doubt = 1 + inside.max() / 3, _DOUBT
    fields[1] += doubt * height**2 * np.exp(-np.maximum(away - 1, 0) / width)
    return fields


def _bounded(heights: FloatArray, side: BoolArray, cells: BoolArray, krige: Krige) -> FloatArray:
    fields = krige(side, cells)
    fields[0] = np.clip(fields[0], heights[side].min(), heights[side].max())
    return fields


def _depth_within(corners: IntArray, cells: IntArray) -> FloatArray:
    """Return how far the cells lie inside the corners' convex hull; up to 0 outside."""
    # Qhull's error is a RuntimeError, and says that the corners lie in a line.
    with suppress(RuntimeError):
        if len(corners) >= _MIN_POINTS:
            sides = ConvexHull(corners).equations
            return -(cells @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    return np.zeros(len(cells))
