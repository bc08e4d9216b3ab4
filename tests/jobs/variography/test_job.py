import numpy as np
import pytest

from gis_support import read_layer, read_raster, run, write_raster
from krige.errors import InputError
from krige.gis.raster import open_raster
from krige.gis.raster_points import raster_points
from krige.gis.sources import RasterSource
from krige.jobs.variography.job import JOB
from krige.recipes.storage import load_recipe
from support import MEUSE, Log, fixture, meuse

GSTAT = fixture("gstat_meuse_variogram.csv")
LOG_ZINC = {"input": MEUSE, "field": "zinc", "transform": "log"}


def test_the_table_the_cloud_the_map_and_the_model(tmp_path):
    files = {
        name: tmp_path / f"{name}.{kind}"
        for name, kind in [
            ("output", "gpkg"),
            ("output_cloud", "gpkg"),
            ("output_map", "tif"),
            ("output_model", "json"),
            ("report", "html"),
        ]
    }
    result = run(
        JOB, **LOG_ZINC, **files, directions="45", tolerance=22.5, family="spherical", fit="wls"
    )
    table, cloud = read_layer(files["output"]), read_layer(files["output_cloud"])
    np.testing.assert_array_equal(table["azimuth"], [np.nan] * 15 + [45] * 15)
    np.testing.assert_allclose(table["semivariance"], [*GSTAT["matheron"], *GSTAT["north_east"]])
    assert table["model"][14] == pytest.approx(0.05066 + 0.59061, abs=2e-5)
    assert len(cloud["distance"]) == GSTAT["pairs"].sum()
    logs = np.log(meuse()[1])
    np.testing.assert_allclose(
        cloud["semivariance"], (logs[cloud["first"]] - logs[cloud["second"]]) ** 2 / 2
    )
    assert read_raster(files["output_map"]).centres.mean(axis=0) == pytest.approx([0, 0], abs=1e-9)
    saved = load_recipe(files["output_model"])
    assert (str(saved.model), saved.unit, saved.transform) == (result.formula, "metre", "log")
    assert files["report"].read_text("utf-8").count("<img") == 5


def test_residuals_after_a_trend_equal_gstats(tmp_path):
    run(JOB, **LOG_ZINC, trend=1, fit="wls", output=tmp_path / "t.gpkg")
    np.testing.assert_allclose(read_layer(tmp_path / "t.gpkg")["semivariance"], GSTAT["residual"])


def test_a_raster(tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 30))
    values[3, 4] = -1
    raster = write_raster(
        tmp_path / "r.tif", values, (500_000, 10, 0, 5_000_000, 0, -10), nodata=-1
    )
    run(JOB, input=raster, max_lag=30.0, lags=3, model="nugget", output=tmp_path / "t.gpkg")
    values[3, 4] = np.nan
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (0, 1)])
    assert read_layer(tmp_path / "t.gpkg")["semivariance"][0] == pytest.approx(
        np.nanmean(steps**2) / 2
    )


def test_a_large_raster_is_sampled_with_its_short_lags(tmp_path):
    values = np.arange(1100 * 600.0).reshape(600, 1100)
    path = write_raster(tmp_path / "r.tif", values, (0, 1, 0, 0, 0, -1), None)
    with open_raster(RasterSource(path)) as raster:
        points = raster_points(raster, Log(), max_cells=20_000)
    assert 19_000 < len(points.z) < 21_100
    np.testing.assert_array_equal(points.z, (-points.xy[:, 1] - 0.5) * 1100 + points.xy[:, 0] - 0.5)
    assert 0.25 < np.isin(points.z + 1, points.z).mean() < 0.75


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_lag": 1.0}, "No two points lie within 1"),
        ({"lags": 2, "fit": "ols"}, "too few to fit"),
        ({"directions": "north"}, "DIRECTIONS"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(InputError, match=words):
        run(JOB, **LOG_ZINC, **options)


def test_a_raster_takes_the_crs_that_it_is_given(tmp_path):
    values = np.random.default_rng(0).normal(size=(10, 10))
    raster = write_raster(tmp_path / "r.tif", values, (636_000, 10, 0, 849_000, 0, -10), None)
    run(
        JOB,
        input=raster,
        source_crs="EPSG:2994",
        max_lag=4.0,
        lags=1,
        model="nugget",
        output=tmp_path / "t.gpkg",
    )
    assert read_layer(tmp_path / "t.gpkg")["distance"][0] == pytest.approx(3.048)
