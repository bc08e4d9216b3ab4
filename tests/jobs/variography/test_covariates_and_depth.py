"""Variograms of residuals and of points with a depth, and the models that they save."""

import numpy as np
import pytest

from gis_support import read_layer, read_raster, run, write_points, write_raster
from krige.errors import InputError
from krige.gis.sources import Extent
from krige.jobs.kriging.linear import ORDINARY, SIMPLE, UNIVERSAL
from krige.jobs.variography.job import JOB
from krige.models.formula import parse
from support import Log, exponential, gaussian_field, scattered

GRID = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 100}
GEOTRANSFORM = (0, 50, 0, 1000, 0, -50)
VOLUME_MODEL = "exponential(sill=1, range=400, vertical_range=4)"


def volume(folder, xyz):
    """Return options for a field with a range of 400 on the map and of 4 in depth, and values."""
    z = gaussian_field(xyz * [1, 1, 100], exponential(1, 400))
    path = write_points(folder / "holes.gpkg", xyz[:, :2], None, z=z, depth=xyz[:, 2])
    return {"input": path, "field": "z", "depth_field": "depth"}, z


def boreholes(count=25):
    return np.array([[*hole, depth] for hole in scattered(count) for depth in range(9)], float)


def mapped(job, folder, **options):
    run(job, **options, **GRID, output=folder / "map.tif")
    return read_raster(folder / "map.tif").bands


def test_covariates_are_removed_and_saved(tmp_path):
    random = np.random.default_rng(0)
    heights, soils = random.normal(size=(20, 20)), random.integers(1, 3, (20, 20))
    rows, columns = np.divmod(random.permutation(400)[:60], 20)
    xy = np.column_stack([25 + 50 * columns, 975 - 50 * rows])
    terms = np.column_stack([np.ones(60), xy, heights[rows, columns], soils[rows, columns]])
    z = terms @ [0, 0.01, 0, 3, 5] + gaussian_field(xy, exponential(1, 300))
    points = {"input": write_points(tmp_path / "points.gpkg", xy, None, z=z), "field": "z"}
    trend = {
        "trend": 1,
        "covariates": [write_raster(tmp_path / "height.tif", heights, GEOTRANSFORM, None)],
        "categorical_covariates": [write_raster(tmp_path / "soil.tif", soils, GEOTRANSFORM, None)],
    }
    saved, table = tmp_path / "model.json", tmp_path / "table.gpkg"
    run(JOB, **points, **trend, max_lag=2000.0, lags=1, output=table, output_model=saved)
    # Over all pairs, the semivariance is the variance.
    residuals = z - terms @ np.linalg.lstsq(terms, z, rcond=None)[0]
    assert read_layer(table)["semivariance"] == pytest.approx([residuals.var(ddof=1)])
    assert "direction" not in read_layer(table)
    automatic = mapped(UNIVERSAL, tmp_path, **points, **trend)
    for job in (UNIVERSAL, ORDINARY):
        np.testing.assert_array_equal(mapped(job, tmp_path, **points, model_file=saved), automatic)


@pytest.mark.parametrize("mean", [None, 2.0])
def test_a_saved_model_of_simple_kriging_passes_through(tmp_path, mean):
    xy = scattered(40)
    z = np.exp(gaussian_field(xy, exponential(0.5, 400)))
    points = {"input": write_points(tmp_path / "points.gpkg", xy, None, z=z), "field": "z"}
    saved, again = tmp_path / "model.json", tmp_path / "again.json"
    first = mapped(SIMPLE, tmp_path, **points, transform="log", mean=mean, output_model=saved)
    run(JOB, **points, model_file=saved, output_model=again, report=tmp_path / "report.html")
    np.testing.assert_array_equal(mapped(ORDINARY, tmp_path, **points, model_file=again), first)


def test_boreholes_have_a_horizontal_and_a_vertical_variogram(tmp_path):
    options, z = volume(tmp_path, boreholes())
    log = Log()
    path, report = tmp_path / "table.gpkg", tmp_path / "report.html"
    run(JOB, log, **options, model=VOLUME_MODEL, lags=4, max_lag=2000.0, output=path, report=report)
    table, by_hole = read_layer(path), z.reshape(25, 9)
    vertical = table["direction"] == "vertical"
    expected = [np.mean((by_hole[:, lag:] - by_hole[:, :-lag]) ** 2) / 2 for lag in (1, 2, 3, 4)]
    np.testing.assert_allclose(table["semivariance"][vertical], expected)
    horizontal = np.average(table["semivariance"][~vertical], weights=table["pairs"][~vertical])
    assert horizontal == pytest.approx(by_hole.var(axis=0, ddof=1).mean())
    ranges = np.where(vertical, 4, 400)
    np.testing.assert_allclose(table["model"], 1 - np.exp(-3 * table["distance"] / ranges))
    for text in (log.text, report.read_text("utf-8")):
        assert "takes pairs at one place" in text and "takes pairs at one depth" in text


@pytest.mark.parametrize("fit", ["reml", "ols", "wls", "gls", "cv"])
@pytest.mark.parametrize("layout", ["boreholes", "scattered"])
def test_every_method_finds_both_ranges(tmp_path, fit, layout):
    xyz = boreholes(30) if layout == "boreholes" else scattered(270, dimensions=3) / [1, 1, 125]
    options = volume(tmp_path, xyz)[0]
    formula = run(JOB, **options, family="exponential", nugget=0.0, fit=fit).formula
    (found,) = parse(formula).spatial_terms[0]
    assert 50 < found.value("range") / found.value("vertical_range") < 200


def test_the_automatic_family_gets_a_vertical_range_from_least_squares(tmp_path):
    options = volume(tmp_path, boreholes())[0]
    assert "vertical_range=3)" in run(JOB, **options, fit="wls", vertical_range=3.0).formula


def test_a_saved_volume_model_with_and_without_a_depth(tmp_path):
    options, saved = volume(tmp_path, boreholes(10))[0], tmp_path / "model.json"
    formula = run(JOB, **options, output_model=saved).formula
    automatic = mapped(ORDINARY, tmp_path, **options)
    np.testing.assert_array_equal(
        mapped(ORDINARY, tmp_path, **options, model_file=saved), automatic
    )
    log = Log()
    assert run(JOB, log, **options, model_file=saved).formula == formula
    assert "horizontal part" not in log.text
    flat = run(JOB, log, **{**options, "depth_field": None}, model_file=saved).formula
    assert "vertical_range" in formula and "vertical_range" not in flat
    assert "Only its horizontal part" in log.text


def test_a_depth_that_cannot_be_used(tmp_path):
    options = volume(tmp_path, np.insert(scattered(20), 2, 5, axis=1))[0]
    with pytest.raises(InputError, match="All points have the depth 5"):
        run(JOB, **options)
    raster = write_raster(tmp_path / "r.tif", np.eye(20), GEOTRANSFORM, None)
    with pytest.raises(InputError, match="DEPTH_FROM_Z cannot be used with a raster"):
        run(JOB, input=raster, depth_from_z=True)
