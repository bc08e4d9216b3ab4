"""Keeps the terrain that is simulated in a hole as rough as the terrain beside it.

A fill's variance includes what its rim cannot tell, such as the height of a hidden hill. Were the
errors of the terrain's model stretched to that variance, every bump would grow with it. So they
are only stretched until they are as rough as the ground nearby, and long smooth waves carry the
rest of the variance. Roughness is the mean square of the Laplacian, over five cells.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks, squared_distances
from ..blas import matmul
from ..cells.ground import Kernel, cell_side
from ..models.matern import x_at_range
from ..models.model import Model, Structure

_CROSS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
_LAPLACIAN = np.array([-4.0, 1, 1, 1, 1])
_SMALLEST_BLOCK = 16  # roughness is averaged in blocks of at least this side
_BLOCKS = 12  # and there are about this many along a long hole
_CELLS_AT_ONCE = 20_000  # limits the memory
_LONGEST_SCALE = 10  # of a wide hole's Matérn structures, in cells: the waves do the rest
_WAVES = 32  # enough that no single long wave shows
_SHORTEST_WAVE = (12, 60)  # it is as long as the hole is wide, within these numbers of cells
_LONGEST_WAVE = 3  # times the hole's width


class NearbyRoughness(NamedTuple):
    """The roughness in blocks of valid cells beside a hole."""

    places: FloatArray
    roughness: FloatArray
    counts: IntArray
    side: int

    @classmethod
    def of(cls, cells: IntArray, laplacians: FloatArray) -> NearbyRoughness:
        """Average the squares of the Laplacians at these cells, block by block."""
        side = max(_SMALLEST_BLOCK, int(np.ptp(cells, axis=0).max()) // _BLOCKS)
        blocks = np.unique(cells // side @ (1 << 32, 1), return_inverse=True)[1]
        counts = np.bincount(blocks)
        places = np.column_stack([np.bincount(blocks, axis) / counts for axis in cells.T])
        return cls(places, np.bincount(blocks, laplacians**2) / counts, counts, side)

    def at(self, cells: IntArray) -> FloatArray:
        """Return the mean of the blocks at each cell, by inverse distance."""
        result = np.empty(len(cells))
        for part in chunks(len(cells), _CELLS_AT_ONCE):
            squares = squared_distances(cells[part].astype(float), self.places)
            weights = self.counts / (squares + self.side**2) ** 2
            result[part] = (weights * self.roughness).sum(axis=1) / weights.sum(axis=1)
        return result


def roughness_of(model: Model, cell: FloatArray) -> float:
    """Return the roughness of terrain with this model."""
    return float(_LAPLACIAN @ Kernel(model, cell)(_CROSS[:, None] - _CROSS) @ _LAPLACIAN)


def without_long_scales(model: Model, cell: FloatArray) -> Model:
    """Shorten the long Matérn structures, and lower their sills so that they stay as rough.

    A rim tells little of those scales, and they could take up more than the fill's variance.
    """

    def shortened(structure: Structure) -> Structure:
        if "smoothness" not in structure.values:
            return structure
        smoothness, length = structure.value("smoothness"), structure.value("range")
        share = min(_LONGEST_SCALE * cell_side(cell) * x_at_range(smoothness) / length, 1)
        sill = structure.value("sill") * share ** (2 * smoothness)
        return structure.replace(range=length * share, sill=sill)

    return model.map(shortened)


def share_of_model(rough_enough: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the share of `variance` that the model's errors get: about `rough_enough` at most.

    A plain minimum would leave a crease where the waves set in.
    """
    excess = np.minimum(variance / np.maximum(rough_enough, 1e-150), 1e20)
    return (1 + np.nan_to_num(excess) ** 4) ** -0.25


def long_waves(cells: IntArray, width: float, seed: tuple[int, ...]) -> FloatArray:
    """Return smooth functions of the cells, as rows. Their squares add up to 1 at every cell."""
    generator = np.random.default_rng(seed)
    shortest = float(np.clip(width, *_SHORTEST_WAVE))
    lengths = np.geomspace(shortest, _LONGEST_WAVE * max(width, shortest), _WAVES)
    angles = generator.uniform(0, math.pi, _WAVES)
    numbers = 2 * math.pi / lengths[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    phases = (matmul(numbers, cells.T.astype(float)) % (2 * math.pi)).astype(np.float32)
    # A wave's variance grows with its length, as under a linear variogram.
    amplitudes = np.sqrt(lengths / lengths.sum(), dtype=np.float32)[:, None]
    return np.vstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])
