"""Opens a vector layer or a table, and chooses among a file's layers."""

from __future__ import annotations

import csv
import dataclasses
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...feedback import Feedback
from ..crs import as_text
from ..library import gdal, gdal_path, guarded, is_raster, ogr, osr, present
from ..sources import TEXT_TABLES, WORKBOOKS, VectorSource
from ..tables.delimited import Delimited
from ..tables.encodings import beside
from ..tables.names import position, recognised_axes
from ..tables.sheets import Sheet, cells_as_text
from ..tables.table import Table
from .bln import BlankingFile
from .ogr_layer import OgrLayer
from .records import Layer

POINTS = (ogr.wkbPoint, ogr.wkbMultiPoint)
POLYGONS = (ogr.wkbPolygon, ogr.wkbMultiPolygon, ogr.wkbCurvePolygon, ogr.wkbMultiSurface)


@contextmanager
def open_layer(
    source: VectorSource, feedback: Feedback, wanted: Sequence[str] = (), kinds: Sequence[int] = ()
) -> Iterator[Layer]:
    """Yield the layer. A failure to read it in the block becomes an InputError.

    Where a file has several, and none is named, it is the only one that has the `wanted` fields
    and one of these `kinds` of geometry.
    """
    if source.held:
        yield source.held(source)
        return
    path = source.path
    extension = Path(source.path).suffix.lower()
    if not (os.path.exists(path) or path.startswith("/vsi")):
        raise InputError(f"There is no file '{path}'. Check its path.")
    if source.subset and extension in TEXT_TABLES + WORKBOOKS:
        raise InputError(f"'{source.name}' is a table: load it into QGIS to filter it.")
    if extension in (*TEXT_TABLES, ".bln") and not path.startswith("/vsi"):
        with _text_table(source, wanted) as table:
            yield table
        return
    failed = f"'{source.name}' cannot be read: it may be damaged or incomplete. Check the file."
    with cells_as_text() if extension in WORKBOOKS else nullcontext(), guarded(failed):
        dataset = _dataset(source)
        layers = [dataset.GetLayerByIndex(index) for index in range(dataset.GetLayerCount())]
        offered = _offered(layers, source, wanted, extension in WORKBOOKS)
        yield _chosen(offered, source, wanted, kinds, feedback)


@contextmanager
def _text_table(source: VectorSource, wanted: Sequence[str]) -> Iterator[Layer]:
    source = dataclasses.replace(source, crs=source.crs or _crs_beside(source.path))
    try:
        if source.path.lower().endswith(".bln"):
            yield BlankingFile(source)
            return
        with open(source.path, "rb") as file:
            yield Table(Delimited(file, source.name), source, wanted)
    except OSError as error:
        raise InputError(f"'{source.path}' cannot be read: {error.strerror}. Check it.") from error
    except (csv.Error, UnicodeError) as error:
        raise InputError(
            f"'{source.name}' cannot be read as a table ({error}). Save it as 'CSV UTF-8'."
        ) from error


def _crs_beside(path: str) -> str | None:
    with suppress(InputError), guarded(""):
        crs = osr.SpatialReference()
        text = beside(path, ".prj")
        if text and crs.ImportFromESRI(text.splitlines()) == 0:
            return as_text(crs)
    return None


def _dataset(source: VectorSource) -> Any:
    path = gdal_path(source.path)
    if path.lower().endswith(".zip") and not path.startswith("/vsi"):
        path = f"/vsizip/{path}"
    try:
        with guarded(f"'{source.name}' cannot be opened as a layer or a table. Check the file."):
            return present(gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
    except InputError:
        if is_raster(path):
            raise InputError(f"'{source.name}' is a raster. Choose a vector layer.") from None
        raise


def _offered(
    layers: list[Any], source: VectorSource, wanted: Sequence[str], sheets: bool
) -> dict[str, Layer]:
    """Return the layer that the source names, or else all that hold data."""
    names = [layer.GetName() for layer in layers]
    if source.layer:
        index = position(names, source.layer)
        if index is None:
            raise InputError(
                f"'{Path(source.path).name}' has no layer '{source.layer}'. Use one of: "
                f"{', '.join(names)}."
            )
        layers = [layers[index]]
    offered: dict[str, Layer] = {}
    for layer in layers:
        if sheets:
            with suppress(InputError):
                offered[layer.GetName()] = Table(Sheet(layer, source.path), source, wanted)
        elif source.layer or layer.GetName() != "layer_styles":
            offered[layer.GetName()] = OgrLayer(layer, source)
    if not offered:
        raise InputError(f"'{source.name}' holds no features or rows of data. Check the file.")
    return offered


def _chosen(
    offered: dict[str, Layer],
    source: VectorSource,
    wanted: Sequence[str],
    kinds: Sequence[int],
    feedback: Feedback,
) -> Layer:
    def score(layer: Layer) -> tuple[bool, ...]:
        kind = ogr.GT_Flatten(layer.geometry_type)
        placed = kind != ogr.wkbNone or bool(recognised_axes(layer.names))
        has_fields = all(layer.find(name) is not None for name in wanted)
        return not layer.empty, has_fields, kind in kinds, placed

    if len(offered) == 1:
        return next(iter(offered.values()))
    best = max(map(score, offered.values()))
    names = [name for name, layer in offered.items() if score(layer) == best]
    if len(names) > 1:
        raise InputError(
            f"'{source.name}' has several layers: {', '.join(names)}. Name one, as in "
            f"'{source.path}|layername={names[0]}'."
        )
    feedback.info(f"Of the {len(offered)} layers in '{source.name}', only '{names[0]}' suits.")
    return offered[names[0]]
