"""Copies the estimate or the standard error of a finished map into any format that GDAL writes."""

from __future__ import annotations

import functools
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..cells.grid import Grid, Window
from ..errors import InputError, OutputError
from ..feedback import SILENT, Feedback
from .geotiff import create_geotiff
from .library import gdal, gdal_path, guarded, present
from .raster import Raster, open_dataset, open_raster
from .sampling import sample
from .sources import RasterSource

_USUAL_NODATA = -9999.0  # many formats and tools do not support NaN
_LOWEST = float(np.finfo(np.float32).min)  # the nodata value if a cell has the usual one
# The driver for each extension that several drivers claim, or that none does.
_PREFERRED = {
    "tif": "GTiff",
    "tiff": "GTiff",
    "img": "HFA",
    "nc": "netCDF",
    "bil": "EHdr",
    "grd": "GS7BG",
    "flt": "EHdr",
}
# These only point at other files, or cannot hold a map of any size and values.
_UNSUITABLE = ("VRT", "GTI", "MEM", "WMS", "WMTS", "PDF", "MBTiles", "SRTMHGT", "DTED")


class BandStyle(NamedTuple):
    """What a copy keeps of the raster that was filled, so that it can replace that raster."""

    nodata: float | None = None
    description: str = ""

    @classmethod
    def of(cls, raster: Raster) -> BandStyle:
        """Return a raster's style. A scaled raster's nodata does not apply to its values."""
        return cls(None if raster.scaled else raster.nodata, raster.description)


@functools.cache
def raster_formats() -> dict[str, str]:
    """Return the driver for each extension whose format holds fractions. GeoTIFF comes first."""
    found = {ending: name for ending, name in _PREFERRED.items() if gdal.GetDriverByName(name)}
    for driver in map(gdal.GetDriver, range(gdal.GetDriverCount())):
        about = driver.GetMetadata() or {}
        writes = "DCAP_RASTER" in about and ("DCAP_CREATECOPY" in about or "DCAP_CREATE" in about)
        fractions = "Float32" in about.get("DMD_CREATIONDATATYPES", "Float32")
        if writes and fractions and driver.ShortName not in _UNSUITABLE:
            for ending in filter(str.isalnum, about.get("DMD_EXTENSIONS", "").lower().split()):
                found.setdefault(ending, driver.ShortName)
    return found


def raster_driver(output: str) -> str:
    """Return the driver for a file's name, or refuse the name."""
    if driver := raster_formats().get(Path(output).suffix.lower()[1:]):
        return driver
    raise OutputError(
        f"GDAL writes no raster of real numbers with a name like '{Path(output).name}'. End it "
        "with .tif, .asc, .sdat, .img or .nc, for example."
    )


def check_format(output: str, grid: Grid, bands: int, folder: str) -> None:
    """Refuse a format that would lose a grid's place or its bands, by trying six cells of it."""
    name = Path(output).name
    driver = raster_driver(output)
    if driver == "GTiff":
        return
    small = grid.cropped(Window(0, 0, 3, 2))
    values = np.arange(6.0).reshape(2, 3) + 0.5
    refusal = (
        f"The format of '{name}' cannot hold this raster. It may need one band, square cells, or "
        "north at the top. End the name with .tif."
    )
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        first, copy = str(Path(scratch, "first.tif")), str(Path(scratch, name))
        with create_geotiff(first, small, [""] * bands, nodata=_USUAL_NODATA) as file:
            file.write(small.whole, [values] * bands)
        _convert(first, copy, driver, refusal, SILENT)
        try:
            with open_raster(RasterSource(copy), bands) as raster:
                found = sample(raster, small.centres(small.whole).reshape(-1, 2), nearest=False)
        except InputError as error:
            raise OutputError(refusal) from error
    if not np.allclose(found, values.ravel(), atol=0.05):
        raise OutputError(refusal)


def export_bands(
    source: str, kind: str, target: str, scratch: str, style: BandStyle, feedback: Feedback
) -> None:
    """Copy the bands of `kind`: 'estimate', or 'variance', whose square root is taken.

    `scratch` names a GeoTIFF that may be made on the way.
    """
    name = Path(target).name
    driver = raster_driver(target)
    is_error = kind == "variance"
    failed = f"'{name}' could not be written. Check that its disk has room, or end it with .tif."
    with guarded(failed, OutputError):
        dataset = open_dataset(RasterSource(source))
        numbers = range(1, dataset.RasterCount + 1)
        bands = [Raster(dataset, RasterSource(source), number, None) for number in numbers]
    try:
        chosen = [band for band in bands if band.description.startswith(kind)]
        check_format(target, chosen[0].grid, len(chosen), str(Path(scratch).parent))
        _copy(chosen, is_error, target if driver == "GTiff" else scratch, style, feedback)
    finally:
        dataset = None
        for band in bands:
            band.close()
    if driver != "GTiff":
        _convert(scratch, target, driver, failed, feedback)
    if driver == "XYZ":
        feedback.warn(
            f"'{name}' cannot mark empty cells: any that there are hold the nodata value."
        )


def _convert(source: str, target: str, driver: str, failed: str, feedback: Feedback) -> None:
    with guarded(failed, OutputError):
        dataset = present(gdal.OpenEx(gdal_path(source)))
        create = gdal.GetDriverByName(driver).CreateCopy
        copy = create(gdal_path(target), dataset, 0, [], lambda *_: not feedback.cancelled())
        made = copy is not None
        copy = dataset = None  # this closes both files
        feedback.check()
        present(made or None)


def _copy(
    bands: list[Raster], is_error: bool, path: str, style: BandStyle, feedback: Feedback
) -> None:
    first = bands[0]
    names = [band.description.replace("variance", "error", 1) for band in bands]
    if style.description and len(bands) == 1 and not is_error:
        names = [style.description]
    dtype = "float32" if is_error else first.stored_type.name
    nodata = _USUAL_NODATA if is_error else _unused_nodata(bands, style.nodata, feedback)
    with create_geotiff(path, first.grid, names, dtype, nodata) as file:
        file.describe(first.metadata)
        file.set_units([band.unit.removesuffix("^2") if is_error else band.unit for band in bands])
        for window in first.grid.tiles():
            feedback.check()
            values = np.array([band.read(window) for band in bands])
            file.write(window, np.nan_to_num(np.sqrt(values) if is_error else values, nan=nodata))


def _unused_nodata(bands: list[Raster], wanted: float | None, feedback: Feedback) -> float:
    """Return a nodata value that no cell has: the wanted one, the usual one, or the lowest."""
    unused = [_USUAL_NODATA]
    if wanted is not None and abs(wanted) <= -_LOWEST:
        unused.insert(0, float(bands[0].stored_type.type(wanted)))
    for band in bands:
        for window in band.grid.tiles():
            feedback.check()
            values = band.read(window)
            unused = [value for value in unused if not (values == value).any()]
    return unused[0] if unused else _LOWEST
