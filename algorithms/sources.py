"""Hands QGIS's layers to a job so that what the user sees is what is kriged."""

from __future__ import annotations

import dataclasses
import functools
import os
import re
from pathlib import PurePath
from typing import Any, NamedTuple

from qgis.core import (
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..krige.errors import InputError
from ..krige.feedback import counted
from ..krige.gis.library import gdal, guarded, present
from ..krige.gis.sources import TEXT_TABLES, WORKBOOKS, RasterSource, VectorSource
from ..krige.gis.vectors.records import shortened
from .call import Call
from .compat import crs_text
from .delimited_layers import DelimitedLayer, coordinate_columns, text_file_of
from .held_layers import FeatureSnapshot, HeldLayer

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


def with_layers_found(parameters: dict[str, Any], context: Any) -> dict[str, Any]:
    """Replace any text of the form 'name [CRS]' by the id of that layer.

    The model designer stores such a text for a layer that was preselected.
    """
    layers = context.project().mapLayers().values() if context.project() is not None else ()
    listed = {f"{layer.name()} [{layer.crs().authid()}]": layer.id() for layer in layers}
    return {k: listed.get(v, v) if isinstance(v, str) else v for k, v in parameters.items()}


def vector_source(name: str, call: Call) -> VectorSource:
    """Return the file itself where it holds just what QGIS shows, and otherwise QGIS's features."""
    given, selection, expression, limit = unwrapped(call.parameters[name])
    restricted = bool(expression) or limit >= 0
    if not (selection or restricted) and is_path(given) and not id_in_project(name, call):
        return VectorSource.parse(given)
    layer = given
    if not isinstance(given, QgsVectorLayer):
        layer = call.algorithm.parameterAsVectorLayer({name: given}, name, call.context)
    if layer is None or not layer.isValid():
        raise InputError(_not_found(name, given, call))
    if not restricted and (plain := plain_source(layer, selection)):
        return plain
    return held_source(layer, FeatureSnapshot(layer, selection, expression, limit), name)


def _not_found(name: str, given: Any, call: Call) -> str:
    if call.in_model:
        return (
            f"{name} is fixed in this model's step as a layer that QGIS cannot find here "
            f"('{shortened(str(given))}'). In the model designer, add a Vector Layer input, open "
            "the step, and change the button beside the parameter from Value to Model Input."
        )
    return f"{name} is no vector layer that QGIS can open ('{shortened(str(given))}'). Check it."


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
        part=_part(layer, selection, False),
    )


def held_source(layer: Any, features: FeatureSnapshot, name: str) -> VectorSource:
    """Describe some or all of a layer's features. `name` stands in for a layer that has none."""
    joined = (join.joinLayer() for join in layer.vectorJoins())
    files = (file_of(part) for part in (layer, *joined) if part is not None)
    title = layer.name() or name
    origins = tuple(file for file in files if file)
    held: Any = functools.partial(HeldLayer, features)
    whole = not (features.selection or features.restricted)
    if whole and (file := text_file_of(layer, file_of(layer))):
        held = functools.partial(DelimitedLayer, features, file)
    source = VectorSource("", crs=crs_text(layer.crs()), title=title, origins=origins, held=held)
    if whole and (axes := coordinate_columns(layer)) and origins:
        source = dataclasses.replace(source, uri=layer.source(), axes=axes)
    return dataclasses.replace(source, part=_part(layer, features.selection, features.restricted))


def _part(layer: Any, selection: bool, restricted: bool) -> str | None:
    if selection:
        return f"the {counted(layer.selectedFeatureCount(), 'selected feature')}"
    return "the features that pass the filter" if restricted or layer.subsetString() else None


def file_of(layer: Any) -> str | None:
    """Return the file that a layer comes from, if there is one."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") or None


class ChosenFeatures(NamedTuple):
    """A layer or its name, and which of its features a parameter stands for."""

    layer: Any
    selection: bool = False
    expression: str = ""
    limit: int = -1


def unwrapped(given: Any) -> ChosenFeatures:
    """Split the value of a parameter of features into its layer and its restrictions."""
    if not isinstance(given, QgsProcessingFeatureSourceDefinition):
        return ChosenFeatures(given)
    return ChosenFeatures(
        layer=given.source.staticValue() or given.source,
        selection=given.selectedFeaturesOnly,
        expression=getattr(given, "filterExpression", ""),  # from QGIS 3.32 on
        limit=given.featureLimit,
    )


def id_in_project(name: str, call: Call) -> str | None:
    """Return the id of the loaded vector layer that a parameter stands for, if only by its path."""
    project = call.context.project()
    layer = unwrapped(call.parameters.get(name)).layer
    if isinstance(layer, str) and project is not None:
        layer = QgsProcessingUtils.mapLayerFromString(layer, call.context, False)
    loaded = project is not None and isinstance(layer, QgsVectorLayer)
    return str(layer.id()) if loaded and project.mapLayer(layer.id()) is not None else None


def _is_plain(layer: Any) -> bool:
    provider = layer.dataProvider()
    text = layer.source()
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
    provider = layer.dataProvider()
    bands = range(1, layer.bandCount() + 1)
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
