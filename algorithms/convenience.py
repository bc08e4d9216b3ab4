"""Guards the code that reaches into Processing's dialogs, whose API QGIS calls unstable."""

from __future__ import annotations

import functools
from typing import Any, Callable, TypeVar

from qgis.core import Qgis, QgsMessageLog

Value = TypeVar("Value")


def convenience(function: Callable[..., Value]) -> Callable[..., Value | None]:
    """Have a function return None if it fails, and leave a note in the message log."""

    @functools.wraps(function)
    def guarded(*arguments: Any) -> Value | None:
        try:
            return function(*arguments)
        except Exception as error:  # a later QGIS may differ in any way
            QgsMessageLog.logMessage(
                f"A convenience of Krige's dialogs does not work in this QGIS, and was left out. "
                f"Results are not affected. ({function.__qualname__}: {error!r})",
                "Krige",
                Qgis.MessageLevel.Info,
            )
            return None

    return guarded
