"""The plugin's menu and toolbar buttons. The workbench's code is loaded on its first use."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QObject, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices, QIcon
from qgis.PyQt.QtWidgets import QAction

from ..algorithms.base import ICONS
from ..algorithms.compat import tr
from ..algorithms.manual import page_url
from ..krige.errors import KrigeError
from .dialogs import open_dialog
from .example_data import ExampleData
from .messages import Messages
from .workbench.tasks import wait_for_dropped

_MENU = "&Krige"


class Menu(QObject):
    """Adds the entries, and owns the workbench's window."""

    def __init__(self, iface: Any, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self._iface = iface
        self._messages = messages
        self._examples = ExampleData(iface, self)
        self.window: Any = None
        self.actions: dict[str, Any] = {}
        self._add(
            name="krigeMakeMap",
            icon=QIcon(str(ICONS / "krige.svg")),
            title=tr("Make a &Map…"),
            tip=tr("Turn points into a finished map, with its error and a report"),
            slot=self._make_a_map,
        )
        self._add(
            name="krigeFillHoles",
            icon=QIcon(str(ICONS / "rasters.svg")),
            title=tr("&Fill Holes…"),
            tip=tr("Fill the holes in a DEM or another raster"),
            slot=self._fill_holes,
        )
        self._add(
            name="krigeWorkbench",
            icon=QIcon(str(ICONS / "workbench.svg")),
            title=tr("Variogram &Workbench…"),
            tip=tr("Shape a variogram model by hand, and see the map follow"),
            slot=self._show_workbench,
        )
        self._add(
            name="krigeExampleData",
            icon=QgsApplication.getThemeIcon("/mActionAddLayer.svg"),
            title=tr("Load &Example Data"),
            tip=tr("Add soil samples and a DEM with holes to the project"),
            slot=self._load_examples,
        )
        self._add(
            name="krigeHelp",
            icon=QgsApplication.getThemeIcon("/mActionHelpContents.svg"),
            title=tr("&Help"),
            tip=tr("Open the manual"),
            slot=self._open_manual,
        )
        for name in ("krigeMakeMap", "krigeWorkbench"):
            iface.addToolBarIcon(self.actions[name])

    def remove(self) -> None:
        """Close the workbench, and take the entries away."""
        if self.window is not None:
            self.window.close()
        wait_for_dropped()
        for action in self.actions.values():
            self._iface.removePluginMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)

    def _add(self, name: str, icon: QIcon, title: str, tip: str, slot: Any) -> None:
        action = QAction(icon, title, self)
        action.setObjectName(name)
        action.setStatusTip(tip)
        action.triggered.connect(slot)
        self._iface.addPluginToMenu(_MENU, action)
        self.actions[name] = action

    def _open(self, algorithm: str, parameters: dict[str, Any]) -> None:
        try:
            open_dialog(algorithm, parameters)
        except KrigeError as error:
            self._messages.warn(str(error))

    @pyqtSlot()
    def _make_a_map(self) -> None:
        self._open("krige:makemap", self._examples.map_parameters())

    @pyqtSlot()
    def _fill_holes(self) -> None:
        self._open("krige:fillholes", {})

    @pyqtSlot()
    def _load_examples(self) -> None:
        self._examples.show_samples()
        self._messages.offer(
            tr("Try the soil samples, or the DEM."),
            {tr("Make a map of zinc…"): self._map_zinc, tr("Fill the DEM…"): self._fill_the_dem},
        )

    @pyqtSlot()
    def _map_zinc(self) -> None:
        self._examples.show_samples()
        self._make_a_map()

    @pyqtSlot()
    def _fill_the_dem(self) -> None:
        self._open("krige:fillholes", {"INPUT": self._examples.show_dem()})

    @pyqtSlot()
    def _open_manual(self) -> None:
        QDesktopServices.openUrl(QUrl(page_url("README")))

    @pyqtSlot()
    def _show_workbench(self) -> None:
        if self.window is None:
            from .workbench.window import Workbench

            self.window = Workbench(self._iface.mainWindow(), self._iface.activeLayer())
            self.window.setWindowIcon(self.actions["krigeWorkbench"].icon())
            self.window.closed.connect(self._forget)
        self.window.setWindowState(self.window.windowState() & ~Qt.WindowState.WindowMinimized)
        self.window.show()
        self.window.raise_()
        self.window.activateWindow()

    @pyqtSlot()
    def _forget(self) -> None:
        self.window = None
