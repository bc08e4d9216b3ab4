"""Blends the estimates of overlapping windows without a seam.

    estimate = Σ aₖ·estimateₖ / Σ aₖ        variance = Σ aₖ·varianceₖ / Σ aₖ

The weights aₖ fall smoothly to 0 at a window's edge. The variance is an upper bound: it is exact
only where the windows' errors are the same.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import FloatArray, IntArray


def ramp(share: FloatArray) -> FloatArray:
    """Return the smoothstep 3t² − 2t³ of `share`, clipped to the interval from 0 to 1."""
    share = np.clip(share, 0, 1)
    return share * share * (3 - 2 * share)


def taper(offsets: IntArray | FloatArray, size: int, overlap: float) -> FloatArray:
    """Return weights for a span of `size` cells, which fall to 0 at `overlap` beyond each end."""
    return ramp((np.minimum(offsets + 0.5, size - 0.5 - offsets) + overlap) / (2 * overlap))


class Blend:
    """Accumulates weighted means of estimates and variances on a grid."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._weight, self._estimate, self._variance = np.zeros((3, *shape))

    def add(
        self, cells: Any, weights: FloatArray, estimate: FloatArray, variance: FloatArray
    ) -> None:
        """Add one window's results. `cells` is an index in which no cell occurs twice."""
        self._weight[cells] += weights
        self._estimate[cells] += weights * estimate
        self._variance[cells] += weights * variance

    def result(self) -> tuple[FloatArray, FloatArray]:
        """Return the estimate and the variance; NaN where nothing was added."""
        weight = np.where(self._weight > 0, self._weight, np.nan)
        return self._estimate / weight, self._variance / weight
