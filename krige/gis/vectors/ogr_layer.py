"""Reads an OGR layer: in bulk through its Arrow stream where that works, or feature by feature."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, Callable

import numpy as np

from ...arrays import IntArray
from ...feedback import Feedback
from ..crs import as_text
from ..library import GDAL_VERSION, configured, guarded, ogr, present
from ..sources import OWN_KEY, VectorSource
from ..tables.encodings import decoded
from ..tables.numerals import marks_in
from .records import Batch, Field, Layer

NUMERIC = (ogr.OFTReal, ogr.OFTInteger, ogr.OFTInteger64)
# The stream came with GDAL 3.6, whose first two releases misread some GeoPackages.
_HAS_STREAM = GDAL_VERSION >= (3, 6, 2)
_FID = -1  # the column index that stands for the feature id


class OgrLayer(Layer):
    """A layer that OGR reads. It is valid only while its dataset is open."""

    def __init__(self, layer: Any, source: VectorSource) -> None:
        self._layer = layer
        self.name = source.name
        self.crs = source.crs or as_text(layer.GetSpatialRef())
        self.geometry_type = layer.GetGeomType()
        self._schema = [Field(f.GetName(), f.GetType(), f.GetSubType()) for f in layer.schema]
        stored = [field.name for field in self._schema]
        self._columns = list(range(len(stored)))
        self.fields = list(self._schema)
        key = layer.GetFIDColumn()
        if key and not key.startswith(OWN_KEY) and key not in stored:
            self._columns.insert(0, _FID)
            self.fields.insert(0, Field(key, ogr.OFTInteger64, key=True))
        self.fields = [field._replace(name=_text(field.name)) for field in self.fields]
        self._selected = None if source.selected is None else np.sort([*source.selected, -1])
        self._total = layer.GetFeatureCount(force=0)
        self._filtered = bool(source.subset)
        if source.subset:
            with guarded(f"The filter of '{source.name}' is not valid. Correct it."):
                present(layer.SetAttributeFilter(source.subset) == 0 or None)
        texts = [index for index, field in enumerate(self._schema) if field.type == ogr.OFTString]
        sample = list(itertools.islice(iter(layer.GetNextFeature, None), 100 if texts else 1))
        self.empty = not sample
        marks = marks_in(_text(f.GetFieldAsString(index)) for f in sample for index in texts)
        self.number_format = self.number_format._replace(marks=frozenset(marks))

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback
    ) -> Iterator[Batch]:
        geometry = geometry and self.geometry_type != ogr.wkbNone
        columns = [_FID, *(self._columns[index] for index in indices)]
        done = 0
        for shapes, (ids, *fields) in self._read(columns, geometry):
            feedback.check()
            batch = Batch(np.array(ids, np.int64), shapes, fields)
            if self._selected is not None:
                batch = _among(batch, self._selected)
            if len(batch.ids):
                yield batch
            done += len(ids)
            if self._total > 0:
                feedback.progress(min(done / self._total, 1))

    def _read(self, columns: list[int], geometry: bool) -> Iterator[tuple[Any, list[Any]]]:
        done = 0
        if self._can_stream(columns):
            # A gdal_array built for another numpy fails in many ways, and GDAL 3.10's can fail
            # on a batch with a NULL geometry. The plain path then goes on from there.
            with suppress(Exception):
                for shapes, fields in self._stream(columns, geometry):
                    yield shapes, fields
                    done += len(fields[0])
                return
        self._layer.ResetReading()
        features = itertools.islice(iter(self._layer.GetNextFeature, None), done, None)
        getters = [_getter(column, self._schema) for column in columns]
        while some := list(itertools.islice(features, 2000)):
            shapes = [_wkb(feature) for feature in some] if geometry else None
            yield shapes, [list(map(getter, some)) for getter in getters]

    def _can_stream(self, columns: list[int]) -> bool:
        # Releases differ in how they stream dates, booleans and lists.
        fields = [self._schema[column] for column in columns if column != _FID]
        names = [field.name for field in self._schema]
        return (
            _HAS_STREAM
            and self._total >= 1000
            and len({*names, *self._special_names()}) == len(names) + 2
            and all(field.type in (*NUMERIC, ogr.OFTString) for field in fields)
            and all(field.subtype != ogr.OFSTBoolean for field in fields)
        )

    def _special_names(self) -> tuple[str, str]:
        layer = self._layer
        return layer.GetFIDColumn() or "OGC_FID", layer.GetGeometryColumn() or "wkb_geometry"

    def _stream(self, columns: list[int], geometry: bool) -> Iterator[tuple[Any, list[Any]]]:
        key, shape = self._special_names()
        fields = [Field(key, ogr.OFTInteger64) if c == _FID else self._schema[c] for c in columns]
        if not self._filtered:  # a filter would see the ignored fields as NULL
            self._layer.SetIgnoredFields([f.name for f in self._schema if f not in fields])
        self._layer.ResetReading()
        # Leaving the block releases the stream, which must not outlive its dataset.
        options = ["MAX_FEATURES_IN_BATCH=32768"]
        with _without_threads(), self._layer.GetArrowStreamAsNumPy(options) as stream:
            for batch in stream:
                yield (
                    _shapes(batch[shape]) if geometry else None,
                    [_streamed(batch[field.name], field) for field in fields],
                )


def _without_threads() -> AbstractContextManager[None]:
    """Stream a GeoPackage as any other format. Its own threads can hang or crash GDAL 3.10."""
    return configured(OGR_GPKG_STREAM_BASE_IMPL="YES")


def _among(batch: Batch, ids: IntArray) -> Batch:
    """Return the features of a batch that have one of some sorted ids."""
    keep = ids[np.searchsorted(ids, batch.ids, "right") - 1] == batch.ids

    def kept(values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return values[keep]
        return None if values is None else list(itertools.compress(values, keep))

    return Batch(batch.ids[keep], kept(batch.geometries), list(map(kept, batch.fields)))


def _shapes(array: Any) -> Any:
    if array.dtype.kind == "V" and not np.ma.isMaskedArray(array):
        return array.copy()
    return [bytes(shape) if shape is not None and len(shape) else None for shape in array.tolist()]


def _streamed(array: Any, field: Field) -> Any:
    if field.type in NUMERIC:
        return np.ma.array(array, copy=True)
    return [None if text is None else _text(text) for text in array.tolist()]


def _wkb(feature: Any) -> bytes | None:
    geometry = feature.GetGeometryRef()
    return None if geometry is None else bytes(geometry.ExportToIsoWkb(ogr.wkbNDR))


def _text(text: str | bytes) -> str:
    return decoded(text.decode("utf-8", "surrogateescape") if isinstance(text, bytes) else text)


def _getter(column: int, schema: Sequence[Field]) -> Callable[[Any], Any]:
    """Return what gets a field's value as one of Python's types, with times as ISO text."""
    if column == _FID:
        return ogr.Feature.GetFID
    _, kind, subtype, _ = schema[column]
    getters: dict[Any, Callable[[Any], Any]] = {
        ogr.OFTReal: lambda f: f.GetFieldAsDouble(column),
        (ogr.OFTReal, ogr.OFSTFloat32): lambda f: float(np.float32(f.GetFieldAsDouble(column))),
        ogr.OFTInteger: lambda f: f.GetFieldAsInteger64(column),
        (ogr.OFTInteger, ogr.OFSTBoolean): lambda f: bool(f.GetFieldAsInteger(column)),
        ogr.OFTString: lambda f: _text(f.GetFieldAsString(column)),
        ogr.OFTBinary: lambda f: bytes(f.GetFieldAsBinary(column)),
        ogr.OFTDate: lambda f: _iso(f.GetFieldAsDateTime(column))[:10],
        ogr.OFTTime: lambda f: _iso(f.GetFieldAsDateTime(column))[11:],
        ogr.OFTDateTime: lambda f: _iso(f.GetFieldAsDateTime(column)),
    }
    get = getters.get((kind, subtype)) or getters.get(kind, lambda f: f.GetField(column))
    return lambda feature: get(feature) if feature.IsFieldSetAndNotNull(column) else None


def _iso(parts: Sequence[Any]) -> str:
    year, month, day, hour, minute, seconds, zone = parts
    text = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{seconds:06.3f}"
    text = text.removesuffix(".000")
    # OGR counts quarters of an hour from 100, and has 0 and 1 for unknown and local time.
    if zone <= 1:
        return text
    if zone == 100:
        return text + "Z"
    hours, quarters = divmod(abs(zone - 100), 4)
    return f"{text}{'+' if zone > 100 else '-'}{hours:02}:{15 * quarters:02}"
