"""Reads the rows of a workbook's sheets, through OGR."""

from __future__ import annotations

import datetime
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from typing import Any

from ..library import configured
from .formats import TextFormat
from .rows import SAMPLE_ROWS, Block

# OGR's own guesses fail under a title, and turn what does not suit a column's type into 0.
_AS_TEXT = {
    f"OGR_{driver}_{key}": value
    for driver in ("XLSX", "ODS", "XLS")
    for key, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}
_OGR_DATE = re.compile(r"(\d{4})/(\d\d)/(\d\d)(?: (\d\d:\d\d:[\d.]+))?")


def cells_as_text() -> AbstractContextManager[None]:
    """Have OGR give every row of a workbook as text."""
    return configured(**_AS_TEXT)


class Sheet:
    """The rows of one sheet."""

    separator = ""
    format = TextFormat()
    is_ascii = False

    def __init__(self, layer: Any, path: str) -> None:
        self._layer = layer
        self._date_offset = datetime.timedelta(_days_lost(path))
        self.sample = [row for _, row in itertools.islice(self._rows(), SAMPLE_ROWS)]
        self.description = f"in the sheet '{layer.GetName()}'"

    def blocks(self, start: int, width: int) -> Iterator[Block]:
        """Yield the rows from position `start` on."""
        total = max(self._layer.GetFeatureCount(), 1)
        rows = itertools.islice(self._rows(), start, None)
        while block := list(itertools.islice(rows, 2000)):
            numbers, cells = zip(*block)
            yield Block(numbers, numbers[-1] / total, rows=cells)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        columns = range(self._layer.GetLayerDefn().GetFieldCount())
        self._layer.ResetReading()
        for feature in iter(self._layer.GetNextFeature, None):
            yield feature.GetFID(), [self._iso(feature.GetFieldAsString(i)) for i in columns]

    def _iso(self, cell: str) -> str:
        found = _OGR_DATE.fullmatch(cell)
        if found:
            with suppress(ValueError, OverflowError):
                date = datetime.date(*map(int, found.groups()[:3])) + self._date_offset
                return date.isoformat() + (f"T{found[4]}" if found[4] else "")
        return cell


def _days_lost(path: str) -> int:
    """Return the days to add to dates: OGR counts from 1900, even in a 1904-based workbook."""
    with suppress(OSError, KeyError, zipfile.BadZipFile, zlib.error), zipfile.ZipFile(path) as book:
        if re.search(rb'date1904="(1|true)"', book.read("xl/workbook.xml")):
            return 1462
    return 0
