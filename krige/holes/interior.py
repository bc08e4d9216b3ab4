"""Fills the deep interior of a wide hole, from a thinned outline of the whole hole.

The plane is split into boxes until each needs few enough outline points: all those near it, and
fewer with distance. Each box is kriged at every eighth cell, the boxes are blended, and a cubic
B-spline gives the cells between. This removes detail under about eight cells, so it is only
accurate far from any data, where the kriged surface is smooth.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray, evenly
from ..blas import matmul
from ..cells.blending import Blend, taper
from ..cells.ground import Kernel, cell_side
from ..feedback import Feedback
from ..kriging.system import System
from ..models.matern import x_at_range
from ..models.model import Model, Structure
from .coverage import BLOCK
from .methods import FillMethod, predict
from .surroundings import Surroundings

_BAND = 2  # an outline has one point in each block, and is this many blocks wide
_MAX_POINTS = 600  # a box that needs more outline points is split
_FITTED_POINTS = 250  # the model is fitted to at most this many
_SMALLEST_BOX = 64  # a box with this side is not split again
_STRIDE = 8  # cells between the nodes that are kriged
_EVERYWHERE = 1 << 31  # more cells than any raster's side


@dataclass(frozen=True)
class Outline:
    """Valid cells around a wide hole."""

    points: IntArray  # (n, 2): rows and columns of the whole raster
    heights: FloatArray
    spacing: IntArray  # the largest block of which each point is the representative, in cells

    @classmethod
    def of(cls, points: IntArray, heights: FloatArray) -> Outline:
        """Build an outline from points in any order, which may repeat."""
        points, first = np.unique(points, axis=0, return_index=True)
        size = BLOCK
        spacing = np.full(len(points), size, np.int64)
        kept = np.arange(len(points))
        while len(kept) > 48:
            size *= 2
            blocks, within = np.divmod(points[kept], size)
            order = np.argsort(np.abs(2 * within - size).sum(axis=1), kind="stable")
            kept = kept[order][np.unique(blocks[order], axis=0, return_index=True)[1]]
            spacing[kept] = size
        spacing[kept] = _EVERYWHERE
        return cls(points, heights[first], spacing)

    def near(self, corner: IntArray, size: int) -> IntArray:
        """Return the indices of the points that a box is kriged from."""
        beyond = (np.abs(self.points - (corner + size / 2)) - 0.75 * size).max(axis=1)
        return np.flatnonzero(beyond <= 3 * self.spacing)


def outline_cells(valid: BoolArray, empty: BoolArray) -> IntArray:
    """Return the most central valid cell of each block that is near one of the `empty` blocks."""
    down, across = empty.shape
    blocks = valid.reshape(down, BLOCK, across, BLOCK).swapaxes(1, 2)
    near = ndimage.maximum_filter(empty, 2 * _BAND + 1, mode="constant") & blocks.any(axis=(2, 3))
    offsets = (np.arange(BLOCK) - (BLOCK - 1) / 2) ** 2
    off_centre = np.where(blocks[near], offsets[:, None] + offsets, np.inf)
    best = off_centre.reshape(-1, BLOCK * BLOCK).argmin(axis=1)
    return np.argwhere(near) * BLOCK + np.stack(np.divmod(best, BLOCK), axis=-1)


def fit_outline(outline: Outline, cell: FloatArray, feedback: Feedback) -> Kernel:
    """Choose the unscaled model by restricted likelihood, at lags up to the hole's width."""
    # Half of the points are the most widely spaced, and half are runs of close neighbours.
    widest = np.argsort(-outline.spacing, kind="stable")[: _FITTED_POINTS // 2]
    seeds = outline.points[evenly(len(outline.points), 8)]
    away = np.min([np.abs(outline.points - seed).max(axis=1) for seed in seeds], axis=0)
    chosen = np.union1d(widest, np.argsort(away, kind="stable")[: _FITTED_POINTS // 2])
    points, heights = outline.points[chosen], outline.heights[chosen]
    lags = points[:, None] - points
    values = (heights - heights[0])[None, :, None]

    def deviance(kernel: Kernel) -> float:
        feedback.check()
        system = System(kernel(lags)[None], np.ones_like(values))
        squares = max(float((values * system.solve(values)).sum()), 1e-200)
        return float(system.log_determinant()[0]) + (len(points) - 1) * math.log(squares)

    def candidate(length: float, share: float) -> Kernel:
        metres = length * cell_side(cell)
        values = {"sill": 1.0, "range": metres * x_at_range(1.5), "smoothness": 1.5}
        linear = Structure("linear", {"scale": share / metres})
        return Kernel(Model.of(Structure("matern", values), linear), cell)

    grid = itertools.product((4, 10, 25, 60, 150, 400), (0.01, 0.1, 1))
    return min(itertools.starmap(candidate, grid), key=deviance)


def fill_interior(
    outline: Outline,
    cells: IntArray,
    kernel: Kernel,
    method: FillMethod,
    feedback: Feedback,
) -> tuple[FloatArray, FloatArray, float]:
    """Return the estimate and variance at `cells` (m, 2), and the model's mean scale."""
    # Nodes are laid in fixed squares, so that no value depends on which others are asked for.
    side, nodes = 32 * _STRIDE, np.arange(-1, 32 + 2) * _STRIDE
    estimate, variance = np.empty((2, len(cells)))
    squares, members = _grouped(cells // side)
    lattice_offsets = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2)
    lattices = squares[:, None] * side + lattice_offsets
    blend = Blend(lattices.shape[:2])
    scales = []
    for corner, size, chosen in _boxes(outline, lattices, np.zeros(2, np.int64), _EVERYWHERE):
        for square, lattice in enumerate(lattices):
            weights = taper(lattice - corner, size, size / 4).prod(axis=-1)
            within = np.flatnonzero(weights)
            if not len(within):
                continue
            rim = np.array([len(chosen)])
            around = Surroundings(
                sites=np.zeros(1, int),
                points=outline.points[None, chosen],
                heights=outline.heights[None, chosen],
                targets=lattice[None, within],
                rim=rim,
                depth=rim,
            )
            filled = predict(around, [kernel], np.full(1, np.nan), method, feedback, sloping=False)
            blend.add((square, within), weights[within], filled.estimate[0], filled.variance[0])
            scales.append(filled.scale[0])
    smooth = _cubic_weights(side, len(nodes))
    for square, in_square, *fields in zip(squares, members, *blend.result()):
        rows, columns = (cells[in_square] - square * side).T
        for result, field in zip((estimate, variance), fields):
            level = field[0]
            fine = matmul(matmul(smooth, (field - level).reshape(len(nodes), -1)), smooth.T)
            result[in_square] = level + fine[rows, columns]
    return estimate, np.maximum(variance, 0), float(np.mean(scales))


def _grouped(keys: IntArray) -> tuple[IntArray, list[IntArray]]:
    """Return the distinct rows of `keys`, and where each occurs."""
    flat = keys @ (int(keys[:, 1].max()) + 1, 1)
    members: list[IntArray] = [np.flatnonzero(flat == key) for key in np.unique(flat)]
    return keys[[rows[0] for rows in members]], members


def _boxes(
    outline: Outline, lattices: IntArray, corner: IntArray, size: int
) -> Iterator[tuple[IntArray, int, IntArray]]:
    """Yield the boxes that reach any of the lattices, each with its points."""
    low, high = corner - size // 4, corner + size + size // 4
    if not ((lattices[:, -1] >= low) & (lattices[:, 0] <= high)).all(axis=1).any():
        return
    chosen = outline.near(corner, size)
    if len(chosen) > _MAX_POINTS and size > _SMALLEST_BOX:
        for step in itertools.product((0, size // 2), repeat=2):
            yield from _boxes(outline, lattices, corner + step, size // 2)
    else:
        yield corner, size, chosen


def _cubic_weights(cells: int, nodes: int) -> FloatArray:
    """Return the cubic B-spline's weights, which are positive and so cannot overshoot."""
    t = np.abs(np.arange(cells)[:, None] / _STRIDE + 1 - np.arange(nodes))
    return (np.maximum(2 - t, 0) ** 3 - 4 * np.maximum(1 - t, 0) ** 3) / 6
