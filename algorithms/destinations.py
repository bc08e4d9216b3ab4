"""Where a job writes each output, and how that reaches Processing."""

from __future__ import annotations

from pathlib import PurePath

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ..krige.errors import OutputError
from ..krige.gis.features import DRIVERS
from ..krige.jobs.options import Kind, Option
from .compat import tr
from .sources import Call

_TEMPORARY = "TEMPORARY_OUTPUT"


def destination(option: Option, call: Call) -> str | None:
    """Return the file that the job should write, or None for an output that is skipped."""
    where = call.where(option.parameter)
    if not call.parameters.get(option.parameter):
        return None
    if option.kind is Kind.FILE_OUTPUT:
        return str(call.algorithm.parameterAsFileOutput(*where)) or None
    if option.kind is Kind.RASTER_OUTPUT:
        return str(call.algorithm.parameterAsOutputLayer(*where)) or None
    return _plain_file(option, call) or QgsProcessingUtils.generateTempFilename("features.gpkg")


def deliver(option: Option, path: str, call: Call) -> str:
    """Return the output's value for Processing, once the job has written it to `path`."""
    if option.kind is not Kind.FEATURES_OUTPUT:
        return path
    if not _plain_file(option, call):
        return _copy_to_sink(option, path, call)
    given = call.parameters[option.parameter]
    if isinstance(given, QgsProcessingOutputLayerDefinition) and given.destinationProject:
        name = given.destinationName or tr(option.label)
        details = QgsProcessingContext.LayerDetails(
            name, given.destinationProject, option.parameter
        )
        call.context.addLayerToLoadOnCompletion(path, details)
    return path


def _plain_file(option: Option, call: Call) -> str | None:
    """Return the sink's path, if it is a new file that the job can write whole by itself."""
    given = call.parameters[option.parameter]
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        if given.useRemapping():
            return None
        given = given.sink.staticValue()
    if not isinstance(given, str) or given == _TEMPORARY or ":" in given[2:]:
        return None
    return given if PurePath(given).suffix.lower() in DRIVERS else None


def _copy_to_sink(option: Option, path: str, call: Call) -> str:
    layer = QgsVectorLayer(path, option.label, "ogr")
    fields = layer.fields()
    fields.remove(0)  # the GeoPackage's own key
    sink, identifier = call.algorithm.parameterAsSink(
        *call.where(option.parameter), fields, layer.wkbType(), layer.crs()
    )
    for feature in layer.getFeatures():
        attributes = feature.attributes()[1:]
        feature.setFields(fields)
        feature.setAttributes(attributes)
        if sink is None or not sink.addFeature(feature):
            raise OutputError(f"{option.parameter} could not be written there. Save it to a file.")
    sink.flushBuffer()
    return str(identifier)
