"""The linear family and the exploring tools, through real `qgis_process`."""

import numpy as np
import pytest

from gis_support import read_layer, read_raster, write_raster
from support import MEUSE, constant, exponential, meuse, textbook

MODEL, COVARIANCE = (
    "nugget(9000) + exponential(sill=160000, range=1200)",
    exponential(160000, 1200, 9000),
)
ZINC = {"INPUT": MEUSE, "FIELD": "zinc"}


def test_universal_kriging_with_two_covariates(qgis_process, tmp_path):
    geotransform = (178_000, 500, 0, 334_500, 0, -500)
    paths = [
        write_raster(tmp_path / f"{n}.tif", a, geotransform, "EPSG:28992")
        for n, a in enumerate(np.indices((12, 9)))
    ]
    done = qgis_process(
        "krige:universalkriging",
        **ZINC,
        MODEL=MODEL,
        COVARIATES=paths,
        CELL_SIZE=200,
        OUTPUT=tmp_path / "z.tif",
    )
    raster = read_raster(done.results["OUTPUT"])
    expected = textbook(
        *meuse(),
        raster.centres,
        COVARIANCE,
        lambda xy: np.column_stack([constant(xy), xy / 1e3 - [180, 331]]),
    )
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, rtol=2e-5)


@pytest.mark.parametrize(
    ("algorithm", "own"), [("simplekriging", {"MEAN": 400}), ("intrinsickriging", {"ORDER": 1})]
)
def test_the_other_kinds_with_a_transform(processing, tmp_path, algorithm, own):
    parameters = {**ZINC, **own, "TRANSFORM": 1, "CELL_SIZE": 100, "OUTPUT": "TEMPORARY_OUTPUT"}
    results = processing.run(f"krige:{algorithm}", parameters)
    assert results["CV_RMSE"] < 0.7 * meuse()[1].std()
    assert read_raster(results["OUTPUT"]).bands.min() > 0


def test_a_variograms_file_and_formula_chain_into_validation(qgis_process, processing, tmp_path):
    outputs = {"OUTPUT": tmp_path / "t.csv", "OUTPUT_MODEL": tmp_path / "m.json"}
    fitted = qgis_process(
        "krige:variogram", **ZINC, TRANSFORM=1, FAMILY=1, FIT=2, **outputs
    ).results
    assert fitted["FORMULA"].startswith("nugget(0.05066) + spherical(sill=0.5906")
    by_file = processing.run(
        "krige:crossvalidate", {**ZINC, "MODEL_FILE": fitted["OUTPUT_MODEL"], "OUTPUT": "memory:"}
    )
    by_formula = qgis_process(
        "krige:crossvalidate", **ZINC, MODEL=fitted["FORMULA"], TRANSFORM=1
    ).results
    residuals = [feature["residual"] for feature in by_file["OUTPUT"].getFeatures()]
    assert by_formula["CV_RMSE"] == pytest.approx(np.sqrt(np.mean(np.square(residuals))))


def test_a_variogram_of_a_raster(processing, tmp_path):
    raster = write_raster(
        tmp_path / "r.tif", np.tile(np.arange(12.0), (10, 1)), (0, 1, 0, 0, 0, -1), None
    )
    results = processing.run(
        "krige:variogram",
        {"INPUT": raster, "MAX_LAG": 3, "LAGS": 3, "FAMILY": 6, "OUTPUT": "memory:"},
    )
    assert next(results["OUTPUT"].getFeatures())["semivariance"] == pytest.approx(0.5 * 110 / 218)


def test_weights_and_the_mean(qgis_process, processing, tmp_path):
    place = "180000,331500 [EPSG:28992]"
    done = qgis_process(
        "krige:krigingweights", **ZINC, MODEL=MODEL, POINT=place, OUTPUT=tmp_path / "w.gpkg"
    )
    expected = np.ravel(textbook(*meuse(), np.array([[180_000, 331_500]]), COVARIANCE))
    np.testing.assert_allclose([done.results["ESTIMATE"], done.results["VARIANCE"]], expected)
    assert read_layer(tmp_path / "w.gpkg")["weight"].sum() == pytest.approx(1)
    weights = np.linalg.solve(COVARIANCE(meuse()[0], meuse()[0]), np.ones(155))
    results = processing.run("krige:krigingmean", {**ZINC, "MODEL": MODEL})
    assert results["MEAN"] == pytest.approx(weights @ meuse()[1] / weights.sum())
    assert results["STANDARD_ERROR"] == pytest.approx(weights.sum() ** -0.5)


def test_a_variogram_of_a_selection(processing):
    from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer

    layer = QgsProject.instance().addMapLayer(QgsVectorLayer(MEUSE, "meuse"))
    layer.selectByIds(list(range(30)))
    selection = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    options = {"FIELD": "zinc", "MAX_LAG": 1e4, "MODEL": MODEL, "OUTPUT": "memory:"}
    table = processing.run("krige:variogram", {"INPUT": selection, **options})["OUTPUT"]
    assert sum(row["pairs"] for row in table.getFeatures()) == 30 * 29 / 2
