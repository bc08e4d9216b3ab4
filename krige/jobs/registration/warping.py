"""Warps a raster with GDAL, through any displacement field.

The output is given geolocation arrays that hold, for a lattice of its cells, their column and
row in the source. GDAL's warper then treats the source's pixels as the common coordinates.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import TILE, Grid
from ...errors import InputError, OutputError
from ...feedback import Feedback
from ...gis.crs import reference
from ...gis.library import GDAL_VERSION, gdal, gdal_path, guarded, present
from ...gis.raster import kept_tags, open_dataset
from ...gis.sources import RasterSource

# The lattice has at most about this many nodes along a side.
_NODES_ACROSS = 512
# The nodata value of the geolocation arrays.
_NOWHERE = -1e10
# The memory limit for each of GDAL's chunks, and for its cache of the source.
_BYTES = 24 << 20
_CREATION = [
    "TILED=YES",
    f"BLOCKXSIZE={TILE}",
    f"BLOCKYSIZE={TILE}",
    "COMPRESS=DEFLATE",
    "ZLEVEL=1",
    "BIGTIFF=IF_SAFER",
]
_WARPING = [
    # A bent field may reach further into the source than a chunk's edges show.
    "SAMPLE_GRID=YES",
    "SAMPLE_STEPS=65",
    "SOURCE_EXTRA=8",
    # Each compressed tile is written once, and whole.
    "WRITE_FLUSH=YES",
    "OPTIMIZE_SIZE=YES",
]


@dataclass(frozen=True)
class WarpLattice:
    """Every `step`-th corner of a grid's cells. The field is bilinear in between."""

    grid: Grid
    step: int

    @classmethod
    def on(cls, grid: Grid) -> WarpLattice:
        """Return the lattice for a grid. A small grid gets a node at every corner."""
        return cls(grid, max(1, math.ceil(max(grid.width, grid.height) / _NODES_ACROSS)))

    def nodes(self) -> FloatArray:
        """Return coordinates of shape (rows, columns, 2), which reach past the grid's edges."""
        sides = self.grid.width, self.grid.height
        columns, rows = (self.step * np.arange(side // self.step + 2) for side in sides)
        return self.grid.position(columns, rows[:, None])


def check_gdal_can_warp() -> None:
    """Refuse a GDAL that takes no geolocation arrays for the output."""
    if GDAL_VERSION < (3, 5):
        raise InputError(
            f"Warping an image needs GDAL 3.5 or later, and this is {gdal.__version__}. Install a "
            "newer QGIS, or leave OUTPUT blank: the other outputs work with this GDAL."
        )


def warp(
    source: RasterSource,
    path: str,
    lattice: WarpLattice,
    pixels: FloatArray,
    resampling: str,
    metadata: dict[str, str],
    threads: int,
    feedback: Feedback,
) -> None:
    """Write the source's bands, in their own type, on the lattice's grid.

    `pixels` holds the source's column and row for each node.
    """
    failed = f"'{source.name}' could not be warped. Check the file, and that the disk has room."
    with guarded(failed, OutputError), _geolocation(lattice, pixels) as geolocation:
        image = open_dataset(source)
        first = image.GetRasterBand(1)
        cached = gdal.GetCacheUsed()
        if resampling == "automatic":
            resampling = "nearest" if first.GetColorTable() else "cubic"
        feedback.info(f"Resampling: {resampling}.")
        nodata = _nodata(source, first, feedback)

        def advance(fraction: float, *_: object) -> int:
            if gdal.GetCacheUsed() > cached + _BYTES:
                image.FlushCache()
            feedback.progress(fraction)
            return int(not feedback.cancelled())

        output = _create(path, image, lattice.grid, nodata)
        try:
            output.SetMetadata(geolocation, "GEOLOCATION")
            empty = "NO_DATA" if _is_float(first) or nodata is not None else "0"
            done = gdal.Warp(
                output,
                image,
                transformerOptions=["SRC_METHOD=NO_GEOTRANSFORM", "DST_METHOD=GEOLOC_ARRAY"],
                warpOptions=[*_WARPING, f"INIT_DEST={empty}", f"NUM_THREADS={threads}"],
                resampleAlg=resampling.replace("nearest", "near"),
                srcNodata=nodata if nodata is not None else "None",
                errorThreshold=0,
                warpMemoryLimit=_BYTES,
                callback=advance,
            )
            present(done or None)
            output.SetMetadata({}, "GEOLOCATION")
            output.SetMetadata(
                {**kept_tags(image.GetMetadata() or {}, same_cells=False), **metadata}
            )
            output.SetGeoTransform(lattice.grid.geotransform)
            if lattice.grid.crs:
                output.SetSpatialRef(reference(lattice.grid.crs))
            output.FlushCache()
        except BaseException:
            # Closing would otherwise fill every tile that is still unwritten.
            gdal.Unlink(gdal_path(path))
            feedback.check()
            raise
        finally:
            output = None


@contextmanager
def _geolocation(lattice: WarpLattice, pixels: FloatArray) -> Iterator[dict[str, str]]:
    """Hold the geolocation arrays in memory, and yield the metadata that point GDAL to them."""
    name = f"/vsimem/krige-{uuid.uuid4().hex}.tif"
    height, width, _ = pixels.shape
    arrays = present(gdal.GetDriverByName("GTiff").Create(name, width, height, 2, gdal.GDT_Float64))
    try:
        data = np.moveaxis(np.nan_to_num(pixels, nan=_NOWHERE), -1, 0).tobytes()
        arrays.WriteRaster(0, 0, width, height, data)
        arrays.GetRasterBand(1).SetNoDataValue(_NOWHERE)
        arrays = None
        steps = dict.fromkeys(("PIXEL_STEP", "LINE_STEP"), str(lattice.step))
        offsets = dict.fromkeys(("PIXEL_OFFSET", "LINE_OFFSET"), "0")
        bands = {"X_DATASET": name, "X_BAND": "1", "Y_DATASET": name, "Y_BAND": "2"}
        yield {**bands, **offsets, **steps}
    finally:
        gdal.Unlink(name)


def _nodata(source: RasterSource, band: Any, feedback: Feedback) -> float | None:
    """Return the one nodata value that a warp can have: the file's, or else that set in QGIS."""
    in_file = None if source.ignores_nodata else band.GetNoDataValue()
    ranges: list[Any] = [(low, high) for _, low, high in source.missing]
    if in_file is not None:
        ranges.insert(0, (in_file, in_file))
    # A range whose ends are equal, or are NaN, is a single value.
    values = [low for low, high in ranges if not low < high]
    used = 1 if values else 0
    if len(set(ranges)) > used:
        feedback.warn(
            f"A warp takes one nodata value, so the others that QGIS has for '{source.name}' were "
            "resampled as values. To keep them out, export the layer with one nodata value first."
        )
    return values[0] if values else None


def _is_float(band: Any) -> bool:
    return "Float" in gdal.GetDataTypeName(band.DataType)


def _create(path: str, image: Any, grid: Grid, nodata: float | None) -> Any:
    """Create a raster like the image. Integers without a nodata value get an alpha band."""
    bands = [image.GetRasterBand(n + 1) for n in range(image.RasterCount)]
    if nodata is None and _is_float(bands[0]):
        nodata = math.nan
    add_alpha = nodata is None and bands[-1].GetColorInterpretation() != gdal.GCI_AlphaBand
    count = len(bands) + 1 if add_alpha else len(bands)
    # Left to itself, GDAL would take any fourth band of bytes for alpha.
    colour = bands[0].GetColorInterpretation() == gdal.GCI_RedBand and len(bands) >= 3
    options = [*_CREATION, f"PHOTOMETRIC={'RGB' if colour else 'MINISBLACK'}"]
    create = gdal.GetDriverByName("GTiff").Create
    output = present(
        create(gdal_path(path), grid.width, grid.height, count, bands[0].DataType, options)
    )
    for number, band in enumerate(bands, 1):
        copy = output.GetRasterBand(number)
        copy.SetDescription(band.GetDescription())
        copy.SetUnitType(band.GetUnitType())
        if (band.GetScale() or 1, band.GetOffset() or 0) != (1, 0):
            copy.SetScale(band.GetScale() or 1)
            copy.SetOffset(band.GetOffset() or 0)
        if band.GetColorTable():
            copy.SetColorTable(band.GetColorTable())
        if band.GetColorInterpretation() == gdal.GCI_AlphaBand:
            copy.SetColorInterpretation(gdal.GCI_AlphaBand)
        if nodata is not None:
            copy.SetNoDataValue(nodata)
    if add_alpha:
        output.GetRasterBand(count).SetColorInterpretation(gdal.GCI_AlphaBand)
    return output
