import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from shapely import wkt

from gis_support import read_layer, read_raster
from support import MEUSE, ROOT

MODELS = ROOT / "resources" / "models"
ZINC = {"INPUT": MEUSE, "FIELD": "zinc"}


def test_each_model_is_offered_and_valid_in_the_designer(plugin):
    from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

    algorithms = QgsApplication.processingRegistry().providerById("krige").algorithms()
    offered = {a.displayName() for a in algorithms if a.groupId() == "examples"}
    assert len(offered) == 3
    for path in MODELS.glob("*.model3"):
        model = QgsProcessingModelAlgorithm()
        assert model.fromFile(str(path))
        assert model.validate() == (True, [])
        offered.remove(model.displayName())
    assert not offered


def test_contours_lie_at_their_level_on_a_map_from_the_variograms_model(qgis_process, tmp_path):
    outputs = {
        "kriging:Estimate": tmp_path / "z.tif",
        "contours:Contours": tmp_path / "c.gpkg",
        "variogram:Report": tmp_path / "v.html",
    }
    done = qgis_process("krige:examplecontours", **ZINC, TRANSFORM=1, INTERVAL=250, **outputs)
    assert done.code == 0, done.text
    raster, contours = read_raster(tmp_path / "z.tif"), read_layer(tmp_path / "c.gpkg")
    # The logarithm was given to the variogram alone, so it came through the saved model.
    assert "log" in raster.metadata["KRIGE_TRANSFORM"]
    assert {250, 500, 1000} <= set(contours["level"])
    first, size = raster.centres[0], raster.centres[1, 0] - raster.centres[0, 0]
    for level, line in zip(contours["level"], contours["wkt"]):
        columns, rows = ((np.array(wkt.loads(line).coords) - first) / [size, -size]).T
        on_line = map_coordinates(raster.bands[0], [rows, columns], order=1, mode="nearest")
        np.testing.assert_allclose(on_line, level, rtol=1e-3)


def test_the_hillshade_has_no_holes(qgis_process, tmp_path):
    dem = ROOT / "resources" / "maunga_whau_holes.tif"
    outputs = {"fill:Heights": tmp_path / "z.tif", "hillshade:Hillshade": tmp_path / "h.tif"}
    done = qgis_process(MODELS / "filled_hillshade.model3", INPUT=dem, Z_FACTOR=1, **outputs)
    assert done.code == 0, done.text
    shade = read_raster(tmp_path / "h.tif").bands[0][1:-1, 1:-1]
    south, east = np.gradient(read_raster(tmp_path / "z.tif").bands[0])
    assert shade.min() >= 0
    # With light from the north-west, ground that rises to the south-east is bright.
    assert np.corrcoef(shade.ravel(), (south + east)[1:-1, 1:-1].ravel())[0, 1] > 0.9


def test_zones_cover_the_cells_of_their_probability(qgis_process, tmp_path):
    outputs = {"kriging:Probability": tmp_path / "p.tif", "zones:Zones": tmp_path / "z.gpkg"}
    done = qgis_process("krige:examplerisk", **ZINC, THRESHOLD=612.5, **outputs)
    assert done.code == 0, done.text
    raster, zones = read_raster(tmp_path / "p.tif"), read_layer(tmp_path / "z.gpkg")
    assert raster.names == ["p_above_612.5"]
    cell = (raster.centres[1, 0] - raster.centres[0, 0]) ** 2
    areas = np.array([wkt.loads(zone).area for zone in zones["wkt"]])
    for risk in (10, 50, 90):
        expected = cell * np.sum(raster.bands[0] >= risk / 100)
        assert areas[zones["risk"] >= risk].sum() == pytest.approx(expected, rel=1e-3)
        assert expected > 0


@pytest.mark.parametrize(
    ("output", "parameter"), [("FORMULA", "MODEL"), ("OUTPUT_MODEL", "MODEL_FILE")]
)
def test_the_designer_offers_a_variograms_model_to_an_interpolator(processing, output, parameter):
    from qgis import core

    source = core.QgsProcessingModelChildParameterSource
    model = core.QgsProcessingModelAlgorithm()
    assert model.fromFile(str(MODELS / "contours_from_points.model3"))
    model.removeChildAlgorithm("contours")
    kinds = {"MODEL": "outputString", "MODEL_FILE": "outputFile"}
    (offered,) = (
        found
        for found in model.availableSourcesForChild("kriging", [], [kinds[parameter]])
        if found.outputName() == output
    )
    model.childAlgorithm("variogram").addParameterSources("FAMILY", [source.fromStaticValue(9)])
    kriging = model.childAlgorithm("kriging")
    kriging.addParameterSources("MODEL_FILE", [source.fromStaticValue(None)])
    kriging.addParameterSources("CELL_SIZE", [source.fromStaticValue(200)])
    kriging.addParameterSources(parameter, [offered])
    outputs = dict.fromkeys(["kriging:Estimate", "variogram:Report"], "TEMPORARY_OUTPUT")
    results = processing.run(model, {**ZINC, "TRANSFORM": 0, "INTERVAL": 1, **outputs})
    steps = results["CHILD_RESULTS"]
    assert "pentaspherical" in steps["variogram"]["FORMULA"]
    assert (
        read_raster(results["kriging:Estimate"]).metadata["KRIGE_MODEL"]
        == steps["variogram"]["FORMULA"]
    )
