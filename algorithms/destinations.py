"""Chooses the file that a job writes for each output, and hands the result to Processing."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsDataSourceUri,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsProperty,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..krige.errors import OutputError
from ..krige.gis.output_checks import check_distinct, check_places, layers_in
from ..krige.gis.sources import OWN_KEY
from ..krige.gis.vectors.writing import DRIVERS
from ..krige.jobs.base.options import Kind, Option, Request, values_by_name
from .call import Call
from .compat import temporary_folder, tr
from .held_layers import FeatureSnapshot
from .main_thread import keep_crs, on_main_thread
from .sources import file_of
from .styles.placing import free_name

_TEMPORARY = "TEMPORARY_OUTPUT"


def with_implied_outputs(algorithm: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Add the temporary layer that an interpolator's user expects but did not name."""
    if algorithm.parameterDefinition("OUTPUT_FOLDER") and not parameters.get("OUTPUT_FOLDER"):
        return {**parameters, "OUTPUT_FOLDER": _TEMPORARY}
    if not algorithm.parameterDefinition("TARGETS"):
        return parameters
    destinations = algorithm.destinationParameterDefinitions()
    layers = (p.name() for p in destinations if p.type() != "fileDestination")
    targets = parameters.get("TARGETS")
    if all(_is_blank(parameters.get(name)) for name in layers):
        return {**parameters, "OUTPUT_FEATURES" if targets else "OUTPUT": _TEMPORARY}
    # A dialog skips this output by default, but a user who picks targets expects to get them.
    project = getattr(parameters.get("OUTPUT"), "destinationProject", None)
    if project is not None and targets and _is_blank(parameters.get("OUTPUT_FEATURES")):
        loaded = QgsProcessingOutputLayerDefinition(_TEMPORARY, project)
        return {**parameters, "OUTPUT_FEATURES": loaded}
    return parameters


def result_name(option: Option, request: Request, algorithm: Any) -> str:
    """Return a name for an output's layer that tells its data and its tool."""
    given = values_by_name(request)
    # Many tools share these labels.
    vague = option.label in ("Kriged map", "Estimate alone")
    kind = algorithm.displayName() if vague else tr(option.label)
    if given.get("field"):
        return f"{given['field']}: {kind}"
    if given.get("input"):
        return f"{kind} of {PurePath(given['input'].name).stem}"
    return str(kind)


def rename_result(layer: str, label: str, name: str, context: Any) -> None:
    """Have a layer load under this name, unless it was given another than its output's label."""
    details = context.layerToLoadOnCompletionDetails(layer)
    if details.name == label:
        layers = details.project.mapLayers().values() if details.project else ()
        taken = [other.name() for other in layers if other.source() != layer]
        details.name = free_name(name, taken)


def destination(option: Option, call: Call) -> str | None:
    """Return the file that the job should write, or None for an output that is skipped."""
    where = call.where(option.parameter)
    if _is_blank(call.parameters.get(option.parameter)):
        return None
    if option.kind in (Kind.FILE_OUTPUT, Kind.FOLDER_OUTPUT):
        return str(call.algorithm.parameterAsFileOutput(*where)) or None
    if option.kind is Kind.RASTER_OUTPUT:
        return str(call.algorithm.parameterAsOutputLayer(*where)) or None
    return _plain_file(option, call) or call.scratch("features.gpkg")


def load_renamed(renamed: Mapping[str, str], context: Any) -> None:
    """Have Processing load the files that were written, in place of locked ones."""
    if any(map(context.willLoadLayerOnCompletion, renamed)):
        layers = context.layersToLoadOnCompletion().items()
        context.setLayersToLoadOnCompletion({renamed.get(k, k): how for k, how in layers})


def reopen_layers(paths: Sequence[str]) -> None:
    """Have the layers of these replaced files read the new ones. Call this on the main thread.

    A layer keeps reading the file that it opened, even when another has taken its name. If the run
    has removed the file, the layer goes too.
    """
    files = set(map(_real, paths))
    for layer in QgsProject.instance().mapLayers().values():
        reopens = layer.providerType() in ("gdal", "ogr") and not layer.isEditable()
        file = _real(file_of(layer) or "")
        if not (reopens and file in files):
            continue
        if not os.path.exists(file):
            QgsProject.instance().removeMapLayer(layer.id())
        else:
            layer.dataProvider().reloadData()
            options = QgsDataProvider.ProviderOptions()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
            layer.triggerRepaint()


def _real(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def deliver(option: Option, path: str, call: Call) -> str:
    """Return the output's value for Processing, once the job has written it to `path`."""
    if option.kind is not Kind.FEATURES_OUTPUT:
        return path
    if not _plain_file(option, call):
        try:
            return _copy_to_sink(option, path, call)
        except QgsProcessingException as error:
            folder = tempfile.mkdtemp(dir=temporary_folder(call.context))
            raise OutputError(
                f"{option.parameter} could not be written there (QGIS: {error}). Close the file "
                "wherever it is open, or choose a new GeoPackage. Until QGIS is closed, the "
                f"result is kept in '{shutil.copy(path, folder)}'."
            ) from error
    given = call.parameters[option.parameter]
    if isinstance(given, QgsProcessingOutputLayerDefinition) and given.destinationProject:
        name = given.destinationName or tr(option.label)
        details = QgsProcessingContext.LayerDetails(
            name, given.destinationProject, option.parameter
        )
        call.context.addLayerToLoadOnCompletion(path, details)
    return path


def check_sink(option: Option, inputs: Sequence[str], call: Call) -> None:
    """Refuse a sink that QGIS would write over an input. The job checks its own files."""
    if _plain_file(option, call):
        return
    text = _sink_text(option, call)
    if text.startswith("ogr:"):
        uri = QgsDataSourceUri(text.removeprefix("ogr:"))
        # A new layer beside an input's is fine.
        if uri.table().lower() in (name.lower() for name in layers_in(uri.database())):
            check_distinct([uri.database()], inputs)
    elif _is_file(text):
        check_places([text], inputs)


def _is_blank(given: Any) -> bool:
    """The batch dialog wraps even an empty cell in a definition."""
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        return bool(given.sink == QgsProperty.fromValue(""))
    return not given


def _sink_text(option: Option, call: Call) -> str:
    given = call.parameters[option.parameter]
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        given = given.sink
    if isinstance(given, QgsProperty):
        return str(given.valueAsString(call.context.expressionContext())[0])
    return str(given)


def _is_file(text: str) -> bool:
    # A provider's name has at least two letters, and a drive's has one.
    return bool(text) and text != _TEMPORARY and not re.match(r"\w{2,}:", text)


def _plain_file(option: Option, call: Call) -> str | None:
    """Return the sink's path, unless it is something that QGIS writes and the job cannot."""
    given = call.parameters[option.parameter]
    text = _sink_text(option, call)
    appended = isinstance(given, QgsProcessingOutputLayerDefinition) and given.useRemapping()
    if appended or not _is_file(text) or "|" in text:
        return None
    extension = PurePath(text).suffix.lower()
    if not extension and not os.path.isdir(text):
        return f"{text}.gpkg"
    others = QgsVectorFileWriter.supportedFormatExtensions()
    return text if extension in DRIVERS or extension[1:] not in others else None


def _features_and_crs(path: str) -> tuple[FeatureSnapshot, Any]:
    layer = QgsVectorLayer(path, "", "ogr", QgsVectorLayer.LayerOptions(loadDefaultStyle=False))
    keep_crs(layer.crs())
    return FeatureSnapshot(layer), layer.crs()


def _copy_to_sink(option: Option, path: str, call: Call) -> str:
    written, crs = on_main_thread(partial(_features_and_crs, path), call.log)
    fields = QgsFields(written.fields)
    skipped = int(fields[0].name().startswith(OWN_KEY))
    if skipped:
        fields.remove(0)
    sink, identifier = call.algorithm.parameterAsSink(
        *call.where(option.parameter), fields, written.geometry_type, crs
    )
    if sink is None:
        raise QgsProcessingException(
            call.algorithm.invalidSinkError(call.parameters, option.parameter)
        )
    for feature in written.features(range(len(written.fields)), geometry=True):
        attributes = feature.attributes()[skipped:]
        feature.setFields(fields)
        feature.setAttributes(attributes)
        if not sink.addFeature(feature):
            raise QgsProcessingException(sink.lastError())
    sink.flushBuffer()
    return str(identifier)
