"""Reads all bands of a GeoTIFF that a job has just written."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid, Window
from ...errors import OutputError
from ...feedback import Feedback
from ...gis.library import gdal, gdal_path, guarded, present

_FAILED = "The raster could not be read back. Check that its disk has room."


def stacked_tiles(path: str, grid: Grid, feedback: Feedback) -> Iterator[tuple[Window, FloatArray]]:
    """Yield each tile with its values, of shape (bands, cells), in the file's data type."""
    with guarded(_FAILED, OutputError):
        dataset = present(gdal.Open(gdal_path(path)))
    try:
        dtype = gdal.GetDataTypeName(dataset.GetRasterBand(1).DataType).lower()
        for window in grid.tiles():
            box = window.column, window.row, window.width, window.height
            values = np.empty((dataset.RasterCount, window.width * window.height), dtype)
            for number, row in enumerate(values, 1):
                feedback.check()
                with guarded(_FAILED, OutputError):
                    data = present(dataset.GetRasterBand(number).ReadRaster(*box))
                    dataset.GetRasterBand(number).FlushCache()
                row[:] = np.frombuffer(data, dtype)
            yield window, values
    finally:
        dataset = None
