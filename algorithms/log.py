"""Passes what a job says on to Processing."""

from __future__ import annotations

import threading
from typing import Any, Callable

from qgis.core import QgsApplication

from ..krige.feedback import Feedback


def has_dialogs() -> bool:
    """Tell whether users know a parameter by its label. In `qgis_process` they know its name."""
    return bool(QgsApplication.platform() != "qgis_process")


class ProcessingLog(Feedback):
    """Writes to Processing's log, which escapes HTML by itself, and keeps the last verdict."""

    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback
        self.reworded: Callable[[str], str] = str
        self.verdict = ""
        self.good = False
        # qgis_process learns of Ctrl-C from an event, which it handles only as it draws progress.
        self._polls = not has_dialogs()

    def info(self, message: str) -> None:
        self._feedback.pushInfo(self.reworded(message))

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(self.reworded(message))

    def conclude(self, verdict: str, good: bool) -> None:
        self.verdict = self.reworded(verdict)
        self.good = good

    def progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        if self._polls and threading.current_thread() is threading.main_thread():
            QgsApplication.processEvents()
        return bool(self._feedback.isCanceled())
