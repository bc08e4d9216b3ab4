from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingUtils

from ..krige.jobs.mapping.job import JOB
from .base import INTERPOLATION, KrigeAlgorithm
from .call import Call
from .compat import tr
from .styles import features, rasters, style_on_loading
from .styles.placing import GroupPlan, in_groups


class MakeMap(KrigeAlgorithm):
    """Makes a finished map of each field that you choose, and says how far it can be trusted.

    Choose the points and the fields, and run. All else is decided for you: the transform, the
    model, which rasters help, and the outline where you give no boundary.

    Each field loads as a group: contours, standard error and map. One report
    covers all fields. To make the choices yourself, use "Ordinary kriging".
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
        hint = QgsProcessingUtils.LayerHint
        plans = []
        styles = {}
        for field_map in result.maps:
            if not field_map.files:
                continue
            files = field_map.files
            paths = (files.map, files.error, files.contours)
            estimate, error, contours = (renamed.get(path, path) for path in paths)
            field = field_map.field
            for path, name, style, kind in (
                (contours, tr("{}: contours").format(field), features.contours, hint.Vector),
                (error, tr("{}: standard error").format(field), rasters.one_error, hint.Raster),
                (estimate, field_map.label, rasters.estimates, hint.Raster),
            ):
                details = QgsProcessingContext.LayerDetails(name, project, "", kind)
                details.forceName = True
                call.context.addLayerToLoadOnCompletion(path, details)
                styles[path] = style
            plans.append(GroupPlan(field, [(contours, True), (error, False), (estimate, True)]))
        place = partial(in_groups, plans, points)
        for path, style in styles.items():
            style_on_loading(path, path, style, call.context, place)
