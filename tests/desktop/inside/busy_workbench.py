"""From the workbench to a map; then quitting while it works, about which QGIS does not ask."""

import screen
import user
from qgis import utils


def workbench():
    return utils.plugins[user.PLUGIN].desktop.menu.window


def fit_a_model():
    user.load("soil.gpkg")
    user.choose_in_menu("Variogram Workbench…")
    yield from user.until(lambda: workbench().session.ready and user.no_tasks())


def krige_with_it():
    workbench().krige.click()
    dialog = yield from user.until(user.open_dialog)
    dialog.setParameters({"CELL_SIZE": 25})
    yield from user.run(dialog)
    assert str(workbench().session.model) in user.log_of(dialog)
    dialog.close()
    yield from screen.is_visible(user.layer_named("clay: Ordinary kriging"))


def start_a_new_project():
    yield from user.new_project()
    yield from user.until(lambda: "Add a layer of points" in workbench().status.text())


def leave_it_working():
    user.load("harvest.gpkg")
    yield from user.until(lambda: workbench().session.data)
    yield from user.pause(0.2)
    assert not user.no_tasks()


STEPS = [fit_a_model, krige_with_it, start_a_new_project, leave_it_working]
