"""Chooses the cells that a hole is filled from: all of its rim, and fewer with distance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array, BoolArray, FloatArray, IntArray, chunks

COMPACT = 96  # the longest side of a hole that is filled in one piece
BOXES = np.array([1, 2, 4, 8, 16, 24, 32, 48, 64, COMPACT])  # holes are stacked by these lengths
MAX_MARGIN = 24  # of the window around such a hole
MAX_RIM = 800  # a hole with more cells on its rim is too intricate for one system
RIM = 2.1  # every valid cell this near to a hole is used
_OUTER_SHARE = 0.5  # the number of cells beyond the rim, for each cell on it
_SMALL_WINDOW = 20  # distances in windows up to this side are found quicker in one call for all
_STACK_ENTRIES = 1 << 18  # keeps a stack's matrices in the processor's cache


@dataclass(frozen=True)
class Surroundings:
    """A stack of holes with equally many data. Cells are given as row and column."""

    sites: IntArray  # (holes,): which of the caller's holes these are
    points: IntArray  # (holes, n, 2), nearest first
    heights: FloatArray  # (holes, n)
    targets: IntArray  # (holes, m, 2); the last is repeated where a hole has fewer
    rim: IntArray  # (holes,): how many of the points lie on the rim
    depth: FloatArray  # (holes,): how far the innermost target is from any valid cell
    # (holes, n): the standard errors of heights that are estimates
    std_error: FloatArray | None = None

    def subset(self, site: int, points: BoolArray) -> Surroundings:
        """Return one of the holes, with some of its points."""
        one = slice(site, site + 1)
        return Surroundings(
            self.sites[one],
            self.points[one, points],
            self.heights[one, points],
            self.targets[one],
            np.array([np.count_nonzero(points[: self.rim[site]])]),
            self.depth[one],
            None if self.std_error is None else self.std_error[one, points],
        )


def window_side(box: int) -> int:
    """Return the side of the window that a hole of this length is filled from."""
    return box + 2 * min(3 + box // 2, MAX_MARGIN)


def windows(raster: Array, corners: IntArray, size: int) -> Array:
    """Return the square windows at these corners, as a stack."""
    views = np.lib.stride_tricks.sliding_window_view(raster, (size, size))
    return views[corners[:, 0], corners[:, 1]]


def distances(inside: BoolArray) -> FloatArray:
    """Return each cell's distance from the nearest true one, in a stack of windows."""
    if len(inside) == 1 or inside.shape[-1] > _SMALL_WINDOW:
        return np.array([ndimage.distance_transform_edt(~window) for window in inside])
    return ndimage.distance_transform_edt(~inside, sampling=(4 * inside.shape[-1], 1, 1))


def _depths(holes: BoolArray, valid: BoolArray) -> FloatArray:
    """Return how far each hole's innermost cell lies from any valid one."""
    rows, columns = (np.flatnonzero(holes.any(axis=(0, axis))) for axis in (2, 1))
    box = np.s_[:, max(rows[0] - 1, 0) : rows[-1] + 2, max(columns[0] - 1, 0) : columns[-1] + 2]
    # If valid cells enclose every hole, then those further out are no nearer.
    if (valid[box] | ~ndimage.binary_dilation(holes[box], np.ones((1, 3, 3))) | holes[box]).all():
        holes, valid = holes[box], valid[box]
    return np.where(holes, distances(valid), 0).max(axis=(1, 2))


def surround(
    heights: FloatArray, corners: IntArray, holes: BoolArray, minimum: int, max_rim: float = np.inf
) -> Iterator[Surroundings]:
    """Yield the surroundings of `holes`, a stack of square masks at `corners` of `heights`.

    Each gets at least `minimum` points if its window holds them. One with none is left out,
    as is one with over `max_rim` cells on its rim.
    """
    count, size, _ = holes.shape
    values = windows(heights, corners, size)
    valid = ~np.isnan(values)
    away = distances(holes)
    rim = np.count_nonzero(valid & (away < RIM), axis=(1, 2))
    depth = _depths(holes, valid)
    # Cells on a lattice of step s count as s times nearer, so spacing grows with distance.
    index = np.arange(size) - size // 2
    lattice = index[:, None] | index | 64
    score = np.where(away < RIM, 0, away / (lattice & -lattice)) + 0.01 * away
    score = np.where(valid, score, np.inf).reshape(count, -1)

    wanted = np.maximum(rim * (1 + _OUTER_SHARE) + 6, minimum)
    # Few sizes make few stacks.
    n = np.minimum(
        _rounded_up(wanted, np.where(wanted > 32, 16, 8)), np.count_nonzero(valid, axis=(1, 2))
    )
    n[rim > max_rim] = 0
    cells = np.count_nonzero(holes, axis=(1, 2))
    m = np.where(cells > 64, cells, 4 ** np.ceil(np.log2(cells) / 2)).astype(int)
    inside = np.nonzero(holes.reshape(count, -1))[1]
    firsts = np.cumsum(cells) - cells
    values = values.reshape(count, -1)
    away = away.reshape(count, -1)
    for points, targets in sorted(set(zip(n[n > 0].tolist(), m[n > 0].tolist()))):
        alike = np.flatnonzero((n == points) & (m == targets))
        for part in chunks(len(alike), _STACK_ENTRIES // (points * (points + targets))):
            sites = alike[part]
            chosen = np.argpartition(score[sites], points - 1, axis=1)[:, :points]
            order = np.lexsort((chosen, away[sites[:, None], chosen]), axis=1)
            chosen = np.take_along_axis(chosen, order, axis=1)
            positions = firsts[sites, None] + np.minimum(np.arange(targets), cells[sites, None] - 1)
            yield Surroundings(
                sites,
                np.stack(np.divmod(chosen, size), axis=-1) + corners[sites, None],
                values[sites[:, None], chosen],
                np.stack(np.divmod(inside[positions], size), axis=-1) + corners[sites, None],
                rim[sites],
                depth[sites],
            )


def _rounded_up(values: FloatArray, step: IntArray) -> IntArray:
    return (np.ceil(values / step) * step).astype(int)
