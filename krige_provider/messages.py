"""Krige's messages in the bar above the map: the last verdict, and offers with buttons."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any

from qgis.core import Qgis, QgsProject
from qgis.PyQt.QtCore import QObject, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QPushButton

from ..algorithms.compat import tr
from ..algorithms.verdicts import VERDICTS, Verdict

# The objects' names, by which the messages are found again. The bar deletes them when it pleases.
_VERDICT = "krigeVerdict"
_OFFER = "krigeOffer"
# QGIS's own message of a finished task comes after the layers, and would cover the verdict.
_PAUSE_MS = 300
_UNTIL_CLOSED = 0  # the duration of a message that stays


class Messages(QObject):
    """Shows at most one verdict and one offer. Both go when the project is closed."""

    def __init__(self, iface: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._bar = iface.messageBar()
        self._verdict: Verdict | None = None
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._show_verdict)
        VERDICTS.given.connect(self._take_verdict)
        QgsProject.instance().cleared.connect(self.clear)

    def offer(self, text: str, buttons: Mapping[str, Any]) -> None:
        """Show a text with buttons. Each title comes with the slot that its button calls."""
        self._push(_OFFER, text, Qgis.MessageLevel.Info, buttons)

    def warn(self, text: str) -> None:
        """Show a warning."""
        self._bar.pushWarning("Krige", text)

    @pyqtSlot()
    def clear(self) -> None:
        """Remove the verdict and the offer."""
        self._soon.stop()
        self._drop(_VERDICT)
        self._drop(_OFFER)

    @pyqtSlot(object)
    def _take_verdict(self, verdict: Verdict) -> None:
        self._drop(_VERDICT)
        self._verdict = verdict
        self._soon.start(_PAUSE_MS)

    @pyqtSlot()
    def _show_verdict(self) -> None:
        if (verdict := self._verdict) is not None:
            level = Qgis.MessageLevel.Success if verdict.good else Qgis.MessageLevel.Warning
            buttons = {tr("Open the report"): self._open_report} if verdict.report else {}
            self._push(_VERDICT, verdict.text, level, buttons)

    @pyqtSlot()
    def _open_report(self) -> None:
        if self._verdict is not None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(self._verdict.report))

    def _push(self, name: str, text: str, level: Any, buttons: Mapping[str, Any]) -> None:
        self._drop(name)
        message = self._bar.createMessage("Krige", html.escape(text, quote=False))
        message.setObjectName(name)
        for title, slot in buttons.items():
            button = QPushButton(title, message)
            button.clicked.connect(slot)
            message.layout().addWidget(button)
        self._bar.pushWidget(message, level, _UNTIL_CLOSED)

    def _drop(self, name: str) -> None:
        for item in self._bar.items():
            if item.objectName() == name:
                self._bar.popWidget(item)
