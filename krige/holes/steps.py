"""Fills a hole at a step, such as a wall or a canopy's edge, without a ramp or a trench.

Kriging across a step makes a ramp, and carries its slope on into a trench. A cell is raised if it
stands higher above another than the terrain's slopes explain, as in a ground filter for lidar
(Vosselman 2000). A hole that a step hides from the sensor is filled from the ground alone.

A hole at a random place may touch a step too, and a smooth escarpment may look like one. So that
fill must prove itself twice. The hole must run along more of a step than those trial holes do in
which that fill would be wrong, which `evidence` weighs. And the ground's cells must predict each
other far better than all cells do.

A hole may instead bite into something raised: it reaches into the convex hull of that, and the
heights do not fall towards it. Either side may then be right, and the ramp stays. The shadow in
the inner corner of a building looks the same.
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
from ..blas import matmul
from ..cells.blending import ramp
from .evidence import mixed, rising
from .surroundings import Surroundings

_HIGH = 10  # a step is this many times as high as the usual difference between neighbours
_STEEPER_THAN_GROUND = 7  # it is this many times as steep as the ground
_STEEPER_THAN_TOP = 5  # and this many times as steep as the top
_CLIFF = 30  # no slope is continued from a jump of this many usual differences
_TILT_SHARE = 0.4  # this share of a hillside's slope counts as its least roughness
_MIN_POINTS = 6  # fewer points do not describe the ground or the top
_MIN_GROUND = 0.15  # the share of the rim that must be ground
_DOUBT = 0.04  # the chance that a cell beside the step is raised
_DOUBT_IN_BITE = 0.15  # the same chance where the hole bites into the top
_EDGE = 0.1  # at its own edge, a top falls by this share of its height within a cell or two
_SAME = 0.02  # parts of a top that differ by this share of its height are level
_TRUE_GROUND = 0.1  # a trial hole hid only ground if it is within this share of the step's height
_CELLS_PER_UNIT = 6  # so many more raised cells on a rim make it about e times as rare by chance
# A hole may also hide a wall from foot to top. The score is therefore capped, so that one long hole
# among many is never evidence enough.
_HIGHEST_SCORE = 8.0
# The ground's fill gains its weight between these ratios of the plain standard error to its own.
_SURER = (2, 4)


class WalledHole(NamedTuple):
    """A hole of a stack, with those of its points that are raised and that are clear ground."""

    site: int
    raised: BoolArray
    ground: BoolArray | None  # None if the sides cannot be told, or the hole is on the top


def steps_in(around: Surroundings, heights: FloatArray) -> Iterator[WalledHole]:
    """Yield the step of each hole that has one."""
    flat = around.points @ (heights.shape[1], 1)
    width = heights.shape[1]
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
    usual = _medians(slopes)
    highest = np.nan_to_num(sides).max(axis=(0, 1, 3))
    # A hole may hide all of a step, if it runs right round a building.
    unexplained = np.ptp(levelled, axis=1) - 2 * usual * (4 * around.depth + 4)
    suspect = (np.maximum(highest, unexplained) > _HIGH * usual) & (known >= 2 * _MIN_POINTS)
    for site in np.flatnonzero(suspect).tolist():
        points = around.points[site]
        least = max(_HIGH / 2 * usual[site], highest[site] / 5)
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
    """Tell which points lie on top of a step, or return None if there is no sharp step."""
    apart = cdist(points, points)
    above = heights[:, None] - heights
    towering = above > least + 3 * usual * apart
    high = towering.any(axis=1)
    low = towering.any(axis=0) & ~high
    if not (high.any() and low.any()):
        return None
    # The rest are far from the step, and go with the side that they are most level with.
    raised = high.copy()
    rest = ~(high | low)
    steepness = np.abs(above[rest]) / (apart[rest] + 2)
    raised[rest] = steepness[:, high].min(axis=1) < steepness[:, low].min(axis=1)
    # A wall may be blurred over a few cells, so each low point looks for its steepest rise.
    gaps = np.where(raised, np.inf, apart[raised].min(axis=0))
    facing = np.ix_(raised, gaps <= gaps.min() + 0.5)
    rise = _medians((above[facing] / apart[facing] ** 0.7).max(axis=0))

    def slope_of(side: BoolArray, quantile: float) -> float:
        known = slopes[side & ~np.isnan(slopes)]
        return np.sort(known)[int(quantile * len(known))] if len(known) >= _MIN_POINTS else usual

    ground = slope_of(~raised, 0.5)
    # Many of the raised points may lie on the wall itself.
    top = slope_of(raised, 0.2)
    sharp = rise > max(_STEEPER_THAN_GROUND * ground, _STEEPER_THAN_TOP * top)
    return raised if sharp and np.count_nonzero(~raised) >= _MIN_POINTS else None


def within_rim(around: Surroundings, site: int, estimate: FloatArray) -> FloatArray:
    """Keep a fill between the lowest and the highest cell of its rim."""
    rim = around.heights[site, : max(around.rim[site], _MIN_POINTS)]
    return np.clip(estimate, rim.min(), rim.max())


def highest_score(around: Surroundings, step: WalledHole) -> float:
    """Return the score for `evidence` of a hole that bites into nothing. This is quick."""
    raised = int(np.count_nonzero(step.raised[: around.rim[step.site]]))
    return min(raised / _CELLS_PER_UNIT, _HIGHEST_SCORE)


def bites(around: Surroundings, step: WalledHole) -> FloatArray:
    """Return a weight for each target, which is 1 where the hole bites into the top."""
    site, raised, clear = step
    points, top = around.points[site, raised], around.heights[site, raised]
    height = float(np.median(top) - np.median(around.heights[site, clear]))
    gaps = cdist(points, around.targets[site]).min(axis=1)
    return _bitten(points, top, gaps, around.targets[site], height)


def score_of(around: Surroundings, step: WalledHole, bitten: FloatArray) -> float:
    """Return the score for `evidence`: how far the hole runs along the foot of a step."""
    # The last target is repeated to fill the stack.
    count = 1 + np.count_nonzero(np.diff(around.targets[step.site], axis=0).any(axis=1))
    return highest_score(around, step) * float(1 - bitten[:count].mean())


def hides_ground(
    around: Surroundings, step: WalledHole, bitten: FloatArray, truth: FloatArray
) -> bool:
    """Tell whether a trial hole's true heights are those of the ground, where it does not bite."""
    site, raised, clear = step
    low, top = around.heights[site, clear], around.heights[site, raised]
    # The ground's plane with inverse distance is far quicker than kriging, and good enough here.
    points, targets = around.points[site, clear], around.targets[site]
    middle = points.mean(axis=0)
    tilt = np.linalg.lstsq(points - middle, low - low.mean(), rcond=None)[0]
    weights, levelled = cdist(targets, points) ** -4, low - (points - middle) @ tilt
    ground = (targets - middle) @ tilt + matmul(weights, levelled) / weights.sum(axis=1)
    misses = (truth - ground) * (1 - bitten)
    limit = _TRUE_GROUND * (np.median(top) - np.median(low))
    return bool(np.sqrt(np.nanmean(misses**2)) < limit)


def surer_on_ground(across: FloatArray, ground: FloatArray) -> float:
    """Return a weight that is 1 if the variance from the ground alone is by far the smaller."""
    return float(rising(np.sqrt(across.mean() / max(ground.mean(), 1e-300)), *_SURER))


def fill_at_step(
    around: Surroundings,
    step: WalledHole,
    across: FloatArray,
    ground: FloatArray,
    bitten: FloatArray,
    weight: float,
) -> FloatArray:
    """Return the estimate, its variance and the weight that the ground has in them.

    `across` and `ground` are the estimate and variance from all points, and from the ground alone.
    """
    site, raised, clear = step
    low, top = around.heights[site, clear], around.heights[site, raised]
    floor = np.clip(ground[0], low.min(), low.max())
    height = np.median(top) - np.median(low)
    to_targets = cdist(around.points[site, raised], around.targets[site])
    over_floor = np.clip(across[0], floor, np.maximum(top.max(), floor))
    doubt = _DOUBT * np.exp(1 - to_targets.min(axis=0)) + _DOUBT_IN_BITE * bitten
    variance = ground[1] + doubt * np.maximum(top[to_targets.argmin(axis=0)] - floor, height) ** 2
    walled = [floor + bitten * (over_floor - floor), np.maximum(variance, bitten * across[1])]
    return np.array([*mixed(across, np.array(walled), weight), weight * (1 - bitten)])


def _bitten(
    points: IntArray, heights: FloatArray, gaps: FloatArray, targets: IntArray, height: float
) -> FloatArray:
    """Return a weight that is 1 where the hole bites into raised points, and fades to 0."""
    weights = np.zeros(len(targets))
    near = np.flatnonzero(gaps < 3)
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
