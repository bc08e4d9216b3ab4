"""Kriges cells one by one, each from a few valid cells in every quadrant around it.

The systems are so small that thousands are factored at once, column by column. With the target as
the last point, the last row of the Cholesky factor holds its weights and its standard error. The
same factor gives the neighbours' restricted likelihood, and their mean squared standardised error,
which scales the cell's variance.

The neighbours' own plane is taken out first. A large constant and a large random slope in the
covariance stand for what is left of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..cells.ground import Kernel

BATCH = 1024  # systems that are factored at once
_LEVEL = 1e8  # the constant's variance, where the semivariance at one cell is 1
_SLOPE = 100.0  # the slope's variance: with a larger one, the covariance would not be definite
_PLANE_TERMS = 3  # a constant and two slopes
_STEP = 9  # neighbours that are this many times as rough as usual lie across a step


class Neighbours(NamedTuple):
    """The data of some cells, indexed by neighbour and cell.

    A neighbour that was not found is put so far away that it gets no weight.
    """

    places: IntArray  # in the table of covariances; the cell itself comes last
    heights: FloatArray  # above the neighbours' plane
    base: FloatArray  # the plane's height at the cell
    limits: FloatArray  # the lowest and the highest neighbour
    found: IntArray  # how many

    def take(self, cells: IntArray) -> Neighbours:
        """Return the neighbours of some of the cells."""
        return Neighbours._make(field[..., cells] for field in self)

    @property
    def freedom(self) -> IntArray:
        """How many neighbours are left once a plane is fitted."""
        return np.maximum(self.found - _PLANE_TERMS, 0)


class Solved(NamedTuple):
    """Results by cell, under an unscaled model."""

    estimate: FloatArray  # above the neighbours' base
    variance: FloatArray
    squares: FloatArray  # the sum of the neighbours' squared standardised errors
    logs: FloatArray  # half of log det C


@dataclass(frozen=True)
class CellKriging:
    """Which neighbours a cell is kriged from, and how its variance is scaled."""

    nearest: int  # in each quadrant
    further: int  # in each quadrant too, from among the cells at even offsets
    reach: int
    region_weight: float  # the region's usual scale counts as this many neighbours
    widen: float  # the scale is itself estimated, which the kriging variance leaves out

    def table(self, kernel: Kernel) -> FloatArray:
        """Return the covariances at all lags between neighbours, with a 0 at each end."""
        lags, plane = self._half_table
        half = kernel(lags) + plane
        half[0] = 0
        return np.concatenate([half, half[-2::-1]])

    def neighbours(self, heights: FloatArray, valid: BoolArray, cells: IntArray) -> Neighbours:
        """Find the neighbours of cells that lie at least `reach` cells inside `heights`.

        `cells` are flat indices, and `valid` is a flattened mask.
        """
        count = 4 * (self.nearest + self.further)
        places = np.zeros((count + 1, len(cells)), np.int32)
        values = np.empty((count, len(cells)))
        nowhere = self._span**2 * np.arange(1, count + 1, dtype=np.int32)[:, None]
        first = 0
        for offsets, wanted in self._searches:
            slots = slice(first, first + wanted)
            steps = offsets @ (heights.shape[1], 1)
            ranks = _first_valid(valid, cells, steps, wanted)
            lags = (offsets @ (self._span, 1)).take(ranks, mode="clip")
            places[slots] = np.where(ranks < len(steps), lags, nowhere[slots])
            values[slots] = heights.take(cells + steps.take(ranks, mode="clip"))
            first += wanted
        found = places[:-1] < self._span**2
        base = values[found.argmax(axis=0), np.arange(len(cells))]
        values = np.where(found, values - base, 0)
        rows, columns = np.divmod(places[:-1] + self._span**2 // 2, self._span)
        lags = (np.array([rows, columns]) - self._span // 2) * found
        residuals, at_cell = _off_plane(lags.astype(float), values, found)
        limits = base + np.array([values.min(axis=0), values.max(axis=0)])
        return Neighbours(places, residuals, base + at_cell, limits, found.sum(axis=0))

    def fill(self, near: Neighbours, solved: Solved, usual: FloatArray) -> FloatArray:
        """Return the estimate and the variance, which are NaN for a cell without neighbours.

        `usual` is the scale of the model in each cell's region, or NaN.
        """
        usual = np.where(np.isnan(usual), solved.squares / np.maximum(near.freedom, 1), usual)
        scale = (solved.squares + self.region_weight * usual) / (near.freedom + self.region_weight)
        unsafe = (scale > _STEP * usual) | (near.found < len(near.heights) // 2)
        estimate = near.base + solved.estimate
        estimate = np.where(unsafe, np.clip(estimate, *near.limits), estimate)
        return np.where(near.found > 0, [estimate, self.widen * scale * solved.variance], np.nan)

    @property
    def _span(self) -> int:
        return 4 * self.reach + 3

    @cached_property
    def _half_table(self) -> tuple[IntArray, FloatArray]:
        """The lags up to 0, and the covariance of the unknown plane at each."""
        span = self._span
        lags = np.argwhere(np.ones((span, span)))[: span**2 // 2 + 1] - span // 2
        return lags, _LEVEL - _SLOPE / 2 * (lags**2).sum(axis=1)

    @cached_property
    def _searches(self) -> list[tuple[IntArray, int]]:
        """Lists of offsets, the nearest first, each with the number of cells to take from it."""
        offsets = np.add(np.argwhere(np.ones((self.reach, self.reach))), (0, 1))
        lengths = np.hypot(*offsets.T)
        offsets = offsets[np.argsort(lengths, kind="stable")][: np.sum(lengths < self.reach)]
        lists = [(offsets, self.nearest)]
        if self.further:
            even = (offsets % 2 == 0).all(axis=1)
            lists = [(offsets[~even], self.nearest), (offsets[even], self.further)]
        turns = [np.linalg.matrix_power([[0, 1], [-1, 0]], quarters) for quarters in range(4)]
        return [(quadrant @ turn, wanted) for turn in turns for quadrant, wanted in lists]


def solve(near: Neighbours, tables: FloatArray, models: IntArray | None = None) -> Solved:
    """Solve each cell's system with one table, or with the row of `tables` that `models` names."""
    count = len(near.heights)
    length = tables.shape[-1]
    results = np.empty((4, len(near.found)))
    for some in chunks(len(near.found), BATCH):
        # numpy sums a single column in another order, and the rounding would then depend on the
        # tiles. So a single cell is solved twice.
        part: Any = some if some.stop - some.start > 1 else [some.start] * 2
        places = near.places[:, part]
        starts = None if models is None else (models[part] * length).astype(np.int32)
        # Below the points and the target, one more row becomes L⁻¹z.
        lower = np.empty((count, count + 2, places.shape[1]))
        lower[:, -1] = near.heights[:, part]
        pivots = np.empty((count, places.shape[1]))
        for j, column in enumerate(lower):
            lags = places[j:] + (length // 2 - places[j])
            if starts is not None:
                lags = lags.clip(0, length - 1) + starts
            tables.take(lags, mode="clip", out=column[j:-1])
            column[j:] -= np.einsum("kib,kb->ib", lower[:j, j:], lower[:j, j])
            pivots[j] = np.sqrt(np.maximum(column[j], 1e-6))
            column[j + 1 :] /= pivots[j]
        weights, errors = lower[:, -2], lower[:, -1]
        at_zero = tables.take(length // 2 + (0 if starts is None else starts))
        results[0, part] = (weights * errors).sum(axis=0)
        results[1, part] = np.maximum(at_zero - (weights * weights).sum(axis=0), 0)
        results[2, part] = (errors * errors).sum(axis=0)
        results[3, part] = np.log(pivots.prod(axis=0))
    return Solved(*results)


def _off_plane(
    lags: FloatArray, values: FloatArray, found: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the residuals from each cell's least-squares plane, and its height at the cell."""
    count = np.maximum(found.sum(axis=0), 1)
    middle, mean = _summed(lags) / count, _summed(values) / count
    y, x = (lags - middle[:, None]) * found
    z = (values - mean) * found
    # Neighbours in one line leave the slope across it open, and it is then 0.
    yy = _summed(y * y) + 1e-6
    xx = _summed(x * x) + 1e-6
    xy = _summed(x * y)
    yz = _summed(y * z)
    xz = _summed(x * z)
    determinant = yy * xx - xy**2
    down, across = (xx * yz - xy * xz) / determinant, (yy * xz - xy * yz) / determinant
    return z - down * y - across * x, mean - down * middle[0] - across * middle[1]


def _summed(values: FloatArray) -> FloatArray:
    """Add over the neighbours one by one, which rounds alike for any number of cells."""
    return sum(np.moveaxis(values, -2, 0), np.zeros(values.shape[-1]))


def _first_valid(valid: BoolArray, cells: IntArray, steps: IntArray, wanted: int) -> IntArray:
    """Return the ranks of the first few steps that lead to valid cells; len(steps) for none."""
    ranks, seen = np.zeros((wanted, len(cells)), np.int16), np.zeros(len(cells), np.uint8)
    counts = np.arange(1, wanted + 1, dtype=np.uint8)[:, None]
    waiting: IntArray = np.arange(len(cells))
    for some in np.split(steps, [end for end in (2 * wanted, 28, 60, 124) if end < len(steps)]):
        running = valid.take(some[:, None] + cells[waiting]).view(np.uint8)
        running[0] += seen
        for above, row in zip(running, running[1:]):
            row += above
        ranks[:, waiting] += (running[:, None] < counts).view(np.uint8).sum(axis=0, dtype=np.uint8)
        waiting, seen = waiting[running[-1] < wanted], running[-1][running[-1] < wanted]
        if not len(waiting):
            break
    return ranks
