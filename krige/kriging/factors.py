"""Factorisations of stacks of matrices, which never fail for one bad member."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, diagonals, transposed
from ..errors import ModelError

# Below this share of the covariance's magnitude, a squared pivot is mostly rounding error.
_SMALLEST_PIVOT = 1e-13
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
# scipy's LAPACK wrappers hold the GIL, so they get only small blocks.
_LAPACK_ROWS = 128


def orthonormalise(drift: Array, independent: float = 1e-9) -> tuple[Array, Array]:
    """Return Q and the lower-triangular T with Q = FTᵀ.

    A column becomes zero in both if the earlier ones leave under `independent` of it.
    """
    systems, _, p = drift.shape
    q, t = np.zeros(drift.shape), np.zeros((systems, p, p))
    for j in range(p):
        column = drift[:, :, j : j + 1]
        size = np.linalg.norm(column, axis=1)
        t[:, j, j] = 1
        # Gram-Schmidt loses orthogonality on nearly dependent columns unless it is run twice.
        for _ in range(2 if j else 0):
            shares = transposed(q[:, :, :j]) @ column
            column = column - q[:, :, :j] @ shares
            t[:, j] -= (transposed(shares) @ t[:, :j])[:, 0]
        left = np.linalg.norm(column, axis=1)
        scale = np.divide(1, left, out=np.zeros_like(left), where=left > independent * size)
        q[:, :, j] = column[:, :, 0] * scale
        t[:, j] *= scale
    return q, t


def cholesky(stack: Array, magnitude: Array) -> tuple[Array, Array]:
    """Return the lower factors, and which of them needed an addition to the diagonal."""
    lower = _factor(stack, magnitude)
    if lower is not None:
        return lower, np.zeros(len(stack), bool)
    if len(stack) > 1:
        halves = (slice(None, len(stack) // 2), slice(len(stack) // 2, None))
        lowers, flags = zip(*(cholesky(stack[half], magnitude[half]) for half in halves))
        return np.concatenate(lowers), np.concatenate(flags)
    for jitter in _JITTERS:
        diagonals(stack)[...] += jitter * magnitude[0]
        lower = _factor(stack, magnitude)
        if lower is not None:
            return lower, np.ones(1, bool)
    raise ModelError(
        "The model gives no valid covariances for these points. Check its values, or leave "
        "them out to have them fitted."
    )


def _factor(stack: Array, magnitude: Array) -> Array | None:
    try:
        lower = np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return None
    sound = diagonals(lower).min(axis=-1) ** 2 > _SMALLEST_PIVOT * magnitude
    return lower if sound.all() else None


def invert_lower(stack: Array) -> Array:
    """Invert lower-triangular matrices in place."""
    n = stack.shape[-1]
    if n <= _LAPACK_ROWS:
        for matrix in stack:
            matrix[...] = lapack.dtrtri(matrix.T, lower=0)[0].T
        return stack
    half = n // 2
    first, last = invert_lower(stack[:, :half, :half]), invert_lower(stack[:, half:, half:])
    stack[:, half:, :half] = -last @ (stack[:, half:, :half] @ first)
    return stack
