"""The plugin's menu and toolbar buttons. The workbench's code is loaded on its first use."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..algorithms.base import ICONS
from ..algorithms.compat import tr
from ..algorithms.manual import page_url
from ..krige.errors import KrigeError
from .dialogs import open_dialog
from .example_data import example_parameters, load_example_data
from .workbench.tasks import wait_for_dropped

_MENU = "&Krige"


class Menu:
    """Adds the entries, and owns the workbench's window."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.window: Any = None
        self.actions: dict[str, Any] = {}
        themed = QgsApplication.getThemeIcon
        for name, icon, title, tip, act in (
            (
                "krigeMakeMap",
                QIcon(str(ICONS / "krige.svg")),
                tr("Make a &Map…"),
                tr("Turn points into a finished map, with its error and a report"),
                lambda: self._open("krige:makemap"),
            ),
            (
                "krigeFillHoles",
                QIcon(str(ICONS / "rasters.svg")),
                tr("&Fill Holes…"),
                tr("Fill the holes in a DEM or another raster"),
                lambda: self._open("krige:fillholes"),
            ),
            (
                "krigeWorkbench",
                QIcon(str(ICONS / "workbench.svg")),
                tr("Variogram &Workbench…"),
                tr("Shape a variogram model by hand, and see the map follow"),
                self._show_workbench,
            ),
            (
                "krigeExampleData",
                themed("/mActionAddLayer.svg"),
                tr("Load &Example Data"),
                tr("Add soil samples and a DEM with holes to the project"),
                self._load_examples,
            ),
            (
                "krigeHelp",
                themed("/mActionHelpContents.svg"),
                tr("&Help"),
                tr("Open the manual"),
                lambda: QDesktopServices.openUrl(QUrl(page_url("README"))),
            ),
        ):
            self._add(name, QAction(icon, title, iface.mainWindow()), tip, act)
        for name in ("krigeMakeMap", "krigeWorkbench"):
            iface.addToolBarIcon(self.actions[name])

    def _add(self, name: str, action: Any, tip: str, act: Callable[[], Any]) -> None:
        action.setObjectName(name)
        action.setStatusTip(tip)
        action.triggered.connect(lambda: act())
        self._iface.addPluginToMenu(_MENU, action)
        self.actions[name] = action

    def _open(self, algorithm: str) -> None:
        try:
            open_dialog(algorithm, example_parameters(algorithm, self._iface.activeLayer()))
        except KrigeError as error:
            self._iface.messageBar().pushWarning("Krige", str(error))

    def _load_examples(self) -> None:
        samples = load_example_data(self._iface.mapCanvas())
        self._iface.setActiveLayer(samples)
        bar, identity = self._iface.messageBar(), samples.id()
        message = bar.createMessage("Krige", tr("The example is 155 soil samples along a river."))
        button = QPushButton(tr("Make a map of zinc…"), message)

        def make_map() -> None:
            self._iface.setActiveLayer(QgsProject.instance().mapLayer(identity))
            self._open("krige:makemap")
            bar.popWidget(message)

        button.clicked.connect(make_map)
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Info, 0)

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

    def _forget(self) -> None:
        self.window = None

    def remove(self) -> None:
        if self.window is not None:
            self.window.close()
        wait_for_dropped()
        for action in self.actions.values():
            self._iface.removePluginMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            action.deleteLater()
