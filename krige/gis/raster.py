"""Reads windows of one band of any raster, as numbers with NaN wherever one is missing."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, BoolArray, FloatArray
from ..cells.grid import Grid, Window
from ..errors import InputError
from ..feedback import counted
from .crs import as_text, with_heights
from .library import configured, files_behind, gdal, gdal_path, guarded, present
from .sources import RasterSource

# GDAL would keep blocks until they fill a twentieth of the machine's memory.
_CACHE_BYTES = 192 << 20
# The lowest and highest float32 are written with all sorts of rounding.
_FLOAT32_END = 3.39e38
# Tags that describe how another file was made or stored, and would be false of a result.
_STALE_TAGS = re.compile(
    r"KRIGE_|STATISTICS_|NETCDF_|NODATA_VALUES|TIFFTAG_M..SAMPLEVALUE|(?!NC_GLOBAL).*#"
)


class Raster:
    """One band of an open raster. Threads may share it; use it in a `with` to close it."""

    def __init__(self, dataset: Any, source: RasterSource, band: int, nodata: float | None) -> None:
        self.name = source.name
        self.number = band
        self._dataset = dataset
        self._band = dataset.GetRasterBand(band)
        crs = with_heights(source.crs, _file_crs(dataset))
        self.grid = Grid(
            tuple(dataset.GetGeoTransform()), dataset.RasterXSize, dataset.RasterYSize, crs
        )
        self.stored_type = _stored_type(self._band, self.name)
        self.scale = self._band.GetScale() or 1.0
        self.offset = self._band.GetOffset() or 0.0
        self.unit: str = self._band.GetUnitType() or ""
        self.description: str = self._band.GetDescription() or ""
        self.metadata: dict[str, str] = dataset.GetMetadata() or {}
        self.has_classes = bool(self._band.GetColorTable() or self._band.GetCategoryNames())
        self.other_bands = [
            number
            for number in range(1, dataset.RasterCount + 1)
            if number != band and not _is_alpha(dataset.GetRasterBand(number))
        ]
        self.files = files_behind(dataset)
        declared = None if band in source.ignores_nodata else self._band.GetNoDataValue()
        self.nodata: float | None = nodata if declared is None else declared
        self._nodata = [value for value in (declared, nodata) if value is not None]
        self._ranges = [(low, high) for number, low, high in source.missing if number == band]
        if nodata is not None and self.scaled:
            # Users may give the stored value, or the scaled one that QGIS shows.
            slack = 1e-6 * abs(self.scale)
            self._ranges.append((nodata - slack, nodata + slack))
        self._masks = _masks(dataset, band)
        self._cached_before = gdal.GetCacheUsed()
        self._lock = threading.Lock()

    def __enter__(self) -> Raster:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""
        with self._lock:
            self._masks = []
            self._band = None
            self._dataset = None

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def tags(self) -> dict[str, str]:
        """The metadata that a result on the same grid keeps, such as a copyright."""
        return kept_tags(self.metadata)

    def read(self, window: Window) -> FloatArray:
        """Return a window's values as float64. Whatever lies outside the raster is NaN too."""
        part = self.grid.clipped(window)
        if part == window:
            return self._read_inside(window)
        values = np.full(window.shape, np.nan)
        if min(part.shape) > 0:
            left, top = part.column - window.column, part.row - window.row
            values[top : top + part.height, left : left + part.width] = self._read_inside(part)
        return values

    def _read_inside(self, window: Window) -> FloatArray:
        left, top, width, height = window.column, window.row, window.width, window.height
        failed = (
            f"'{self.name}' cannot be read from row {window.row:,} on: it is damaged or cut "
            "short, or a file that it refers to is gone. Copy or download it again."
        )
        with self._lock, guarded(failed):
            data = present(self._band.ReadRaster(left, top, width, height))
            masks = [
                present(band.ReadRaster(left, top, width, height, buf_type=gdal.GDT_Byte))
                for band in self._masks
            ]
            if gdal.GetCacheUsed() > self._cached_before + _CACHE_BYTES:
                for holder in (self._dataset, self._band, *self._masks):
                    holder.FlushCache()
                self._cached_before = gdal.GetCacheUsed()
        stored = np.frombuffer(data, self.stored_type).reshape(window.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            values = stored.astype(float)
            if self.scaled:
                values *= self.scale
                values += self.offset
            missing = ~np.isfinite(values)
            for nodata in self._nodata:
                missing |= _within(stored, nodata, nodata)
            for low, high in self._ranges:
                missing |= _within(values if self.scaled else stored, low, high)
        for mask in masks:
            missing |= np.frombuffer(mask, np.uint8).reshape(window.shape) == 0
        values[missing] = np.nan
        return values


def kept_tags(metadata: Mapping[str, str], same_cells: bool = True) -> dict[str, str]:
    """Return those of a raster's tags that are true of a result too."""
    return {
        key: value
        for key, value in metadata.items()
        if not _STALE_TAGS.match(key) and (same_cells or key != "AREA_OR_POINT")
    }


def open_dataset(source: RasterSource) -> Any:
    """Inside `guarded`, return GDAL's dataset."""
    flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
    return present(gdal.OpenEx(gdal_path(source.path), flags, open_options=list(source.options)))


def open_raster(source: RasterSource, band: int = 1, nodata: float | None = None) -> Raster:
    """Open one band. `nodata` is one more value that counts as missing."""
    name = source.name
    is_plain_path = ":" not in source.path[2:] and not source.path.startswith(("/vsi", "<"))
    if is_plain_path and not os.path.exists(source.path):
        raise InputError(f"There is no file '{source.path}'. Check its path.")
    with guarded(f"'{name}' cannot be opened as a raster. Give a GeoTIFF, or another GDAL format."):
        dataset = open_dataset(source)
        if not dataset.RasterCount and (parts := dataset.GetSubDatasets()):
            raise InputError(f"'{name}' holds several rasters. Name one, such as {parts[0][0]}")
        if not 1 <= band <= dataset.RasterCount:
            bands = counted(dataset.RasterCount, "band")
            raise InputError(f"'{name}' has {bands}, so there is no band {band}. Choose another.")
        raster = Raster(dataset, source, band, nodata)
    _, a, b, _, d, e = raster.grid.geotransform
    if not (all(map(math.isfinite, raster.grid.geotransform)) and a * e != b * d):
        raise InputError(f"The cells of '{name}' have no size. Georeference it again.")
    return raster


def _file_crs(dataset: Any) -> str | None:
    # Unless it is asked to, GDAL leaves out the vertical CRS of an older GeoTIFF.
    with configured(GTIFF_REPORT_COMPD_CS="YES"):
        return as_text(dataset.GetSpatialRef())


def _is_alpha(band: Any) -> bool:
    return bool(band.GetColorInterpretation() == gdal.GCI_AlphaBand)


def _stored_type(band: Any, name: str) -> Any:
    if gdal.DataTypeIsComplex(band.DataType):
        raise InputError(f"'{name}' holds complex numbers. Convert it to real ones first.")
    kind = gdal.GetDataTypeName(band.DataType).lower()
    if kind == "byte":
        # Before GDAL 3.7, only this metadata distinguished signed bytes from unsigned ones.
        signed = (band.GetMetadata("IMAGE_STRUCTURE") or {}).get("PIXELTYPE") == "SIGNEDBYTE"
        kind = "int8" if signed else "uint8"
    return np.dtype(kind)


def _masks(dataset: Any, number: int) -> list[Any]:
    """Return the bands that are 0 where a value is missing."""
    band = dataset.GetRasterBand(number)
    # GDAL overlooks an alpha band that is not of bytes, or that comes with a nodata value.
    others = (dataset.GetRasterBand(n) for n in range(1, dataset.RasterCount + 1) if n != number)
    masks = [other for other in others if _is_alpha(other)]
    flags = band.GetMaskFlags()
    if flags != gdal.GMF_NODATA and not flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA):
        masks.append(band.GetMaskBand())
    return masks


def _within(values: Array, low: float, high: float) -> BoolArray:
    """Compare as the values are stored: −9999.9 as a float32 is not the double −9999.9."""
    low = -math.inf if math.isnan(low) and not math.isnan(high) else low
    high = math.inf if math.isnan(high) and not math.isnan(low) else high
    if values.dtype.kind == "f" and low == high and _FLOAT32_END < abs(low) < 3.41e38:
        return values <= -_FLOAT32_END if low < 0 else values >= _FLOAT32_END
    first, last = (np.float32(end) if values.dtype == np.float32 else end for end in (low, high))
    return values == first if first == last else (values >= first) & (values <= last)
