"""Sums waves of any frequencies on a lattice, by a non-uniform FFT of type 1.

Each wave is spread over the nearest frequencies of a lattice twice as large, and the spreading
kernel's own transform is divided out of the result. The kernel is the "exponential of semicircle"
of Barnett, Magland and af Klinteberg (2019):

    φ(z) = exp(β·(√(1 − z²) − 1))        for |z| ≤ 1

The error is about that of float32, relative to the largest waves, so much smaller ones are lost.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from .. import sparse
from ..arrays import Array, FloatArray, IntArray

# With this kernel the sum is as exact as float32.
_WIDTH = 8
_STEEPNESS = 2.3 * _WIDTH


class LatticeSum:
    """Gives Re Σ a·exp(2πi·(u·row + v·column)), with rows and columns counted from the middle.

    `turns` holds u and v, of shape (2, waves). The middle is at half the `shape`, rounded down.
    """

    def __init__(self, turns: FloatArray, shape: tuple[int, int]) -> None:
        down, across = sizes = [2 * fft.next_fast_len(max(n, _WIDTH), real=True) for n in shape]
        (rows, by_row), (columns, by_column) = map(_spread, turns, sizes)
        rows, columns = rows[:, :, None], columns[:, None, :]
        # A real transform holds half of the columns. The others are mirrored and conjugated.
        sign = np.where(columns > across // 2, -1, 1)
        cells = rows * sign % down * (across // 2 + 1) + columns * sign % across
        waves = np.arange(len(cells))[:, None, None] + len(cells) * (sign < 0) + 0 * rows
        weights = (
            by_row[:, :, None] * by_column[:, None, :] / np.where(columns % (across // 2), 2, 1)
        )
        self._spread = sparse.csc(
            (weights.ravel().astype(np.float32), (cells.ravel(), waves.ravel())),
            (down * (across // 2 + 1), 2 * len(cells)),
        )
        offsets = [np.arange(n) - n // 2 for n in shape]
        self._sizes, self._kept = sizes, offsets
        factors = (size / _transform(offset / size) for offset, size in zip(offsets, sizes))
        self._correction = np.outer(*factors).astype(np.float32)

    def __call__(self, amplitudes: Array) -> FloatArray:
        """Return the sum for one set of complex64 amplitudes."""
        (down, across), (rows, columns) = self._sizes, self._kept
        both = np.concatenate([amplitudes, amplitudes.conj()]).view(np.float32).reshape(-1, 2)
        spectrum = np.ascontiguousarray(self._spread @ both).view(np.complex64).reshape(down, -1)
        halfway = fft.ifft(spectrum, axis=0, overwrite_x=True)[rows]
        return fft.irfft(halfway, across, overwrite_x=True).take(columns, axis=1) * self._correction


def _kernel(steps: FloatArray) -> FloatArray:
    return np.exp(_STEEPNESS * (np.sqrt(np.maximum(1 - (2 * steps / _WIDTH) ** 2, 0)) - 1))


def _spread(turns: FloatArray, size: int) -> tuple[IntArray, FloatArray]:
    """Return the lattice's frequencies near each wave's, and their weights."""
    exact = (turns % 1 * size)[:, None]
    near = np.ceil(exact - _WIDTH / 2) + np.arange(_WIDTH)
    return near.astype(int) % size, _kernel(near - exact)


def _transform(turns: FloatArray) -> FloatArray:
    nodes, weights = np.polynomial.legendre.leggauss(4 * _WIDTH)
    steps = nodes * _WIDTH / 2
    return np.cos(2 * np.pi * np.outer(turns, steps)) @ (_kernel(steps) * weights) * _WIDTH / 2
