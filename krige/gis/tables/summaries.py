"""Takes the rows of totals and means out of a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from .header import Rows, is_bare_total, is_datum, is_summary, is_total

_LAST_ROWS = 40  # rows at the table's end that may be summaries

# Rows' numbers, their cells by column, and how much of the file has been read.
Columns = tuple[Sequence[int], Rows, float]


class Summaries:
    """Finds such rows below the data and, near the table's start, between groups.

    A label that many rows have, such as 'Total' beside 'Dissolved', is data.
    """

    def __init__(self, sample: Rows) -> None:
        self.skipped: list[tuple[int, str]] = []  # each one's number and label
        labels = list(map(is_summary, sample))
        end = max(
            (n for n, row in enumerate(sample) if not labels[n] and _has_data(row)), default=-1
        )
        plain = [row for row, label in zip(sample[: end + 1], labels) if not label]
        filled = Counter(n for row in plain for n, cell in enumerate(row) if cell.strip())
        self._always = [column for column, count in filled.items() if count == len(plain)]
        # A summary leaves cells blank that the data fill, or else comes once and at the end.
        complete = [
            (n, label)
            for n, (label, row) in enumerate(zip(labels, sample))
            if label and not self._has_blank(row)
        ]
        counts = Counter(label for _, label in complete)
        self._data = {label for n, label in complete if n < end or counts[label] > 1}
        self._subtotals = any(map(self._is_subtotal, sample[: max(end, 0)]))

    def without(self, blocks: Iterable[Columns]) -> Iterator[Columns]:
        """Yield the blocks without those rows. A block's last rows wait for the next block."""
        waiting: list[tuple[int, Sequence[str]]] = []
        done = 0.0
        for numbers, columns, done in blocks:
            if self._subtotals:
                numbers, columns = self._without_subtotals(numbers, columns)
            end = len(numbers)
            while end > max(len(numbers) - _LAST_ROWS, 0) and self._may_end(
                [c[end - 1] for c in columns]
            ):
                end -= 1
            if end:
                yield from _as_block(waiting, done)
                waiting = []
                whole = end == len(numbers)
                yield numbers[:end], columns if whole else [c[:end] for c in columns], done
            waiting += [(numbers[n], [c[n] for c in columns]) for n in range(end, len(numbers))]
        found = {number: (label, row) for number, row in waiting if (label := self._label(row))}
        counts = Counter(label for label, _ in found.values())
        found = {
            n: (label, row)
            for n, (label, row) in found.items()
            if counts[label] == 1 or self._has_blank(row)
        }
        # One last row that is labelled Max or N, and is complete, is more likely a site.
        if len(found) == 1 and not any(
            is_bare_total(label) or self._has_blank(row) for label, row in found.values()
        ):
            found = {}
        self.skipped += [(number, label) for number, (label, _) in found.items()]
        yield from _as_block(
            [(number, row) for number, row in waiting if number not in found], done
        )

    def _label(self, row: Sequence[str]) -> str:
        label = is_summary(row)
        return "" if label in self._data else label

    def _is_subtotal(self, row: Sequence[str]) -> bool:
        return is_total(self._label(row)) and self._has_blank(row)

    def _may_end(self, row: Sequence[str]) -> bool:
        return bool(self._label(row)) or not _has_data(row)

    def _has_blank(self, row: Sequence[str]) -> bool:
        return any(column >= len(row) or not row[column].strip() for column in self._always)

    def _without_subtotals(
        self, numbers: Sequence[int], columns: Rows
    ) -> tuple[Sequence[int], Rows]:
        kept = []
        for number, row in zip(numbers, zip(*columns)):
            if self._is_subtotal(row):
                self.skipped.append((number, is_summary(row)))
            else:
                kept.append((number, row))
        return next(_as_block(kept, 0), ((), (), 0))[:2]


def _has_data(row: Sequence[str]) -> bool:
    return sum(map(is_datum, row)) >= 2


def _as_block(rows: Sequence[tuple[int, Sequence[str]]], done: float) -> Iterator[Columns]:
    if rows:
        numbers, cells = zip(*rows)
        yield numbers, list(zip(*cells)), done
