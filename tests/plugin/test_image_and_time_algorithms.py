import numpy as np

from gis_support import read_raster, write_layer, write_raster
from support import exponential, scattered, textbook

PLACED = (500_000, 10, 0, 5_000_000, 0, -10)
HILLS = np.sin(np.arange(48) / 5)[:, None] * np.cos(np.arange(48) / 7) * 40


def test_downscale_takes_covariates(processing, tmp_path):
    means = (3 * HILLS + 100).reshape(12, 4, 12, 4).mean(axis=(1, 3))
    coarse = write_raster(tmp_path / "coarse.tif", means, (500_000, 40, 0, 5_000_000, 0, -40))
    fine = write_raster(tmp_path / "fine.tif", HILLS, PLACED)
    results = processing.run(
        "krige:downscale", {"INPUT": coarse, "COVARIATES": [fine], "OUTPUT": "TEMPORARY_OUTPUT"}
    )
    np.testing.assert_allclose(read_raster(results["OUTPUT"]).bands[0], 3 * HILLS + 100, atol=1e-3)


def test_register_through_qgis_process(qgis_process, tmp_path):
    image = write_raster(tmp_path / "image.tif", HILLS, PLACED)
    starts = (scattered(6, side=480) + np.array([500_000, 4_999_520])).tolist()
    lines = [f"LINESTRING ({x} {y}, {x + 20} {y})" for x, y in starts]
    links = write_layer(tmp_path / "links.gpkg", lines)
    done = qgis_process(
        "krige:register", INPUT=image, LINKS=links, TEMPLATE=image, OUTPUT=tmp_path / "out.tif"
    )
    assert done.code == 0, done.text
    moved = read_raster(done.results["OUTPUT"]).bands[0]
    np.testing.assert_allclose(moved[:, 2:], HILLS[:, :-2], atol=1e-4)
    assert done.results["CV_RMSE"] < 1e-6


def test_space_time_kriging_reads_a_memory_layers_dates(processing, tmp_path):
    from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsVectorLayer
    from qgis.PyQt.QtCore import QDate

    coords = np.array([[*xy, day] for xy in scattered(5) + 400_000 for day in range(4)])
    values = np.random.default_rng(0).normal(size=len(coords))
    layer = QgsVectorLayer("Point?crs=EPSG:32633&field=z:double&field=day:date", "wells", "memory")
    for (x, y, day), value in zip(coords.tolist(), values.tolist()):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(x, y)))
        feature.setAttributes([value, QDate(2024, 2, 28).addDays(int(day))])
        layer.dataProvider().addFeature(feature)
    parameters = {
        "INPUT": layer,
        "FIELD": "z",
        "TIME_FIELD": "day",
        "TIMES": "2024-03-01",
        "MODEL": "metric(joint=exponential(sill=1, range=900), speed=200)",
        "CELL_SIZE": 100,
        "OUTPUT": str(tmp_path / "z.tif"),
    }
    raster = read_raster(processing.run("krige:spacetimekriging", parameters)["OUTPUT"])
    cells = np.column_stack([raster.centres, np.full(len(raster.centres), 400)])
    expected = textbook(coords * [1, 1, 200], values, cells, exponential(1, 900))
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, atol=1e-4)
    assert raster.names == ["estimate 2024-03-01", "variance 2024-03-01"]
