"""Gathers what the tiles must know of holes that reach beyond them: outlines and water levels."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import ndimage

from ...arrays import IntArray
from ...cells.grid import Window
from ...feedback import Feedback
from .. import inventory
from ..filler import LongHole
from ..interior import BLOCK, Outline, outline_cells
from ..surroundings import COMPACT
from ..water import REACH, Rings, water_within
from .labelling import TileHoles
from .scan import HoleScan

_MARGIN = 2 * REACH + 4  # whole blocks
_RIM_STEP = 128  # one of so many cells on a rim is kept, for the survey of causes


class LongHoles:
    """The long holes that are to be filled. Scattered gaps are no part of them, and join none."""

    def __init__(self, scan: HoleScan, feedback: Feedback, all_water: bool = False) -> None:
        self._scan = scan
        self._parts = scan.parts
        self.by_first: dict[int, LongHole] = {}
        self.rim_cells = np.zeros((0, 2), int)  # some, spread evenly along the rims
        kept = scan.labelling.kept
        if not (scan.dem.wanted(kept) & (inventory.longest_side(kept) > COMPACT)).any():
            return
        self._points: defaultdict[int, list[tuple[IntArray, ...]]] = defaultdict(list)
        self._rings: defaultdict[int, list[Rings]] = defaultdict(list)
        windows = self._parts.windows_with(inventory.longest_side(self._parts.kept) > COMPACT)
        for done, window in enumerate(windows):
            feedback.check()
            feedback.progress(done / len(windows))
            self._add(scan.tile(window))
        rims = [self.rim_cells]
        for key in sorted(self._rings):
            feedback.check()
            points = self._points.pop(key, None)
            outline = Outline.of(*map(np.concatenate, zip(*points))) if points else None
            rings = Rings.joined(self._rings.pop(key))
            self.by_first[key] = LongHole(outline, water_within(rings, certain=all_water))
            rims.append(rings.cells[rings.ring == 0][_RIM_STEP // 2 :: _RIM_STEP])
        self.rim_cells = np.concatenate(rims)

    def in_tile(self, tile: TileHoles) -> tuple[IntArray, dict[int, int]]:
        """Return a number for each of a tile's cells, and the keys of the long holes by number."""
        if not self.by_first:
            return tile.labels, {}
        parts = self._scan.parts_of(tile)
        found = enumerate(parts.holes["first"].tolist(), 1)
        return parts.labels, {number: key for number, key in found if key in self.by_first}

    def _add(self, tile: TileHoles) -> None:
        parts = self._scan.parts_of(tile)
        dem = self._scan.dem
        long = parts.cells_of(inventory.longest_side(parts.holes) > COMPACT)
        labels = parts.labels * (long & tile.cells_of(dem.wanted(tile.holes)))
        if not labels.any():
            return
        keys = parts.holes["first"].tolist()
        blocks = _empty_blocks(labels)
        down, across = np.multiply(blocks.shape, BLOCK).tolist()
        around = Window(tile.window.column, tile.window.row, across, down).grown(_MARGIN)
        heights, beyond = self._scan.data(around)
        valid = ~np.isnan(heights)
        blocks = np.pad(blocks, _MARGIN // BLOCK)
        for number in np.unique(blocks[blocks > 0]).tolist():
            cells = outline_cells(valid, blocks == number)
            self._points[keys[number - 1]].append((cells + around.corner, heights[tuple(cells.T)]))
        owners = np.pad(
            labels, [(_MARGIN, m - n - _MARGIN) for m, n in zip(valid.shape, labels.shape)]
        )
        # Each valid cell goes to the tile that has the missing cell nearest to it.
        wide = ~valid & ~beyond & ~self._scan.scattered(around)
        distances, nearest = ndimage.distance_transform_edt(~wide, return_indices=True)
        cells = np.argwhere(valid & (distances <= REACH))
        at = tuple(cells.T)
        owners = owners[tuple(nearest[:, at[0], at[1]])]
        values, distances = heights[at], distances[at]
        for number in np.unique(labels[labels > 0]).tolist():
            on_rings = owners == number
            rings = Rings.of(cells[on_rings] + around.corner, values[on_rings], distances[on_rings])
            self._rings[keys[number - 1]].append(rings)


def _empty_blocks(labels: IntArray) -> IntArray:
    """Return the label of each block that lies wholly in a hole, and 0 for the others."""
    labels = np.pad(labels, [(0, -n % BLOCK) for n in labels.shape], mode="edge")
    rows = labels.reshape(-1, BLOCK, labels.shape[1]).min(axis=1)
    return rows.reshape(len(rows), -1, BLOCK).min(axis=2)
