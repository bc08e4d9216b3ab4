"""Chooses the cells that a raster's gaps are kriged from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray
from ..fitting.automatic import Fixed
from ..models.formula import structure
from ..models.model import Model

# Far from a gap, one cell in this many along each axis is used.
_COARSEST = 16
# Neighbouring tiles' fills fade into each other over this many cells.
_FADE = 16


def models_to_try(spec: Sequence[Model | Fixed], oriented: bool) -> list[Sequence[Model | Fixed]]:
    """Return the models to fit, the simplest first.

    They are exponential, because class boundaries make a variogram rise linearly. The automatic
    model would mistake blocks of equal cells for smoothness, and overshoot in the gaps.
    """
    fixed = spec[0]
    if isinstance(fixed, Model):
        return [spec]
    nugget = structure("nugget", sill=fixed.nugget)
    plain = structure("exponential", sill=fixed.sill, range=fixed.range)
    shapes = [plain, plain.replace(azimuth=None, ratio=None)] if oriented else [plain]
    return [[Model.of(nugget, shape)] for shape in shapes]


def tile_shares(cells: IntArray, tile: int, length: int) -> Iterator[tuple[int, FloatArray]]:
    """Yield the start of each tile that serves one tile's cells along an axis, and its weights."""
    start = int(cells[0]) // tile * tile
    before = np.maximum(0.5 - (cells + 0.5 - start) / _FADE, 0)
    after = np.maximum(0.5 + (cells + 0.5 - start - tile) / _FADE, 0)
    # At the raster's edges there is no neighbour to fade into.
    if start == 0:
        before[:] = 0
    if start + tile >= length:
        after[:] = 0
    yield from zip((start - tile, start, start + tile), (before, 1 - before - after, after))


def around_gaps(valid: BoolArray, gaps: BoolArray) -> BoolArray:
    """Return the valid cells that are used as data: the gaps' rims, and fewer with distance."""
    distance = ndimage.distance_transform_cdt(~gaps)
    steps = np.minimum(2 ** np.log2(np.maximum(distance, 1)).astype(int), _COARSEST)
    rows, columns = np.ogrid[: len(valid), : valid.shape[1]]
    return valid & (rows % steps == 0) & (columns % steps == 0)


def trial_gaps(gaps: BoolArray) -> BoolArray:
    """Return gaps of the same shapes and sizes elsewhere, to try the filling on known cells."""
    height, width = gaps.shape
    shifts = [(height * i // 4, width * j // 4) for i in range(4) for j in range(4)][1:]
    moved = [np.roll(gaps, shift, (0, 1)) for shift in shifts]
    # Where they run into real gaps, they would be larger than those are.
    return min(moved, key=lambda mask: np.count_nonzero(mask & gaps)) & ~gaps
