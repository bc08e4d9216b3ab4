"""The interface of all vector readers: fields, and features in batches."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...arrays import IntArray
from ...errors import InputError
from ...feedback import Feedback
from ..library import ogr
from ..tables.names import CoordinateColumns, position
from ..tables.numerals import NumberFormat


class Field(NamedTuple):
    """A field's name and OGR type."""

    name: str
    type: int = ogr.OFTString
    subtype: int = ogr.OFSTNone
    key: bool = False  # a database's feature id, which QGIS shows as a field


class Batch(NamedTuple):
    """Consecutive features. Each field is a list of Python values, or a masked numeric array."""

    ids: IntArray
    geometries: Any  # WKB or None for each feature, or one array of WKB of the same length
    fields: Sequence[Any]


class Layer:
    """An open layer or table."""

    name: str
    crs: str | None
    fields: list[Field]
    geometry_type: int
    number_format = NumberFormat()
    noun = "feature"  # what its ids count
    typed = True  # False where every field is text, whatever it holds
    empty = False
    is_point_list = False  # a number, two coordinates in an unknown order, and a height
    # coordinate columns that are known from the format
    unnamed_axes: Sequence[CoordinateColumns] = ()

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    def find(self, wanted: str) -> int | None:
        """Return the position of a field, whatever its letter case, or None."""
        return position(self.names, wanted)

    def index(self, wanted: str) -> int:
        """Return the position of a field, whatever its letter case."""
        found = self.find(wanted)
        if found is None:
            raise InputError(f"'{self.name}' has no field '{wanted}'. {self.choices()}")
        return found

    def check_together(self, indices: Sequence[int]) -> None:
        """Refuse fields whose rows do not belong together."""

    def choices(self) -> str:
        """Say which fields there are."""
        names = [shortened(name) for name in self.names[:60]]
        if len(self.fields) > 60:
            names.append("…")
        return f"Use one of: {', '.join(names)}." if names else "It has no fields at all."

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback
    ) -> Iterator[Batch]:
        """Yield every feature with the fields at `indices`. Reports progress; can be cancelled."""
        raise NotImplementedError


def value_text(value: Any) -> str:
    """Write any field's value as text, with nothing lost."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, (bool, list)):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, bytes):
        return value.hex()
    return "" if value is None else str(value)


def shortened(text: str) -> str:
    """Shorten a user's text so that it can be quoted in one line of a message."""
    start = "".join(c if c.isprintable() else " " for c in text[:60])
    return f"{start}…" if len(text) > 60 else start
