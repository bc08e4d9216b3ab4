from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from qgis.core import QgsProcessingContext, QgsProcessingUtils

from ..krige.jobs.mapping.job import JOB
from .base import INTERPOLATION, KrigeAlgorithm
from .call import Call
from .compat import tr
from .styles import Style, features, rasters, style_on_loading
from .styles.placing import GroupPlan, in_groups


class _Layer(NamedTuple):
    path: str
    name: str
    style: Style
    kind: Any
    shown: bool = True


class MakeMap(KrigeAlgorithm):
    """Makes a finished map of each field that you choose, and says how far it can be trusted.

    Choose the points and the fields, and run. All else is decided for you: the transform, the
    model, which rasters help, and the outline where you give no boundary.

    Each field loads as a group: contours, standard error and map, and any points that were
    doubted. One report covers all fields. To make the choices yourself, use "Ordinary kriging".
    """

    job = JOB
    title = "Make a map"
    section = "start"
    page = "make-a-map"
    keywords = f"{INTERPOLATION}, automatic, contour, report, IDW, TIN"

    def present(
        self, result: Any, renamed: Mapping[str, str], points: str | None, call: Call
    ) -> None:
        project = call.context.project()
        if project is None or call.in_model:
            return
        plans = []
        styles = {}
        for field_map in result.maps:
            if not field_map.files:
                continue
            members = []
            for layer in _layers_of(field_map):
                path = renamed.get(layer.path, layer.path)
                details = QgsProcessingContext.LayerDetails(layer.name, project, "", layer.kind)
                details.forceName = True
                call.context.addLayerToLoadOnCompletion(path, details)
                styles[path] = layer.style
                members.append((path, layer.shown))
            plans.append(GroupPlan(field_map.field, members))
        place = partial(in_groups, plans, points)
        for path, style in styles.items():
            style_on_loading(path, path, style, call.context, place)


def _layers_of(field_map: Any) -> list[_Layer]:
    """Return the layers of a field's group, from the top down."""
    files, field = field_map.files, field_map.field
    vector, raster = QgsProcessingUtils.LayerHint.Vector, QgsProcessingUtils.LayerHint.Raster
    error_name = tr("{}: standard error").format(field)
    layers = [
        _Layer(files.contours, tr("{}: contours").format(field), features.contours, vector),
        _Layer(files.error, error_name, rasters.one_error, raster, shown=False),
        _Layer(files.map, field_map.label, rasters.estimates, raster),
    ]
    if field_map.has_outliers:
        name = tr("{}: doubted points").format(field)
        layers.insert(0, _Layer(files.outliers, name, features.doubted, vector))
    return layers
