"""What Krige adds to Processing's dialogs, also where a later QGIS has changed them."""

import importlib
import sys
from types import SimpleNamespace

import pytest
from desktop_support import no_tasks, until
from qgis import core

from support import MEUSE

MODEL = "nugget(9000) + exponential(sill=160000, range=1200)"


def module(name):
    return importlib.import_module(f"krige_qgis.{name}")


def dialog_of(name, **parameters):
    return module("krige_provider.dialogs").open_dialog(f"krige:{name}", parameters)


def memory_layer(shape, fields, row):
    layer = core.QgsVectorLayer(f"{shape}?field=" + "&field=".join(fields), "data", "memory")
    feature = core.QgsFeature()
    feature.setAttributes(row)
    layer.dataProvider().addFeature(feature)
    return core.QgsProject.instance().addMapLayer(layer)


@pytest.mark.parametrize(
    ("column", "cell", "suggested"),
    [
        ("when:date", None, "when"),
        ("when:string", "3 May 2024", "when"),
        ("year:integer", 2024, "year"),
        ("note:string", "dry", ""),
    ],
)
def test_the_time_field_is_one_of_times_or_else_blank(qgis, column, cell, suggested):
    layer = memory_layer("Point", ["fid:integer", column, "rain:double"], [1, cell, 2.5])
    wrappers = dialog_of("spacetimekriging", INPUT=layer).mainWidget().wrappers
    assert (wrappers["TIME_FIELD"].parameterValue() or "") == suggested
    assert wrappers["FIELD"].parameterValue() == "rain"


def test_fields_that_were_given_stay(qgis):
    layer = memory_layer("Point", ["day:date", "round:integer", "id:integer"], [None, 1, 2])
    dialog = dialog_of("spacetimekriging", INPUT=layer, FIELD="id", TIME_FIELD="round")
    parameters = dialog.createProcessingParameters()
    assert (parameters["FIELD"], parameters["TIME_FIELD"]) == ("id", "round")


def test_the_polygons_field_is_not_their_id(qgis):
    layer = memory_layer("Polygon", ["fid:integer", "cases:integer"], [1, 4])
    assert dialog_of("arealkriging", INPUT=layer).createProcessingParameters()["FIELD"] == "cases"


@pytest.fixture
def later_qgis(qgis, monkeypatch):
    """Gives the dialog its name of QGIS 4.2. The test says what Krige sees as its panel."""
    older = importlib.import_module("processing.gui.AlgorithmDialog").AlgorithmDialog

    def with_panel(make_panel):
        class AlgorithmWidget(older):
            def mainWidget(self):
                caller = sys._getframe(1).f_globals["__name__"]
                panel = super().mainWidget()
                return make_panel(panel) if caller.startswith("krige_qgis") else panel

        widgets = SimpleNamespace(AlgorithmWidget=AlgorithmWidget)
        monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", widgets)

    return with_panel


def hand_over_the_model():
    layer = core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(MEUSE, "meuse"))
    parameters = {"INPUT": layer, "FIELD": "zinc", "MODEL": MODEL, "CELL_SIZE": 400}
    module("krige_provider.workbench.handover").hand_over("krige:ordinarykriging", parameters)


def test_the_hints_follow_the_panel_of_a_later_qgis(qgis, later_qgis):
    later_qgis(
        lambda panel: SimpleNamespace(
            wrappers=lambda: list(panel.wrappers.values()),
            processingContext=lambda: panel.processing_context,
        )
    )
    hand_over_the_model()
    dialog = qgis.dialog()
    wrappers = dialog.mainWidget().wrappers
    assert type(dialog).__name__ == "AlgorithmWidget"
    assert "meters" in wrappers["CELL_SIZE"].wrappedLabel().text()
    assert wrappers["MODEL"].parameterValue() == MODEL
    dialog.setParameters({"FIELD": "lead"})
    assert not wrappers["MODEL"].parameterValue()


@pytest.mark.parametrize("known", [[], ["wrappers"]], ids=["no wrappers", "no context"])
def test_an_unknown_panel_costs_only_the_hints(qgis, later_qgis, monkeypatch, known):
    notes = []
    log = SimpleNamespace(logMessage=lambda text, *_: notes.append(text))
    monkeypatch.setattr(module("algorithms.convenience"), "QgsMessageLog", log)
    later_qgis(lambda panel: SimpleNamespace(**{name: getattr(panel, name) for name in known}))
    hand_over_the_model()
    qgis.dialog().setParameters({"FIELD": "lead"})
    qgis.dialog().runButton().click()
    until(
        lambda: no_tasks() and core.QgsProject.instance().mapLayersByName("lead: Ordinary kriging")
    )
    assert notes and all("Results are not affected" in note for note in notes)
