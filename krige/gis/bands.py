"""Opens all bands of a raster."""

from __future__ import annotations

from contextlib import ExitStack

from ...errors import InputError
from ...gis.library import gdal, guarded
from ...gis.raster import Raster, open_dataset, open_raster
from ...gis.sources import RasterSource


def open_bands(files: ExitStack, source: RasterSource) -> list[Raster]:
    """Open every band but an alpha band, for one thread. `files` will close them."""
    bands = [files.enter_context(open_raster(source))]
    with guarded(f"'{source.name}' cannot be opened as a raster. Check the file."):
        dataset = open_dataset(source)
        for number in range(2, dataset.RasterCount + 1):
            if dataset.GetRasterBand(number).GetColorInterpretation() != gdal.GCI_AlphaBand:
                bands.append(files.enter_context(Raster(dataset, source, number, None)))
        if dataset.GetRasterBand(1).GetColorTable():
            raise InputError(
                f"'{source.name}' has a palette, so its values are classes and have no mean. "
                "Convert it with 'PCT to RGB', or give a raster of measurements."
            )
    if len(bands) > 1:
        for number, band in enumerate(bands, 1):
            band.name = f"{band.name}, band {number}"
    return bands
