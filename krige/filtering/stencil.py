"""Factorial kriging (Matheron 1982) of a raster, with one system for all of its cells.

A small square of cells is kriged from the cells around it, and from the means of ever larger blocks
further out: a few hundred data that reach far enough to tell scales apart. On a full raster every
square has the same weights. Where data are missing, Woodbury's identity takes them out of the
solved system. Squares overlap and are blended, so that their edges do not show.

Structures that are both longer than about 150 cells cannot be told apart. Each pattern of missing
cells needs its own update, so scattered nodata is many times slower.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, diagonals, squarable
from ..blas import matmul, solve
from ..cells.blending import Blend, taper
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.system import System
from .parts import Part

_SQUARE = 8  # the side of a square, in cells
_OVERLAP = 2  # the cells beyond each of its sides that are kriged too, for blending
# The side of each ring's blocks, and how far from the square's centre it ends, in cells.
_RINGS = ((1, 8), (2, 12), (4, 16), (8, 24), (16, 40), (40, 80), (80, 160))
REACH = _RINGS[-1][1]
# A block counts as complete if the error variance of its mean is this many times less than its
# kriging variance from the other blocks.
_NEGLIGIBLE = 20
HALO = REACH + 2 * _SQUARE  # cells needed around those to be filtered


def _blocks() -> IntArray:
    """Return each datum's first row and column, from the square's centre, and its side."""
    found, inner = [], 0
    for side, reach in _RINGS:
        for corner in itertools.product(range(-reach, reach, side), repeat=2):
            if not all(-inner <= first < inner for first in corner):
                found.append((*corner, side))
        inner = reach
    return np.array(found)


_BLOCKS = _blocks()
_CORNERS = _BLOCKS[:, :2]
_SIDES = _BLOCKS[:, 2]
# The rows and columns of the cells that are kriged, from the square's centre, and their weights.
_TARGETS = np.argwhere(np.ones((_SQUARE + 2 * _OVERLAP,) * 2)) - _SQUARE // 2 - _OVERLAP
_TAPER = taper(_TARGETS + _SQUARE // 2, _SQUARE, _OVERLAP).prod(axis=1)


@dataclass(frozen=True)
class Stencil:
    """The solved system of one square."""

    weights: FloatArray  # (data, targets)
    variance: FloatArray
    precision: FloatArray  # Z of `kriging.system`
    dispersion: FloatArray  # how much the cells vary within each block
    with_mean: bool

    @classmethod
    def of(cls, part: Part, cell: FloatArray) -> Stencil:
        """Solve the system. `(rows, columns) @ cell` is east and north; noise must be a nugget."""
        whole_table = _lag_table(Covariance(part.whole), cell)
        part_table = _lag_table(part, cell)
        matrix = _block_means(whole_table, _CORNERS, _SIDES)
        dispersion = np.abs(whole_table[2 * REACH, 2 * REACH] - diagonals(matrix))
        degree = max(part.whole.order, 0)
        system = System(matrix[None], _mean_monomials(_CORNERS, _SIDES, degree)[None])
        target_sides = np.ones(len(_TARGETS), int)
        c = _block_means(part_table, _TARGETS, target_sides)
        f = _mean_monomials(_TARGETS, target_sides, degree).T
        if not part.with_mean:
            f = np.zeros_like(f)
        (weights,), (multipliers,) = system.weights(c[None], f[None])
        explained = (weights * c).sum(axis=0) + (multipliers * f).sum(axis=0)
        variance = part_table[2 * REACH, 2 * REACH] - explained
        return cls(weights, variance, system.precision()[0], dispersion, part.with_mean)

    def filter(self, values: FloatArray, feedback: Feedback) -> tuple[FloatArray, FloatArray]:
        """Return the estimate and the variance inside a window's halo; NaN where it has NaN.

        The result is the same for any window whose inside starts at a multiple of 8 cells.
        """
        inside = np.s_[HALO:-HALO, HALO:-HALO]
        missing = np.isnan(values)
        if missing[inside].all():
            return values[inside], values[inside]
        steps = (np.arange(HALO - _SQUARE // 2, n - REACH, _SQUARE) for n in values.shape)
        centres = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, 2)
        cells = (centres @ (values.shape[1], 1))[:, None] + _TARGETS @ (values.shape[1], 1)
        wanted = np.zeros(values.shape, bool)
        wanted[inside] = ~missing[inside]
        used = wanted.take(cells).any(axis=1)
        centres, cells = centres[used], cells[used]
        level = np.median(values[wanted])
        centred = np.where(missing, 0, squarable(values - level))
        counts = _block_sums((~missing).astype(float), centres)
        data = _block_sums(centred, centres) / np.maximum(counts, 1)
        estimate, variance = self._solved(data, counts, feedback)
        blend = Blend((values.size,))
        # Squares of one colour of a 2 × 2 pattern do not overlap.
        colours = (centres // _SQUARE % 2) @ (2, 1)
        for same in (colours == colour for colour in range(4)):
            blend.add(cells[same], _TAPER, estimate[same], variance[same])
        estimate, variance = (field.reshape(values.shape)[inside] for field in blend.result())
        if self.with_mean:
            estimate = estimate + level
        blank = np.where(missing[inside], np.nan, 0)
        return estimate + blank, np.maximum(variance, 0) + blank

    def _solved(
        self, data: FloatArray, counts: FloatArray, feedback: Feedback
    ) -> tuple[FloatArray, FloatArray]:
        """Krige each square from its blocks' means. `counts` are the valid cells of each block."""
        estimate = matmul(data, self.weights)
        variance = np.tile(self.variance, (len(data), 1))
        # Squares that lack the same cells share one update.
        alike: dict[bytes, list[int]] = {}
        for square in np.flatnonzero((counts < _SIDES**2).any(axis=1)).tolist():
            alike.setdefault(counts[square].tobytes(), []).append(square)
        for squares in alike.values():
            feedback.check()
            lacking = np.flatnonzero(counts[squares[0]] < _SIDES**2)
            count = counts[squares[0], lacking]
            # The mean of a block's valid cells misses that of the whole block, by chance and as the
            # gap may lie to one side. For an empty block, that error variance is infinite.
            lost = 1 - count / _SIDES[lacking] ** 2
            inverse_error = count / (
                (self.dispersion[lacking] + 1e-100) * lost * (1 + lost * count)
            )
            matters = inverse_error < _NEGLIGIBLE * diagonals(self.precision)[lacking]
            lacking, inverse_error = lacking[matters], inverse_error[matters]
            rows = self.precision[lacking]
            matrix = rows[:, lacking]
            diagonals(matrix)[...] = diagonals(matrix) * (1 + 1e-12) + inverse_error
            change = solve(matrix, self.weights[lacking])
            estimate[squares] -= matmul(matmul(data[squares], rows.T), change)
            variance[squares] += np.einsum("ij,ij->j", self.weights[lacking], change)
        return estimate, variance


def _lag_table(covariance: Covariance, cell: FloatArray) -> FloatArray:
    """Return the covariance at every lag between two cells of the stencil."""
    side = 4 * REACH + 1
    lags = (np.indices((side, side)).reshape(2, -1).T - 2 * REACH) @ cell
    table = covariance.continuous(np.zeros((1, 1, 2)), lags[None]).reshape(side, side)
    table[2 * REACH, 2 * REACH] += covariance.model.nugget
    return table


def _block_means(table: FloatArray, corners: IntArray, sides: IntArray) -> FloatArray:
    """Return the mean covariance between each of the data's blocks and each of some others."""
    means = np.empty((len(_SIDES), len(sides)))
    lags = np.arange(len(table)) - 2 * REACH
    for a, b in itertools.product(np.unique(_SIDES).tolist(), np.unique(sides).tolist()):
        rows, columns = np.flatnonzero(a == _SIDES), np.flatnonzero(sides == b)
        gaps = _CORNERS[rows, None] - corners[columns]
        offsets, index = np.unique(gaps.ravel(), return_inverse=True)
        # Along each axis, the pairs of cells at a lag are the overlap of two intervals.
        moved = lags - offsets[:, None]
        pairs = np.maximum(np.minimum(a, moved + b) - np.maximum(0, moved), 0) / (a * b)
        down, across = np.moveaxis(index.reshape(gaps.shape), -1, 0)
        means[np.ix_(rows, columns)] = matmul(matmul(pairs, table), pairs.T)[down, across]
    return means


def _mean_monomials(corners: IntArray, sides: IntArray, degree: int) -> FloatArray:
    """Return each block's mean of every monomial of the row and the column, up to degree 2."""
    middle = (corners + (sides[:, None] - 1) / 2) / REACH
    spread = ((sides**2 - 1) / 12 / REACH**2)[:, None]
    columns = [np.ones((len(sides), 1)), middle, middle**2 + spread, middle[:, :1] * middle[:, 1:]]
    needed = {0: 1, 1: 2, 2: 4}[degree]
    return np.hstack(columns[:needed])


def _block_sums(values: FloatArray, centres: IntArray) -> FloatArray:
    """Return the sum in each block around each centre, from a table of running sums."""
    running = np.pad(values.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    width = running.shape[1]
    first = (centres @ (width, 1))[:, None] + _CORNERS @ (width, 1)
    below = first + _SIDES * width
    take = running.take
    return take(below + _SIDES) - take(below) - take(first + _SIDES) + take(first)
