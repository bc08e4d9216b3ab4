"""The variogram workbench, driven by mouse and keyboard."""

import csv
import gc
import importlib
import json
import threading
from types import SimpleNamespace

import pytest
from desktop_support import no_tasks, until
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingContext,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QLineEdit

import krige
from support import ROOT

MEUSE = str(ROOT / "resources" / "meuse.geojson")
GSTAT = "nugget(0.05) + spherical(sill=0.59, range=897)"
LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


def settle(window):
    until(lambda: not window.session.activity)
    QTest.qWait(1)


def add(layer):
    return QgsProject.instance().addMapLayer(layer)


def type_in(field, text):
    field.selectAll()
    QTest.keyClick(field, Qt.Key.Key_Delete)
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)
    settle(field.window())


def choose(box, text):
    box.showPopup()
    box.view().setCurrentIndex(box.model().index(box.findText(text), 0))
    QTest.keyClick(box.view(), Qt.Key.Key_Return)
    assert box.currentText() == text


def click(button):
    settle(button.window())
    QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))
    settle(button.window())


def drag(widget, start, end, release=True):
    QTest.mousePress(widget, LEFT, pos=start.toPoint())
    for share in (0.3, 0.6, 1):
        # Qt 5's QTest.mouseMove moves the cursor, which no widget hears of off screen.
        at = start + (end - start) * share
        move = QMouseEvent(QEvent.Type.MouseMove, at, at, Qt.MouseButton.NoButton, LEFT, PLAIN)
        QApplication.sendEvent(widget, move)
    if release:
        QTest.mouseRelease(widget, LEFT, pos=end.toPoint())
    settle(widget.window())


def through_file_dialog(button, path):
    def answer():
        field = QApplication.activeModalWidget().findChild(QLineEdit, "fileNameEdit")
        field.setText(str(path))
        QTest.keyClick(field, Qt.Key.Key_Return)

    settle(button.window())
    QTimer.singleShot(0, answer)
    QTest.mouseClick(button, LEFT)
    settle(button.window())


def values(window, index=1):
    return dict(list(window.session.model.structures())[index].values)


@pytest.fixture
def window(qgis):
    """The workbench on the logarithm of Meuse's zinc, with the model of gstat's manual."""
    window = qgis.launch()
    choose(window.source.transform, "Logarithm")
    add(QgsVectorLayer(MEUSE, "meuse"))
    settle(window)
    type_in(window.model.formula, GSTAT)
    return window


@pytest.fixture
def gate(qgis, monkeypatch):
    """Holds up each call of one of the bench's methods until it is opened or cancelled."""
    module = importlib.import_module("krige_qgis.krige.jobs.variography.workbench_data")
    data = module.WorkbenchData
    state = SimpleNamespace(open=threading.Event(), threads=[])

    def hold(name, deaf=False):
        real = getattr(data, name)

        def held(self, model, feedback, *rest):
            state.threads.append(threading.current_thread())
            while not state.open.wait(0.005):
                if not deaf:
                    feedback.check()
            return real(self, model, module.Feedback() if deaf else feedback, *rest)

        monkeypatch.setattr(data, name, held)

    state.hold = hold
    yield state
    state.open.set()


def test_it_opens_on_the_automatic_model_that_kriging_would_use(qgis, processing):
    window = qgis.launch()
    assert "Add a layer" in window.status.text()
    layer = add(QgsVectorLayer(MEUSE, "meuse"))
    settle(window)
    run = processing.run(
        "krige:ordinarykriging",
        {"INPUT": layer, "FIELD": "zinc", "CELL_SIZE": 500, "OUTPUT": "TEMPORARY_OUTPUT"},
    )
    assert window.model.formula.text() == run["FORMULA"]
    assert float(window.results.current["rmse"].text()) == pytest.approx(run["CV_RMSE"], rel=1e-3)
    assert window.results.automatic["rmse"].text() == window.results.current["rmse"].text()
    assert "155 points" in window.status.text()
    assert qgis.launch() is window


def test_the_classes_are_those_of_gstat(window):
    with open(ROOT / "tests" / "fixtures" / "gstat_meuse_variogram.csv") as file:
        rows = list(csv.DictReader(file))
    for estimator in ("matheron", "cressie"):
        expected = [float(row[estimator]) for row in rows]
        assert window.session.variograms.overall.semivariance == pytest.approx(expected)
        click(window.lags.robust)
    type_in(window.lags.largest, "600")
    assert window.session.variograms.overall.upper[-1] == pytest.approx(600)


def test_dragging_shapes_the_model_and_the_results_follow_before_the_release(window):
    plot, before = window.plot, window.results.map.grab().toImage()
    rmse, axes = window.results.current["rmse"].text(), plot.axes()
    drag(plot, axes.point(897, 0.64), axes.point(300, 0.5), release=False)
    assert values(window) == pytest.approx({"sill": 0.45, "range": 300}, rel=0.015)
    assert float(window.results.current["rmse"].text()) > float(rmse)
    assert "above the automatic" in window.results.notes.toPlainText()
    assert window.results.map.grab().toImage() != before
    QTest.mouseRelease(plot, LEFT)
    settle(window)
    click(window.model.undo)
    assert window.model.formula.text() == GSTAT
    axes = plot.axes()
    drag(plot, axes.point(0, 0.05), axes.point(400, 0.2))
    assert window.session.model.nugget == pytest.approx(0.2, abs=0.005)
    assert values(window) == pytest.approx({"sill": 0.44, "range": 897}, abs=0.005)
    drag(plot, axes.point(897, 0.1), axes.point(1200, 0.3))  # the range's line moves one way
    assert values(window) == pytest.approx({"sill": 0.44, "range": 1200}, rel=0.015)


def test_turning_the_direction_shows_the_directional_variograms(window):
    compass = window.model.compass
    north, east = compass.position("along"), compass.position("across")
    centre, radius = QPointF(north.x(), east.y()), east.x() - north.x()
    drag(compass, north, centre + QPointF(radius, -radius))
    drag(compass, compass.position("across"), (centre + compass.position("across")) / 2)
    assert window.session.direction == pytest.approx((45, 0.5), rel=0.03)
    along, across = window.session.variograms.directional
    assert window.lags.directional.isChecked()
    assert across.azimuth == along.azimuth + 90 == values(window)["azimuth"] + 90
    # The Meuse runs to the north-east, and zinc changes most across it.
    assert across.semivariance[3:8].mean() > 1.5 * along.semivariance[3:8].mean()
    handle = window.plot.handles()[-1]
    drag(window.plot, window.plot.position(handle), window.plot.axes().point(897 / 4, 0.1))
    assert values(window)["ratio"] == pytest.approx(0.25, abs=0.011)


def test_structures_are_added_typed_changed_refitted_and_removed(window):
    rows = window.model.table.rows
    click(window.model.add)
    choose(rows[2].family, "Matérn")
    settle(window)
    type_in(rows[2].numbers["range"], "120,5")
    type_in(rows[2].numbers["shape"], "1")
    QTest.keyClick(rows[2].numbers["shape"], Qt.Key.Key_Up)
    assert (values(window, 2)["range"], values(window, 2)["smoothness"]) == (120.5, 1.1)
    settle(window)
    click(rows[2].remove)
    assert not rows[2].family.isVisible()
    menu = window.model.refit.menu()
    menu.setActiveAction(next(a for a in menu.actions() if a.data() == "wls"))
    QTest.keyClick(menu, Qt.Key.Key_Return)
    settle(window)
    # gstat's own weighted fit.
    assert values(window) == pytest.approx({"sill": 0.5906, "range": 897}, rel=0.01)
    type_in(rows[0].numbers["sill"], "0.3")
    type_in(rows[0].numbers["sill"], "")
    assert 0 < window.session.model.nugget < 0.1
    click(window.model.automatic)
    assert window.session.model == window.session.automatic


def test_bad_input_is_told_in_the_window_and_changes_nothing(window, tmp_path):
    row = window.model.table.rows[1]
    for field, text, words in (
        (row.numbers["range"], "far", "'far' is no number"),
        (row.numbers["ratio"], "3", "short range over the long"),
        (window.lags.largest, "-1", "above 0"),
        (window.lags.largest, "1", "No two points"),
        (window.model.formula, "spline(scale=1)", "intrinsic kriging"),
        (window.model.formula, "sperical", "Did you mean 'spherical'"),
    ):
        type_in(field, text)
        assert words in window.status.text()
    assert window.model.formula.text() == "sperical"
    QTest.keyClick(window.model.formula, Qt.Key.Key_Escape)
    (tmp_path / "other.json").write_text("{}")
    through_file_dialog(window.open, tmp_path / "other.json")
    assert "is no Krige model" in window.status.text()
    assert window.isVisible()
    assert window.model.formula.text() == str(window.session.model) == GSTAT


def test_a_saved_model_opens_again_with_its_transform(window, tmp_path):
    through_file_dialog(window.save, tmp_path / "zinc")
    saved = json.loads((tmp_path / "zinc.json").read_text())
    assert (saved["formula"], saved["transform"]) == (GSTAT, {"name": "log"})
    choose(window.source.transform, "None")
    choose(window.source.field, "lead")
    settle(window)
    through_file_dialog(window.open, tmp_path / "zinc.json")
    assert window.model.formula.text() == GSTAT
    assert window.source.transform.currentText() == "Logarithm"
    assert "made for 'zinc'" in window.results.notes.toPlainText()


@pytest.mark.parametrize("transform", [{"name": "log"}, {"name": "boxcox", "power": 1, "shift": 0}])
def test_kriging_gets_the_selection_and_the_model(
    window, processing, monkeypatch, tmp_path, transform
):
    window.source.layers.currentLayer().selectByIds(list(range(60)))
    click(window.source.selected)
    assert "60 points" in window.status.text()
    assert window.model.formula.text() == GSTAT
    header = {"format": "krige-model", "version": 1, "kind": "variogram", "unit": "metre"}
    (tmp_path / "m.json").write_text(
        json.dumps({**header, "formula": GSTAT, "transform": transform})
    )
    through_file_dialog(window.open, tmp_path / "m.json")
    runs = []

    def run(algorithm, parameters):
        more = {"CELL_SIZE": 500, "OUTPUT": "TEMPORARY_OUTPUT"}
        runs.append(processing.run(algorithm, {**parameters, **more}))

    monkeypatch.setattr(processing, "createAlgorithmDialog", run)
    click(window.krige)
    assert runs[0]["FORMULA"] == GSTAT
    assert runs[0]["CV_RMSE"] == pytest.approx(window.session.validation.scores.rmse)
    assert runs[0]["CV_COVERAGE"] == window.session.validation.scores.coverage


def test_the_dialog_outlives_the_workbench_and_shows_the_model_until_the_field_changes(
    qgis, window
):
    click(window.krige)
    window.close()
    gc.collect()
    wrappers = qgis.dialog().mainWidget().wrappers
    model, family = (wrappers[name].wrappedWidget() for name in ("MODEL", "FAMILY"))
    assert (model.text(), model.isVisible(), family.isVisible()) == (GSTAT, True, False)
    wrappers["FIELD"].wrappedWidget().setField("lead")
    assert (model.text(), family.isVisible()) == ("", True)


def test_make_a_map_takes_the_model_with_its_transform(qgis, window):
    (action,) = (a for a in window.other.menu().actions() if a.data() == "krige:makemap")
    action.trigger()
    wrappers = qgis.dialog().mainWidget().wrappers
    model = wrappers["MODEL_FILE"]
    saved = krige.VariogramModel.load(model.parameterValue())
    assert (saved.formula, saved.transform) == (GSTAT, "log")
    assert wrappers["FIELDS"].parameterValue() == ["zinc"] and model.wrappedWidget().isVisible()
    wrappers["FIELDS"].setParameterValue(["lead"], QgsProcessingContext())
    assert not model.parameterValue()


def test_a_new_family_is_fitted_and_the_charts_follow(window, processing):
    before = [chart.grab().toImage() for chart in window.results.charts]
    choose(window.model.table.rows[1].family, "Exponential")
    settle(window)
    parameters = {"INPUT": MEUSE, "FIELD": "zinc", "TRANSFORM": 1, "FAMILY": 2, "CELL_SIZE": 500}
    assert (
        str(window.session.model) == processing.run("krige:ordinarykriging", parameters)["FORMULA"]
    )
    after = [chart.grab().toImage() for chart in window.results.charts]
    assert [old == new for old, new in zip(before, after)] == [True, False]


def test_filters_and_unsaved_edits_are_followed(qgis):
    layer = add(QgsVectorLayer(MEUSE, "meuse").materialize(QgsFeatureRequest()))
    window = qgis.launch()
    choose(window.source.transform, "Logarithm")
    layer.setSubsetString("zinc > 1000")
    until(lambda: "16 points" in window.status.text())
    layer.startEditing()
    layer.changeAttributeValue(next(layer.getFeatures()).id(), 1, -5)
    choose(window.source.field, "lead")
    until(lambda: "logarithm" in window.status.text())
    assert not window.save.isEnabled()
    layer.rollBack()
    until(window.save.isEnabled)


def test_a_stale_result_is_dropped_and_the_window_answers_meanwhile(window, gate):
    gate.hold("fit", deaf=True)
    click(window.model.add)
    window.model.formula.setText("")
    QTest.keyClicks(window.model.formula, "nugget + gaussian")
    QTest.keyClick(window.model.formula, Qt.Key.Key_Return)
    until(lambda: gate.threads and "Fitting" in window.status.text())
    assert gate.threads != [threading.main_thread()]
    QTest.mouseClick(window.model.undo, LEFT)
    gate.open.set()
    until(no_tasks)
    settle(window)
    assert window.model.formula.text() == str(window.session.validation.model) == GSTAT


@pytest.mark.parametrize("ending", ["close", "remove", "unload", "cancel"])
def test_work_ends_cleanly_midway(qgis, gate, ending):
    gate.hold("fit")
    layer = add(QgsVectorLayer(MEUSE, "meuse").materialize(QgsFeatureRequest()))
    window = qgis.launch()
    until(lambda: gate.threads)
    {
        "close": window.close,
        "remove": lambda: QgsProject.instance().removeMapLayer(layer),
        "unload": qgis.instance.unload,
        "cancel": QgsApplication.taskManager().cancelAll,
    }[ending]()
    until(no_tasks)
    if ending == "cancel":
        until(lambda: "cancelled" in window.status.text())
        return
    if ending == "remove":
        until(lambda: "Add a layer" in window.status.text())
    else:
        until(lambda: sip.isdeleted(window))
    entries = qgis.iface.menu.actions() + qgis.iface.toolbar.actions()
    assert len(entries) == (0 if ending == "unload" else 7)


def test_a_task_that_qgis_never_starts_is_queued_again(qgis, monkeypatch):
    tasks = importlib.import_module("krige_qgis.krige_provider.workbench.tasks")
    task_class, results = tasks._Task, []

    def held_once(*arguments):
        monkeypatch.setattr(tasks, "_Task", task_class)
        task = task_class(*arguments)
        task.hold()
        results.append("held")
        return task

    monkeypatch.setattr(tasks, "_Task", held_once)
    runner = tasks.LatestTaskRunner("test", results.append, lambda: None)
    runner.submit(lambda _: 7, lambda result, _: results.append(result))
    QTest.qWait(200)
    assert results == ["held"]
    until(lambda: not runner.busy)
    assert results == ["held", 7]


def test_a_layer_that_is_deleted_is_still_read_whole(qgis):
    snapshots = importlib.import_module("krige_qgis.krige_provider.workbench.snapshot")
    layer = add(QgsVectorLayer(MEUSE, "meuse").materialize(QgsFeatureRequest()))
    snapshot = snapshots.Snapshot(layer, False)
    QgsProject.instance().removeMapLayer(layer)
    assert len(snapshot.point_data("zinc", snapshots.Feedback()).observations) == 155


def test_a_memory_layer_keeps_digits_beyond_a_fields_precision(qgis):
    snapshots = importlib.import_module("krige_qgis.krige_provider.workbench.snapshot")
    layer = QgsVectorLayer("Point?field=v:double(20,2)", "traces", "memory")
    feature = QgsFeature(layer.fields())
    feature.setGeometry(QgsGeometry.fromWkt("POINT (1 2)"))
    feature.setAttributes([1.5e-9])
    layer.dataProvider().addFeatures([feature])
    survey = snapshots.Snapshot(layer, False).point_data("v", snapshots.Feedback())
    assert survey.observations.samples.values.tolist() == [1.5e-9]


def test_the_plot_follows_a_dark_theme(window):
    light = window.plot.grab().toImage().pixelColor(5, 5).lightness()
    window.setStyleSheet("QWidget { background: transparent } QLabel { color: #aaaaaa }")
    assert window.plot.grab().toImage().pixelColor(5, 5).lightness() < 80 < light


def test_qgis_process_imports_none_of_it(qgis_process, monkeypatch):
    monkeypatch.setitem(qgis_process.environment, "PYTHONPROFILEIMPORTTIME", "1")
    imported = qgis_process.call("plugins").stderr
    assert "krige_provider.provider" in imported
    assert "workbench" not in imported
