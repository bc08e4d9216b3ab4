"""Reads a layer of delimited text straight from its file, where that gives what QGIS shows."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple
from urllib.parse import parse_qs

import numpy as np

from ..krige.errors import InputError
from ..krige.feedback import SILENT, Feedback
from ..krige.gis.library import ogr
from ..krige.gis.sources import VectorSource
from ..krige.gis.tables.delimited import Delimited
from ..krige.gis.vectors.records import Batch
from .held_layers import BATCH, FeatureSnapshot, HeldLayer

# A smaller layer is read quickly enough either way.
_MANY = 5000
_POINT = np.dtype([("order", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8")])
_NUMBERS = (ogr.OFTReal, ogr.OFTInteger)


class TextFile(NamedTuple):
    """The file behind a layer, and how QGIS was told to read it."""

    path: str
    axes: tuple[str, str]
    decimal: str


def coordinate_columns(layer: Any) -> tuple[str, str] | None:
    """Return the coordinate columns of a layer of delimited text.

    Return None for any other layer, and for one with a filter, a join, an edit or an added field.
    """
    if layer.providerType() != "delimitedtext" or layer.subsetString() or layer.isEditable():
        return None
    given = _settings(layer)
    same_fields = layer.fields().names() == layer.dataProvider().fields().names()
    return (given["xField"], given.get("yField", "")) if same_fields and "xField" in given else None


def text_file_of(layer: Any, path: str | None) -> TextFile | None:
    """Return the file of such a layer, if it is large and its points have only x and y."""
    axes = coordinate_columns(layer)
    given = _settings(layer)
    if axes and path and layer.featureCount() >= _MANY and not {"zField", "mField"} & given.keys():
        return TextFile(path, axes, given.get("decimalPoint", "."))
    return None


def _settings(layer: Any) -> dict[str, str]:
    return {key: values[0] for key, values in parse_qs(layer.source().partition("?")[2]).items()}


class DelimitedLayer(HeldLayer):
    """A layer of delimited text, whose numbers are read straight from the file.

    That is done only if each line is a feature, and the first features are as QGIS shows them.
    """

    def __init__(self, features: FeatureSnapshot, file: TextFile, source: VectorSource) -> None:
        super().__init__(features, source)
        self._file = file

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback, size: int = BATCH
    ) -> Iterator[Batch]:
        done = 0
        numeric = all(
            self.fields[index][1:3] in itertools.product(_NUMBERS, [0]) for index in indices
        )
        # QGIS takes over wherever a line is not plain.
        with suppress(OSError, ValueError, csv.Error, InputError):
            if geometry and numeric and self._agrees(indices, feedback):
                for batch in self._from_file(indices, feedback):
                    yield batch
                    done += len(batch.ids)
                return
        for ids, shapes, fields in super().batches(indices, geometry, feedback, size):
            if done < len(ids):
                yield Batch(
                    ids[done:], shapes and shapes[done:], [values[done:] for values in fields]
                )
            done = max(done - len(ids), 0)

    def _agrees(self, indices: Sequence[int], feedback: Feedback) -> bool:
        """Tell whether the file has the same first features as QGIS, and as many."""
        readers: Any = super().batches(indices, True, SILENT, 200), self._from_file(indices, SILENT)
        with closing(readers[0]), closing(readers[1]):
            shown, stored = map(next, readers)
        count = len(shown.ids)
        same = stored.ids[:count].tolist() == shown.ids.tolist() and all(
            values[:count].tolist() == list(other)
            for values, other in zip(
                [stored.geometries, *stored.fields], [shown.geometries, *shown.fields]
            )
        )
        return same and _lines_in(self._file.path, feedback) == self._features.count + 1

    def _from_file(self, indices: Sequence[int], feedback: Feedback) -> Iterator[Batch]:
        axes = [self.names.index(name) for name in self._file.axes]
        with open(self._file.path, "rb") as file:
            for block in Delimited(file, self.name).blocks(1, len(self.fields)):
                feedback.check()
                columns = block.columns or list(zip(*block.rows))
                if len(columns) != len(self.fields):
                    raise ValueError("A line has too few cells, or too many.")
                points = np.ones(len(block.numbers), _POINT)
                points["x"], points["y"] = (self._numbers(columns[i]).filled(np.nan) for i in axes)
                fields = [self._numbers(columns[index]) for index in indices]
                fields = [
                    values if self.fields[index].type == ogr.OFTReal else values.astype(np.int64)
                    for index, values in zip(indices, fields)
                ]
                yield Batch(np.array(block.numbers), points.view(f"V{_POINT.itemsize}"), fields)
                feedback.progress(min(block.done, 1))

    def _numbers(self, cells: Sequence[str]) -> Any:
        if self._file.decimal != ".":
            cells = [cell.replace(self._file.decimal, ".") for cell in cells]
        empty = np.array([not cell for cell in cells]) if "" in cells else False
        values = np.fromiter(
            map(float, (c or "0" for c in cells) if np.any(empty) else cells), float
        )
        return np.ma.array(values, mask=empty)


def _lines_in(path: str, feedback: Feedback) -> int:
    count, last = 0, b"\n"
    with open(path, "rb") as file:
        while data := file.read(1 << 22):
            feedback.check()
            count = count + data.count(b"\n")
            last = data[-1:]
    return count + (last != b"\n")
