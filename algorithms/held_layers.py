"""Lets a job read the features that QGIS holds, with the ids that it shows for them."""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Callable

import numpy as np
from qgis.core import QgsFeature, QgsFeatureRequest, QgsVectorLayerFeatureSource, QgsWkbTypes
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime, QVariant

from ..krige.feedback import Feedback
from ..krige.gis.library import ogr
from ..krige.gis.sources import VectorSource
from ..krige.gis.tables.names import unused
from ..krige.gis.tables.numerals import marks_in
from ..krige.gis.vectors.ogr_layer import NUMERIC
from ..krige.gis.vectors.records import Batch, Field, Layer
from .compat import NO_GEOMETRY, type_number

BATCH = 5000
# OGR's type and subtype, by the number of Qt's. Any other is text.
_TYPES = {
    1: (ogr.OFTInteger, ogr.OFSTBoolean),
    2: (ogr.OFTInteger, ogr.OFSTNone),
    **dict.fromkeys((3, 4, 5), (ogr.OFTInteger64, ogr.OFSTNone)),
    6: (ogr.OFTReal, ogr.OFSTNone),
    12: (ogr.OFTBinary, ogr.OFSTNone),
    14: (ogr.OFTDate, ogr.OFSTNone),
    15: (ogr.OFTTime, ogr.OFSTNone),
    16: (ogr.OFTDateTime, ogr.OFSTNone),
}


class FeatureSnapshot:
    """A layer's features at one moment. Any thread can read them, even once the layer is removed.

    They are those that are selected if `selection` is set, that pass the `expression` if there is
    one, and at most `limit` unless that is −1.
    """

    def __init__(
        self, layer: Any, selection: bool = False, expression: str = "", limit: int = -1
    ) -> None:
        self._source = QgsVectorLayerFeatureSource(layer)
        self.fields = layer.fields()
        self.geometry_type = layer.wkbType()
        self.selection = selection
        self.restricted = bool(expression) or limit >= 0
        # An expression may let fewer through.
        self.count = int(layer.selectedFeatureCount() if selection else layer.featureCount())
        if limit >= 0:
            self.count = min(self.count, limit)
        self._request = QgsFeatureRequest().setLimit(limit)
        if expression:
            self._request.setFilterExpression(expression)
            self._request.setExpressionContext(layer.createExpressionContext())
        if selection:
            ids = set(layer.selectedFeatureIds())
            if expression:  # a request has only one filter
                passing = layer.getFeatures(QgsFeatureRequest(self._request).setLimit(-1))
                ids &= {feature.id() for feature in passing}
            self._request.setFilterFids(list(ids))

    def features(self, indices: Sequence[int], geometry: bool) -> Any:
        """Return QGIS's iterator over the features, with the fields at these indices."""
        request = QgsFeatureRequest(self._request)
        if not geometry:
            request.setFlags(NO_GEOMETRY)
        return self._source.getFeatures(request.setSubsetOfAttributes(list(indices)))


class HeldLayer(Layer):
    """Reads a snapshot in its order. Only the wanted fields are fetched."""

    def __init__(self, features: FeatureSnapshot, source: VectorSource) -> None:
        self._features = features
        self.name = source.name
        self.crs = source.crs
        kind = features.geometry_type
        self.geometry_type = ogr.GT_SetModifier(
            type_number(QgsWkbTypes.flatType(kind)), QgsWkbTypes.hasZ(kind), QgsWkbTypes.hasM(kind)
        )
        self.fields = []
        for qgis_field in features.fields:
            types = _TYPES.get(type_number(qgis_field.type()), ())
            self.fields.append(Field(unused(qgis_field.name(), self.names), *types))
        texts = [index for index, field in enumerate(self.fields) if field.type == ogr.OFTString]
        sample = next(self._columns(texts, False, 100), [])[2:] if texts else []
        marks = marks_in(cell for column in sample for cell in column if isinstance(cell, str))
        self.number_format = self.number_format._replace(marks=frozenset(marks))

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback, size: int = BATCH
    ) -> Iterator[Batch]:
        geometry = geometry and self.geometry_type != ogr.wkbNone
        done = 0
        total = self._features.count
        for ids, shapes, *columns in self._columns(indices, geometry, size):
            feedback.check()
            fields = [
                _plain_values(values, self.fields[index]) for index, values in zip(indices, columns)
            ]
            yield Batch(
                np.array(ids, np.int64), [s or None for s in shapes] if geometry else None, fields
            )
            done += len(ids)
            if total > 0:
                feedback.progress(min(done / total, 1))

    def _columns(self, indices: Sequence[int], geometry: bool, size: int) -> Iterator[list[Any]]:
        """Yield the ids, the geometries and each field, for `size` features at a time."""
        found = self._features.features(indices, geometry)
        feature = QgsFeature()
        # Each call into QGIS costs a microsecond, so this loop makes as few as it can.
        feature_id, shape, value = feature.id, feature.geometry, feature.__getitem__
        fetched = iter(functools.partial(found.nextFeature, feature), False)
        step = len(indices) + 2
        try:
            while True:
                cells: list[Any] = []
                for _ in itertools.islice(fetched, size):
                    cells += feature_id(), geometry and shape().asWkb().data()
                    for index in indices:
                        cells.append(value(index))
                if not cells:
                    return
                yield [cells[first::step] for first in range(step)]
        finally:
            found.close()


def _plain_values(values: Sequence[Any], field: Field) -> Sequence[Any]:
    """Return values in Python's own types, as OgrLayer gives them."""
    kind: Callable[[Any], Any] = {ogr.OFTReal: float, ogr.OFTString: str}.get(field.type, int)
    if field.subtype == ogr.OFSTBoolean:
        kind = bool
    if set(map(type, values)) == {kind} and (kind is str or field.type in NUMERIC):
        return values
    plain = map(_plain, values)
    return [_number(value, kind) for value in plain] if field.type in NUMERIC else list(plain)


def _number(value: Any, kind: Callable[[Any], Any]) -> Any:
    """An unsaved feature may hold a placeholder, such as 'Autogenerate' for its key."""
    with suppress(TypeError, ValueError, OverflowError):
        return None if value is None else kind(value)
    return None


def _plain(value: Any) -> Any:
    if value is None or (isinstance(value, (QVariant, QDate, QTime, QDateTime)) and value.isNull()):
        return None
    if isinstance(value, (QDate, QTime, QDateTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs).replace(".000", "")
    if isinstance(value, QByteArray):
        return bytes(value)
    if isinstance(value, (list, dict)):
        return json.dumps(value, ensure_ascii=False, default=_plain)
    return value if isinstance(value, (str, int, float, bytes)) else str(value)
