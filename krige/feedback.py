"""How a computation reports progress and warnings, and learns that it should stop."""

from __future__ import annotations

import math
from numbers import Integral

from .errors import CancelledError


class Feedback:
    """Ignores everything. Each front end overrides the first five methods."""

    def info(self, message: str) -> None:
        """Say what was done."""

    def warn(self, message: str) -> None:
        """Say what was dropped, merged or guessed, or looks wrong."""

    def conclude(self, verdict: str, good: bool) -> None:
        """Say in a sentence or two how far the result can be trusted. QGIS shows the last one."""

    def progress(self, fraction: float) -> None:
        """Say how much of the work is done, from 0 to 1."""

    def cancelled(self) -> bool:
        """Tell whether the user asked to stop. Called from any thread."""
        return False

    def check(self) -> None:
        """Raise if the user asked to stop."""
        if self.cancelled():
            raise CancelledError("The run was cancelled. Nothing was written.")

    def part(self, start: float, end: float) -> Feedback:
        """Return the feedback for a step that covers `start` to `end` of the progress."""
        return RecordingFeedback(self, start, end)


class RecordingFeedback(Feedback):
    """Passes everything on, and keeps the messages for a report."""

    def __init__(self, parent: Feedback, start: float = 0.0, end: float = 1.0) -> None:
        self._parent = parent
        self._start = start
        self._end = end
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def info(self, message: str) -> None:
        self.notes.append(message)
        self._parent.info(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._parent.warn(message)

    def conclude(self, verdict: str, good: bool) -> None:
        self._parent.conclude(verdict, good)

    def progress(self, fraction: float) -> None:
        self._parent.progress(self._start + fraction * (self._end - self._start))

    def cancelled(self) -> bool:
        return self._parent.cancelled()


class WarnOnceFeedback(RecordingFeedback):
    """Drops notes and gives each warning once, for repeated or intermediate steps."""

    def info(self, message: str) -> None:
        pass

    def conclude(self, verdict: str, good: bool) -> None:
        pass

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            super().warn(message)


class CancelOnlyFeedback(Feedback):
    """Passes on only cancellation, for worker threads and trial runs."""

    def __init__(self, parent: Feedback) -> None:
        self._parent = parent
        self.stopped = False

    def cancelled(self) -> bool:
        return self.stopped or self._parent.cancelled()


SILENT = Feedback()


def counted(number: int, noun: str) -> str:
    """Return '1 point' or '1,200 points'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number(value: float, digits: int = 3) -> str:
    """Write a number for reading: whole above 1,000, else to a few significant digits."""
    if isinstance(value, Integral):
        return f"{value:,}"
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Return '12%', or 'under 1%' for a share that would be rounded to nothing."""
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
