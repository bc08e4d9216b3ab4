"""Hands QGIS's layers to a job so that what the user sees is what is kriged."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..krige.errors import InputError
from ..krige.gis.library import gdal, guarded, present
from ..krige.gis.sources import TEXT_TABLES, WORKBOOKS, RasterSource, VectorSource
from .call import Call
from .compat import crs_text
from .delimited_layers import DelimitedLayer, text_file_of
from .held_layers import HeldLayer

# Formats whose features, ids and filters are the same in QGIS as in OGR alone.
_PLAIN = (".gpkg", ".shp", ".geojson", ".fgb")
# With this many selected, picking features out of the whole file is faster than asking QGIS.
_MANY_SELECTED = 20_000
# A path, with only the suffixes that VectorSource can represent: a layer name and a filter.
_UNDERSTOOD = re.compile(
    r"[^|]+(\|layername=[^|]+)?(\|subset=(?!\s*select\b)[^|]+)?", re.IGNORECASE
)


def is_path(given: Any) -> bool:
    """Tell whether a value names a file, rather than a layer or a database."""
    if not isinstance(given, str) or not _UNDERSTOOD.fullmatch(given) or "://" in given:
        return False
    path = VectorSource.parse(given).path
    return os.path.isfile(path) or PurePath(path).suffix.lower() in _PLAIN + TEXT_TABLES + WORKBOOKS


def vector_source(name: str, call: Call) -> VectorSource:
    """Return the file itself where it holds just what QGIS shows, and otherwise QGIS's features."""
    given, selection, restricted = _unwrapped(call.parameters[name])
    if not (selection or restricted) and is_path(given) and not _in_project(given, call):
        return VectorSource.parse(given)
    layer = given
    if not isinstance(given, QgsVectorLayer):
        layer = call.algorithm.parameterAsVectorLayer({name: given}, name, call.context)
    if layer is None or not layer.isValid():
        raise InputError(f"{name} is no vector layer that QGIS can open. Check its path.")
    if not restricted and (plain := plain_source(layer, selection)):
        return plain
    return held_source(
        layer,
        call.algorithm.parameterAsSource(*call.where(name)),
        name,
        not (selection or restricted),
    )


def plain_source(layer: Any, selection: bool) -> VectorSource | None:
    """Return a layer's own file, or None where reading from QGIS is needed or is faster."""
    if (selection and layer.selectedFeatureCount() < _MANY_SELECTED) or not _is_plain(layer):
        return None
    source = VectorSource.parse(layer.source())
    return dataclasses.replace(
        source,
        # Unless it is told which, QGIS shows a file's first layer.
        layer=source.layer or _first_of_several(layer),
        crs=crs_text(layer.crs()),
        title=layer.name() if selection else None,
        selected=tuple(layer.selectedFeatureIds()) if selection else None,
    )


def held_source(layer: Any, features: Any, name: str, whole: bool) -> VectorSource:
    """Describe some or all of a layer's features. `name` stands in for a layer that has none."""
    joined = (join.joinLayer() for join in layer.vectorJoins())
    files = (file_of(part) for part in (layer, *joined) if part is not None)
    title, origins = layer.name() or name, tuple(file for file in files if file)
    held: Any = functools.partial(HeldLayer, features)
    if whole and (file := text_file_of(layer, file_of(layer))):
        held = functools.partial(DelimitedLayer, features, file)
    return VectorSource("", crs=crs_text(layer.crs()), title=title, origins=origins, held=held)


def file_of(layer: Any) -> str | None:
    """Return the file that a layer comes from, if there is one."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") or None


def _unwrapped(given: Any) -> tuple[Any, bool, bool]:
    """Return the layer or its name, and whether its selection or any other limit applies."""
    if not isinstance(given, QgsProcessingFeatureSourceDefinition):
        return given, False, False
    expression = getattr(given, "filterExpression", "")  # from QGIS 3.32 on
    restricted = bool(given.featureLimit >= 0 or expression)
    return given.source.staticValue() or given.source, given.selectedFeaturesOnly, restricted


def _in_project(text: str, call: Call) -> bool:
    """Tell whether a path stands for a loaded layer, which is what Processing takes it for."""
    project = call.context.project()
    layer = project and QgsProcessingUtils.mapLayerFromString(text, call.context, False)
    return isinstance(layer, QgsVectorLayer) and project.mapLayer(layer.id()) is not None


def _is_plain(layer: Any) -> bool:
    provider, text = layer.dataProvider(), layer.source()
    source = VectorSource.parse(text)
    return bool(
        layer.providerType() == "ogr"
        and _UNDERSTOOD.fullmatch(text)
        and PurePath(source.path).suffix.lower() in _PLAIN
        and os.path.isfile(source.path)
        and (source.subset or "") == layer.subsetString()
        and not layer.isEditable()
        and layer.fields().names() == provider.fields().names()
        and provider.encoding() in ("UTF-8", "System")
        and (layer.crs().isValid() or not provider.crs().isValid())
    )


def _first_of_several(layer: Any) -> str | None:
    if PurePath(file_of(layer) or "").suffix.lower() != ".gpkg":
        return None
    with guarded(f"'{layer.name()}' cannot be read. Check its file."):
        dataset = present(gdal.OpenEx(file_of(layer), gdal.OF_VECTOR))
        return dataset.GetLayerByIndex(0).GetName() if dataset.GetLayerCount() > 1 else None


def raster_source(layer: Any, name: str) -> RasterSource:
    """Describe a raster layer's file, with the CRS and the nodata settings from QGIS."""
    if layer is None or layer.providerType() != "gdal":
        raise InputError(f"{name} is no raster file that QGIS can open. Export it as a GeoTIFF.")
    provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
    return dataclasses.replace(
        RasterSource.parse(layer.source()),
        crs=crs_text(layer.crs()),
        missing=tuple((b, r.min(), r.max()) for b in bands for r in provider.userNoDataValues(b)),
        ignores_nodata=tuple(
            band
            for band in bands
            if provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band)
        ),
    )


def any_source(name: str, call: Call) -> VectorSource | RasterSource:
    """Return the source of a parameter that takes either a vector or a raster layer."""
    given = call.parameters[name]
    if not (is_path(given) and PurePath(given).suffix.lower() in (".csv", ".tsv", *WORKBOOKS)):
        layer = call.algorithm.parameterAsLayer(*call.where(name))
        if isinstance(layer, QgsRasterLayer):
            return raster_source(layer, name)
    return vector_source(name, call)
