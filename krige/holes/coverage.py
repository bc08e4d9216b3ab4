"""Tells from counts in blocks where a raster's gaps are scattered, and what lies outside its data.

Gaps are scattered where valid and missing cells alternate often, as between lidar returns. An
empty square that chance would hardly leave there is a hole of its own.

The outside is what a disc reaches as it rolls in from beyond the raster's edge: the complement of
a morphological closing (Serra 1982). That is the sea or a collar, but not a stripe. Among scattered
gaps it would also be a fringe all round, so there the disc must cover more empty cells than chance
leaves, or touch a longer empty run of the edge.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import ndimage

from ..arrays import Array, BoolArray, FloatArray, IntArray, on_raster
from ..cells.blending import ramp
from .inventory import EIGHT, label

BLOCK = 8  # the side of the blocks in which cells are counted
_RADIUS = 12  # of the disc, in cells
MARGIN = 2 * _RADIUS + 4  # the cells that are needed around a window
# Gaps are scattered if a cell has on average this many sides between a valid and a missing cell.
# Random gaps reach that when 2.5% to 97.5% of the cells are missing.
_SIDES = 0.1
_BLOCKS = 9  # that average is taken over a square with this many blocks a side
_MOSTLY_VALID = 0.8  # above this share of valid cells, the gaps stay apart and are separate holes
# An empty square with one of these sides is a hole, if the share of valid cells around it is at
# least as given. With fewer valid cells, such a square could be empty by chance.
_SQUARES = {7: 0.25, 11: 0.11, 21: 0.0}
_EXPECTED = 14  # a place in which this many valid cells are expected is hardly empty by chance


class Coverage:
    """The counts for a raster of this shape. Add all tiles first; each starts on a block."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._valid, self._sides = np.zeros((2, *(-(-n // BLOCK) for n in shape)), np.uint8)
        # Which cells are valid along the top and bottom edges, and along the left and right ones.
        self._edges = np.zeros((2, shape[1]), bool), np.zeros((2, shape[0]), bool)

    def add(self, bordered: BoolArray, corner: tuple[int, int]) -> None:
        """Add the valid cells of a tile that has one more cell all round."""
        valid = bordered[1:-1, 1:-1]
        blocks = tuple(slice(f // BLOCK, -(-(f + n) // BLOCK)) for f, n in zip(corner, valid.shape))
        self._valid[blocks] = _block_sums(valid)
        for axis, lines in enumerate((valid, valid.T)):
            along = slice(corner[1 - axis], corner[1 - axis] + lines.shape[1])
            if corner[axis] == 0:
                self._edges[axis][0, along] = lines[0]
            if corner[axis] + len(lines) == self._shape[axis]:
                self._edges[axis][1, along] = lines[-1]
        if not bordered.all():
            below, beside = valid != bordered[2:, 1:-1], valid != bordered[1:-1, 2:]
            below[self._shape[0] - 1 - corner[0] :] = False
            beside[:, self._shape[1] - 1 - corner[1] :] = False
            self._sides[blocks] = _block_sums(below) + _block_sums(beside)

    @property
    def has_scattered(self) -> bool:
        return bool(self._squares.any())

    @cached_property
    def spacing(self) -> float:
        """The distance between valid cells among scattered gaps, if they lie at random."""
        scattered = self._squares > 0
        return float(
            2 * np.sqrt((BLOCK**2 - self._valid[scattered].mean()) / self._sides[scattered].mean())
        )

    def among_scattered(self, cells: IntArray) -> BoolArray:
        """Tell which cells, of shape (n, 2), lie where the gaps are scattered."""
        return self._alternating[tuple(cells.T // BLOCK)]

    def scattered(self, valid: BoolArray, corner: tuple[int, int]) -> BoolArray:
        """Tell which of a window's cells are scattered gaps. Beyond the raster there are none."""
        result = np.zeros(valid.shape, bool)
        if not self.has_scattered:
            return result
        squares = _by_cell(self._squares, corner, valid.shape)
        missing = ~valid & on_raster(corner, valid.shape, self._shape)
        for side in _SQUARES:
            candidates = missing & (squares == side)
            if candidates.any():
                centres = ndimage.minimum_filter(missing, side, mode="constant")
                if centres.any():
                    candidates &= ~ndimage.maximum_filter(centres, side)
                result |= candidates
        return result

    def depth(self, valid: BoolArray, corner: tuple[int, int]) -> FloatArray:
        """Return how far each of a window's cells lies from the outside; up to 0 within it."""
        centres = _by_cell(self._near_outside, np.add(corner, BLOCK), valid.shape)
        if centres.any() and valid.any():
            centres &= ndimage.distance_transform_edt(~valid) >= _RADIUS
        if centres.any() and self._alternating.any():
            centres &= self._beyond_chance(corner, valid.shape)
        if not centres.any():
            return np.full(valid.shape, np.inf)
        return ndimage.distance_transform_edt(~centres) - _RADIUS

    def _beyond_chance(self, corner: tuple[int, int], shape: tuple[int, ...]) -> BoolArray:
        """Tell for each cell whether an empty disc around it is more than a ragged edge."""
        places = [first + np.arange(n) for first, n in zip(corner, shape)]
        # The share of the disc that lies on the raster, by row and by column.
        down, across = (
            ramp((np.minimum(indices, n - 1 - indices) + _RADIUS) / (2 * _RADIUS))
            for indices, n in zip(places, self._shape)
        )
        covered = np.outer(down, across)
        empty = np.pi * _RADIUS**2 * covered
        for axis, lines in enumerate((empty, empty.T)):
            sides = places[axis] < 0, places[axis] >= self._shape[axis]
            for beyond, edge in zip(sides, self._edges[axis]):
                runs = _empty_runs(edge).take(places[1 - axis], mode="clip")
                lines[beyond] = np.maximum(lines[beyond], runs)
        expected = empty * _by_cell(self._valid_share, corner, shape)
        return (
            (expected >= _EXPECTED) | (covered == 1) | ~_by_cell(self._alternating, corner, shape)
        )

    @cached_property
    def _valid_share(self) -> FloatArray:
        return _summed(self._valid).astype(np.float32) / self._cells

    @cached_property
    def _cells(self) -> IntArray:
        down, across = (_summed(_block_sums(np.ones((n, 1), bool)))[:, 0] for n in self._shape)
        return np.outer(down, across)

    @cached_property
    def _alternating(self) -> BoolArray:
        """The blocks in which valid and missing cells alternate often."""
        # A few holes in a small raster are no pattern.
        return _summed(self._sides) >= np.maximum(self._cells, (_BLOCKS * BLOCK) ** 2 // 2) * _SIDES

    @cached_property
    def _squares(self) -> IntArray:
        """The side of the smallest hole in each block, or 0 where gaps are not scattered."""
        squares = np.zeros(self._alternating.shape, np.uint8)
        if self._alternating.any():
            valid = self._valid_share
            for side, share in reversed(_SQUARES.items()):
                squares[self._alternating & (valid >= share) & (valid < _MOSTLY_VALID)] = side
        return squares

    @cached_property
    def _near_outside(self) -> BoolArray:
        """The blocks near empty ground that is joined to the edge, with one more all round."""
        empty = np.pad(self._valid == 0, 3, constant_values=True)
        labels = label(ndimage.binary_erosion(empty, EIGHT, border_value=1))
        return ndimage.maximum_filter(labels == labels[0, 0], 7)[2:-2, 2:-2]


def _empty_runs(valid: BoolArray) -> IntArray:
    """Return for each cell of a line the length of the run of missing cells that it lies in."""
    runs = np.cumsum(valid)
    return np.where(valid, 0, np.bincount(runs, ~valid)[runs])


def _block_sums(cells: BoolArray) -> IntArray:
    cells = np.pad(cells, [(0, -n % BLOCK) for n in cells.shape]).view(np.uint8)
    rows = cells.reshape(-1, BLOCK, cells.shape[1]).sum(axis=1, dtype=np.uint8)
    return rows.reshape(len(rows), -1, BLOCK).sum(axis=2, dtype=np.uint8)


def _summed(blocks: IntArray) -> IntArray:
    sums = blocks.astype(np.int16)
    for axis in (0, 1):
        sums = ndimage.correlate1d(sums, np.ones(_BLOCKS), axis, mode="constant")
    return sums


def _by_cell(blocks: Array, corner: tuple[int, int] | IntArray, shape: tuple[int, ...]) -> Array:
    rows, columns = ((first + np.arange(n)) // BLOCK for first, n in zip(corner, shape))
    return blocks.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
