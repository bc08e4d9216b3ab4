"""Reads a finished raster at the size of a figure, or a sample of its values."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray, evenly
from ..cells.grid import TILE, Grid, Window
from .raster import open_raster
from .sources import RasterSource

_SAMPLE = 250_000  # about this many values are sampled


def preview(path: str, band: int, max_side: int = 700) -> tuple[FloatArray, Grid]:
    """Return at most `max_side` of a band's rows and columns, and the whole raster's grid."""
    with open_raster(RasterSource(path), band) as raster:
        grid = raster.grid
        rows, columns = evenly(grid.height, max_side), evenly(grid.width, max_side)
        values = np.empty((len(rows), len(columns)))
        for row in np.unique(rows // TILE).tolist():
            for column in np.unique(columns // TILE).tolist():
                down, across = rows // TILE == row, columns // TILE == column
                tile = raster.read(Window(column * TILE, row * TILE, TILE, TILE))
                values[np.ix_(down, across)] = tile[
                    np.ix_(rows[down] % TILE, columns[across] % TILE)
                ]
    return values, grid


def sample_of(path: str, bands: list[int], positive: bool = False) -> FloatArray:
    """Return some values of every tile, so that a few cells in a large raster are not missed."""
    parts: list[FloatArray] = [np.empty(0)]
    for band in bands:
        with open_raster(RasterSource(path), band) as raster:
            # An odd step does not fall on the same columns in each row.
            step = raster.grid.width * raster.grid.height * len(bands) // _SAMPLE | 1
            for window in raster.grid.tiles():
                values = raster.read(window)
                parts.append(values[values > (0 if positive else -np.inf)][::step].copy())
    return np.concatenate(parts)
