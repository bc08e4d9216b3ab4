"""A main window for the plugin, and waiting for what happens in it."""

import time

from qgis.core import QgsApplication, QgsLayerTreeModel, QgsProject
from qgis.gui import QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QMainWindow


class Interface(QObject):
    """As much of QGIS's main window as the plugin and Processing's dialogs use."""

    def __init__(self):
        super().__init__()
        self.window, self.active = QMainWindow(), None
        self.menu, self.toolbar = (
            self.window.menuBar().addMenu("Plugins"),
            self.window.addToolBar(""),
        )
        bar, canvas, tree = QgsMessageBar(), QgsMapCanvas(), QgsLayerTreeView()
        tree.setModel(QgsLayerTreeModel(QgsProject.instance().layerTreeRoot(), tree))
        self.addToolBarIcon = self.toolbar.addAction
        self.removeToolBarIcon = self.toolbar.removeAction
        self.addPluginToMenu = lambda _, action: self.menu.addAction(action)
        self.removePluginMenu = lambda _, action: self.menu.removeAction(action)
        self.mainWindow, self.messageBar = lambda: self.window, lambda: bar
        self.mapCanvas, self.layerTreeView = lambda: canvas, lambda: tree
        self.activeLayer, self.browserModel = lambda: self.active, lambda: None
        self.setActiveLayer = lambda layer: setattr(self, "active", layer)


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        QTest.qWait(5)
        time.sleep(0.005)  # qWait keeps the GIL from the tasks


def no_tasks():
    return not QgsApplication.taskManager().countActiveTasks()
