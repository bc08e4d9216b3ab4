"""Reads rasters at points, and at the cells of another grid, in any CRS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..cells.grid import Grid, Window
from ..feedback import SILENT, Feedback
from .cell_centres import map_cells
from .crs import facts, same, transform
from .raster import Raster

_READ = 1024  # the side of the largest window that is read at once


@dataclass(frozen=True)
class Layers:
    """Open rasters, each read bilinearly or, if it is `categorical`, by its nearest cell.

    A place has a value wherever the cell that it falls in has one.
    """

    rasters: Sequence[Raster] = ()
    categorical: Sequence[bool] = ()

    def at(self, xy: FloatArray, crs: str | None, feedback: Feedback = SILENT) -> FloatArray:
        """Return values of shape (places, rasters)."""
        values = np.empty((len(xy), len(self.rasters)))
        for column, raster, nearest in zip(values.T, self.rasters, self.categorical):
            moved = transform(xy, crs, raster.grid.crs, feedback)
            column[:] = sample(raster, moved, nearest, feedback)
        return values

    def cells(self, grid: Grid, window: Window) -> FloatArray:
        """Return values of shape (cells, rasters), row by row."""
        values = np.empty((len(self.rasters), window.width * window.height))
        centres: dict[str | None, FloatArray] = {}
        for row, raster, nearest in zip(values, self.rasters, self.categorical):
            crs = raster.grid.crs
            if same(grid.crs, crs) and raster.grid.geotransform == grid.geotransform:
                row[:] = raster.read(window).ravel()
                continue
            if crs not in centres:
                centres[crs] = _centres(grid, window, crs)
            row[:] = sample(raster, centres[crs], nearest)
        return values.T

    def cells_across(self, grid: Grid) -> float:
        """Return how many cells of the finest raster span one of the grid's, at its centre."""
        corners = grid.position(
            grid.width / 2 + np.array([0, 1, 0]), grid.height / 2 + np.array([0, 0, 1])
        )
        spans = [0.0]
        for raster in self.rasters:
            moved = np.array(raster.grid.locate(transform(corners, grid.crs, raster.grid.crs)))
            spans.append(np.nan_to_num(np.hypot(*(moved[:, 1:] - moved[:, :1]))).max())
        return max(spans)


NO_LAYERS = Layers()


def _centres(grid: Grid, window: Window, crs: str | None) -> FloatArray:
    moved = map_cells(lambda xy: transform(xy, grid.crs, crs), grid, window, same(grid.crs, crs))
    return moved.reshape(-1, 2)


def cell_positions(grid: Grid, xy: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the columns and rows of coordinates, whose longitudes may be a turn away."""
    if grid.crs and facts(grid.crs).geographic:
        turn = facts(grid.crs).full_turn
        middle = grid.position(grid.width / 2, grid.height / 2)
        xy = xy - np.round((xy[:, :1] - middle[0]) / turn) * [turn, 0]
    return grid.locate(xy)


def sample(
    raster: Raster, xy: FloatArray, nearest: bool, feedback: Feedback = SILENT
) -> FloatArray:
    """Return a raster's values at coordinates in its own CRS."""
    grid = raster.grid
    columns, rows = cell_positions(grid, xy)
    values = np.full(len(xy), np.nan)
    inside = np.flatnonzero(
        (columns >= 0) & (columns <= grid.width) & (rows >= 0) & (rows <= grid.height)
    )
    if not len(inside):
        return values
    columns = np.minimum(columns[inside], grid.width - 1e-9)
    rows = np.minimum(rows[inside], grid.height - 1e-9)
    if max(np.ptp(columns), np.ptp(rows)) <= _READ:
        values[inside] = _interpolate(raster, columns, rows, nearest)
        return values
    blocks = rows // _READ * grid.width + columns // _READ
    order = np.argsort(blocks, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        feedback.check()
        values[inside[some]] = _interpolate(raster, columns[some], rows[some], nearest)
    return values


def _interpolate(
    raster: Raster, columns: FloatArray, rows: FloatArray, nearest: bool
) -> FloatArray:
    left, top = int(columns.min()) - 1, int(rows.min()) - 1
    window = Window(left, top, int(columns.max()) - left + 2, int(rows.max()) - top + 2)
    cells = raster.read(window).ravel()
    columns, rows = columns - left, rows - top
    if nearest:
        return cells.take(rows.astype(np.intp) * window.width + columns.astype(np.intp))
    column, row = (columns - 0.5).astype(np.intp), (rows - 0.5).astype(np.intp)
    across, down = columns - 0.5 - column, rows - 0.5 - row
    first = row * window.width + column

    def bilinear(image: FloatArray, at: IntArray | slice) -> FloatArray:
        a, b, c, d = (
            image.take(first[at] + step) for step in (0, 1, window.width, window.width + 1)
        )
        upper, lower = a + (b - a) * across[at], c + (d - c) * across[at]
        return upper + (lower - upper) * down[at]

    values = bilinear(cells, slice(None))
    gaps = np.flatnonzero(np.isnan(values))
    if len(gaps):
        # Beside nodata and the raster's edge, the cells that have a value share the weight.
        containing = cells.take(
            rows[gaps].astype(np.intp) * window.width + columns[gaps].astype(np.intp)
        )
        gaps = gaps[np.isfinite(containing)]
        valid = np.isfinite(cells)
        values[gaps] = bilinear(np.where(valid, cells, 0), gaps) / bilinear(valid * 1.0, gaps)
    return values
