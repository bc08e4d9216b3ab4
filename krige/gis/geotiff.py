"""Streams tiles to a compressed GeoTIFF."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..cells.grid import TILE, Grid, Window
from ..errors import OutputError
from ..version import VERSION
from .crs import reference
from .library import gdal, gdal_path, guarded, present
from .raster import Raster
from .sources import RasterSource

_TYPES = {"float32": gdal.GDT_Float32, "float64": gdal.GDT_Float64}
_FAILED = "The raster could not be written. Check that its disk has room and is writable."
_OPTIONS = [
    "TILED=YES",
    f"BLOCKXSIZE={TILE}",
    f"BLOCKYSIZE={TILE}",
    "INTERLEAVE=BAND",
    "COMPRESS=DEFLATE",
    "PREDICTOR=3",
    "ZLEVEL=1",
    "BIGTIFF=IF_SAFER",
]


def provenance(about: Mapping[str, str]) -> dict[str, str]:
    """Return the metadata that says how a raster was made, with the prefix KRIGE_."""
    return {f"KRIGE_{key}": value for key, value in {"VERSION": VERSION, **about}.items()}


def units_of(bands: Sequence[str], unit: str) -> list[str]:
    """Return the unit of each of these bands, for values in `unit`."""
    special = {"variance": f"{unit}^2", "p": "", "above": ""}
    return [unit and special.get(re.split("[ _]", band)[0], unit) for band in bands]


def storable(values: FloatArray, dtype: str = "float32") -> FloatArray:
    """Clip values to a type's range, so that none is stored as infinite."""
    return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max)


class GeoTiff:
    """A GeoTIFF that is being written."""

    def __init__(self, dataset: Any, dtype: str) -> None:
        self.dataset = dataset
        self._dtype = dtype

    def write(
        self, window: Window, bands: FloatArray | Sequence[FloatArray], first_band: int = 1
    ) -> None:
        """Write one array for each band. The window should consist of whole tiles."""
        with guarded(_FAILED, OutputError):
            for number, values in enumerate(bands, first_band):
                band = self.dataset.GetRasterBand(number)
                data = np.ascontiguousarray(values, self._dtype).tobytes()
                band.WriteRaster(window.column, window.row, window.width, window.height, data)
                # Left in GDAL's cache, the tiles would make memory grow with the raster.
                band.FlushCache()

    def overwrite(self, window: Window, values: FloatArray) -> None:
        """Replace any window of the first band. Each tile is stored again only once."""
        with guarded(_FAILED, OutputError):
            data = np.ascontiguousarray(values, self._dtype).tobytes()
            band = self.dataset.GetRasterBand(1)
            band.WriteRaster(window.column, window.row, window.width, window.height, data)

    def describe(self, metadata: Mapping[str, str], band: int | None = None) -> None:
        """Add metadata to the file, or to one band."""
        holder = self.dataset if band is None else self.dataset.GetRasterBand(band)
        for key, value in metadata.items():
            holder.SetMetadataItem(key, value)

    def set_units(self, units: Sequence[str]) -> None:
        """Give the first bands their units. A blank one is left out."""
        for number, unit in enumerate(units, 1):
            if unit:
                self.dataset.GetRasterBand(number).SetUnitType(unit)


@contextmanager
def create_geotiff(
    path: str, grid: Grid, bands: Sequence[str], dtype: str = "float32", nodata: float = np.nan
) -> Iterator[GeoTiff]:
    """Create a GeoTIFF with named bands. It is closed on leaving, as renaming needs on Windows."""
    with guarded(_FAILED, OutputError):
        file = GeoTiff(
            present(
                gdal.GetDriverByName("GTiff").Create(
                    gdal_path(path), grid.width, grid.height, len(bands), _TYPES[dtype], _OPTIONS
                )
            ),
            dtype,
        )
        file.dataset.SetGeoTransform(grid.geotransform)
        if grid.crs:
            file.dataset.SetSpatialRef(reference(grid.crs))
        for number, name in enumerate(bands, 1):
            file.dataset.GetRasterBand(number).SetDescription(name)
            file.dataset.GetRasterBand(number).SetNoDataValue(nodata)
    try:
        yield file
    except BaseException:
        with suppress(OutputError), guarded(_FAILED, OutputError):
            # Closing would otherwise fill every tile that is still unwritten.
            gdal.Unlink(gdal_path(path))
            file.dataset = None
        raise
    with guarded(_FAILED, OutputError):
        file.dataset.FlushCache()
        file.dataset = None


@contextmanager
def reopened(path: str, writable: bool) -> Iterator[tuple[GeoTiff, Raster, Raster]]:
    """Open a finished GeoTIFF again, and yield it with its first two bands."""
    flags = gdal.OF_UPDATE if writable else gdal.OF_READONLY
    with guarded(_FAILED, OutputError):
        file = GeoTiff(present(gdal.OpenEx(gdal_path(path), flags)), "")
        first, second = (Raster(file.dataset, RasterSource(path), band, None) for band in (1, 2))
        file = GeoTiff(file.dataset, first.stored_type.name)
    try:
        yield file, first, second
    finally:
        with guarded(_FAILED, OutputError), first, second:
            file.dataset.FlushCache()
            file.dataset = None
