"""Turns a job's options into Processing parameters, and their values back."""

from __future__ import annotations

import math
from typing import Any

from qgis import core

from ..krige.gis.sources import Extent, Place
from ..krige.jobs.base.options import POSITIVE, Kind, Option
from . import compat
from .call import Call
from .compat import crs_text, tr
from .sources import any_source, raster_source, vector_source

_GEOMETRIES = {
    Kind.POINTS: [compat.POINT, compat.TABLE],
    Kind.POLYGONS: [compat.POLYGON],
    Kind.SHAPES: [compat.LINE, compat.POLYGON],
    Kind.FEATURES: [compat.ANY_GEOMETRY, compat.TABLE],
}
VECTOR_KINDS = (*_GEOMETRIES, Kind.LAYER)


class _GeoTiffDestination(core.QgsProcessingParameterRasterDestination):
    """Its file dialog offers none of the provider's other formats."""

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]


def parameter(option: Option) -> Any:
    """Return the Processing parameter for an option."""
    # QGIS 3.22 refuses a mandatory band that is left out, although it has a default.
    optional = not option.required and (option.default in (None, ()) or option.kind is Kind.BAND)
    result = _definition(option, optional or option.added)
    result.setHelp(tr(option.help))
    if option.advanced:
        result.setFlags(result.flags() | compat.ADVANCED)
    if result.isDestination():
        result.setCreateByDefault(option.required or option.by_default)
    return result


def _definition(option: Option, optional: bool) -> Any:
    kind = option.kind
    name = option.parameter
    label = tr(option.label)
    parent = option.parent.upper()
    if kind in (Kind.NUMBER, Kind.INTEGER):
        number_type = compat.DOUBLE if kind is Kind.NUMBER else compat.INTEGER
        number = core.QgsProcessingParameterNumber(
            name, label, number_type, option.default, optional
        )
        if math.isfinite(option.minimum):
            number.setMinimum(0 if option.minimum == POSITIVE else option.minimum)
        if math.isfinite(option.maximum):
            number.setMaximum(option.maximum)
        if option.name == "cell_size":
            # A dialog's usual six decimals would round a cell of one arc second.
            number.setMetadata({"widget_wrapper": {"decimals": 10}})
        return number
    if kind in (Kind.CHOICE, Kind.CHOICES):
        keys = list(option.choices)
        several = kind is Kind.CHOICES
        default: list[int] | int | None
        if several:
            default = [keys.index(key) for key in option.default or ()] or None
        else:
            default = None if option.default is None else keys.index(option.default)
        titles = [tr(title) for title in option.choices.values()]
        return core.QgsProcessingParameterEnum(
            name, label, titles, several, default, optional or several
        )
    if kind in _GEOMETRIES:
        return core.QgsProcessingParameterFeatureSource(
            name, label, _GEOMETRIES[kind], optional=optional
        )
    details: dict[Kind, tuple[Any, dict[str, Any]]] = {
        Kind.FLAG: (core.QgsProcessingParameterBoolean, {"defaultValue": bool(option.default)}),
        Kind.TEXT: (core.QgsProcessingParameterString, {"defaultValue": option.default}),
        Kind.FIELD: (core.QgsProcessingParameterField, {"parentLayerParameterName": parent}),
        Kind.FIELDS: (
            core.QgsProcessingParameterField,
            {"parentLayerParameterName": parent, "allowMultiple": True},
        ),
        Kind.BAND: (
            core.QgsProcessingParameterBand,
            {"parentLayerParameterName": parent, "defaultValue": option.default},
        ),
        Kind.CRS: (core.QgsProcessingParameterCrs, {}),
        Kind.EXTENT: (core.QgsProcessingParameterExtent, {}),
        Kind.PLACE: (core.QgsProcessingParameterPoint, {}),
        Kind.RASTER: (core.QgsProcessingParameterRasterLayer, {}),
        Kind.RASTERS: (core.QgsProcessingParameterMultipleLayers, {"layerType": compat.RASTER}),
        Kind.LAYER: (core.QgsProcessingParameterMapLayer, {}),
        Kind.FILE: (core.QgsProcessingParameterFile, {"extension": option.extension}),
        Kind.RASTER_OUTPUT: (
            core.QgsProcessingParameterRasterDestination
            if option.any_format
            else _GeoTiffDestination,
            {},
        ),
        Kind.FEATURES_OUTPUT: (core.QgsProcessingParameterFeatureSink, {}),
        Kind.FOLDER_OUTPUT: (core.QgsProcessingParameterFolderDestination, {}),
        Kind.FILE_OUTPUT: (
            core.QgsProcessingParameterFileDestination,
            {"fileFilter": f"{option.extension.upper()} files (*.{option.extension})"},
        ),
    }
    definition, arguments = details[kind]
    return definition(
        name, label, optional=optional and (kind is not Kind.FLAG or option.added), **arguments
    )


def value(option: Option, call: Call) -> Any:
    """Return an input option's value as the job takes it; None where it was left blank."""
    algorithm, kind = call.algorithm, option.kind
    given = call.parameters.get(option.parameter)
    if given is None or (isinstance(given, str) and not given.strip()) or _is_null(given):
        return None
    where = call.where(option.parameter)
    if kind in _GEOMETRIES:
        return vector_source(option.parameter, call)
    if kind is Kind.LAYER:
        return any_source(option.parameter, call)
    if kind is Kind.RASTER:
        return raster_source(algorithm.parameterAsRasterLayer(*where), option.parameter)
    if kind is Kind.RASTERS:
        layers = algorithm.parameterAsLayerList(*where)
        return tuple(raster_source(layer, option.parameter) for layer in layers)
    if kind is Kind.EXTENT:
        box = algorithm.parameterAsExtent(*where)
        crs = algorithm.parameterAsExtentCrs(*where)
        return Extent(box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum(), crs_text(crs))
    if kind is Kind.PLACE:
        point = algorithm.parameterAsPoint(*where)
        crs = algorithm.parameterAsPointCrs(*where)
        return Place(point.x(), point.y(), crs_text(crs))
    if kind is Kind.CRS:
        # Text that QGIS cannot read goes on to the job, which reads it or says why not.
        return crs_text(algorithm.parameterAsCrs(*where)) or (
            given if isinstance(given, str) else None
        )
    keys = list(option.choices)
    if kind is Kind.CHOICE:
        return keys[algorithm.parameterAsEnum(*where)]
    if kind is Kind.CHOICES:
        return tuple(keys[index] for index in algorithm.parameterAsEnums(*where))
    if kind is Kind.FIELDS:
        return tuple(compat.field_names(algorithm, *where))
    readers = {
        Kind.NUMBER: algorithm.parameterAsDouble,
        Kind.INTEGER: algorithm.parameterAsInt,
        Kind.BAND: algorithm.parameterAsInt,
        Kind.FLAG: algorithm.parameterAsBoolean,
        Kind.FILE: algorithm.parameterAsFile,
    }
    return readers.get(kind, algorithm.parameterAsString)(*where)


def _is_null(given: Any) -> bool:
    return type(given).__name__ == "QVariant" and given.isNull()
