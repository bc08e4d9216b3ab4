"""What a user does in QGIS. The generators among these wait, so call them with `yield from`."""

import gc
import os
import time
from pathlib import Path

from qgis import core, utils
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import QThreadPool, QTimer
from qgis.PyQt.QtWidgets import QAction, QApplication, QPushButton, QTextEdit
from qgis.utils import iface

PLUGIN = "krige_qgis"
DATA = Path(os.environ["KRIGE_DATA"])
PATIENCE_SECONDS = 90


def until(condition):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "It never happened."
        yield
    return value


def pause(seconds):
    end = time.monotonic() + seconds
    yield from until(lambda: time.monotonic() > end)


def no_tasks():
    return not QgsApplication.taskManager().countActiveTasks()


def install_the_zip():
    import pyplugin_installer

    pyplugin_installer.instance().installFromZipFile(os.environ["KRIGE_ZIP"])
    assert PLUGIN in utils.active_plugins
    iface.messageBar().clearWidgets()
    yield


def idle():
    """End the worker threads, as Qt does after half a minute without work."""
    yield from until(no_tasks)
    manager = QgsApplication.taskManager()
    QThreadPool.globalInstance().waitForDone()
    if hasattr(manager, "threadPool"):
        manager.threadPool().waitForDone()
    yield from pause(0.2)


def new_project():
    iface.actionNewProject().trigger()
    yield


def load(name):
    """Add a file of the test data to the project, and make it the active layer."""
    kind = QgsRasterLayer if name.endswith(".tif") else QgsVectorLayer
    layer = QgsProject.instance().addMapLayer(kind(str(DATA / name), Path(name).stem))
    iface.setActiveLayer(layer)
    return layer


def layer_named(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


def menu_entries():
    (menu,) = (entry.menu() for entry in iface.pluginMenu().actions() if entry.text() == "&Krige")
    return {entry.text().replace("&", ""): entry for entry in menu.actions()}


def choose_in_menu(title):
    menu_entries()[title].trigger()


def trigger(window, name):
    window.findChild(QAction, name).trigger()


def press_in_bar(text):
    buttons = iface.messageBar().currentItem().findChildren(QPushButton)
    (button,) = (button for button in buttons if button.text() == text)
    button.click()


def open_dialog():
    """Return the algorithm's dialog that is on the screen, or None."""
    windows = (window for window in QApplication.topLevelWidgets() if window.isVisible())
    return next((w for w in windows if isinstance(w, QgsProcessingAlgorithmDialogBase)), None)


def from_toolbox(name, **parameters):
    """Open an algorithm as a double click in the toolbox does, and fill its dialog in."""
    toolbox = utils.plugins["processing"].toolbox
    tree = toolbox.algorithmTree
    tree.setCurrentIndex(dict(algorithms_in(tree))[f"krige:{name}"])
    # The toolbox does not return until the dialog is closed.
    QTimer.singleShot(0, toolbox.executeAlgorithm)
    dialog = yield from until(open_dialog)
    dialog.setParameters(parameters)
    return dialog


def algorithms_in(tree, parent=None):
    """Yield the id and the index of each algorithm that the toolbox lists."""
    model = tree.model()
    parent = tree.rootIndex() if parent is None else parent
    for row in range(model.rowCount(parent)):
        index = model.index(row, 0, parent)
        if algorithm := tree.algorithmForIndex(index):
            yield algorithm.id(), index
        else:
            yield from algorithms_in(tree, index)


def log_of(dialog):
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def press_run(dialog):
    gc.collect()
    dialog.clearLog()
    dialog.showParameters()
    dialog.runButton().click()


def run(dialog):
    """Press Run, and wait until the results have loaded."""
    press_run(dialog)
    yield from results_of(dialog)


def end_of_run(dialog):
    """Wait until the dialog offers to change the parameters again.

    It handles events while it writes its log, so a step could otherwise close it in mid-sentence.
    """
    yield from until(lambda: no_tasks() and dialog.changeParametersButton().isEnabled())
    yield from pause(0.05)


def results_of(dialog):
    yield from end_of_run(dialog)
    assert "Execution completed" in log_of(dialog), log_of(dialog)
    assert "not correctly generated" not in log_of(dialog), log_of(dialog)


def run_and_close(dialog):
    try:
        yield from run(dialog)
    finally:
        dialog.close()
    yield


def run_as_task(algorithm, parameters):
    """Run an algorithm in the background and load its results, as another plugin would."""
    from processing.gui.Postprocessing import handleAlgorithmResults

    context, feedback = core.QgsProcessingContext(), core.QgsProcessingFeedback()
    context.setProject(QgsProject.instance())
    task, ended = core.QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback), []
    task.executed.connect(lambda succeeded, _: ended.append(succeeded))
    QgsApplication.taskManager().addTask(task)
    assert (yield from until(lambda: ended)) == [True], feedback.textLog()
    assert handleAlgorithmResults(algorithm, context, feedback)
