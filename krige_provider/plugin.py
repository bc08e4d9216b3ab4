"""The plugin: adds the provider and the menu to QGIS, and takes them away again."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMessageLog
from qgis.PyQt import sip

from . import dependencies
from .provider import KrigeProvider
from .translation import load_translation


class KrigePlugin:
    """The plugin object. `iface` is None under `qgis_process`, which calls `initProcessing`."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._translator = load_translation()
        self._provider: KrigeProvider | None = None
        self.desktop: Any = None
        self._problem = dependencies.problem()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        if self._problem:
            QgsMessageLog.logMessage(self._problem, "Krige", Qgis.MessageLevel.Critical)
            if self._iface is None:
                print(self._problem, file=sys.stderr)
        self._provider = KrigeProvider(self._problem)
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._problem:
            self._iface.messageBar().pushCritical("Krige", self._problem)
            return
        from .desktop import Desktop

        self.desktop = Desktop(self._iface)

    def unload(self) -> None:
        if self.desktop is not None:
            self.desktop.remove()
            self.desktop = None
        if self._provider is not None:
            if not self._problem:
                _outlive_the_provider()
            # By id, as QGIS may have deleted the provider already when it shuts down.
            QgsApplication.processingRegistry().removeProvider("krige")
            self._provider = None


def _outlive_the_provider() -> None:
    """Let open dialogs and running tasks go on, under a provider that is never deleted."""
    from ..algorithms.instances import hand_over

    successor = KrigeProvider()
    sip.transferto(successor, successor)
    hand_over(successor)
