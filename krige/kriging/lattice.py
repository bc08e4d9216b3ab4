"""Every fourth cell of a grid, and the quintic polynomials that fill in the others."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..blas import matmul

# Cells from one node to the next.
STRIDE = 4
# Nodes beyond a window on each side, which a quintic needs at the window's edge.
HALO = 3


@dataclass(frozen=True)
class NodeLattice:
    """Every STRIDE-th cell of a window and of HALO strides around it, and the target cells."""

    nodes: FloatArray  # (rows, columns, d)
    cells: IntArray  # flat indices into the squares between the inner nodes, counted in cells

    def take(self, index: IntArray | BoolArray | slice) -> NodeLattice:
        """Keep all nodes, and select some of the cells."""
        return NodeLattice(self.nodes, self.cells[index])

    @property
    def places(self) -> FloatArray:
        return self.nodes.reshape(-1, self.nodes.shape[-1])

    @property
    def step(self) -> float:
        """The longest distance between adjacent nodes."""
        sides = (np.diff(self.nodes, axis=axis) for axis in (0, 1))
        squares = (np.einsum("ijk,ijk->ij", side, side) for side in sides)
        return (
            max(float(np.fmax.reduce(square, axis=None, initial=1e-60)) for square in squares)
            ** 0.5
        )

    @property
    def worthwhile(self) -> bool:
        """Whether there are far more cells than nodes, and every node has a place."""
        return len(self.cells) >= 3 * len(self.places) and bool(np.isfinite(self.nodes).all())

    def interpolated(self, values: FloatArray) -> FloatArray:
        """Take rows of values at `places` to all inner cells, with shape (rows, down, across)."""
        down, across = (quintics(count) for count in self.nodes.shape[:2])
        return matmul(matmul(down, values.reshape(-1, *self.nodes.shape[:2])), across.T)


@functools.lru_cache(maxsize=8)
def quintics(count: int) -> FloatArray:
    """Return the matrix that takes `count` nodes in a line to the cells between the inner ones."""
    cells, around = np.arange((count - 2 * HALO - 1) * STRIDE), np.arange(-2, 4)
    powers = np.vander(cells % STRIDE / STRIDE, 6) @ np.linalg.inv(np.vander(around, 6))
    matrix = np.zeros((len(cells), count))
    matrix[cells[:, None], cells[:, None] // STRIDE + HALO + around] = powers
    return matrix
