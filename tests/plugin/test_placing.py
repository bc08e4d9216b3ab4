"""Where a map loads among the user's layers, and when the canvas moves to it."""

import importlib

import numpy as np
import pytest
from qgis import core

from gis_support import box, write_layer, write_points, write_raster
from support import scattered

CORNER = np.array([500_000, 5_000_000])
SQUARE = box(500_000, 501_000, 5_000_000, 5_001_000)


@pytest.fixture
def add(qgis, tmp_path):
    """Adds a layer of some kind to the top of the project."""

    def add(name, count=100, crowd=0):
        path = tmp_path / f"{name}.gpkg"
        if name == "raster":
            path = write_raster(
                tmp_path / "r.tif", np.eye(2), (500_000, 500, 0, 5_001_000, 0, -500)
            )
            layer = core.QgsRasterLayer(path, name)
        elif name == "points":
            xy = np.vstack([scattered(count), 0.35 * scattered(crowd, 1)]) + CORNER
            layer = core.QgsVectorLayer(write_points(path, xy, v=xy[:, 0]), name)
        else:
            layer = core.QgsVectorLayer(write_layer(path, [SQUARE]), name)
        if name == "outline":
            layer.renderer().setSymbol(core.QgsFillSymbol.createSimple({"style": "no"}))
        core.QgsProject.instance().addMapLayer(layer, False)
        root().insertLayer(0, layer)
        return layer

    return add


@pytest.fixture
def make_map(processing, tmp_path):
    """Kriges the points, loads the result as "map", and returns the shown layers' names."""

    def make_map(points):
        parameters = {"INPUT": points, "FIELD": "v", "MODEL": "linear(scale=1)", "CELL_SIZE": 100}
        parameters.update(NEIGHBOURHOOD=2, OUTPUT=str(tmp_path / "map.tif"))
        processing.runAndLoadResults("krige:ordinarykriging", parameters)
        shown = (node.layer() for node in root().findLayers() if node.isVisible())
        return ["map" if layer.source().endswith("map.tif") else layer.name() for layer in shown]

    return make_map


def root():
    return core.QgsProject.instance().layerTreeRoot()


@pytest.mark.parametrize(
    ("count", "order"), [(150, ["points", "map"]), (4000, ["map", "points"])], ids=["few", "many"]
)
def test_a_map_goes_beneath_its_points_unless_they_would_bury_it(add, make_map, count, order):
    assert make_map(add("points", count)) == order


def test_a_crowd_in_one_corner_buries_the_part_that_matters(add, make_map):
    assert make_map(add("points", crowd=1000)) == ["map", "points"]


def test_many_small_dots_stay_on_top(add, make_map):
    points = add("points", 4000)
    points.renderer().symbol().setSize(0.3)
    assert make_map(points) == ["points", "map"]


@pytest.mark.parametrize(
    ("other", "order"),
    [
        ("outline", ["outline", "points", "map"]),
        ("filled", ["map", "filled", "points"]),
        ("raster", ["map", "raster", "points"]),
    ],
)
def test_a_map_goes_above_another_layer_that_would_hide_it(add, make_map, other, order):
    points = add("points")
    add(other)
    assert make_map(points) == order


def test_a_layer_that_is_switched_off_hides_nothing(add, make_map):
    points = add("points")
    root().findLayer(add("filled")).setItemVisibilityChecked(False)
    assert make_map(points) == ["points", "map"]


def test_a_map_stays_out_of_a_group_that_is_switched_off(add, make_map):
    points = add("points")
    group = root().addGroup("surveys")
    group.addLayer(points)
    root().removeChildNode(root().children()[0])
    group.setItemVisibilityChecked(False)
    assert make_map(points) == ["map"]


def test_a_second_run_moves_its_layer_only_if_that_is_hidden(add, make_map):
    points = add("points")
    assert make_map(points) == ["points", "map"]
    root().insertLayer(0, root().children()[1].layer()).setCustomProperty("krige/placed", True)
    root().removeChildNode(root().children()[2])
    assert make_map(points) == ["map", "points"]
    add("filled")
    assert make_map(points) == ["map", "filled", "points"]


@pytest.mark.parametrize(
    ("view", "moves"),
    [
        ((-500, -500, 1500, 1500), False),
        ((400, 400, 450, 450), False),
        ((5000, 0, 6000, 1000), True),
        ((950, 950, 3000, 3000), True),
        ((-90_000, -90_000, 90_000, 90_000), True),
    ],
    ids=["around it", "a detail", "elsewhere", "its corner", "far out"],
)
def test_the_canvas_moves_only_to_a_map_that_is_out_of_view(qgis, add, view, moves):
    canvas, layer = qgis.iface.mapCanvas(), add("raster")
    canvas.setExtent(core.QgsRectangle(*(np.tile(CORNER, 2) + view).tolist()))
    before = canvas.extent()
    importlib.import_module("krige_qgis.algorithms.styles.visibility").bring_into_view(layer)
    assert (canvas.extent() != before) == moves
    assert not moves or canvas.extent().contains(layer.extent())
