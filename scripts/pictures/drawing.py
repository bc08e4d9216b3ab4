"""What the pictures share: running the command, its files, and panels of maps."""

from __future__ import annotations

import contextlib
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from headless import ROOT
from matplotlib.colors import LightSource, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter
from osgeo import gdal
from PIL import Image

from krige import cli

MEUSE, DEM = (ROOT / "resources" / name for name in ("meuse.geojson", "maunga_whau_holes.tif"))
FLOODPLAIN = "--mask", ROOT / "resources" / "floodplain.geojson", "--cell-size", 12
UTM = "EPSG:32633"
BLUE, ORANGE = "#1468b0", "#c75600"


class Bands(NamedTuple):
    """A raster's bands, with NaN for nodata, and its west, east, south and north."""

    values: Any
    extent: tuple[float, ...]


def run(*words: object) -> None:
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        status = cli.main([str(word) for word in words])
    if status:
        raise SystemExit(log.getvalue())


def mapped(folder: Path, *words: object) -> Bands:
    """Run a command, and return the raster that it writes."""
    run(*words, "-o", folder / "map.tif")
    return read(folder / "map.tif")


def read(path: Path) -> Bands:
    raster = gdal.Open(str(path))
    west, width, _, north, _, height = raster.GetGeoTransform()
    shape = -1, raster.RasterYSize, raster.RasterXSize
    values = np.frombuffer(raster.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(shape)
    values = np.where(values == raster.GetRasterBand(1).GetNoDataValue(), np.nan, values)
    return Bands(values, (west, west + width * shape[2], north + height * shape[1], north))


def write_raster(path: Path, bands: Any, cell: float = 10) -> Path:
    """Write bands of shape (count, rows, columns), with their north-west corner at 0, 0."""
    count, height, width = np.shape(bands)
    raster = gdal.GetDriverByName("GTiff").Create(str(path), width, height, count, gdal.GDT_Float64)
    raster.SetGeoTransform((0, cell, 0, 0, 0, -cell))
    raster.WriteRaster(0, 0, width, height, np.asarray(bands, float).tobytes())
    return path


def write_shapes(
    path: Path, kind: str, shapes: Sequence[Any], crs: str = UTM, **fields: Any
) -> Path:
    """Write GeoJSON. A field's NaN is no value."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": np.array(shape).tolist()},
            "properties": {n: float(v[row]) for n, v in fields.items() if not np.isnan(v[row])},
        }
        for row, shape in enumerate(shapes)
    ]
    named = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": named, "features": features}))
    return path


def read_points(path: Path, field: str) -> tuple[Any, Any]:
    features = json.loads(path.read_text())["features"]
    xy = np.array([own["geometry"]["coordinates"] for own in features], float)
    return xy, np.array([own["properties"][field] for own in features], float)


def panels(*titles: str, height: float = 3.9, maps: bool = True) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    row = figure.subplots(1, len(titles), squeeze=False)[0]
    for axes, title in zip(row, titles):
        axes.set_title(title, fontsize=11)
        if maps:
            axes.set_axis_off()
            axes.set_aspect("equal")
        else:
            axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def show(axes: Any, bands: Bands, band: int = 0, **style: Any) -> Any:
    return axes.imshow(bands.values[band], extent=bands.extent, interpolation="nearest", **style)


def show_error(axes: Any, bands: Bands, **style: Any) -> Any:
    return show(axes, Bands(np.sqrt(bands.values[1:2]), bands.extent), cmap="magma_r", **style)


def shade(axes: Any, heights: Any, cell: float = 10) -> None:
    light = LightSource(315, 40).hillshade(np.ma.masked_invalid(heights), dx=cell, dy=cell)
    axes.imshow(light, cmap="gray", interpolation="nearest")


def dots(axes: Any, xy: Any, **style: Any) -> Any:
    style = {"s": 9, "c": "white", "edgecolors": "black", "linewidths": 0.5, **style}
    return axes.scatter(*np.transpose(xy), **style)


def legend(image: Any, axes: Any, label: str = "") -> None:
    bar = image.figure.colorbar(image, ax=axes, shrink=0.7, label=label)
    if isinstance(image.norm, LogNorm):
        bar.set_ticks([t for t in (10, 20, 50, 100, 200, 500, 1000) if t >= image.norm.vmin])
        bar.ax.yaxis.set_major_formatter(ScalarFormatter())
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def zinc_colours() -> dict[str, Any]:
    return {"norm": LogNorm(110, 1800)}


def save(source: Path, target: Path) -> None:
    """Save with 256 colours, which makes the file a third as large."""
    picture = Image.open(source).convert("RGB")
    picture.quantize(256, Image.MAXCOVERAGE, 3, dither=Image.NONE).save(target, optimize=True)
