"""Transforms a window's cell centres quickly, by interpolating between a few exact ones.

The transform f is evaluated exactly on a 17 × 17 lattice over the window. Every second node
gives a 9 × 9 array F for each coordinate, and the cells get the tensor-product spline

    f(row, column) ≈ b(row)ᵀ F b(column),

where b holds the nine cardinal splines of degree 7.

The spline is used only if it matches all 17 × 17 nodes to a millionth of a cell. Otherwise, as
at a jump in longitude or at the edge of a projection, every cell is transformed exactly. An
irregularity that lies wholly between the nodes, as in a fine datum-shift grid, is not detected.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array, FloatArray
from ..blas import matmul
from ..cells.grid import Grid, Window

_NODES = 9  # of the spline, along each axis


def map_cells(
    move: Callable[[FloatArray], FloatArray], grid: Grid, window: Window, cheap: bool
) -> FloatArray:
    """Return `move` of the cell centres, with shape (height, width, d).

    Set `cheap` if `move` is fast, as an affine map is. It is then applied to every cell.
    """
    if not cheap and min(window.shape) > 2 * _NODES:
        interpolated = _interpolated(move, grid, window)
        if interpolated is not None:
            return interpolated
    return move(grid.centres(window).reshape(-1, 2)).reshape(*window.shape, -1)


def _interpolated(
    move: Callable[[FloatArray], FloatArray], grid: Grid, window: Window
) -> FloatArray | None:
    rows, columns = (np.linspace(0, n - 1, 2 * _NODES - 1) for n in window.shape)
    xy = grid.position(window.column + 0.5 + columns, window.row + 0.5 + rows[:, None])
    exact = move(xy.reshape(-1, 2)).reshape(len(rows), len(columns), -1)
    if not np.isfinite(exact).all():
        return None
    corner = exact[0, 0]
    nodes = np.moveaxis(exact[::2, ::2] - corner, -1, 0)
    down, across = (make_interp_spline(t[::2], np.eye(_NODES), k=7) for t in (rows, columns))

    def at(rows: Array, columns: Array) -> FloatArray:
        return np.moveaxis(matmul(matmul(down(rows), nodes), across(columns).T), 0, -1) + corner

    cell = np.abs(nodes).max() / max(window.shape)
    if np.abs(at(rows, columns) - exact).max() > 1e-6 * cell:
        return None
    return at(np.arange(window.height), np.arange(window.width))
