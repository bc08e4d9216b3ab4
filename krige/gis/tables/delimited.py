"""Reads the rows of a text file, whatever separates its cells."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...errors import InputError
from .aligned import SpacedLines
from .encodings import unicode_form
from .formats import TextFormat, format_of
from .header import Rows, find_header, is_datum, usual_width
from .rows import SAMPLE_ROWS, Block

_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}
_BLOCK_LETTERS = 1 << 18  # characters that are read at once
# A polygon's WKT can exceed the default. The limit is process-wide, so it is never lowered.
csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))


class Delimited:
    """The rows of an open file, numbered as a spreadsheet would show them."""

    def __init__(self, file: io.BufferedReader, name: str) -> None:
        self._name = name
        self._size = os.fstat(file.fileno()).st_size
        start = file.peek(4096)[:4096]
        codec = unicode_form(start)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"SQLite format")):
            raise InputError(
                f"'{name}' is a workbook, a database or an archive, and not text. Give it its "
                "true extension, or save it as CSV."
            )
        errors = "surrogateescape" if codec == "utf-8-sig" else "replace"
        self._file = io.TextIOWrapper(file, codec, errors)
        lines = list(itertools.islice(self._file, 50))
        lines += self._file.readlines(1 << 16)[: SAMPLE_ROWS - 50]
        self.format = format_of(list(TextFormat().lines(lines, 0)))
        lines = list(self.format.lines(lines, 0))
        declared = (
            re.fullmatch(r'"?sep=([;\t,| ])"?\s*', lines[0], re.IGNORECASE) if lines else None
        )
        self.is_ascii = True
        self._spaced = functools.cache(lambda: SpacedLines(lines))
        self.separator = declared[1] if declared else self._likely_separator(lines)
        self.sample = self._rows(lines, self.separator)
        if self.format.header:
            index, names = self.format.header
            self.sample[index] = names
        self.description = (
            self._spaced().description
            if self.separator == " "
            else f"with {_SEPARATORS[self.separator]} between cells"
        )

    def blocks(self, start: int, width: int) -> Iterator[Block]:
        """Yield the rows from position `start` on."""
        self._file.seek(0)
        separator = self.separator
        number = start + 1
        for _ in itertools.islice(self._reader(self._file, separator, 0), start):
            pass
        while lines := self._file.readlines(_BLOCK_LETTERS):
            done = self._file.buffer.tell() / max(self._size, 1)
            columns = self._split(lines, width)
            if columns:
                yield Block(range(number, number + len(lines)), done, columns=columns)
                number += len(lines)
                continue
            self.is_ascii = False  # a quoted row may run on beyond the lines that were seen
            if separator == " ":
                rows = list(self._reader(lines, separator, number - 1))
            else:
                rows = self._quoted_rows(lines, number, width)
            yield Block(range(number, number + len(rows)), done, rows=rows)
            number += len(rows)

    def _quoted_rows(self, lines: list[str], number: int, width: int) -> list[list[str]]:
        # A quoted line break may carry the last row on beyond these lines.
        reader = self._reader(itertools.chain(lines, self._file), self.separator, number - 1)
        rows = []
        for row in reader:
            rows.append(row)
            if reader.line_num >= len(lines):
                break
        if reader.line_num > len(rows):
            self._check_quotes(rows, number, width)
        return rows

    def _split(self, lines: list[str], width: int) -> list[list[str]] | None:
        """Return the columns of regular lines without quotes, or else None.

        This is several times as fast as the csv module.
        """
        separator = self.separator
        text = "".join(lines)
        self.is_ascii &= text.isascii()
        if self.format.rewrites(text):
            return None
        if separator == " ":
            if not self._spaced().is_plain(text):
                return None
            lines = [" ".join(line.split()) + "\n" for line in lines]
            text = "".join(lines)
        if '"' in text or "\0" in text or "\x1a" in text or not text.endswith("\n"):
            return None
        counts = set(map(str.count, lines, itertools.repeat(separator)))
        if counts != {width - 1} or separator * (width - 1) + "\n" in lines:
            return None
        cells = text[:-1].replace("\n", separator).split(separator)
        return [cells[column::width] for column in range(width)]

    def _check_quotes(self, rows: Rows, first: int, width: int) -> None:
        """Refuse a stray quote, which would swallow the rows after it."""
        for number, row in enumerate(rows, first):
            for line in (line for cell in row for line in cell.split("\n")[1:3]):
                cells = line.split(self.separator)
                if len(cells) == width and sum(map(is_datum, cells)) >= 2:
                    raise InputError(
                        f"A quote in row {number} of '{self._name}' is not closed, and hides the "
                        "rows after it. Close it, or remove it."
                    )

    def _likely_separator(self, lines: Sequence[str]) -> str:
        def score(separator: str) -> tuple[bool, int]:
            rows = self._rows(lines, separator)
            width = usual_width(rows)
            if width < 2:
                return False, int(any(len(row) > 1 for row in rows))
            header, _ = find_header(rows)
            named = header is not None and len(rows[header]) == width
            return named, sum(1 + sum(map(is_datum, row)) for row in rows if len(row) == width)

        text = "".join(lines)
        merits = {mark: score(mark) for mark in ";\t,|" if mark in text}
        # Spaces also stand inside cells, so they count only where nothing else makes a table.
        if not any(named for named, _ in merits.values()) and (" " in text or not merits):
            merits[" "] = score(" ")
        return max(merits, key=merits.__getitem__)

    def _rows(self, lines: Sequence[str], separator: str) -> list[list[str]]:
        return list(self._cells(lines, separator, 0))

    def _reader(self, lines: Iterable[str], separator: str, first: int) -> Any:
        return self._cells(self.format.lines(lines, first), separator, first)

    def _cells(self, lines: Iterable[str], separator: str, first: int) -> Any:
        if separator == " ":
            return map(self._spaced().cells, lines, itertools.count(first))
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
