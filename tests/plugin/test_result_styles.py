"""Results as they load after a run in Processing's background thread."""

import gc
import importlib

import numpy as np
import pytest

from gis_support import box, read_raster, reproject, write_layer, write_points, write_raster
from support import MEUSE, ROOT, exponential, meuse, textbook

MODEL = "nugget(9000) + exponential(sill=160000, range=1200)"
ZINC = {"INPUT": MEUSE, "FIELD": "zinc", "MODEL": MODEL}
MAP = {**ZINC, "CELL_SIZE": 100}
DEM = str(ROOT / "resources" / "maunga_whau_holes.tif")


@pytest.fixture
def load(processing):
    """Runs as a dialog does, and returns the layers that it adds to the project, by name."""
    from qgis import core
    from qgis.PyQt.QtCore import QEventLoop

    handle = importlib.import_module("processing.gui.Postprocessing").handleAlgorithmResults
    project = core.QgsProject.instance()

    def run(name, parameters, outputs=("OUTPUT",)):
        project.removeAllMapLayers()
        algorithm = core.QgsApplication.processingRegistry().createAlgorithmById(f"krige:{name}")
        wanted = {
            output: core.QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
            for output in outputs
        }
        context, feedback = core.QgsProcessingContext(), core.QgsProcessingFeedback()
        context.setProject(project)
        task = core.QgsProcessingAlgRunnerTask(
            algorithm, {**parameters, **wanted}, context, feedback
        )
        loop, succeeded = QEventLoop(), []
        task.executed.connect(lambda ok, _: (succeeded.append(ok), loop.quit()))
        core.QgsApplication.taskManager().addTask(task)
        loop.exec()
        assert succeeded == [True], feedback.textLog()
        gc.collect()
        assert handle(algorithm, context, feedback, False)
        return {layer.name(): layer for layer in project.mapLayers().values()}

    return run


def painted(layer, style=None):
    """Return each cell's colour as red, green, blue and alpha."""
    assert style is None or layer.styleManager().setCurrentStyle(style)
    block = layer.renderer().block(1, layer.extent(), layer.width(), layer.height())
    return np.frombuffer(bytes(block.data()), np.uint8).reshape(-1, 4)[:, [2, 1, 0, 3]].astype(int)


def lightness(colours):
    return colours[:, :3] @ [0.299, 0.587, 0.114]


def symbols(layer, field):
    """Return each feature's value and its symbol's colour; a feature without one fails."""
    from qgis.core import QgsExpressionContextUtils, QgsRenderContext

    context, renderer, found = QgsRenderContext(), layer.renderer().clone(), []
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        found.append((feature[field], renderer.symbolForFeature(feature, context).color().getRgb()))
    renderer.stopRender(context)
    return np.array([value for value, _ in found]), np.array([colour for _, colour in found])


def test_repeated_runs_from_longitude_and_latitude_into_another_crs(load, tmp_path):
    xy, zinc = meuse()
    degrees = reproject(xy, "EPSG:28992", "EPSG:4326")
    points = write_points(tmp_path / "p.gpkg", degrees, "EPSG:4326", zinc=zinc)
    for crs in ["EPSG:28992", "EPSG:32631", "EPSG:3035"] * 2:
        parameters = {**MAP, "INPUT": points, "TARGET_CRS": crs}
        layer = load("ordinarykriging", parameters)["zinc: Ordinary kriging"]
        raster = read_raster(layer.source())
        cells = reproject(raster.centres, crs, "EPSG:28992")
        # The Dutch grid's scale is within 1e-4 of the ellipsoid's.
        expected = textbook(xy, zinc, cells, exponential(160000, 1200, 9000))[0]
        np.testing.assert_allclose(raster.bands[0].ravel(), expected, atol=0.5)
        assert layer.crs().authid() == crs
        assert np.corrcoef(lightness(painted(layer)), expected)[0, 1] > 0.98


def test_the_standard_error_is_a_named_style_labelled_in_its_own_units(load):
    (layer,) = load("ordinarykriging", MAP).values()
    error = np.sqrt(read_raster(layer.source()).bands[1].ravel())
    assert np.corrcoef(lightness(painted(layer, "Standard error")), error)[0, 1] < -0.99
    stops = layer.renderer().shader().rasterShaderFunction().colorRampItemList()[2:]
    assert len(stops) > 3
    assert [float(stop.label[2:]) ** 2 for stop in stops] == [stop.value for stop in stops]
    assert layer.styleManager().setCurrentStyle("Estimate")
    assert layer.renderer().usesBands() == [1]


def test_skewed_values_use_the_whole_ramp(processing, tmp_path):
    from qgis.core import QgsRasterLayer

    logarithms = np.random.default_rng(0).normal(5, 1.2, (50, 50))
    path = write_raster(tmp_path / "z.tif", np.exp(logarithms), (0, 1, 0, 0, 0, -1))
    layer = QgsRasterLayer(path)
    (view,) = (
        importlib.import_module("krige_qgis.algorithms.styles").rasters.estimates(path).values()
    )
    view(layer)
    assert np.corrcoef(lightness(painted(layer)), logarithms.ravel())[0, 1] > 0.98


def test_a_filled_dem_shows_its_error_in_the_holes_alone(load):
    layers = load("fillholes", {"INPUT": DEM, "METHOD": 2}, ["OUTPUT", "OUTPUT_HOLES"])
    dem = layers["Filled DEM of maunga_whau_holes"]
    heights, variance = read_raster(dem.source()).bands.reshape(2, -1)
    assert np.corrcoef(lightness(painted(dem)), heights)[0, 1] > 0.98
    np.testing.assert_array_equal(painted(dem, "Standard error")[:, 3] > 0, variance > 0)
    assert np.ptp(lightness(painted(dem, "Hillshade"))) > 100
    holes = layers["Holes of maunga_whau_holes"]
    assert set(symbols(holes, "status")[0]) == {"filled"}
    assert holes.styleManager().setCurrentStyle("Special fills")
    assert set(symbols(holes, "treatment")[0]) == {"plain"}


def test_probabilities_are_shown_from_0_to_1(load):
    parameters = {**MAP, "MODEL": None, "FAMILY": 2, "THRESHOLDS": "300, 1500"}
    (layer,) = load("indicatorkriging", parameters).values()
    assert layer.styleManager().setCurrentStyle("Probability above 1500")
    renderer = layer.renderer()
    assert renderer.usesBands() == [2]
    assert (renderer.classificationMin(), renderer.classificationMax()) == (0, 1)


def test_classes_are_shown_under_their_names(load, tmp_path):
    xy, zinc = meuse()
    kinds = np.where(zinc > 300, "peat", "clay")
    points = write_points(tmp_path / "p.gpkg", xy, "EPSG:28992", soil=kinds)
    parameters = {"INPUT": points, "FIELD": "soil", "FAMILY": 2, "CELL_SIZE": 200}
    layers = load("indicatorkriging", {**parameters, "TARGETS": points})
    classes = layers["soil: Indicator kriging"].renderer().classes()
    assert [(c.value, c.label) for c in classes] == [(1, "clay"), (2, "peat")]
    names, colours = symbols(layers["soil: Kriged targets"], "class")
    assert {tuple(c) for c in colours[names == "peat"]} == {classes[1].color.getRgb()}


def test_targets_load_with_the_map_and_show_the_new_fields(load, tmp_path):
    fields = [box(179_000 + x, 179_200 + x, 330_500, 330_700) for x in range(0, 1400, 200)]
    own = {"estimate": -np.arange(7.0), "variance": np.ones(7)}
    targets = write_layer(tmp_path / "t.gpkg", fields, "EPSG:28992", **own)
    layer = load("ordinarykriging", {**MAP, "TARGETS": targets})["zinc: Kriged targets"]
    assert layer.styleManager().currentStyle() == "Outlines"
    assert layer.labelsEnabled() and '"estimate_2"' in layer.labeling().settings().fieldName
    assert layer.styleManager().setCurrentStyle("Estimate 2")
    assert not layer.labelsEnabled()
    values, colours = symbols(layer, "estimate_2")
    assert np.corrcoef(lightness(colours), values)[0, 1] > 0.95


@pytest.mark.parametrize(
    ("name", "first"),
    [("disjunctivekriging", "Estimate"), ("indicatorkriging", "Probability above 300")],
)
def test_targets_with_probabilities(load, name, first):
    parameters = {**MAP, "MODEL": None, "FAMILY": 2, "THRESHOLDS": "300, 800", "TARGETS": MEUSE}
    (layer,) = load(name, parameters, ["OUTPUT_FEATURES"]).values()
    assert layer.styleManager().currentStyle() == first
    assert "Probability above 800" in layer.styleManager().styles()


@pytest.mark.parametrize(("count", "shown"), [(2, [1]), (3, [1, 2, 3])])
def test_only_three_estimates_make_a_colour_composite(load, tmp_path, count, shown):
    bands = np.random.default_rng(0).uniform(1000, 2000, (count, 8, 8))
    image = write_raster(tmp_path / "i.tif", bands, (500_000, 10, 0, 5e6, 0, -10))
    parameters = {"INPUT": image, "FACTOR": 2, "MODEL": "exponential(sill=9, range=50)"}
    (layer,) = load("downscale", parameters).values()
    assert layer.renderer().usesBands() == shown
    assert np.ptp(lightness(painted(layer))) > 100
    assert layer.styleManager().setCurrentStyle("Standard error 2")
    assert layer.renderer().usesBands() == [count + 2]


def test_a_short_structure_is_red_above_zero_and_blue_below(load):
    (layer,) = load("filter", {**MAP, "KEEP": 1, "SCALE": 800}).values()
    values, colours = read_raster(layer.source()).bands[0].ravel(), painted(layer)
    clear = np.abs(values) > 20
    assert clear.sum() > 100
    np.testing.assert_array_equal((colours[:, 0] > colours[:, 2])[clear], values[clear] > 0)


def test_residuals_are_red_above_zero_and_blue_below(load):
    (layer,) = load("crossvalidate", ZINC).values()
    values, colours = symbols(layer, "residual")
    np.testing.assert_array_equal(colours[:, 0] > colours[:, 2], values > 0)


@pytest.mark.parametrize(
    ("name", "parameters", "field", "style"),
    [
        ("krigingmean", ZINC, "weight", "Weight"),
        ("krigingweights", {**ZINC, "POINT": "180000,331500"}, "weight", "Weight"),
        ("samplingdesign", {**MAP, "CELL_SIZE": 300, "SAMPLES": 1}, "rank", "Rank"),
        ("findholes", {"INPUT": DEM}, "cells", "Holes"),
    ],
)
def test_every_feature_is_drawn(load, name, parameters, field, style):
    (layer,) = load(name, parameters).values()
    assert layer.styleManager().currentStyle() == style
    assert len(symbols(layer, field)[0]) == layer.featureCount() > 0


@pytest.mark.parametrize("value", [0, -7.5, 1e30, np.nan])
def test_constant_and_empty_rasters(processing, tmp_path, value):
    from qgis.core import QgsRasterLayer

    path = write_raster(tmp_path / "c.tif", np.full((4, 4), value), (0, 1, 0, 0, 0, -1))
    rasters = importlib.import_module("krige_qgis.algorithms.styles").rasters
    for style in (rasters.estimates, rasters.differences):
        layer = QgsRasterLayer(path)
        (view,) = style(path).values()
        view(layer)
        colours = painted(layer)
        assert len(np.unique(colours, axis=0)) == 1
        assert colours[0, 3] == (0 if np.isnan(value) else 255)


@pytest.mark.parametrize("style", [lambda path: 1 / 0, lambda path: {"A": lambda layer: 1 / 0}])
def test_a_fault_in_a_style_fails_no_run(load, monkeypatch, style):
    algorithm = importlib.import_module("krige_qgis.algorithms").OrdinaryKriging
    monkeypatch.setattr(algorithm, "styles", {"OUTPUT": style})
    (layer,) = load("ordinarykriging", MAP).values()
    assert layer.isValid()


def test_an_empty_cell_of_the_batch_dialog_skips_its_output(load):
    from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject

    empty = QgsProcessingOutputLayerDefinition("", QgsProject.instance())
    parameters = {**MAP, "OUTPUT_FEATURES": empty, "OUTPUT_MODEL": "", "REPORT": ""}
    assert list(load("ordinarykriging", parameters)) == ["zinc: Ordinary kriging"]


def test_a_models_outputs_are_styled(load):
    parameters = {"INPUT": MEUSE, "FIELD": "zinc", "THRESHOLD": 500}
    layers = load("examplerisk", parameters, ["kriging:Probability", "zones:Zones"])
    assert layers["Probability"].styleManager().currentStyle() == "Probability above 500"
    order = importlib.import_module("qgis.core").QgsProject.instance().layerTreeRoot().findLayers()
    assert [node.name() for node in order] == ["Zones", "Probability"]
    risks, colours = symbols(layers["Zones"], "risk")
    shades = [lightness(colours[risks == risk]).mean() for risk in (10, 50, 90)]
    assert shades[0] > shades[1] > shades[2]


@pytest.mark.parametrize(("sense", "direction"), [(0, 90), (1, 270)])
def test_arrows_point_where_the_flow_goes_on_a_grid_that_is_turned(
    load, tmp_path, sense, direction
):
    from qgis import core
    from qgis.PyQt.QtCore import QSize

    # At 45° E, true east points 45° to the north of east on the Arctic's grid.
    degrees = np.array([[44.9, 75], [45.1, 75], [45, 75.03], [45, 74.97]])
    fields = {"speed": np.full(4, 2.0), "direction": np.full(4, float(direction))}
    points = write_points(tmp_path / "wind.gpkg", degrees, "EPSG:4326", **fields)
    target = write_points(tmp_path / "target.gpkg", [[45, 75]], "EPSG:4326")
    given = {"SPEED_FIELD": "speed", "DIRECTION_FIELD": "direction", "DIRECTION_SENSE": sense}
    parameters = {"INPUT": points, "TARGETS": target, **given}
    (layer,) = load("vectorkriging", parameters, ["OUTPUT_FEATURES"]).values()
    settings, (x, y) = (
        core.QgsMapSettings(),
        reproject([[45, 75]], "EPSG:4326", "EPSG:3995")[0].tolist(),
    )
    settings.setLayers([layer])
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3995"))
    settings.setExtent(core.QgsRectangle(x - 99, y - 99, x + 99, y + 99))
    settings.setOutputSize(QSize(120, 120))
    settings.setOutputDpi(300)
    context = core.QgsExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    outline = np.array(
        [(a - 59.5, 59.5 - b) for a, b in np.ndindex(120, 120) if image.pixelColor(a, b).red() < 99]
    )
    along, across = (outline @ np.array([[1, -1], [1, 1]]) / 2**0.5).T
    assert np.ptp(along) > 1.5 * np.ptp(across)
    assert abs(across.max() + across.min()) < 2
    # The head is narrower at its tip than the shaft is at its end.
    assert np.ptp(across[along > along.max() - 3]) < np.ptp(across[along < along.min() + 3])


def test_vectors_districts_and_stacks_load_with_their_styles(load, tmp_path):
    xy, zinc = meuse()
    flow = write_points(tmp_path / "flow.gpkg", xy[::8], "EPSG:28992", u=zinc[::8], v=-zinc[::8])
    parameters = {"INPUT": flow, "EAST_FIELD": "u", "NORTH_FIELD": "v", "LAW": 1, "CELL_SIZE": 200}
    (layer,) = load("vectorkriging", parameters).values()
    speed = read_raster(layer.source()).bands[2].ravel()
    assert np.corrcoef(lightness(painted(layer)), speed)[0, 1] > 0.9

    strips = [box(x, x + 50, 0, 50) for x in range(500_000, 500_300, 50)]
    districts = write_layer(tmp_path / "districts.gpkg", strips, crop=np.arange(6.0))
    (layer,) = load("arealkriging", {"INPUT": districts, "FIELD": "crop", "CELL_SIZE": 10}).values()
    crop = read_raster(layer.source()).bands[0].ravel()
    assert np.corrcoef(lightness(painted(layer)), crop)[0, 1] > 0.98

    dates = np.random.default_rng(0).normal(np.arange(20.0), 1, (6, 20, 20))
    stack = write_raster(tmp_path / "stack.tif", dates, (500_000, 20, 0, 0, 0, -20))
    (layer,) = load("filterstack", {"RASTERS": [stack]}).values()
    assert np.corrcoef(lightness(painted(layer)), np.tile(np.arange(20), 20))[0, 1] > 0.95
