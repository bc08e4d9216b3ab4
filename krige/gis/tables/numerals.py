"""Numbers that are written as text, with either decimal mark and any thousands separator."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arrays import FloatArray, IntArray
from ...errors import InputError
from ...remedies import advised, if_unset
from .angles import angle, bearing, grid_coordinate
from .non_detects import detection_limit, exceeded_limit

MARKS = {"point": ".", "comma": ","}
ABSENT = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "*"))

_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])(?:\d{2,3}\1)*\d{3}(?:(?!\1)([.,])\d*)?")


class Numeral(NamedTuple):
    """A number and its decimal mark. If `doubtful`, the mark may be a thousands separator."""

    value: float
    mark: str = ""
    doubtful: bool = False


def numeral(text: str) -> Numeral | None:
    """Read one number; None for anything else."""
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return None  # 10² is not 102
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = text.strip()
    plain = _PLAIN.fullmatch(text)
    grouped = _GROUPED.fullmatch(text)
    if plain:
        return Numeral(float(text.replace(",", ".")), plain[1] or plain[2] or "", bool(grouped))
    if not grouped:
        return None
    mark = grouped[2] or {".": ",", ",": "."}.get(grouped[1], "")
    return Numeral(float(text.replace(grouped[1], "").replace(",", ".")), mark)


def marks_in(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells use unambiguously."""
    return {n.mark for n in map(numeral, cells) if n and n.mark and not n.doubtful}


class NumberFormat(NamedTuple):
    """Evidence from the rest of a layer on how to read numbers such as 1,234 and 1.234."""

    marks: frozenset[str] = frozenset()  # the decimal marks that it shows
    usual_point: bool = True  # False where decimal commas are just as likely
    firm_point: bool = False  # a workbook stores its numbers with a point, whatever it shows


class NumberColumn:
    """Reads a column in batches, and decides at the end what ambiguous separators meant."""

    def __init__(
        self,
        number_format: NumberFormat,
        decimal: str = "automatic",
        non_detects: bool = False,
        angles: str = "",
    ) -> None:
        """`angles` is 'degrees' for an axis that is named so, 'plane' for another, or 'bearing'."""
        self._non_detects = non_detects
        self._angles = angles
        self.hemispheres: set[str] = set()  # of the angles, with '' for one that names none
        self.below_rows: list[int] = []  # the non-detects, which are read as their limits
        self.unlimited_rows: list[int] = []  # those that state none
        self.above_rows: list[int] = []  # values such as >20, which are read as their limits too
        self._number_format = number_format
        self._given = MARKS.get(decimal)
        self._marks: set[str] = set()
        self._ambiguous_rows: dict[str, list[IntArray]] = {".": [], ",": []}
        self._first_ambiguous: dict[str, tuple[str, int, float]] = {}
        self._count = 0
        self._small_integers = False
        self.unread = 0  # cells that are neither empty nor a finite number
        self.examples: dict[str, int] = {}  # some of those, with their ids

    def read(self, cells: Sequence[str], ids: IntArray | range) -> FloatArray:
        """Return a batch's values, NaN where there is none. `settle` may yet correct them."""
        values = self._all_at_once(cells)
        if values is None:
            values = self._one_by_one(cells, ids)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            values[row] = np.nan
            if (text := cells[row].strip()) and not (
                self._non_detects and detection_limit(text) == ""
            ):
                self.unread += 1
                if len(self.examples) < 3:
                    self.examples.setdefault(text, int(ids[row]))
        self._count += len(cells)
        return values

    def _all_at_once(self, cells: Sequence[str]) -> FloatArray | None:
        """Convert plain numbers quickly. Return None if any cell needs a closer look."""
        joined = "".join(cells)
        if "_" in joined or ("." in joined and "." not in self._marks):
            return None
        if "," in joined:
            if self._marks != {","}:
                return None
            cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
        return None

    def _one_by_one(self, cells: Sequence[str], ids: IntArray | range) -> FloatArray:
        values = [math.nan] * len(cells)
        ambiguous: dict[str, list[int]] = {".": [], ",": []}
        for row, cell in enumerate(cells):
            if "." in self._marks and "_" not in cell:
                try:
                    values[row] = float(cell)
                    continue
                except ValueError:
                    pass
            found = cell and (
                numeral(cell) or self._angle(cell) or self._limit(cell, self._count + row)
            )
            if not found:
                continue
            values[row] = found.value
            if found.doubtful:
                ambiguous[found.mark].append(self._count + row)
                if found.mark not in self._first_ambiguous:
                    self._first_ambiguous[found.mark] = cell.strip(), int(ids[row]), found.value
            elif found.mark:
                self._marks.add(found.mark)
            elif 100 <= abs(found.value) < 1000:
                self._small_integers = True
        for mark, rows in ambiguous.items():
            if rows:
                self._ambiguous_rows[mark].append(np.array(rows))
        return np.array(values, float)

    def _angle(self, cell: str) -> Numeral | None:
        if self._angles == "bearing":
            return None if (value := bearing(cell)) is None else Numeral(value)
        if self._angles == "plane" and (value := grid_coordinate(cell)) is not None:
            return Numeral(value)
        if not (self._angles and (found := angle(cell, packed=self._angles == "degrees"))):
            return None
        self.hemispheres.add(found.hemisphere)
        return Numeral(found.degrees)

    def _limit(self, cell: str, row: int) -> Numeral | None:
        if not self._non_detects:
            return None
        if exceeded := exceeded_limit(cell):
            found = numeral(exceeded)
            if found and math.isfinite(found.value):
                self.above_rows.append(row)
            return found
        written = detection_limit(cell)
        if written == "":
            self.unlimited_rows.append(row)
        found = numeral(written) if written else None
        if not found or not 0 < found.value < math.inf:
            return None
        self.below_rows.append(row)
        return found

    def settle(self, values: FloatArray, name: str, noun: str) -> list[str]:
        """Correct all the values that were read, in place. Return what had to be guessed."""
        guesses = []
        for mark, (text, place, plain) in self._first_ambiguous.items():
            message = (
                f"'{text}' in '{name}' ({noun} {place}) could be {plain:g} or {1000 * plain:.0f}"
            )
            decimal, guessed = self._decimal_mark(mark)
            if not decimal:
                raise InputError(
                    advised(f"{message}, and the other numbers do not tell which.", _mark_remedy())
                )
            if decimal != mark:
                rows = np.concatenate(self._ambiguous_rows[mark])
                values[rows] = np.round(1000 * values[rows])
                plain = round(1000 * plain)
            if guessed:
                guess = f"{message}. It was read as {plain:g}."
                guesses.append(advised(guess, _mark_remedy(), when="If that is wrong"))
        return guesses

    def _decimal_mark(self, doubtful: str) -> tuple[str | None, bool]:
        """Return the decimal mark for numbers with an ambiguous one, and whether it is a guess."""
        in_column, in_layer = self._marks, self._number_format.marks
        if self._number_format.firm_point and doubtful == ".":
            # Beside text with decimal commas, a stored 1.234 and a typed one look the same.
            return (self._given if (in_column or in_layer) == {","} else "."), False
        if self._number_format.firm_point:
            in_column, in_layer = in_column - {"."}, in_layer - {"."}
        if len(in_column) == 1:
            return min(in_column), False
        if self._given:
            return self._given, False
        if not in_column and len(in_layer) == 1:
            return min(in_layer), doubtful not in in_layer
        if doubtful == "." and (self._number_format.usual_point or in_column):
            return ".", self._small_integers and not (in_column or in_layer)
        return None, False


def _mark_remedy() -> str:
    by_option = if_unset("DECIMAL_MARK", "set DECIMAL_MARK to the point or the comma")
    return by_option or "write the numbers without a separator of thousands"
