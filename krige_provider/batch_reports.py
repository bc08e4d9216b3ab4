"""Lets Processing's batch dialog list a run's report.

From QGIS 3.22 to at least 3.40, that dialog adds an HTML output to the results viewer without the
time that the viewer demands. The batch then ends in a TypeError, and its task never finishes.
"""

from __future__ import annotations

import inspect
import time
from typing import Any

from ..algorithms.convenience import convenience


class BatchReports:
    """Makes the viewer's time argument optional, from `mend` until `restore`."""

    def __init__(self) -> None:
        self._viewer: Any = None

    @convenience
    def mend(self) -> None:
        """Replace the viewer's method by one that supplies the time."""
        from processing.core.ProcessingResults import resultsList

        # Any other form of the method is left alone.
        if str(inspect.signature(resultsList.addResult)) == "(icon, name, timestamp, result)":
            self._viewer = resultsList
            resultsList.addResult = self._add_result

    def restore(self) -> None:
        """Give the viewer its own method back."""
        if self._viewer is not None and self._viewer.addResult == self._add_result:
            del self._viewer.addResult

    def _add_result(self, icon: Any, name: str, timestamp: Any = None, result: Any = None) -> None:
        original = type(self._viewer).addResult
        original(self._viewer, icon, name, timestamp or time.localtime(), result)
