"""Finds the streams that a fill dams, and opens a way for them.

A cell floods up to the lowest pass on its way out of a window, as in a priority flood (Barnes,
Lehman and Mulla 2014), here between whole basins. The fill is to blame for the flooding that would
not happen if water could cross the hole freely.

The way through is the path that needs the least lowering, counted in standard errors (compare
Lindsay 2016). It is held to a falling profile. The change fades towards the rim as a membrane
does, which is kriging with de Wijs's logarithmic variogram, and cannot overshoot.

No cell changes by more than the fill's own variance makes plausible. A pond with no such way out is
left: it is more likely a sink of the terrain itself. That is likelier still where the valid ground
has many sinks, as in a town or on the Moon, so there a cut must be shallower.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from .. import sparse
from ..arrays import BoolArray, FloatArray, IntArray
from ..feedback import Feedback
from .inventory import EIGHT, label

_MAX_PATHS = 40  # ways out that are tried for one hole
_PLAUSIBLE = 3.0  # the most that a cell may change, in standard errors
# The deepest cut that is allowed, in standard errors, falls as more of the valid cells around the
# hole lie in sinks. It is interpolated between these points.
_SHARES_IN_SINKS = (0.015, 0.04, 0.12)
_DEEPEST_CUTS = (_PLAUSIBLE, 1.0, 0.3)
_LENGTH_COST = 0.02  # the cost of one step, added to the squared lowering in standard errors


class Pond(NamedTuple):
    """The valid cells that a fill floods."""

    cells: int = 0
    depth: float = 0.0


def pond_behind(heights: FloatArray, hole: BoolArray) -> Pond:
    """Measure the flooding. `heights` has the hole filled, and is NaN where water runs off."""
    # The lowest cell of such a pond lies in the hole or on its rim.
    lowest = ndimage.minimum_filter(np.nan_to_num(heights, nan=-np.inf), 3)
    if not (ndimage.binary_dilation(hole, EIGHT) & (lowest == heights)).any():
        return Pond()
    depths = (flood_levels(heights) - _free_levels(heights, hole))[~hole & ~np.isnan(heights)]
    return Pond(int(np.count_nonzero(depths > 0)), float(depths.max(initial=0)))


def drained(
    heights: FloatArray, errors: FloatArray, hole: BoolArray, feedback: Feedback
) -> FloatArray:
    """Return the heights with the hole's fill changed, so that it has no pond or pit.

    A pond stays if only an implausible change would remove it. `errors` are standard errors.
    """
    free = _free_levels(heights, hole)
    held = np.zeros(hole.shape, bool)
    rim = ndimage.binary_dilation(hole, EIGHT) & ~hole & ~np.isnan(heights)
    in_sinks = ((free > heights) & ~hole).sum() / max(int((~hole).sum()), 1)
    deepest = np.interp(in_sinks, _SHARES_IN_SINKS, _DEEPEST_CUTS)
    lowest, highest = (heights + z * np.nan_to_num(errors) for z in (-deepest, _PLAUSIBLE))
    levels = flood_levels(heights)
    heights = heights.copy()
    for _ in range(_MAX_PATHS):
        feedback.check()
        flooded = np.flatnonzero(rim & (levels > free))
        if not len(flooded):
            break
        source = int(flooded[np.lexsort((heights.take(flooded), free.take(flooded)))[0]])
        level = float(free.take(source))
        path = _path(heights, errors, hole, ~(lowest > level), levels, source, level)
        if path is None:
            ponds = label(levels > heights)
            rim &= ponds != ponds.flat[source]
            continue
        cells, profile = _profile(heights, errors, hole, path)
        # The profile still falls where a cell further on cannot be lowered so far.
        profile = np.maximum(profile, np.maximum.accumulate(lowest.take(cells)[::-1])[::-1])
        change = np.zeros(hole.shape)
        change.flat[cells] = profile - heights.take(cells)
        held.flat[cells] = True
        heights += _membrane(change, hole & ~held)
        heights.flat[cells] = profile
        heights = np.clip(heights, lowest, highest)
        levels = flood_levels(heights)
    # A pit that reaches valid cells is the terrain's own, and so is one that is too deep to fill.
    pits = label(levels > heights)
    closed = hole & (pits > 0) & ~np.isin(pits, pits[~hole | (levels > highest)])
    return np.where(closed, levels, heights)


def flood_levels(heights: FloatArray) -> FloatArray:
    """Return the height that water stands at, if it runs off at the edge and into NaN."""
    padded = np.pad(np.where(np.isnan(heights), -np.inf, heights), 1, constant_values=-np.inf)
    basins = _basins(padded)
    passes = []
    for here, there in _neighbours(padded.shape):
        differ = basins[here] != basins[there]
        height = np.maximum(padded[here][differ], padded[there][differ])
        passes.append((np.sort([basins[here][differ], basins[there][differ]], axis=0), height))
    (a, b), height = (np.concatenate(parts, axis=-1) for parts in zip(*passes))
    order = np.argsort(height)
    lowest = order[np.unique((a * (basins.max() + 1) + b)[order], return_index=True)[1]]
    links = defaultdict(list)
    for one, other, level in zip(*(part[lowest].tolist() for part in (a, b, height))):
        links[one].append((level, other))
        links[other].append((level, one))
    spills: dict[int, float] = {}
    queue = [(-np.inf, 0)]
    while queue:
        level, basin = heapq.heappop(queue)
        if basin not in spills:
            spills[basin] = level
            for onward, other in links[basin]:
                if other not in spills:
                    heapq.heappush(queue, (max(level, onward), other))
    return np.maximum(
        np.array([spills[n] for n in range(len(spills))])[basins[1:-1, 1:-1]], heights
    )


def _free_levels(heights: FloatArray, hole: BoolArray) -> FloatArray:
    """Return the flood levels that there would be if water could cross the hole freely."""
    return flood_levels(np.where(hole, np.nanmin(heights) - 1, heights))


def _neighbours(shape: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Yield the two boxes that pair each cell with a neighbour, for four of the eight ways."""
    down, across = shape
    for row, column in ((0, 1), (1, 0), (1, 1), (1, -1)):
        left, right = max(-column, 0), across - max(column, 0)
        yield np.s_[: down - row, left:right], np.s_[row:, left + column : right + column]


def _basins(padded: FloatArray) -> IntArray:
    """Number the cells by the pit that they run down to. Those that run off get 0."""
    index = np.arange(padded.size).reshape(padded.shape)
    lowest = padded.copy()
    down = index.copy()
    for here, there in _neighbours(padded.shape):
        # On a level, water runs to the earlier cell, so that no two run to each other.
        for a, b, lower in ((here, there, np.less), (there, here, np.less_equal)):
            better = lower(padded[b], lowest[a])
            np.copyto(lowest[a], padded[b], where=better)
            np.copyto(down[a], index[b], where=better)
    ends: IntArray = np.where(padded > -np.inf, down, 0).ravel()
    numbers = np.cumsum(ends == index.ravel(), dtype=np.int64) - 1
    while ((further := ends[ends]) != ends).any():
        ends = further
    return numbers[ends].reshape(padded.shape)


def _path(
    heights: FloatArray,
    errors: FloatArray,
    hole: BoolArray,
    usable: BoolArray,
    levels: FloatArray,
    source: int,
    level: float,
) -> IntArray | None:
    """Return the cells from a source to the nearest that drains below `level`, and on downhill.

    There is no path if the `usable` cells do not lead there.
    """
    index = np.arange(hole.size).reshape(hole.shape)
    lowering = np.nan_to_num(np.maximum(heights - level, 0))
    costs = (
        _LENGTH_COST + (lowering / (np.nan_to_num(errors) + 1e-3 * lowering.max() + 1e-300)) ** 2
    )
    edges = []
    for here, there in _neighbours(hole.shape):
        both = usable[here] & usable[there]
        step = index[there].flat[0] - index[here].flat[0] if both.size else 1
        length = 1 if step in (1, hole.shape[1]) else 2**0.5
        edges.append(
            (length * (costs[here] + costs[there])[both], index[here][both], index[there][both])
        )
    weights, a, b = map(np.concatenate, zip(*edges))
    graph = sparse.csr((weights, (a, b)), shape=(hole.size, hole.size))
    total, before = dijkstra(graph, False, source, return_predecessors=True)
    total[(levels > level).ravel()] = np.inf
    if np.isinf(total.min()):
        return None
    path = [int(total.argmin())]
    while path[-1] != source:
        path.append(int(before[path[-1]]))
    path.reverse()
    width = hole.shape[1]
    steps = np.array([-width - 1, -width, -width + 1, -1, 1, width - 1, width, width + 1])
    while hole.flat[path[-1]]:
        around = np.nan_to_num(heights.take(path[-1] + steps, mode="clip"), nan=np.inf)
        if around.min() >= heights.flat[path[-1]] or path[-1] + steps[around.argmin()] in path:
            break
        path.append(path[-1] + int(steps[around.argmin()]))
    return np.array(path)


def _profile(
    heights: FloatArray, errors: FloatArray, hole: BoolArray, path: IntArray
) -> tuple[IntArray, FloatArray]:
    """Return the hole's cells on the dammed part of a path, and falling heights for them.

    The heights fall evenly. A cell is lowered by more than half of its standard error, or by more
    than the height of the dam, only where the water needs that.
    """
    along = heights.take(path)
    end = np.nanmin(along) if np.isnan(along[-1]) else along[-1]
    line = np.linspace(max(along[0], end), end, len(path))
    last = np.flatnonzero(hole.take(path) & (along > line)).max(initial=0)
    in_hole = np.flatnonzero(hole.take(path[: last + 1]))
    gentle = line[0] + 0.1 * (line - line[0])
    dam = (along[in_hole] - along[0]).max(initial=0)
    easily_lowered = along - np.minimum(errors.take(path) / 2, dam)
    modest = np.minimum.accumulate(
        np.minimum(gentle[in_hole], np.maximum(easily_lowered[in_hole], line[in_hole]))
    )
    return path[in_hole], np.maximum(modest + 0.02 * (line[in_hole] - modest), line[in_hole])


def _membrane(held: FloatArray, free: BoolArray) -> FloatArray:
    """Return `held` with each free cell at the mean of its four neighbours."""
    if not free.any():
        return held
    numbers = np.cumsum(free).reshape(free.shape) - 1
    pairs = []
    for here, there in list(_neighbours(free.shape))[:2]:
        both = free[here] & free[there]
        pairs.append((numbers[here][both], numbers[there][both]))
    a, b = map(np.concatenate, zip(*pairs))
    count = int(np.count_nonzero(free))
    links = sparse.csc((np.ones(len(a)), (a, b)), shape=(count, count))
    pull = ndimage.laplace(held, mode="constant")[free]
    result = held.copy()
    result[free] = spsolve(sparse.csc(4 * sparse.identity(count) - links - links.T), pull)
    return result
