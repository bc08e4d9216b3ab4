"""What the toolbox and the dialogs show, in English and translated."""

import importlib
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support import MEUSE, ROOT

WITH_BARRIERS = {
    "ordinarykriging",
    "simplekriging",
    "universalkriging",
    "crossvalidate",
    "simulate",
}
# These names stand for another thing in some tools.
OF_SEVERAL_THINGS = {"INPUT", "OUTPUT", "OUTPUT_FEATURES", "METHOD", "TIMES"}


@pytest.fixture
def algorithms(plugin):
    from qgis.core import QgsApplication

    return QgsApplication.processingRegistry().providerById("krige").algorithms()


def test_each_dialog_is_short_and_explains_itself(algorithms):
    advanced = importlib.import_module("krige_qgis.algorithms.compat").ADVANCED
    for algorithm in algorithms:
        inputs = [p for p in algorithm.parameterDefinitions() if not p.isDestination()]
        assert sum(not p.flags() & advanced for p in inputs) <= 10, algorithm.id()
        assert [p.name() for p in inputs if not p.help()] == []
        assert "\n" in algorithm.shortHelpString()
        assert not algorithm.icon().pixmap(16).isNull()


def test_one_thing_has_one_label(algorithms):
    """A label may add a remark in brackets, and a heading such as "DEM:" before it."""
    labels = {}
    for algorithm in algorithms:
        for definition in algorithm.parameterDefinitions():
            label = re.sub(r"^\S+: | \(.*\)$", "", definition.description()).lower()
            labels.setdefault(definition.name(), set()).add(label)
    assert {name for name in labels if len(labels[name]) > 1} == OF_SEVERAL_THINGS


def test_an_untouched_dialog_fills_in_nothing_optional(algorithms, processing):
    from qgis import core, gui

    project, context = core.QgsProject.instance(), core.QgsProcessingContext()
    dem = core.QgsRasterLayer(str(ROOT / "resources" / "maunga_whau_holes.tif"), "dem")
    zones = core.QgsVectorLayer("Polygon?crs=EPSG:28992", "zones", "memory")
    project.addMapLayers([dem, zones, core.QgsVectorLayer(MEUSE, "meuse")])
    project.setCrs(zones.crs())
    context.setProject(project)
    surroundings = gui.QgsProcessingParameterWidgetContext()
    surroundings.setProject(project)
    surroundings.setActiveLayer(zones)
    seen = {(p.name(), p.type()): p for a in algorithms for p in a.parameterDefinitions()}
    blank = [
        p
        for p in seen.values()
        if not p.isDestination() and p.checkValueIsAcceptable(None) and p.defaultValue() is None
    ]
    assert {"NUGGET", "NODATA", "TARGET_CRS", "MASK", "TEMPLATE"} <= {p.name() for p in blank}
    for definition in blank:
        wrapper = gui.QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
            definition, gui.QgsProcessingGui.WidgetType.Standard
        )
        wrapper.setWidgetContext(surroundings)
        widget = wrapper.createWrappedWidget(context)
        assert wrapper.parameterValue() in (None, "", []), definition.name()
        del widget


@pytest.mark.parametrize(
    ("words", "found"),
    [
        ("interpolation", {"ordinarykriging", "cokriging", "spacetimekriging"}),
        ("fill nodata", {"fillholes"}),
        ("barrier", WITH_BARRIERS),
        ("fault", WITH_BARRIERS),
        ("coast", WITH_BARRIERS),
        ("georeference", {"register"}),
        ("cross validation", {"crossvalidate"}),
    ],
)
def test_the_toolboxs_search(algorithms, words, found):
    from qgis.core import QgsApplication
    from qgis.gui import QgsProcessingToolboxProxyModel

    model = QgsProcessingToolboxProxyModel(None, QgsApplication.processingRegistry())
    model.setFilterString(words)

    def leaves(parent):
        for row in range(model.rowCount(parent)):
            index = model.index(row, 0, parent)
            algorithm = model.toolboxModel().algorithmForIndex(model.mapToSource(index))
            yield from [algorithm.id()] if algorithm else leaves(index)

    assert {f"krige:{name}" for name in found} <= set(leaves(model.index(-1, -1)))


@pytest.mark.skipif(not shutil.which("lrelease"), reason="needs Qt's lrelease")
def test_a_translation_is_written_kept_and_loaded(algorithms, tmp_path):
    from qgis.core import QgsApplication, QgsSettings
    from qgis.PyQt.QtCore import QCoreApplication

    file = tmp_path / "krige_de.ts"
    german = {"Ordinary kriging": "Gewöhnliches Kriging", "Matérn": "Matérn-Modell", "Old": "Alt"}
    messages = "".join(
        f"<message><source>{text}</source><translation>{new}</translation></message>"
        for text, new in german.items()
    )
    file.write_text(f"<TS><context><name>Krige</name>{messages}</context></TS>", "utf-8")
    subprocess.run([sys.executable, ROOT / "scripts" / "make_translation.py", file], check=True)
    texts = {source.text for source in ElementTree.parse(file).iter("source")}
    for algorithm in algorithms:
        inputs = [p for p in algorithm.parameterDefinitions() if not p.isDestination()]
        assert {algorithm.displayName(), *(p.help() for p in inputs)} <= texts
    assert {"Standard error {}", "Old"} <= texts

    subprocess.run(["lrelease", "-silent", file], check=True)
    load = importlib.import_module("krige_qgis.krige_provider.plugin").load_translation
    settings = QgsSettings()
    settings.setValue("locale/overrideFlag", True)
    settings.setValue("locale/userLocale", "fr")
    assert load(tmp_path) is None
    settings.setValue("locale/userLocale", "de_CH")
    translator = load(tmp_path)
    try:
        kriging = QgsApplication.processingRegistry().createAlgorithmById("krige:ordinarykriging")
        assert kriging.displayName() == "Gewöhnliches Kriging"
        assert kriging.parameterDefinition("FAMILY").options()[4] == "Matérn-Modell"
    finally:
        QCoreApplication.removeTranslator(translator)
        settings.remove("locale")
