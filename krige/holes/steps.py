"""Fills a hole at a step, such as a wall or a canopy's edge, without a ramp or a trench.

Kriging across a step makes a ramp, and carries its slope on into a trench. A cell is raised if it
stands higher above another than the terrain's slopes explain, as in a ground filter for lidar
(Vosselman 2000). Most holes at a step are its shadow, so they are filled from the ground alone.

A hole may instead bite into something raised: it reaches into the convex hull of that, and the
heights do not fall towards it. Either side may then be right, and the ramp stays, but never below
the ground. The shadow in the inner corner of a building looks the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ..arrays import BoolArray, FloatArray, IntArray
from ..cells.blending import ramp
from .surroundings import Surroundings

# A step is this many usual differences between neighbours high, and this many times as steep as
# the ground and as the top.
_HIGH, _STEEPER_THAN_GROUND, _STEEPER_THAN_TOP = 10, 7, 5
_CLIFF = 30  # usual differences: no slope is carried on from a jump as high as this
_TILT_SHARE = 0.4  # of a hillside's slope, which counts as its least roughness
_MIN_POINTS, _MIN_GROUND = 6, 0.15
# The chance that a cell beside the step is raised, and at the rim of a bite.
_DOUBT, _DOUBT_IN_BITE = 0.04, 0.15
# At its own edge, a top falls by this share of its height within a cell or two. That only
# tells where it stands this many standard errors above the ground.
_EDGE, _WALL = 0.1, 30
_SAME = 0.02  # also a share of the height


class WalledHole(NamedTuple):
    """A hole of a stack, with those of its points that are raised and that are clear ground."""

    site: int
    raised: BoolArray
    ground: BoolArray | None  # None if the sides cannot be told, or the hole is on the top


def steps_in(around: Surroundings, heights: FloatArray) -> Iterator[WalledHole]:
    """Yield the step of each hole that has one."""
    flat, width = around.points @ (heights.shape[1], 1), heights.shape[1]
    ahead, behind = ([heights.take(flat + way * step) for step in (width, 1)] for way in (1, -1))
    rises = np.array([np.subtract(ahead, around.heights), np.subtract(around.heights, behind)])
    # The slope of the whole hillside is taken out.
    tilt = np.nan_to_num(_medians(np.concatenate(list(rises), axis=-1)))
    sides = np.abs(rises - tilt[..., None])
    levelled = around.heights - np.einsum("ah,hpa->hp", tilt, around.points - around.points[:, :1])
    # The gentler side on each axis, so that a step does not count as a slope beside it.
    slopes = np.fmax(*np.fmin(*sides))
    # Whole metres hide a slope of up to one.
    rounding = 0.6 * (around.heights == np.round(around.heights)).all(axis=1, keepdims=True)
    slopes = np.maximum(slopes, np.maximum(rounding, _TILT_SHARE * np.hypot(*tilt)[:, None]))
    known = np.count_nonzero(~np.isnan(slopes), axis=1)
    usual, highest = _medians(slopes), np.nan_to_num(sides).max(axis=(0, 1, 3))
    # A hole may hide all of a step, if it runs right round a building.
    unexplained = np.ptp(levelled, axis=1) - 2 * usual * (4 * around.depth + 4)
    suspect = (np.maximum(highest, unexplained) > _HIGH * usual) & (known >= 2 * _MIN_POINTS)
    for site in np.flatnonzero(suspect).tolist():
        points, least = around.points[site], max(_HIGH / 2 * usual[site], highest[site] / 5)
        raised = _raised(points, levelled[site], slopes[site], usual[site], least)
        if raised is not None and 1 - raised[: max(around.rim[site], 1)].mean() >= _MIN_GROUND:
            # The foot of a blurred wall would tilt the ground.
            clear = cdist(points, points[raised]).min(axis=1) > 1.5
            yield WalledHole(site, raised, clear if clear.sum() >= _MIN_POINTS else ~raised)
        elif raised is not None or highest[site] > _CLIFF * usual[site]:
            yield WalledHole(site, np.zeros(len(points), bool), None)


def _medians(values: FloatArray) -> FloatArray:
    """Return the medians along the last axis, without NaN. This is far quicker than nanmedian."""
    middles = np.count_nonzero(~np.isnan(values), axis=-1)[..., None] // 2
    return np.take_along_axis(np.sort(values, axis=-1), middles, axis=-1)[..., 0]


def _raised(
    points: IntArray, heights: FloatArray, slopes: FloatArray, usual: float, least: float
) -> BoolArray | None:
    apart, above = cdist(points, points), heights[:, None] - heights
    towering = above > least + 3 * usual * apart
    high = towering.any(axis=1)
    low = towering.any(axis=0) & ~high
    if not (high.any() and low.any()):
        return None
    # The rest are far from the step, and go with the side that they are most level with.
    steepness = np.abs(above) / (apart + 2)
    raised = high | (~low & (steepness[:, high].min(axis=1) < steepness[:, low].min(axis=1)))
    across = np.ix_(raised, ~raised)
    # A wall may be blurred over a few cells, so each low point looks for its steepest rise.
    facing = apart[across].min(axis=0) <= apart[across].min() + 0.5
    rise = np.median((above[across] / apart[across] ** 0.7).max(axis=0)[facing])
    # Many of the raised points may lie on the wall itself.
    ground, top = (
        np.quantile(own, share)
        if len(own := slopes[side & ~np.isnan(slopes)]) >= _MIN_POINTS
        else usual
        for side, share in ((~raised, 0.5), (raised, 0.2))
    )
    sharp = rise > max(_STEEPER_THAN_GROUND * ground, _STEEPER_THAN_TOP * top)
    return raised if sharp and np.count_nonzero(~raised) >= _MIN_POINTS else None


def within_rim(around: Surroundings, site: int, estimate: FloatArray) -> FloatArray:
    """Keep a fill between the lowest and the highest cell of its rim."""
    rim = around.heights[site, : max(around.rim[site], _MIN_POINTS)]
    return np.clip(estimate, rim.min(), rim.max())


def fill_at_step(
    around: Surroundings, step: WalledHole, across: FloatArray, ground: FloatArray
) -> FloatArray:
    """Return the estimate and variance, from those that all points and the ground alone give."""
    site, raised, clear = step
    points, heights, targets = around.points[site], around.heights[site], around.targets[site]
    low, top = heights[clear], heights[raised]
    floor, height = np.clip(ground[0], low.min(), low.max()), np.median(top) - np.median(low)
    to_targets = cdist(points[raised], targets)
    is_wall = height > _WALL * np.sqrt(ground[1].min())
    bitten = _bitten(
        points[raised], top, to_targets.min(axis=1), targets, height if is_wall else np.inf
    )
    mixed = np.clip(across[0], floor, np.maximum(top.max(), floor))
    doubt = _DOUBT * np.exp(1 - to_targets.min(axis=0)) + _DOUBT_IN_BITE * bitten
    variance = ground[1] + doubt * np.maximum(top[to_targets.argmin(axis=0)] - floor, height) ** 2
    return np.array([floor + bitten * (mixed - floor), np.maximum(variance, bitten * across[1])])


def _bitten(
    points: IntArray, heights: FloatArray, gaps: FloatArray, targets: IntArray, height: float
) -> FloatArray:
    """Return a weight that is 1 where the hole bites into raised points, and fades to 0."""
    weights, near = np.zeros(len(targets)), np.flatnonzero(gaps < 3)
    # A top that goes on beyond the hole at the same height is probably one thing.
    level = np.abs(heights[near, None] - heights[near]) < _SAME * height
    links = level | (cdist(points[near], points[near]) < 3)
    count, parts = connected_components(links, directed=False)
    for part in (near[parts == number] for number in range(count)):
        rim, behind = heights[part[gaps[part] < 1.5]], heights[part[gaps[part] >= 1.5]]
        if not (len(rim) and len(behind)) or np.median(behind) - np.median(rim) > _EDGE * height:
            continue
        depth = _depth_within(points[part], targets)
        if depth.max() > 0.5:
            weights = np.maximum(weights, ramp(2 + depth / (1 + 1.5 * depth.max())))
    return weights


def _depth_within(corners: IntArray, cells: IntArray) -> FloatArray:
    """Return how far the cells lie inside the corners' convex hull; up to 0 outside."""
    # Qhull's error is a RuntimeError, and says that the corners lie in a line.
    with suppress(RuntimeError):
        if len(corners) >= _MIN_POINTS:
            sides = ConvexHull(corners).equations
            return -(cells @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    return np.zeros(len(cells))
