"""Runs inside QGIS: follows the README's steps, and saves two windows in the working folder."""

import os
import time
import traceback
from typing import Callable

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QPushButton, QToolBar
from qgis.utils import iface, plugins


def wait(done: Callable[[], object], seconds_more: float = 1.5) -> None:
    while not done():
        QApplication.processEvents()
        time.sleep(0.02)
    if seconds_more:
        end = time.monotonic() + seconds_more
        wait(lambda: time.monotonic() > end, 0)


def take() -> None:
    window, menu = iface.mainWindow(), plugins["krige_qgis"].desktop.menu
    window.resize(1180, 700)
    menu.actions["krigeExampleData"].trigger()
    samples = iface.activeLayer()
    iface.messageBar().currentItem().findChild(QPushButton).click()
    dialog = window.findChild(QgsProcessingAlgorithmDialogBase)
    dialog.runButton().click()
    wait(lambda: QgsProject.instance().mapLayersByName("zinc"))
    dialog.close()
    for part in (*window.findChildren(QDockWidget), *window.findChildren(QToolBar)):
        kept = ("Layers", "mFileToolBar", "mMapNavToolBar")
        part.setVisible(part.objectName() in kept or part.parent() is not window)
    window.statusBar().hide()
    window.resizeDocks([window.findChild(QDockWidget, "Layers")], [270], Qt.Orientation.Horizontal)
    wait(lambda: True)
    iface.mapCanvas().setExtent(samples.extent().buffered(450))
    iface.mapCanvas().refresh()
    wait(lambda: not iface.mapCanvas().isDrawing())
    window.grab().save("desktop.png")

    iface.setActiveLayer(samples)
    menu.actions["krigeWorkbench"].trigger()
    bench = menu.window
    wait(lambda: not bench.session.activity)
    for box, text in ((bench.source.field, "zinc"), (bench.source.transform, "Logarithm")):
        box.setCurrentText(text)
        box.activated.emit(box.currentIndex())
        wait(lambda: not bench.session.activity)
    bench.resize(1090, 800)
    wait(lambda: not (bench.session.activity or QgsApplication.taskManager().countActiveTasks()))
    bench.grab().save("workbench.png")


def take_and_end() -> None:
    try:
        take()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    # An orderly exit would ask whether to save the project.
    os._exit(0)


QTimer.singleShot(1000, take_and_end)
