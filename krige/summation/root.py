"""The cube that a tree of boxes divides, and the numbering of its boxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import FloatArray, IntArray

# The root is this many times as wide as the points.
_ROOT_SIZE = 4


@dataclass(frozen=True)
class Root:
    """The cube that the tree divides, in coordinates in which the model is nearly isotropic."""

    origin: FloatArray
    scaling: FloatArray  # `(coords - origin) @ scaling` runs from 0 to 1 across the cube

    @classmethod
    def around(cls, points: FloatArray, projection: FloatArray) -> Root:
        """Return the cube centred on the points. `points @ projection` is nearly isotropic."""
        flat = (points - points[0]) @ projection
        low, high = flat.min(axis=0), flat.max(axis=0)
        side = _ROOT_SIZE * (float((high - low).max()) or 1.0)
        return cls(points[0] + (low + high - side) / 2 @ linalg.inv(projection), projection / side)

    def inside(self, coords: FloatArray) -> FloatArray:
        """Return positions in the cube, with shape (d, places)."""
        shifted = np.subtract(coords.T, self.origin[:, None], order="C")
        positions: FloatArray = np.einsum("ij,im->jm", self.scaling, shifted)
        return positions

    def lags(self, steps: FloatArray) -> FloatArray:
        """Return steps in the cube, of shape (..., d), in the points' own coordinates."""
        lags: FloatArray = steps @ linalg.inv(self.scaling)
        return lags


def z_keys(positions: FloatArray, depth: int) -> IntArray:
    """Return the number, in Z order, of the box at this depth that holds each position."""
    dimensions = len(positions)
    bits = np.arange(10, dtype=np.int64)
    spread = (((np.arange(1024)[:, None] >> bits) & 1) << (bits * dimensions)).sum(axis=1)
    keys = np.zeros(positions.shape[1], np.int64)
    for axis, position in enumerate(positions):
        steps = (position * 2.0**depth).astype(np.int64)
        for shift in range(0, depth, 10):
            keys |= spread.take((steps >> shift) & 1023) << (shift * dimensions + axis)
    return keys
