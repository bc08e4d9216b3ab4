"""Idle threads, cancelled runs, batches, models and a reloaded plugin; then quitting in mid-run."""

import gc
from pathlib import Path

import screen
import user
from qgis import core, utils
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProject
from qgis.PyQt.QtCore import QTimer
from qgis.utils import iface

MODEL = "nugget(0.01) + gaussian(sill=1, range=600)"
ZINC = {"FIELD": "zinc", "MODEL": "nugget(9000) + exponential(sill=160000, range=1200)"}


def survives_idling(layer):
    """A CRS that a worker thread built first is no longer valid once that thread has ended."""
    code = layer.crs().authid()
    yield from user.idle()
    core.QgsCoordinateTransform.invalidateCache()
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    for crs in (layer.crs(), QgsCoordinateReferenceSystem(code)):
        assert core.QgsCoordinateTransform(crs, degrees, QgsProject.instance()).isValid(), code
    iface.mapCanvas().refreshAllLayers()
    yield from screen.is_visible(layer)


def map_points_in_degrees():
    points = user.load("degrees_0.gpkg")
    dialog = yield from user.from_toolbox("makemap", INPUT=points, RESOLUTION=100)
    yield from user.run_and_close(dialog)
    assert user.layer_named("zinc").crs().authid() == "EPSG:32633"
    yield from survives_idling(user.layer_named("zinc"))


def load_a_temporary_layer_in_a_new_crs():
    points = user.load("degrees_1.gpkg")
    settings = {"EAST_FIELD": "zinc", "NORTH_FIELD": "lead", "MODEL": ZINC["MODEL"], "LAW": 1}
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("krige:vectorkriging")
    arrows = core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance())
    # A dialog would build the CRS itself. A script or another plugin gives only its code.
    grid = {"TARGET_CRS": "EPSG:32635", "CELL_SIZE": 200, "OUTPUT_ARROWS": arrows}
    yield from user.run_as_task(algorithm, {"INPUT": points, **settings, **grid})
    yield from survives_idling(user.layer_named("Arrows of degrees_1"))


def model_of(points):
    """Return a model that kriges into a projected CRS, and passes the map on to a tool of QGIS."""
    fixed = core.QgsProcessingModelChildParameterSource.fromStaticValue
    kriging = core.QgsProcessingModelChildAlgorithm("krige:ordinarykriging")
    kriging.setChildId("kriging")
    settings = {**ZINC, "INPUT": points.id(), "TARGET_CRS": "EPSG:32637", "CELL_SIZE": 100}
    for name, value in settings.items():
        kriging.addParameterSources(name, [fixed(value)])
    output = core.QgsProcessingModelOutput("Zinc by a model")
    output.setChildId("kriging")
    output.setChildOutputName("OUTPUT")
    kriging.setModelOutputs({output.name(): output})
    statistics = core.QgsProcessingModelChildAlgorithm("native:rasterlayerstatistics")
    the_map = core.QgsProcessingModelChildParameterSource.fromChildOutput("kriging", "OUTPUT")
    statistics.addParameterSources("INPUT", [the_map])
    statistics.addParameterSources("BAND", [fixed(1)])
    model = core.QgsProcessingModelAlgorithm("Zinc", "Tests")
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    for step in (kriging, statistics):
        model.addChildAlgorithm(step)
    return model


def edit_and_run_a_model():
    from processing.modeler.ModelerDialog import ModelerDialog
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    designer = ModelerDialog.create(model_of(user.load("degrees_2.gpkg")))
    designer.show()
    yield
    step = designer.model().childAlgorithm("kriging")
    editor = ModelerParametersDialog(step.algorithm().create(), designer.model(), "kriging")
    editor.show()
    yield
    edited = editor.createAlgorithm()
    assert edited.parameterSources()["FIELD"][0].staticValue() == "zinc"
    designer.model().setChildAlgorithm(edited)
    editor.close()
    QTimer.singleShot(0, lambda: user.trigger(designer, "mActionRun"))
    yield from user.run_and_close((yield from user.until(user.open_dialog)))
    designer.setDirty(False)
    designer.close()
    yield from survives_idling(user.layer_named("Zinc by a model"))


def start_a_long_run(points=None):
    """Return the dialog of a run that is under way, and would take many minutes."""
    settings = {"MODEL": MODEL, "CELL_SIZE": 0.02, "OUTPUT": str(Path("long/map.tif").absolute())}
    Path("long").mkdir(exist_ok=True)
    points = points or user.load("soil.gpkg")
    dialog = yield from user.from_toolbox("ordinarykriging", INPUT=points, **settings)
    user.press_run(dialog)
    yield from user.until(lambda: list(Path("long").rglob("*.tif")))
    return dialog


def cancel_a_run():
    yield from user.new_project()
    dialog = yield from start_a_long_run()
    dialog.cancelButton().click()
    yield from user.end_of_run(dialog)
    assert "The run was cancelled" in user.log_of(dialog)
    dialog.close()
    assert not list(Path("long").iterdir())
    assert len(QgsProject.instance().mapLayers()) == 1


def close_the_dialog_in_mid_run():
    user.choose_in_menu("Make a Map…")
    dialog = user.open_dialog()
    dialog.setParameters({"FIELDS": ["clay"], "RESOLUTION": 25})
    user.press_run(dialog)
    dialog.close()
    del dialog
    gc.collect()
    yield from screen.bar_says("'clay'")
    yield from screen.is_visible(user.layer_named("clay"))


def start_a_new_project_in_mid_run():
    points, boundary = (
        QgsProject.instance().addMapLayer(user.load(name).materialize(core.QgsFeatureRequest()))
        for name in ("soil.gpkg", "districts.gpkg")
    )
    settings = {"INPUT": points, "FIELDS": ["clay", "sand"], "MASK": boundary, "RESOLUTION": 25}
    dialog = yield from user.from_toolbox("makemap", **settings)
    user.press_run(dialog)
    yield from user.new_project()
    yield from user.results_of(dialog)
    dialog.close()
    yield from screen.is_visible(user.layer_named("clay"))
    yield from screen.bar_says("Good maps: 'clay', 'sand'.")


def run_a_batch():
    from processing.core.ProcessingResults import resultsList

    yield from user.new_project()
    points = user.load("soil.gpkg")
    single = yield from user.from_toolbox("makemap")
    QTimer.singleShot(0, single.runAsBatchButton.click)
    dialog = yield from user.until(lambda: user.open_dialog() is not single and user.open_dialog())
    panel = dialog.mainWidget()
    panel.addRow()
    for row, field in enumerate(("clay", "sand")):
        settings = {"INPUT": points.id(), "FIELDS": [field], "RESOLUTION": 25}
        for name, value in settings.items():
            column = panel.parameter_to_column[name]
            panel.wrappers[row][column].setParameterValue(value, core.QgsProcessingContext())
        folder = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT_FOLDER"])
        folder.setValue(str(Path(field).absolute()))
    dialog.runButton().click()
    yield from user.end_of_run(dialog)
    assert "Batch execution completed" in user.log_of(dialog), user.log_of(dialog)
    dialog.close()
    listed = [Path(result.filename) for result in resultsList.getResults()]
    assert {Path(field, "report.html").absolute() for field in ("clay", "sand")} <= set(listed)
    yield from screen.is_visible(user.layer_named("sand"))


def reload_the_plugin_in_mid_run():
    user.choose_in_menu("Load Example Data")
    user.choose_in_menu("Variogram Workbench…")
    settings = {"INPUT": user.layer_named("soil"), "FIELDS": ["clay"], "RESOLUTION": 25}
    dialog = yield from user.from_toolbox("makemap", **settings)
    user.press_run(dialog)
    assert utils.unloadPlugin(user.PLUGIN)
    assert not screen.kriges_messages()
    assert not [entry for entry in iface.pluginMenu().actions() if "Krige" in entry.text()]
    yield from user.results_of(dialog)
    yield from user.new_project()
    assert utils.loadPlugin(user.PLUGIN) and utils.startPlugin(user.PLUGIN)
    dialog.setParameters({"INPUT": user.load("soil.gpkg"), "FIELDS": ["sand"]})
    yield from user.run_and_close(dialog)
    yield from screen.is_visible(user.layer_named("sand"))


def leave_a_run_under_way():
    yield from start_a_long_run(user.layer_named("soil"))


STEPS = [
    map_points_in_degrees,
    load_a_temporary_layer_in_a_new_crs,
    edit_and_run_a_model,
    cancel_a_run,
    close_the_dialog_in_mid_run,
    start_a_new_project_in_mid_run,
    run_a_batch,
    reload_the_plugin_in_mid_run,
    leave_a_run_under_way,
]
