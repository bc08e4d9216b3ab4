"""Gathers one field of a layer, batch by batch, as numbers or as text."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array, FloatArray, IntArray
from ...feedback import Feedback
from ..library import ogr
from ..tables.dates import iso_readings
from ..tables.numerals import NumberColumn
from .ogr_layer import NUMERIC
from .records import Layer, shortened, value_text


class Growing:
    """An array that grows in place: joining its parts at the end would double the memory."""

    def __init__(self, dtype: Any) -> None:
        self._dtype = np.dtype(dtype)
        self._data = bytearray()

    def __len__(self) -> int:
        return len(self._data) // self._dtype.itemsize

    def add(self, values: Array | list[int]) -> None:
        """Append values."""
        self._data += np.asarray(values, self._dtype).tobytes()

    def array(self) -> Array:
        """Return all the values, without a copy."""
        return np.frombuffer(self._data, self._dtype) if self._data else np.empty(0, self._dtype)


class Numbers:
    """A field's values, with NaN for whatever is not a finite number."""

    def __init__(
        self,
        layer: Layer,
        index: int,
        decimal: str,
        non_detects: bool = False,
        angles: str = "",
    ) -> None:
        self.index = index
        self._field = layer.fields[index]
        self._noun = layer.noun
        self._values = Growing(float)
        self._text = NumberColumn(layer.number_format, decimal, non_detects, angles)
        self._typed = layer.typed
        self.hemispheres = self._text.hemispheres
        self.bounds: FloatArray | None = None  # as in Points, once the result has been taken

    def add(self, values: Any, ids: IntArray) -> None:
        """Add one batch of the field, with its features' ids."""
        if self._field.type not in NUMERIC:
            cells = list(map(value_text, values)) if self._typed else values
            self._values.add(self._text.read(cells, ids))
            return
        if np.ma.isMaskedArray(values):
            numbers = np.ma.filled(values.astype(float), np.nan)
        else:
            numbers = np.array(values, float)
        for row in np.flatnonzero(np.isinf(numbers)):
            self._text.unread += 1
            self._text.examples.setdefault(str(numbers[row]), int(ids[row]))
            numbers[row] = np.nan
        self._values.add(numbers)

    def result(self, feedback: Feedback) -> FloatArray:
        """Return all the values, and log those that were guessed or could not be read."""
        values = self._values.array()
        name = self._field.name
        examples = self._text.examples
        for guess in self._text.settle(values, name, self._noun):
            feedback.warn(guess)
        below, above = self._text.below_rows, self._text.above_rows
        if below or above or self._text.unlimited_rows:
            self.bounds = np.full((len(values), 2), np.nan)
            self.bounds[below + above + self._text.unlimited_rows] = -np.inf, np.inf
            self.bounds[above, 0] = values[above]
            self.bounds[below, 1] = values[below]
            values[below + above] = np.nan
        if examples:
            listed = (f"'{shortened(text)}' ({self._noun} {at})" for text, at in examples.items())
            advice = ""
            if any(text.startswith(("<", ">", "≤", "≥")) for text in examples):
                advice = " Leaving out values beyond a detection limit biases the map: consider "
                advice += "putting a number in their place."
            feedback.warn(
                f"{self._text.unread:,} of {len(values):,} values in '{name}' are not numbers, "
                f"and count as missing: {', '.join(listed)}.{advice}"
            )
        return values


class Texts:
    """A field's values as text. Each distinct one is held once, as classes and times repeat."""

    def __init__(self, layer: Layer, index: int) -> None:
        self.index = index
        self._field = layer.fields[index]
        self._codes = Growing(np.int32)
        self._code_of: dict[str, int] = {}

    def add(self, values: Any, ids: IntArray) -> None:
        """Add one batch of the field."""
        code_of = self._code_of
        texts = map(value_text, values.tolist() if np.ma.isMaskedArray(values) else values)
        self._codes.add([code_of.setdefault(text.strip(), len(code_of)) for text in texts])

    def result(self, feedback: Feedback) -> Array:
        """Return all the texts, with dates in ISO form where their format is clear."""
        texts = list(self._code_of)
        readings = iso_readings(texts) if self._field.type == ogr.OFTString else []
        if len(readings) == 1:
            texts = [readings[0].get(text, "") for text in texts]
        elif readings:
            text = next(text for text in readings[0] if readings[0][text] != readings[1][text])
            feedback.warn(
                f"'{text}' in '{self._field.name}' could be {readings[0][text]} or "
                f"{readings[1][text]}, so the column stays as it is. Write dates as year-month-day."
            )
        return np.array(texts, str)[self._codes.array()]
