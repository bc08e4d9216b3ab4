"""Chooses the cells that a raster's gaps are kriged from."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array

_COARSEST = 16


def around_gaps(valid: Array, gaps: Array) -> Array:
    """Tell which valid cells serve the gaps: all of their rims, then fewer with distance."""
    distance = ndimage.distance_transform_cdt(~gaps)
    steps = np.minimum(2 ** np.log2(np.maximum(distance, 1)).astype(int), _COARSEST)
    rows, columns = np.ogrid[: len(valid), : valid.shape[1]]
    return valid & (rows % steps == 0) & (columns % steps == 0)


def trial_gaps(gaps: Array) -> Array:
    """Return gaps of the same shapes and sizes elsewhere, to try the filling on known cells."""
    height, width = gaps.shape
    shifts = [(height * i // 4, width * j // 4) for i in range(4) for j in range(4)][1:]
    moved = [np.roll(gaps, shift, (0, 1)) for shift in shifts]
    # Where they run into real gaps, they would be larger than those are.
    return min(moved, key=lambda mask: np.count_nonzero(mask & gaps)) & ~gaps
