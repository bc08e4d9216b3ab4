"""What a run asks of the desktop. Runs have threads of their own, so they ask by signals."""

from __future__ import annotations

import html
import os
import threading
from collections.abc import Iterable

from qgis import utils
from qgis.core import Qgis, QgsApplication, QgsDataProvider, QgsProject
from qgis.PyQt.QtCore import QObject, QTimer, QUrl, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QPushButton

from .compat import tr
from .sources import file_of

_VERDICT, _PAUSE_MS = "krigeVerdict", 300
# In seconds. A script may run Krige on a thread while its main thread handles no events.
_PATIENCE = 10


class Desktop(QObject):
    """Lives on the main thread, where its slots run."""

    _replaced = pyqtSignal(list, object)
    judged = pyqtSignal(str, bool, str)

    def __init__(self) -> None:
        super().__init__()
        if application := QgsApplication.instance():
            self.moveToThread(application.thread())
        self._replaced.connect(self._reopen)
        self.judged.connect(self._show_verdict)
        QgsProject.instance().cleared.connect(self._drop_verdict)

    def reopen(self, paths: list[str]) -> None:
        """Have the layers of these replaced files read the new ones, and wait until they do.

        QGIS deadlocks if one thread opens a GeoPackage while another reloads it.
        """
        done = threading.Event()
        self._replaced.emit(paths, done)
        if paths:
            done.wait(_PATIENCE)

    @pyqtSlot(list, object)
    def _reopen(self, paths: list[str], done: threading.Event) -> None:
        try:
            self._drop_verdict()
            _reload(_real(paths))
        finally:
            done.set()

    @pyqtSlot(str, bool, str)
    def _show_verdict(self, text: str, good: bool, report: str) -> None:
        # QGIS's own message of a finished task comes after the layers, and would cover this one.
        QTimer.singleShot(_PAUSE_MS, lambda: self._push(text, good, report))

    def _drop_verdict(self) -> None:
        for item in utils.iface.messageBar().items() if utils.iface is not None else ():
            if item.objectName() == _VERDICT:
                utils.iface.messageBar().popWidget(item)

    def _push(self, text: str, good: bool, report: str) -> None:
        if utils.iface is None:
            return
        bar = utils.iface.messageBar()
        message = bar.createMessage("Krige", html.escape(text, quote=False))
        message.setObjectName(_VERDICT)
        button = QPushButton(tr("Open the report"), message)
        button.clicked.connect(lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(report)))
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Success if good else Qgis.MessageLevel.Warning, 0)


def _reload(files: set[str]) -> None:
    """A layer keeps reading the file that it opened, even when another has taken its name."""
    for layer in QgsProject.instance().mapLayers().values():
        reopens = layer.providerType() in ("gdal", "ogr") and not layer.isEditable()
        if reopens and _real([file_of(layer)]) & files:
            layer.dataProvider().reloadData()
            options = QgsDataProvider.ProviderOptions()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
            layer.triggerRepaint()


def _real(paths: Iterable[str | None]) -> set[str]:
    return {os.path.normcase(os.path.realpath(path)) for path in paths if path}


DESKTOP = Desktop()
