"""Processing's own dialogs and reports, in a stand-in for the main window."""

import html
import importlib
import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest
from desktop_support import no_tasks, until
from qgis import core
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QTextEdit

from gis_support import read_raster, write_points
from krige.cli import main
from support import MEUSE, ROOT, Log, meuse

MODEL = "nugget(9000) + exponential(sill=160000, range=1200)"


def add(source=MEUSE, provider="ogr"):
    return core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(source, "meuse", provider))


def dialog_of(name, **parameters):
    dialogs = importlib.import_module("krige_qgis.krige_provider.dialogs")
    return dialogs.open_dialog(f"krige:{name}", parameters)


def press_run(dialog):
    """Return the dialog's log."""
    dialog.showParameters()
    dialog.runButton().click()
    until(no_tasks)
    QTest.qWait(20)
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def test_a_run_waits_until_the_layers_of_replaced_files_are_reopened(qgis, tmp_path):
    """Otherwise both threads open the file at once, and QGIS deadlocks."""
    on_main_thread = importlib.import_module("krige_qgis.algorithms.main_thread").on_main_thread
    reopen_layers = importlib.import_module("krige_qgis.algorithms.destinations").reopen_layers
    path, steps = str(write_points(tmp_path / "p.gpkg", np.eye(2))), []
    add(path).dataSourceChanged.connect(lambda: steps.append("reopened"))

    def reopen_and_go_on():
        on_main_thread(lambda: reopen_layers([path]), Log())
        steps.append("went on")

    run = threading.Thread(target=reopen_and_go_on)
    run.start()
    run.join(0.2)
    until(lambda: len(steps) == 2)
    assert steps == ["reopened", "went on"]


def test_a_dialog_still_runs_after_the_plugin_was_switched_off_and_on(qgis):
    dialog = dialog_of("ordinarykriging", INPUT=add(), MODEL=MODEL, CELL_SIZE=200)
    qgis.instance.unload()
    qgis.instance.initGui()
    for _ in range(2):
        assert "finished" in press_run(dialog)
    names = [node.name() for node in core.QgsProject.instance().layerTreeRoot().children()]
    assert names[0] == "meuse"
    assert sorted(names[1:]) == ["zinc: Ordinary kriging", "zinc: Ordinary kriging (2)"]


def test_a_dialog_suggests_a_field_shows_the_cells_unit_and_speaks_in_labels(qgis, tmp_path):
    xy, zinc = meuse()
    fields = {"site_id": np.arange(155), "lon": xy[:, 0], "lat": xy[:, 1], "zinc": zinc}
    layer = add(write_points(tmp_path / "p.gpkg", xy / 1e5, "EPSG:4326", **fields))
    dialog = dialog_of("ordinarykriging", INPUT=layer)
    field, cell = (dialog.mainWidget().wrappers[name] for name in ("FIELD", "CELL_SIZE"))
    assert (field.wrappedLabel().text(), field.parameterValue()) == ("Value field", "zinc")
    assert "degrees" in cell.wrappedLabel().text()
    dialog.setParameters({"TARGET_CRS": "EPSG:32631", "NUGGET": 0, "PARTIAL_SILL": 0})
    assert "meters" in cell.wrappedLabel().text()
    assert "“Nugget” and “Partial sill” are both 0" in press_run(dialog)
    dialog.setParameters({"USE_Z": True})
    assert not field.parameterValue()


def test_every_help_button_opens_a_page_that_tells_of_its_tool(plugin):
    for algorithm in core.QgsApplication.processingRegistry().providerById("krige").algorithms():
        page = Path(QUrl(algorithm.helpUrl()).toLocalFile())
        assert page.resolve().parent == ROOT / "docs"
        assert algorithm.name() in page.read_text(), algorithm.id()


def test_a_layer_that_the_model_designer_preselected_is_found(processing):
    add()
    parameters = {"FIELD": "zinc", "MODEL": MODEL, "CELL_SIZE": 500}
    step, model = (
        core.QgsProcessingModelChildAlgorithm("krige:ordinarykriging"),
        core.QgsProcessingModelAlgorithm(),
    )
    for name, value in {**parameters, "INPUT": "meuse [EPSG:28992]"}.items():
        step.addParameterSources(
            name, [core.QgsProcessingModelChildParameterSource.fromStaticValue(value)]
        )
    step.setChildId("step")
    model.addChildAlgorithm(step)
    assert processing.run(model, {})["CHILD_RESULTS"]["step"]["CV_RMSE"] > 0
    core.QgsProject.instance().clear()
    feedback = core.QgsProcessingFeedback()
    with pytest.raises(core.QgsProcessingException) as failure:
        processing.run(model, {}, feedback=feedback)
    assert "from Value to Model Input" in f"{feedback.textLog()} {failure.value}"


def test_a_report_repeats_a_run_on_delimited_text_and_tells_of_a_selection(
    processing, qgis_process, tmp_path
):
    rows = [f"{x};{y};{value}" for (x, y), value in zip(*meuse())]
    (tmp_path / "a b.csv").write_text("\n".join(["e1;n1;zinc", *rows]))
    settings = "?type=csv&delimiter=;&xField=e1&yField=n1&crs=EPSG:28992"
    layer = add((tmp_path / "a b.csv").as_uri() + settings, "delimitedtext")
    made, report = tmp_path / "map.tif", tmp_path / "r.html"
    parameters = {"FIELD": "zinc", "MODEL": MODEL, "CELL_SIZE": 200, "OUTPUT": str(made)}
    parameters["REPORT"] = str(report)
    processing.run("krige:ordinarykriging", {**parameters, "INPUT": layer})
    first, text = read_raster(made).bands, report.read_text()
    assert "Only the" not in text
    *_, in_qgis, alone = (
        shlex.split(html.unescape(c)) for c in re.findall("<pre>(.*?)</pre>", text)
    )
    for repeat in (lambda: qgis_process.call(*in_qgis[1:]).returncode, lambda: main(alone[1:])):
        made.unlink()
        assert repeat() == 0
        assert read_raster(made).epsg == "28992"
        np.testing.assert_array_equal(read_raster(made).bands, first)

    layer.selectByExpression("zinc < 500")
    selected = core.QgsProcessingFeatureSourceDefinition(layer.id(), True)
    processing.run("krige:ordinarykriging", {**parameters, "INPUT": selected})
    shown, folded = report.read_text().split("<details>")
    assert f"Only the {np.sum(meuse()[1] < 500)} selected features" in shown
    assert "First save the" in folded
