"""A raster's grid, and windows on it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, BoolArray, FloatArray, on_raster

TILE = 256  # the side of a tile, in cells


@dataclass(frozen=True)
class Window:
    """A rectangle of cells."""

    column: int
    row: int
    width: int
    height: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def corner(self) -> tuple[int, int]:
        """Its first row and column."""
        return self.row, self.column

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its rows and columns in an array of the whole grid."""
        return np.s_[self.row : self.row + self.height, self.column : self.column + self.width]

    @classmethod
    def between(cls, top: int, left: int, bottom: int, right: int) -> Window:
        """Return the window with these first and last rows and columns."""
        return cls(left, top, right - left + 1, bottom - top + 1)

    def part(self, box: tuple[slice, ...]) -> Window:
        """Return a part of this window. The slices of `box` count from this window's corner."""
        (top, bottom), (left, right) = ((int(side.start), int(side.stop)) for side in box)
        return Window(self.column + left, self.row + top, right - left, bottom - top)

    def grown(self, cells: int) -> Window:
        """Return the window with a margin of `cells` on every side."""
        width, height = self.width + 2 * cells, self.height + 2 * cells
        return Window(self.column - cells, self.row - cells, width, height)


@dataclass(frozen=True)
class Grid:
    """Cells placed by a GDAL geotransform, which gives their outer corner."""

    geotransform: tuple[float, ...]
    width: int
    height: int
    crs: str | None

    @property
    def cells(self) -> int:
        return self.width * self.height

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.width, self.height)

    @property
    def cell_size(self) -> tuple[float, float]:
        """The length of a cell's sides, in the CRS's unit."""
        _, a, b, _, d, e = self.geotransform
        return math.hypot(a, d), math.hypot(b, e)

    def position(self, columns: Array | float, rows: Array | float) -> FloatArray:
        """Return x and y, on the last axis, of positions counted in cells from the corner."""
        x, a, b, y, d, e = self.geotransform
        return np.stack([x + a * columns + b * rows, y + d * columns + e * rows], axis=-1)

    def locate(self, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the columns and rows of coordinates: the inverse of `position`."""
        x, a, b, y, d, e = self.geotransform
        dx, dy, area = xy[..., 0] - x, xy[..., 1] - y, a * e - b * d
        return (e * dx - b * dy) / area, (a * dy - d * dx) / area

    def centres(self, window: Window) -> FloatArray:
        """Return the centres of a window's cells, with shape (height, width, 2)."""
        columns = window.column + 0.5 + np.arange(window.width)
        rows = window.row + 0.5 + np.arange(window.height)
        return self.position(columns[None, :], rows[:, None])

    def cropped(self, window: Window) -> Grid:
        """Return the grid of a window alone."""
        x, y = self.position(window.column, window.row).tolist()
        _, a, b, _, d, e = self.geotransform
        return Grid((x, a, b, y, d, e), window.width, window.height, self.crs)

    def shifted(self, columns: float, rows: float) -> Grid:
        """Return the grid moved by a number of cells, which need not be whole."""
        x, y = self.position(columns, rows).tolist()
        _, a, b, _, d, e = self.geotransform
        return Grid((x, a, b, y, d, e), self.width, self.height, self.crs)

    def coarsened(self, step: int) -> Grid:
        """Return the grid whose cells are `step` of these a side."""
        x, a, b, y, d, e = self.geotransform
        geotransform = (x, a * step, b * step, y, d * step, e * step)
        width, height = math.ceil(self.width / step), math.ceil(self.height / step)
        return Grid(geotransform, width, height, self.crs)

    def clipped(self, window: Window) -> Window:
        """Return the part of a window that lies on the grid. Off it, a side is 0 or less."""
        column, row = max(window.column, 0), max(window.row, 0)
        width = min(window.column + window.width, self.width) - column
        height = min(window.row + window.height, self.height) - row
        return Window(column, row, width, height)

    def holds(self, window: Window) -> BoolArray:
        """Tell which of a window's cells lie on the grid."""
        return on_raster(window.corner, window.shape, self.whole.shape)

    def tiles(self, size: int = TILE) -> Iterator[Window]:
        """Yield square windows that cover the grid, row by row."""
        for row in range(0, self.height, size):
            for column in range(0, self.width, size):
                yield Window(
                    column, row, min(size, self.width - column), min(size, self.height - row)
                )

    def tile_count(self, size: int = TILE) -> int:
        """Return how many windows `tiles` yields."""
        return math.ceil(self.width / size) * math.ceil(self.height / size)
