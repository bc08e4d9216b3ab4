"""Splits lines whose cells are separated by spaces, even if some are blank or hold spaces.

If every line has as many words as the table has columns, the words are the cells. Otherwise the
columns lie between the positions that are blank in every line of the sample, and each word goes to
the column that it stands in. A line that fits neither way is ambiguous.
"""

from __future__ import annotations

import bisect
import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .header import find_header, is_datum, is_summary

_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WIDE_GAP = re.compile(r"\s{2,}|\t")


class Ambiguous(list[str]):
    """The words of a line that has too few to tell which column each belongs to."""


class TextColumn(NamedTuple):
    """The positions that a column takes up in a line, and where its numbers line up."""

    start: int
    end: int
    # Where its numbers start, end, have their decimal mark and have their middle. None for text.
    anchors: tuple[int, ...] | None


class SpacedLines:
    """The layout of a file, as its first lines show it."""

    def __init__(self, lines: Sequence[str]) -> None:
        lines = [line.rstrip().expandtabs() for line in lines]
        rows = list(map(words, lines))
        # Names with spaces shift the numbers, so those are put first to look for the header.
        header, self._start = find_header(
            [
                sorted(row, key=is_datum, reverse=True) if _has_data(row) else names(line)
                for row, line in zip(rows, lines)
            ]
        )
        body = [
            n
            for n in range(self._start, len(rows))
            if _has_data(rows[n]) and not is_summary(rows[n])
        ]
        counts = Counter(len(rows[n]) for n in body)
        self._width = counts.most_common(1)[0][0] if counts else 0
        self._columns: list[TextColumn] = []
        self._by_wide_gaps = self._texts_apart = False
        self.words_are_cells = True
        if not body:
            return
        title = "" if header is None else lines[header].replace("#", " ", 1)
        # The numbers of columns that the header could name.
        named = {self._width}
        if title:
            named = {len(split(title)) for split in (words, names, wide_cells)}
        columns = _columns([lines[n] for n in body], title, named)
        numbers = Counter(sum(map(is_datum, rows[n])) for n in body).most_common(1)[0][0]
        regular = len(counts) == 1 and bool(named & {self._width, self._width - 1})
        if regular and (self._width in named or len(columns) not in named):
            self._columns = columns if len(columns) == self._width else []
            has_text = not all(is_datum(word) for n in body for word in rows[n])
            self._texts_apart = has_text and not any(_has_narrow_gap(lines[n]) for n in body)
        elif len(columns) >= numbers and (
            not title or len(columns) in named or _is_header_of(title, columns)
        ):
            self._columns = columns
            self._width = len(columns)
            self.words_are_cells = False
        elif len(wide := {len(wide_cells(lines[n])) for n in body}) == 1 and wide <= named - {1}:
            self._width = min(wide)
            self._by_wide_gaps = True
            self.words_are_cells = False
        elif title:
            self._width = len(names(title))

    @property
    def description(self) -> str:
        return "with spaces between cells" if self.words_are_cells else "with aligned columns"

    def is_plain(self, text: str) -> bool:
        """Tell whether lines with the right number of words can be split at every space."""
        return self.words_are_cells and not (self._texts_apart and _has_narrow_gap(text))

    def cells(self, line: str, index: int) -> list[str]:
        """Return the cells of the line at this position in the file."""
        row = words(line)
        line = line.rstrip().expandtabs()
        if index < self._start:
            return self._heading(line, row)
        if len(row) == self._width and self.is_plain(line):
            return row
        if self._by_wide_gaps and len(cells := wide_cells(line)) == self._width:
            return cells
        if self._columns and (placed := self._by_position(line)):
            return placed
        if self._texts_apart or not self.words_are_cells:
            cells = wide_cells(line)
            if len(cells) == self._width:
                return cells
        return Ambiguous(row) if len(row) < self._width else row

    def _heading(self, line: str, row: list[str]) -> list[str]:
        mark = ["#"] if row[:1] == ["#"] else []
        line = line.replace("#", " ", len(mark))
        for split in (wide_cells, names, words):
            if len(cells := split(line)) == self._width:
                return mark + cells
        placed = self._placed(line) if self._columns else []
        if placed and (
            not self.words_are_cells
            or (_is_header_of(line, self._columns) and max(map(len, placed)) == 1)
        ):
            return [" ".join(word[0] for word in cell) for cell in placed]
        return row

    def _placed(self, line: str) -> list[list[re.Match[str]]]:
        """Return the words of a line that stand in each column."""
        borders = [(a.end + b.start) / 2 for a, b in zip(self._columns, self._columns[1:])]
        found: list[list[re.Match[str]]] = [[] for _ in self._columns]
        for word in _WORD.finditer(line):
            found[bisect.bisect(borders, (word.start() + word.end()) / 2)].append(word)
        return found

    def _by_position(self, line: str) -> list[str] | None:
        """Return a line's cells, or None if a number does not line up with its column."""
        found = self._placed(line)
        for column, cell in zip(self._columns, found):
            if cell and column.anchors:
                lined_up = any(
                    a == b
                    for a, b in zip(_anchors(cell[0].start(), cell[-1].end(), line), column.anchors)
                )
                if not lined_up or sum(is_datum(word[0]) for word in cell) > 1:
                    return None
        return [" ".join(word[0].strip('"') for word in cell) for cell in found]


def words(line: str) -> list[str]:
    """Return a line's words. Quotes keep several together."""
    return (
        next(csv.reader([" ".join(line.split())], delimiter=" ")) if '"' in line else line.split()
    )


def names(line: str) -> list[str]:
    """Return a header's words, each with the unit in brackets that follows it."""
    found: list[str] = []
    for word in words(line):
        inside = found and sum(map(found[-1].count, "([")) > sum(map(found[-1].count, ")]"))
        if inside or (found and word[:1] in ("(", "[") and found[-1][0:1] not in "(["):
            found[-1] += f" {word}"
        else:
            found.append(word)
    return found


def wide_cells(line: str) -> list[str]:
    """Return what stands between runs of two spaces or more."""
    return [cell.strip('"') for cell in _WIDE_GAP.split(line.strip())] if line.strip() else []


def _has_narrow_gap(text: str) -> bool:
    """Look for a single space between words. A pattern would take longer than all the reading."""
    letters = np.frombuffer(text.encode("utf-8", "replace"), np.uint8)
    return bool(((letters[1:-1] == 32) & (letters[:-2] > 32) & (letters[2:] > 32)).any())


def _has_data(row: Sequence[str]) -> bool:
    return sum(map(is_datum, row)) >= 2


def _columns(body: Sequence[str], title: str, named: set[int]) -> list[TextColumn]:
    """Return the columns of these lines.

    If their number does not fit the header, the header decides which to join or add.
    """
    spans = _spans(body)
    if title:
        joined: list[tuple[int, int]] = []
        for start, end in _spans([*body, title]):
            has_name, has_cells = (
                any(line[start:end].strip() for line in lines) for lines in ([title], body)
            )
            lacking = not (has_name and has_cells) or (
                joined and not _filled(body, title, *joined[-1])
            )
            if (
                joined
                and lacking
                and start - joined[-1][1] == 1
                and not _both_numbers(body, joined[-1], (start, end))
            ):
                start = joined.pop()[0]
            joined.append((start, end))
        if len(spans) not in named or len(joined) == len(wide_cells(title)):
            spans = joined
    return [TextColumn(start, end, _usual_anchors(body, start, end)) for start, end in spans]


def _both_numbers(body: Sequence[str], *spans: tuple[int, int]) -> bool:
    return all(_usual_anchors(body, *span) for span in spans)


def _filled(body: Sequence[str], title: str, start: int, end: int) -> bool:
    return bool(title[start:end].strip()) and any(line[start:end].strip() for line in body)


def _spans(lines: Sequence[str]) -> list[tuple[int, int]]:
    taken = [" "] * max(map(len, lines))
    for line in lines:
        for word in _WORD.finditer(line):
            taken[word.start() : word.end()] = "x" * len(word[0])
    return [run.span() for run in re.finditer("x+", "".join(taken))]


def _is_header_of(title: str, columns: Sequence[TextColumn]) -> bool:
    """Tell whether a header stands over these columns, with no word over two of them."""
    inside = all(
        any(c.start <= w.start() and w.end() <= c.end for c in columns)
        for w in _WORD.finditer(title)
    )
    return inside and len(columns) >= len(wide_cells(title)) and len(title.split()) > 1


def _usual_anchors(body: Sequence[str], start: int, end: int) -> tuple[int, ...] | None:
    """Return the anchors that nearly all of a column's numbers share, and −1 for the others."""
    cells = [(line, line[start:end]) for line in body if line[start:end].strip()]
    numbers = sum(is_datum(cell.split()[0]) and len(cell.split()) == 1 for _, cell in cells)
    if 2 * numbers <= len(cells):
        return None
    found = [
        _anchors(start + len(cell) - len(cell.lstrip()), start + len(cell.rstrip()), line)
        for line, cell in cells
    ]
    usual = (Counter(positions).most_common(1)[0] for positions in zip(*found))
    return tuple(place if count >= 0.75 * len(found) else -1 for place, count in usual)


def _anchors(start: int, end: int, line: str) -> tuple[int, ...]:
    point = re.compile("[.,]").search(line, start, end)
    return start, end, point.start() if point else end, (start + end) // 2
