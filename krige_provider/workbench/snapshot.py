"""Captures a layer as QGIS shows it, so that a task can read it even if the layer is removed."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsVectorLayerFeatureSource,
)

from ...algorithms.compat import tr
from ...algorithms.sources import held_source, plain_source
from ...krige.errors import InputError
from ...krige.feedback import Feedback
from ...krige.jobs.pipeline.options import PointOptions
from ...krige.jobs.pipeline.point_data import PointData, load_point_data


class Snapshot:
    """A layer's features at one moment. Create it on the main thread."""

    def __init__(self, layer: Any, selection: bool) -> None:
        if not layer.isValid():
            raise InputError(tr("QGIS cannot open '{}'. Repair its source.").format(layer.name()))
        if selection and not layer.selectedFeatureCount():
            raise InputError(
                tr("Nothing is selected in '{}'. Select points, or use them all.").format(
                    layer.name()
                )
            )
        plain = plain_source(layer, selection)
        self._source = source = plain or held_source(
            layer, _Features(layer, selection), "INPUT", selection
        )
        self.files = [path for path in (source.path, *source.origins) if path]

    def point_data(self, field: str | None, feedback: Feedback) -> PointData:
        """Read a field, or Z for None, on one thread at a time."""
        return load_point_data(PointOptions(self._source, field, use_z=field is None), feedback)


class _Features:
    """The part of Processing's feature source that a job needs. It outlives its layer."""

    def __init__(self, layer: Any, selection: bool) -> None:
        self._source = QgsVectorLayerFeatureSource(layer)
        self._selected = layer.selectedFeatureIds() if selection else None
        self._count = layer.selectedFeatureCount() if selection else layer.featureCount()
        self._type, self.fields = layer.wkbType(), self._source.fields

    def wkbType(self) -> Any:
        return self._type

    def featureCount(self) -> int:
        return int(self._count)

    def getFeatures(self, request: Any, _: Any) -> Any:
        if self._selected is not None:
            request.setFilterFids(self._selected)
        return self._source.getFeatures(request)
