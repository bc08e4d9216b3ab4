"""Runs every algorithm from the toolbox, and looks at what it loads."""

import screen
import user
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.utils import iface

MODEL = "nugget(0.01) + gaussian(sill=1, range=600)"
SOIL = {"INPUT": "soil.gpkg"}
QUICK = {**SOIL, "MODEL": MODEL, "CELL_SIZE": 25}
# What a user would set. Any other parameter keeps what the dialog suggests.
SETTINGS = {
    "makemap": {**SOIL, "FIELDS": ["clay"], "RESOLUTION": 25},
    "ordinarykriging": {"INPUT": "harvest.gpkg", "MODEL": MODEL, "CELL_SIZE": 25},
    "simplekriging": {**QUICK, "MEAN": 10, "TARGETS": "districts.gpkg"},
    "universalkriging": {**QUICK, "TREND": 1},
    "intrinsickriging": {**SOIL, "MODEL": "linear(scale=0.01)", "CELL_SIZE": 25},
    "cokriging": {**SOIL, "SECONDARY_RASTERS": ["coarse.tif"], "FAMILY": 2, "CELL_SIZE": 25},
    "indicatorkriging": {**SOIL, "FIELD": "clay", "THRESHOLDS": "10", "FAMILY": 2, "CELL_SIZE": 25},
    "disjunctivekriging": {**SOIL, "THRESHOLDS": "10", "FAMILY": 2, "CELL_SIZE": 25},
    "vectorkriging": {
        **QUICK,
        "INPUT": "wind.gpkg",
        "EAST_FIELD": "u",
        "NORTH_FIELD": "v",
        "LAW": 1,
    },
    "arealkriging": {"INPUT": "districts.gpkg", "CELL_SIZE": 25},
    "spacetimekriging": {
        "INPUT": "gauges.gpkg",
        "TIMES": "2024-05-02",
        "MODEL": "metric(joint=exponential(sill=1, range=900), speed=200)",
        "CELL_SIZE": 25,
    },
    "fillholes": {"INPUT": "dem.tif"},
    "findholes": {"INPUT": "dem.tif"},
    "comparefills": {"INPUT": "dem.tif", "REFERENCE": "image.tif", "REPORT": ""},
    "downscale": {"INPUT": "coarse.tif", "FACTOR": 2},
    "register": {"INPUT": "image.tif", "LINKS": "links.gpkg"},
    "filter": {**QUICK, "FIELD": "clay"},
    "filterstack": {"RASTERS": ["stack.tif"]},
    "variogram": {**SOIL, "FIELD": "clay", "FAMILY": 2, "REPORT": ""},
    "crossvalidate": {**SOIL, "MODEL": MODEL, "REPORT": ""},
    "krigingmean": {**SOIL, "MODEL": MODEL},
    "krigingweights": {**SOIL, "MODEL": MODEL, "POINT": "500500,5000500"},
    "simulate": {**QUICK, "FIELD": "clay", "REALISATIONS": 2},
    "samplingdesign": {**QUICK, "FIELD": "clay", "SAMPLES": 4, "CELL_SIZE": 100},
    "examplecontours": {**SOIL, "FIELD": "clay", "INTERVAL": 0.5, "variogram:Report": ""},
    "examplehillshade": {"INPUT": "dem.tif"},
    "examplerisk": {**SOIL, "FIELD": "clay", "THRESHOLD": 10},
}
WITH_VERDICTS = [name for name in SETTINGS if name.endswith("kriging")] + ["makemap", "fillholes"]


def loaded(value):
    if isinstance(value, list):
        return [loaded(item) for item in value]
    return user.load(value) if str(value).endswith((".gpkg", ".tif")) else value


def arrows_keep_to_the_coasts(arrows):
    yield from screen.canvas_is_drawn()
    drawn = screen.differing(screen.drawn([arrows]), screen.drawn([]))
    sea = iface.mapCanvas().getCoordinateTransform().transform(500_700, 5_000_700)
    row, column = int(sea.y()), int(sea.x())
    assert not drawn[row - 40 : row + 40, column - 40 : column + 40].any()
    assert arrows.renderer().legendSymbolItems()[0].label().startswith("a speed of ")


def run_from_the_toolbox(name):
    def step():
        yield from user.new_project()
        parameters = {key: loaded(value) for key, value in SETTINGS[name].items()}
        before = set(QgsProject.instance().mapLayers())
        dialog = yield from user.from_toolbox(name, **parameters)
        yield from user.run_and_close(dialog)
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        results = [node for node in nodes if node.layerId() not in before]
        assert results
        shown = [node.layer() for node in results if node.layer().isSpatial() and node.isVisible()]
        rasters = [layer for layer in shown if isinstance(layer, QgsRasterLayer)]
        assert shown or name == "variogram"
        for layer in shown:
            # One raster covers the next, and a model's zones are meant to cover its map.
            if layer not in rasters or (layer is rasters[0] and name != "examplerisk"):
                yield from screen.is_visible(layer)
        if name == "examplehillshade":
            assert rasters[0].name() == "Hillshade"
        if name == "vectorkriging":
            yield from arrows_keep_to_the_coasts(user.layer_named("Arrows of wind"))
        if name in WITH_VERDICTS:
            yield from screen.bar_shows_a_verdict()
        else:
            assert not screen.kriges_messages()

    step.__name__ = name
    return step


def no_tool_is_left_out():
    provider = QgsApplication.processingRegistry().providerById("krige")
    assert {algorithm.name() for algorithm in provider.algorithms()} == set(SETTINGS)
    yield


STEPS = [no_tool_is_left_out, *map(run_from_the_toolbox, SETTINGS)]
