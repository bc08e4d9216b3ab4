"""How a large hole is divided: patches along its rim, and an interior beyond them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray
from ..cells.blending import ramp
from ..neighbourhoods.pyramid import search_tree

PATCH = 32  # the side of the largest patch, which reaches a quarter further all round
SEEN = 32  # how far a patch that lies mostly in the hole looks for data

_SMALLEST_PATCH = 8  # a patch with this side is not split again
_MAX_RIM = 260  # a patch of the largest size is split if it has more cells on its rim
# The patches start to blend into the interior's fill at this depth, in cells. A hole as deep as
# this always contains an empty block of `coverage.BLOCK` cells a side, so it has an outline.
_SHALLOW = 12
_DEEP = 28  # from this depth on, only the interior's fill is used
_PIN_STEP = 8  # cells between the interior's estimates that the patches use as data


def inwardness(empty: BoolArray) -> FloatArray:
    """Return the weight of the interior's fill in each cell. It is wrong near the window's edge."""
    if empty.all():
        return np.ones(empty.shape)
    depth = np.minimum(ndimage.distance_transform_edt(empty), _DEEP + 8)
    # Unsmoothed, the creases of the depth would show on a hillshade.
    depth = ndimage.gaussian_filter(depth, 2, truncate=3)
    return ramp((depth - _SHALLOW) / (_DEEP - _SHALLOW))


def lay_pins(
    interior: BoolArray, shallow: BoolArray, outline: IntArray, corner: IntArray
) -> BoolArray:
    """Return a sparse lattice of interior cells, which patches over `shallow` use as data."""
    lattice = tuple(slice(-first % _PIN_STEP, None, _PIN_STEP) for first in corner.tolist())
    pins = np.zeros(interior.shape, bool)
    pins[lattice] = interior[lattice]
    if pins.any():
        pins &= ndimage.maximum_filter(shallow, 2 * (PATCH + PATCH // 2 + SEEN) + 1)
    if pins.any():
        away = search_tree(outline.astype(float)).query(np.argwhere(pins) + corner)[0]
        pins[pins.copy()] = away < _DEEP + 4 * _PIN_STEP
    return pins


class PatchLayout(NamedTuple):
    """Where a window's patches start, as row and column."""

    solved: dict[tuple[int, int], list[tuple[int, int]]]  # by side, and by margin for data
    thin: list[tuple[int, int]]  # with a side of PATCH and no wide gap


def wide_cells(empty: BoolArray) -> BoolArray:
    """Tell which cells have no valid one within an octagon, nine cells across."""
    return ndimage.minimum_filter(empty, (5, 9)) & ndimage.minimum_filter(empty, (9, 5))


def lay_patches(
    missing: BoolArray, valid: BoolArray, wanted: BoolArray, wide: BoolArray, corner: IntArray
) -> PatchLayout:
    """Cover the wanted cells. A patch without any `wide` cell is thin.

    They lie on a lattice of the whole raster, in which the window starts at `corner`. A patch
    with a long rim is split in four, since its cost grows with the cube of the rim's length.
    """
    layout = PatchLayout(defaultdict(list), [])

    def lay(row: int, column: int, side: int) -> None:
        box = tuple(slice(first - side // 4, first + side + side // 4) for first in (row, column))
        if not wanted[box].any():
            return
        if side == PATCH and not wide[box].any():
            layout.thin.append((row, column))
        elif side > _SMALLEST_PATCH and rim_cells(box) > _MAX_RIM * (side / PATCH) ** 0.5:
            for down, across in itertools.product((0, side // 2), repeat=2):
                lay(row + down, column + across, side // 2)
        else:
            among_data = valid[box].mean() > (0.6 if side == PATCH else 0.25)
            layout.solved[side, side // 4 + 2 if among_data else SEEN].append((row, column))

    def rim_cells(box: tuple[slice, ...]) -> int:
        around = tuple(slice(side.start - 2, side.stop + 2) for side in box)
        near = ndimage.binary_dilation(missing[around], iterations=2)[2:-2, 2:-2]
        return int(np.count_nonzero(near & valid[box]))

    rows, columns = (
        range(2 * PATCH - first % PATCH, length - 2 * PATCH, PATCH)
        for first, length in zip(corner.tolist(), wanted.shape)
    )
    for row, column in itertools.product(rows, columns):
        lay(row, column, PATCH)
    return layout
