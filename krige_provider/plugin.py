"""The plugin: adds its translation, provider and menu to QGIS, and takes them away again."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsSettings
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from . import dependencies
from .provider import KrigeProvider

_TRANSLATIONS = Path(__file__).parent.parent / "resources" / "i18n"


class KrigePlugin:
    """The plugin object. `iface` is None under `qgis_process`, which calls `initProcessing`."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._translator = load_translation()
        self._provider: KrigeProvider | None = None
        self.desktop: Any = None
        self._problem = dependencies.problem()

    def initProcessing(self) -> None:
        """Add the provider, once. If a package is missing, log that."""
        if self._provider is not None:
            return
        if self._problem:
            QgsMessageLog.logMessage(self._problem, "Krige", Qgis.MessageLevel.Critical)
            if self._iface is None:
                print(self._problem, file=sys.stderr)
        self._provider = KrigeProvider(self._problem)
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        """Add the provider and the menu, or show what keeps Krige from running."""
        self.initProcessing()
        if self._problem:
            self._iface.messageBar().pushCritical("Krige", self._problem)
            return
        from .desktop import Desktop

        self.desktop = Desktop(self._iface)

    def unload(self) -> None:
        """Remove all that the plugin has added."""
        if self.desktop is not None:
            self.desktop.remove()
            self.desktop = None
        if self._provider is not None:
            if not self._problem:
                _outlive_the_provider()
            # By id, as QGIS may have deleted the provider already when it shuts down.
            QgsApplication.processingRegistry().removeProvider("krige")
            self._provider = None


def load_translation(folder: Path = _TRANSLATIONS) -> QTranslator | None:
    """Install krige_<locale>.qm. It stays active while the caller keeps the translator."""
    settings = QgsSettings()
    locale = QLocale.system().name()
    if settings.value("locale/overrideFlag", False, type=bool):
        locale = settings.value("locale/userLocale", locale, type=str)
    translator = QTranslator()
    # Qt falls back from krige_pt_BR to krige_pt by itself.
    if not translator.load(f"krige_{locale}", str(folder)):
        return None
    QCoreApplication.installTranslator(translator)
    return translator


def _outlive_the_provider() -> None:
    """Let open dialogs and running tasks go on, under a provider that is never deleted."""
    from ..algorithms.instances import hand_over

    successor = KrigeProvider()
    sip.transferto(successor, successor)
    hand_over(successor)
