"""Reads the rows of a table, without those that hold no data or cannot be understood."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ...errors import InputError
from ...feedback import Feedback, counted
from ..vectors.records import Layer, shortened
from .aligned import Ambiguous
from .encodings import decoded
from .formats import TextFormat
from .header import Rows, filled, is_datum, is_summary
from .summaries import Columns, Summaries

SAMPLE_ROWS = 300


class Block(NamedTuple):
    """A run of raw rows or, if the rows are known to be regular, their columns."""

    numbers: Sequence[int]
    done: float
    rows: Rows = ()
    columns: Rows = ()


class CellSource(Protocol):
    """A text file or a sheet."""

    sample: list[list[str]]  # the first rows
    separator: str  # empty for a sheet
    description: str
    format: TextFormat
    is_ascii: bool  # whether all the rows so far are known to be ASCII

    def blocks(self, start: int, width: int) -> Iterator[Block]: ...


class RowReader:
    """One pass over the rows from position `start` on. The header has `width` cells."""

    def __init__(
        self, cells: CellSource, start: int, width: int, layer: Layer, page: str | None
    ) -> None:
        self._cells = cells
        self._start = start
        self._width = width
        self._page = page
        self._name = layer.name
        self._named = len(layer.fields)
        body = [row for row in cells.sample[start:] if filled(row)]
        self._summaries = Summaries(body)
        numbers = (n for row in body for n, cell in enumerate(row) if is_datum(cell))
        self._last_number = max(numbers, default=0)
        self._short: list[int] = []
        self._ambiguous: list[int] = []

    def columns(self, feedback: Feedback) -> Iterator[Columns]:
        """Yield the rows in blocks, and then log what was skipped."""
        yield from self._summaries.without(self._blocks(feedback))
        self._log_skipped(feedback)

    def _blocks(self, feedback: Feedback) -> Iterator[Columns]:
        """Yield the rows that are not empty, and note the numbers of those with too few cells."""
        for block in self._cells.blocks(self._start, self._width):
            feedback.check()
            if block.columns:
                yield block.numbers, block.columns, block.done
                continue
            kept = list(map(filled, block.rows))
            rows = list(itertools.compress(block.rows, kept))
            numbers = list(itertools.compress(block.numbers, kept))
            if set(map(len, rows)) - {self._width}:
                known = [not self._is_ambiguous(row) for row in rows]
                self._ambiguous += (
                    number for number, is_known in zip(numbers, known) if not is_known
                )
                numbers = list(itertools.compress(numbers, known))
                rows = list(itertools.compress(rows, known))
                self._short += (n for n, row in zip(numbers, rows) if len(row) < self._named)
                rows = [self._padded(row, number) for row, number in zip(rows, numbers)]
            if rows:
                yield numbers, list(zip(*rows)), block.done

    def _is_ambiguous(self, row: Sequence[str]) -> bool:
        """Tell whether a short row of words may lack a number, and not only the last notes."""
        lacks_number = isinstance(row, Ambiguous) and len(row) <= self._last_number
        return lacks_number and not is_summary(row)

    def _log_skipped(self, feedback: Feedback) -> None:
        summaries = dict(self._summaries.skipped)
        if note := self._cells.format.skipped():
            feedback.info(note)
        if summaries:
            listed = ", ".join(
                f"'{shortened(decoded(label, self._page))}' in row {n}"
                for n, label in list(summaries.items())[:5]
            )
            feedback.warn(
                f"Skipped {counted(len(summaries), 'row')} of totals or statistics in "
                f"'{self._name}': {listed}."
            )
        if self._ambiguous:
            feedback.warn(
                f"Skipped {counted(len(self._ambiguous), 'row')} of '{self._name}' with too few "
                f"cells to tell which is missing, first row {self._ambiguous[0]}. Write NA in "
                "blank cells, or line up the columns."
            )
        if count := len(set(self._short) - summaries.keys()):
            feedback.warn(
                f"'{self._name}' has {counted(count, 'row')} with fewer cells than columns. The "
                "last cells were taken to be empty."
            )

    def _padded(self, row: Sequence[str], number: int) -> Sequence[str]:
        if filled(row[self._width :]) and not is_summary(row) and any(map(is_datum, row)):
            raise InputError(
                f"Row {number} of '{self._name}' has {len(row)} cells, but there are "
                f"{counted(self._width, 'column')}. Put quotes around cells that hold the "
                "separator, such as a decimal comma or a space, or name every column in the header."
            )
        return [*row[: self._width], *[""] * (self._width - len(row))]
