"""The README's steps, and what follows on a first day."""

from pathlib import Path

import numpy as np
import screen
import user
from osgeo import gdal
from qgis.core import QgsFeatureRequest, QgsProject
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.utils import iface

FOLDER = Path("maps").absolute()


class Browser(QObject):
    """Stands in for the program that shows reports."""

    def __init__(self):
        super().__init__()
        self.opened = []

    @pyqtSlot(QUrl)
    def open(self, url):
        self.opened.append(Path(url.toLocalFile()))


def load_the_example():
    assert list(user.menu_entries()) == [
        "Make a Map…",
        "Fill Holes…",
        "Variogram Workbench…",
        "Load Example Data",
        "Help",
    ]
    for _ in range(2):
        user.choose_in_menu("Load Example Data")
    yield from screen.is_visible(user.layer_named("Meuse soil samples"))


def press_the_button_late():
    yield from user.idle()
    user.press_in_bar("Make a map of zinc…")
    dialog = yield from user.until(user.open_dialog)
    yield from user.pause(0.2)
    folder = dialog.mainWidget().wrappers["OUTPUT_FOLDER"].wrappedWidget()
    assert folder.visibleRegion().boundingRect() == folder.rect(), "The folder is out of view."


def make_the_map():
    yield from user.run_and_close(user.open_dialog())
    yield from screen.is_visible(user.layer_named("zinc"))
    yield from screen.is_visible(user.layer_named("Meuse soil samples"))
    yield from screen.bar_says("'zinc': The map is good")
    group = {"zinc": ["zinc: contours", "zinc: standard error", "zinc"]}
    assert screen.tree()[:3] == ["Meuse soil samples", group, "Meuse flood plain"]
    contours = user.layer_named("zinc: contours")
    assert contours.labelsEnabled() and contours.featureCount() > 3


def switch_the_style():
    zinc = user.layer_named("zinc")
    node = QgsProject.instance().layerTreeRoot().findLayer(zinc)
    for style in ("Standard error", "Estimate"):
        zinc.styleManager().setCurrentStyle(style)
        yield from user.pause(0.05)
        assert iface.layerTreeView().layerTreeModel().layerLegendNodes(node)[0].data(0) == style


def open_the_report():
    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser.open)
    user.press_in_bar("Open the report")
    user.choose_in_menu("Help")
    QDesktopServices.unsetUrlHandler("file")
    report, manual = browser.opened
    assert "The map is good" in report.read_text()
    assert "Your first map" in manual.read_text()
    yield


def fill_the_dem():
    user.choose_in_menu("Load Example Data")
    user.press_in_bar("Fill the DEM…")
    yield from user.run_and_close(user.open_dialog())
    yield from screen.is_visible(user.layer_named("Filled DEM of maunga_whau_holes"))
    yield from screen.bar_says("cells in 5 holes")


def map_twice_into_one_folder():
    iface.setActiveLayer(user.layer_named("Meuse soil samples"))
    user.choose_in_menu("Make a Map…")
    dialog = user.open_dialog()
    for cell in (100, 50):
        dialog.setParameters({"FIELDS": ["lead"], "RESOLUTION": cell, "OUTPUT_FOLDER": str(FOLDER)})
        yield from user.run(dialog)
        lead = user.layer_named("lead")
        assert lead.rasterUnitsPerPixelX() == cell
        block = lead.dataProvider().block(1, lead.extent(), lead.width(), lead.height())
        shown = np.frombuffer(bytes(block.data()), np.float32)
        written = gdal.Open(str(FOLDER / "lead.tif")).ReadRaster(band_list=[1])
        np.testing.assert_array_equal(shown, np.frombuffer(written, np.float32))
    dialog.close()
    groups = QgsProject.instance().layerTreeRoot().findGroups()
    assert {group.name(): group.isVisible() for group in groups} == {"lead": True, "zinc": False}
    yield from screen.is_visible(user.layer_named("lead"))
    yield from screen.bar_says("'lead'")


def map_a_mistyped_value():
    samples = user.layer_named("Meuse soil samples").materialize(QgsFeatureRequest())
    samples.setName("My samples")
    QgsProject.instance().addMapLayer(samples)
    sample, field = samples.getFeature(120), samples.fields().indexOf("lead")
    samples.startEditing()
    samples.changeAttributeValue(sample.id(), field, 99_000)
    yield from map_lead()
    yield from screen.bar_says("1 point weighed down")
    doubted = user.layer_named("lead: doubted points")
    assert doubted.labelsEnabled()
    assert [point["measured"] for point in doubted.getFeatures()] == [99_000]
    yield from screen.is_visible(doubted)


def correct_the_value():
    user.layer_named("My samples").rollBack()
    yield from map_lead()
    assert not QgsProject.instance().mapLayersByName("lead: doubted points")
    assert not list(FOLDER.glob("outliers/*"))
    QgsProject.instance().removeMapLayer(user.layer_named("My samples"))


def map_lead():
    iface.setActiveLayer(user.layer_named("My samples"))
    user.choose_in_menu("Make a Map…")
    dialog = user.open_dialog()
    dialog.setParameters({"FIELDS": ["lead"], "RESOLUTION": 50, "OUTPUT_FOLDER": str(FOLDER)})
    yield from user.run_and_close(dialog)


def save_and_start_a_new_project():
    assert QgsProject.instance().write("first.qgz")
    yield from user.new_project()
    assert not QgsProject.instance().mapLayers()
    assert not screen.kriges_messages()


def reopen_the_project():
    iface.addProject("first.qgz")
    lead = user.layer_named("lead")
    yield from screen.is_visible(lead)
    assert lead.styleManager().styles() == ["Estimate", "Standard error"]


def leave_a_message_and_a_dialog_open():
    user.choose_in_menu("Load Example Data")
    user.choose_in_menu("Make a Map…")
    yield from screen.canvas_is_drawn()


STEPS = [
    user.install_the_zip,
    load_the_example,
    press_the_button_late,
    make_the_map,
    switch_the_style,
    open_the_report,
    fill_the_dem,
    map_twice_into_one_folder,
    map_a_mistyped_value,
    correct_the_value,
    save_and_start_a_new_project,
    reopen_the_project,
    leave_a_message_and_a_dialog_open,
]
