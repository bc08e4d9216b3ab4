"""Captures a layer as QGIS shows it, so that a task can read it even if the layer is removed."""

from __future__ import annotations

from typing import Any

from ...algorithms.compat import tr
from ...algorithms.held_layers import FeatureSnapshot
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
        source = plain_source(layer, selection)
        source = source or held_source(layer, FeatureSnapshot(layer, selection), "INPUT")
        self._source = source
        self.files = [path for path in (source.path, *source.origins) if path]

    def point_data(self, field: str | None, feedback: Feedback) -> PointData:
        """Read a field, or Z for None, on one thread at a time."""
        return load_point_data(PointOptions(self._source, field, use_z=field is None), feedback)
