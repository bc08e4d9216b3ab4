"""A table: rows of text, with its header found and its columns named."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ...errors import InputError
from ...feedback import Feedback, counted
from ..library import guarded, ogr, present
from ..sources import POINT_LISTS, VectorSource
from ..vectors.records import Batch, Field, Layer
from .angles import angle, angle_pair
from .encodings import declared_page, decoded, likely_page, local_page, undecoded
from .header import WKT, Rows, column_names, filled, find_header, is_datum, is_summary
from .layout import Sections, is_point_list
from .names import CoordinateColumns, folded, position, recognised_axes, unused, without_unit
from .numerals import NumberFormat, marks_in
from .rows import CellSource, RowReader

_HEIGHTS = ("z", "h", "height", "elevation", "elev")


class Table(Layer):
    """A layer of text fields. A row's id is its number in a spreadsheet."""

    noun = "row"
    typed = False

    def __init__(self, cells: CellSource, source: VectorSource, wanted: Sequence[str]) -> None:
        self._cells = cells
        self.name = source.name
        self.crs = source.crs
        self._header, self._start = find_header(cells.sample, wanted)
        if cells.format.header:
            self._header = cells.format.header[0]
            self._start = cells.format.header[0] + 1
        body = [row for row in cells.sample[self._start :] if filled(row)]
        if not body:
            raise InputError(f"'{self.name}' has no rows of data. Check the file.")
        extension = PurePath(source.path).suffix.lower()
        data = [row for row in body if not is_summary(row)] or body
        self._numbered = self._header is None and (
            extension in POINT_LISTS or is_point_list(data, extension)
        )
        self.is_point_list = self._numbered and extension not in POINT_LISTS
        if self._numbered:
            self.unnamed_axes = [CoordinateColumns(*POINT_LISTS.get(extension, (1, 2)), False)]
        elif self._header is None:
            self.unnamed_axes = _lettered_axes(data[0])
        header = self._header_cells(body, extension)
        self._aliases: list[list[str]] = []
        if self._header is not None:
            self._aliases = column_names(cells.sample, self._header, self._start, header)
            header = [aliases[0] for aliases in self._aliases]
        if cells.format.header:  # its names may go on with a unit or a description
            self._aliases = [[name, *re.findall(r"[^\W\d]\w*", name)[:1]] for name in header]
        self._sections = Sections(header, data)
        self._declared = declared_page(source.path)
        self._page = self._declared or likely_page(header, wanted)
        self._guessed = bool(self._page) or any(map(undecoded, header))
        self._width = len(header)
        # Separators at the end of each line make no column.
        while len(header) > 1 and not any(filled(r[len(header) - 1 :]) for r in (header, *body)):
            header.pop()
        names: list[str] = []
        self._repeated = []
        for number, cell in enumerate(header, 1):
            name = " ".join(decoded(cell, self._page).split()) or f"field_{number}"
            names.append(unused(name, names))
            if names[-1] != name:
                self._repeated.append((name, names[-1]))
        self.fields = [Field(name) for name in names]
        marks = frozenset(marks_in(cell for row in body for cell in row))
        self.number_format = NumberFormat(
            marks, cells.separator != ";", firm_point=not cells.separator
        )
        shapes = (n for row in body for n, cell in enumerate(row[: len(names)]) if WKT.match(cell))
        self._shapes = next(shapes, None)
        self._shape = _wkb
        if self._shapes is None and not (self.unnamed_axes or recognised_axes(names)):
            pairs = (n for n, cell in enumerate(data[0][: len(names)]) if angle_pair(decoded(cell)))
            if (found := next(pairs, None)) is not None:
                self._shapes = found
                self._shape = _pair_wkb
                self.crs = self.crs or "EPSG:4326"
        self.geometry_type = ogr.wkbNone if self._shapes is None else ogr.wkbUnknown

    def _header_cells(self, body: Rows, extension: str) -> list[str]:
        if self._header is None:
            width = max(map(len, body))
            return (
                ["x", "y", "z", *[""] * width][:width]
                if extension == ".xyz" and not self._numbered
                else [""] * width
            )
        header = list(self._cells.sample[self._header])
        if header[0].strip() == "#" and len(header) > len(body[0]):
            del header[0]
        header[0] = header[0].strip().lstrip("#\ufeff") or header[0]
        # R and pandas leave the column of row numbers out of the header.
        numbered = any(
            all(row[0].strip() == str(n) for n, row in enumerate(body, first)) for first in (0, 1)
        )
        if numbered and all(len(row) == len(header) + 1 and row[-1] for row in body):
            header.insert(0, "")
        return header

    def find(self, wanted: str) -> int | None:
        found = super().find(decoded(wanted))
        # Where QGIS misses the header, its dialog offers the columns by number.
        numbered = re.fullmatch(r"field_?([1-9]\d{0,4})", wanted, re.IGNORECASE)
        if found is None and numbered and int(numbered[1]) <= len(self.fields):
            return int(numbered[1]) - 1
        if found is None and self._numbered and folded(wanted) in _HEIGHTS:
            return 3
        return self._by_alias(decoded(wanted)) if found is None else found

    def _by_alias(self, wanted: str) -> int | None:
        """Find the only column that has this name without its unit, or in another header row."""
        names = [
            [decoded(name, self._page) for name in aliases]
            for aliases in self._aliases[: len(self.fields)]
        ]
        without_units = [[without_unit(aliases[0])] for aliases in names]
        for by_column in (without_units, names):
            found = [
                n
                for n, aliases in enumerate(by_column)
                if wanted.strip() and position(aliases, wanted) is not None
            ]
            if len(found) == 1:
                return found[0]
        return None

    def check_together(self, indices: Sequence[int]) -> None:
        if apart := self._sections.apart(indices):
            first, second = (self.names[index] for index in apart)
            raise InputError(
                f"'{self.name}' seems to hold two tables side by side, with '{first}' in one and "
                f"'{second}' in the other, so its rows do not belong together. Save each table on "
                "its own, and join them by their key. If it is one table, delete its empty or "
                "repeated column."
            )

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback
    ) -> Iterator[Batch]:
        self._log_layout(feedback)
        reader = RowReader(self._cells, self._start, self._width, self, self._page)
        for numbers, columns, done in reader.columns(feedback):
            shapes = None
            if geometry and self._shapes is not None:
                shapes = list(map(self._shape, columns[self._shapes]))
            yield Batch(np.array(numbers), shapes, [self._text(columns[i]) for i in indices])
            feedback.progress(min(done, 1))
        if self._guessed and not self._declared:
            feedback.warn(
                f"'{self.name}' is not UTF-8, and its text was read as "
                f"{self._page or local_page()}. If letters look wrong, save it as 'CSV UTF-8'. "
                "Numbers are not affected."
            )

    def _log_layout(self, feedback: Feedback) -> None:
        kind = f"{self._cells.format.name} {self._cells.description}"
        header = "no header" if self._header is None else f"its header in row {self._header + 1}"
        above = enumerate(self._cells.sample[: self._start])
        skipped = sum(filled(row) for index, row in above if index != self._header)
        notes = f" Skipped: {counted(skipped, 'row')} of titles, notes or units." if skipped else ""
        feedback.info(f"'{self.name}' is {kind}, and {header}.{notes}")
        for name, numbered in self._repeated:
            feedback.warn(f"'{self.name}' repeats the column '{name}': that one is '{numbered}'.")

    def _text(self, cells: Sequence[str]) -> Sequence[str]:
        text = "" if self._cells.is_ascii else "".join(cells)
        if text.isascii() or not (self._page or undecoded(text)):
            return cells
        self._guessed = True
        return [decoded(cell, self._page) for cell in cells]


def _lettered_axes(row: Sequence[str]) -> list[CoordinateColumns]:
    """Return the columns whose angles name their hemispheres."""
    letters = [
        found.hemisphere if is_datum(cell) and (found := angle(decoded(cell))) else ""
        for cell in row
    ]
    x, y = (
        [n for n, letter in enumerate(letters) if letter and letter in hemispheres]
        for hemispheres in ("EWO", "NS")
    )
    return [CoordinateColumns(x[0], y[0], True)] if len(x) == len(y) == 1 else []


def _pair_wkb(cell: str) -> bytes | None:
    place = angle_pair(decoded(cell))
    return struct.pack("<BIdd", 1, 1, *place) if place else None


def _wkb(cell: str) -> bytes | None:
    found = WKT.match(cell)
    if not found or not cell.isascii():
        return None
    try:
        with guarded(""):
            shape = present(ogr.CreateGeometryFromWkt(cell[found.start(1) :]))
            return bytes(shape.ExportToIsoWkb(ogr.wkbNDR))
    except InputError:
        return None
