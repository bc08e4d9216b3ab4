"""Layers that are small enough to hold whole: targets, residuals, holes and tables."""

from __future__ import annotations

import dataclasses
import math
import re
import struct
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, FloatArray, chunks, evenly
from ...errors import InputError
from ...feedback import SILENT, Feedback, RecordingFeedback
from ..library import ogr
from ..sources import VectorSource
from ..tables.dates import iso_readings
from ..tables.names import unused
from ..tables.numerals import ABSENT, NumberColumn
from .layers import open_layer
from .plausibility import check_crs
from .records import Layer

# Digits that a number would not keep: leading zeros, a telephone's plus, or too many of them.
_CODE = re.compile(r"[+-]?0\d+|\+\d+|-?\d{16,}")


@dataclass(frozen=True)
class Column:
    """A field with its values as Python's own types; None and NaN are written as NULL.

    Dates and times are ISO text.
    """

    name: str
    values: Sequence[Any]
    type: int = ogr.OFTReal
    subtype: int = ogr.OFSTNone
    key: bool = False  # it was a database's feature id, and becomes one again

    @classmethod
    def of(cls, name: str, values: Array | Sequence[Any]) -> Column:
        """Return a column whose type follows the array's."""
        array = np.asarray(values)
        if array.dtype.kind == "b":
            return cls(name, array.tolist(), ogr.OFTInteger, ogr.OFSTBoolean)
        types = {"f": ogr.OFTReal, "i": ogr.OFTInteger64, "u": ogr.OFTInteger64}
        return cls(name, array.tolist(), types.get(array.dtype.kind, ogr.OFTString))


@dataclass(frozen=True)
class Features:
    """Rows, with a WKB geometry each unless this is a plain table."""

    columns: tuple[Column, ...]
    geometries: Sequence[bytes | None] | None = None
    geometry_type: int = ogr.wkbNone
    crs: str | None = None
    ids: Sequence[int] = ()  # of features that were read, as the user sees them

    @classmethod
    def points(cls, xy: FloatArray, crs: str | None) -> Features:
        """Return point features without any fields."""
        return cls((), [struct.pack("<BIdd", 1, 1, x, y) for x, y in xy], ogr.wkbPoint, crs)

    def __len__(self) -> int:
        return len(self.columns[0].values if self.geometries is None else self.geometries)

    def with_columns(
        self, added: Mapping[str, Array | Sequence[Any]], feedback: Feedback = SILENT
    ) -> Features:
        """Return these features with more fields, numbered where a name is taken."""
        columns = list(self.columns)
        for wanted, values in added.items():
            name = unused(wanted, [column.name for column in columns])
            if name != wanted:
                feedback.warn(f"There is a field '{wanted}' already: the new one is '{name}'.")
            columns.append(Column.of(name, values))
        return dataclasses.replace(self, columns=tuple(columns))


def read_features(
    source: VectorSource,
    feedback: Feedback = SILENT,
    kinds: Sequence[int] = (),
    decimal: str = "automatic",
) -> Features:
    """Read a layer whole, in its order. `kinds` of geometry choose among a file's layers."""
    ids: list[int] = []
    geometries: list[bytes | None] = []
    with open_layer(source, feedback, kinds=kinds) as layer:
        fields: list[list[Any]] = [[] for _ in layer.fields]
        batches: Any = layer.batches(range(len(fields)), True, NoProgressFeedback(feedback))
        with closing(batches):
            for batch in batches:
                ids += batch.ids.tolist()
                shapes = [None] * len(batch.ids) if batch.geometries is None else batch.geometries
                geometries += _listed(shapes)
                for values, more in zip(fields, batch.fields):
                    values += _listed(more)
        places = _some_places(geometries)
    check_crs(places, layer.crs, source.name, feedback)
    columns = tuple(
        Column(field.name, values, field.type, field.subtype, field.key)
        if layer.typed
        else _typed(field.name, values, layer, decimal, feedback)
        for field, values in zip(layer.fields, fields)
        # A table that starts in column B has no first field.
        if layer.typed or any(values) or not re.fullmatch(r"field_\d+", field.name)
    )
    return Features(columns, geometries, layer.geometry_type, layer.crs, ids)


class NoProgressFeedback(RecordingFeedback):
    """Ignores progress and repeated messages, for a short read that may be done twice."""

    def info(self, message: str) -> None:
        if message not in self.notes:
            super().info(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            super().warn(message)

    def progress(self, fraction: float) -> None:
        pass


def _listed(values: Any) -> Sequence[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values


def _some_places(geometries: Sequence[bytes | None]) -> FloatArray:
    some = (geometries[row] for row in evenly(len(geometries), 200))
    shapes = (ogr.CreateGeometryFromWkb(wkb) for wkb in some if wkb)
    boxes = np.reshape([s.GetEnvelope() for s in shapes if s and not s.IsEmpty()], (-1, 2, 2))
    return boxes[np.isfinite(boxes).all(axis=(1, 2))].mean(axis=2)


def _typed(name: str, cells: list[str], layer: Layer, decimal: str, feedback: Feedback) -> Column:
    """Return a table's column in the type that keeps all its values, which may be text."""
    cells = [cell.strip() for cell in cells]
    given = {cell for cell in set(cells) if cell.lower() not in ABSENT}
    if given and all(cell.lower() in ("true", "false") for cell in given):
        flags = [cell.lower() == "true" if cell in given else None for cell in cells]
        return Column(name, flags, ogr.OFTInteger, ogr.OFSTBoolean)
    if len(readings := iso_readings(given)) == 1:
        timed = any("T" in date for date in readings[0].values())
        dates = [readings[0].get(cell) for cell in cells]
        return Column(name, dates, ogr.OFTDateTime if timed else ogr.OFTDate)
    text = Column(name, [cell or None for cell in cells], ogr.OFTString)
    if not given or any(map(_CODE.fullmatch, given)):
        return text
    reader = NumberColumn(layer.number_format, decimal)
    values = np.empty(len(cells))
    for part in chunks(len(cells), 20_000):
        feedback.check()
        values[part] = reader.read(cells[part], range(len(cells))[part])
        if any(cells[part.start + row] in given for row in np.flatnonzero(np.isnan(values[part]))):
            return text
    try:
        reader.settle(values, name, layer.noun)
    except InputError:
        return text
    if all(re.fullmatch(r"-?[\d\s]{1,15}", cell) for cell in given):
        whole = [None if math.isnan(value) else int(value) for value in values.tolist()]
        return Column(name, whole, ogr.OFTInteger64)
    return Column(name, [None if math.isnan(value) else value for value in values.tolist()])
