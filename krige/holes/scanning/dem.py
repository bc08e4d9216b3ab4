"""A DEM for hole filling: its heights, the areas to cut out, and the rules on what is filled."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...arrays import Array, BoolArray, FloatArray
from ...cells.grid import TILE, Grid, Window

HeightReader = Callable[[Window], FloatArray]
MaskReader = Callable[[Window], BoolArray]


def in_blocks(inside: MaskReader) -> MaskReader:
    """Return a reader that calls `inside` on fixed blocks only.

    Whether a cell's centre on a polygon's very edge is inside depends on rounding, and so on the
    window. Every pass over the DEM must see the same holes.
    """
    block = functools.lru_cache(maxsize=64)(inside)

    def read(window: Window) -> BoolArray:
        rows, columns = (
            range(first - first % TILE, first + length, TILE)
            for first, length in zip((window.row, window.column), window.shape)
        )
        cells = np.block([[block(Window(c, r, TILE, TILE)) for c in columns] for r in rows])
        return cells[window.row % TILE :, window.column % TILE :][: window.height, : window.width]

    return read


@dataclass(frozen=True)
class Dem:
    """Heights, NaN in holes and beyond the edge, and the rules for filling. Not thread-safe."""

    name: str
    grid: Grid
    original: HeightReader
    voids: MaskReader | None = None  # true where cells are to be cut out
    mask: MaskReader | None = None  # true where cells may be filled
    fill_edges: bool = False
    max_cells: int | None = None

    def read(self, window: Window) -> tuple[FloatArray, BoolArray]:
        """Return the heights with the voids cut out, and which valid cells were cut."""
        heights = self.original(window)
        cut = np.zeros(window.shape, bool)
        if self.voids is not None:
            cut = self.voids(window) & ~np.isnan(heights)
            if cut.any():
                cut &= self.allowed(window)
                heights[cut] = np.nan
        return heights, cut

    def allowed(self, window: Window) -> BoolArray:
        """Tell which of a window's cells are inside the mask."""
        return np.ones(window.shape, bool) if self.mask is None else self.mask(window)

    def at_edge(self, holes: Array) -> BoolArray:
        """Tell which holes touch the raster's edge."""
        first = (holes["top"] == 0) | (holes["left"] == 0)
        last = (holes["bottom"] == self.grid.height - 1) | (holes["right"] == self.grid.width - 1)
        return first | last

    def too_large(self, holes: Array) -> BoolArray:
        """Tell which holes have more cells than the limit."""
        return holes["cells"] > (self.max_cells or np.inf)

    def wholly_wanted(self, holes: Array) -> BoolArray:
        """Tell which holes are filled wherever the mask allows."""
        enclosed = ~self.at_edge(holes) | (holes["among"] == holes["cells"])
        return ~self.too_large(holes) & (self.fill_edges | enclosed)

    def wanted(self, holes: Array) -> BoolArray:
        """Tell which holes have cells to fill. A void on the shore is filled, but not the sea."""
        partly = ((holes["cut"] > 0) | (holes["among"] > 0)) & ~self.too_large(holes)
        return partly | (self.wholly_wanted(holes) & (holes["allowed"] > 0))
