"""Mends an interpolated estimate around the points, where the kriged surface has its spikes.

The sum Σ αᵢ·C(x − xᵢ) is linear, so the error of interpolating it from a lattice is the sum of each
term's error. That vanishes a few steps from the point, and is added back within them. This is the
precorrection of Phillips and White (1997). It misses a crease at a longer lag, such as a spherical
model has, so the caller checks the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks, transposed
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.lattice import HALO, STRIDE, quintics
from ..neighbourhoods.pyramid import search_tree

# A point is mended in its own square and in HALO squares on every side.
_CELLS = (2 * HALO + 1) * STRIDE


def add_spikes(
    values: FloatArray,
    nodes: FloatArray,
    points: FloatArray,
    terms: Sequence[tuple[Covariance, FloatArray]],
    quick: bool,
    feedback: Feedback,
) -> None:
    """Mend `values`, of shape (columns, down, across). Each term is a kernel and its weights."""
    squares, within, steps = _located(points, nodes)
    # Counted from the first inner square, this is also where a point's cells start, less HALO.
    squares -= HALO
    size = np.array(values.shape[1:]) // STRIDE
    near = np.flatnonzero(((squares >= -HALO) & (squares < size + HALO)).all(axis=1))
    # With this margin, the cells around each of those points lie in the array.
    margin = 2 * HALO * STRIDE
    padded = np.pad(values, ((0, 0), (margin, margin), (margin, margin)))
    width, dtype = padded.shape[2], np.float32 if quick else np.float64
    corners = (squares[near] + HALO) * STRIDE @ [width, 1]
    near, corners = near[np.argsort(corners, kind="stable")], np.sort(corners)
    offsets = (np.arange(_CELLS)[:, None] * width + np.arange(_CELLS)).ravel().astype(np.int32)
    for some in chunks(len(near), 200):
        feedback.check()
        first, batch = corners[some.start], near[some]
        cells = ((corners[some] - first).astype(np.int32)[:, None] + offsets).ravel()
        layout = cells, np.arange(len(batch) + 1, dtype=np.int32) * _CELLS**2
        for kernel, weights in terms:
            errors = _errors(kernel, within[batch], steps[batch], dtype).ravel()
            spread = sparse.csc((errors, *layout), (cells[-1] + 1, len(batch)))
            added = spread @ weights[batch].astype(dtype)
            padded.reshape(len(values), -1)[:, first : first + len(added)] += added.T
    values[:] = padded[:, margin:-margin, margin:-margin]


def _located(points: FloatArray, nodes: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each point's square, its place in that from 0 to 1, and the lattice's steps there."""
    shape = np.array(nodes.shape[:2])
    closest = search_tree(nodes[::4, ::4].reshape(-1, nodes.shape[-1])).query(points)[1]
    places = 4.0 * np.column_stack(np.divmod(closest, -(-shape[1] // 4)))
    for _ in range(2):
        corner = np.clip(places.astype(int), 0, shape - 2)
        row, column = corner.T
        origin = nodes[row, column]
        steps = np.stack([nodes[row + 1, column], nodes[row, column + 1]], 1) - origin[:, None]
        gram = np.einsum("pid,pjd->pij", steps, steps)
        along = np.einsum("pid,pd->pi", steps, points - origin)
        other = np.einsum("pii->pi", gram)[:, ::-1]
        determinant = np.maximum(other.prod(axis=1) - gram[:, 0, 1] ** 2, 1e-300)
        moved = (other * along - gram[:, 0, 1:] * along[:, ::-1]) / determinant[:, None]
        places = np.clip(corner + moved, -1e6, 1e6)
    squares = np.floor(places)
    return squares.astype(np.intp), places - squares, steps


def _errors(kernel: Covariance, within: FloatArray, steps: FloatArray, dtype: Any) -> FloatArray:
    """Return each point's kernel at the cells around it, less its interpolation from the nodes."""
    between = kernel.quickly_between if dtype == np.float32 else kernel.continuous

    def lags(offsets: FloatArray, axis: int) -> FloatArray:
        return (offsets - within[:, axis, None])[:, :, None] * steps[:, None, axis]

    cells, nodes = np.arange(_CELLS) / STRIDE - HALO, np.arange(-2.0 * HALO + 1, 2 * HALO + 1)
    matrix = quintics(len(nodes) + 2)[:, 1:-1].T.astype(dtype)
    by_column = between(-lags(nodes, 1), lags(nodes, 0)).reshape(-1, len(nodes))
    down = transposed(matmul(by_column, matrix).reshape(len(steps), len(nodes), _CELLS))
    smooth = matmul(down.reshape(-1, len(nodes)), matrix).reshape(-1, _CELLS, _CELLS)
    return np.subtract(between(-lags(cells, 0), lags(cells, 1)), smooth, out=smooth)
