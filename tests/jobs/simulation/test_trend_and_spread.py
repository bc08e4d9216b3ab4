"""Realisations with a trend, a local variance or a depth have the moments of their kriging."""

import numpy as np
import pytest

import krige
from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import KrigeError
from krige.gis.sources import Extent
from krige.jobs.kriging.linear import ORDINARY, SIMPLE, UNIVERSAL
from krige.jobs.simulation.job import JOB
from support import Log, exponential, gaussian_field, scattered, textbook

MODEL = "nugget(0.05) + exponential(sill=0.5, range=200)"
COVARIANCE = exponential(0.5, 200, 0.05)
GRID = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 50}
GEOTRANSFORM = (0, 50, 0, 1000, 0, -50)
CELLS = (
    np.column_stack([np.tile(np.arange(20), 20), np.repeat(np.arange(20)[::-1], 20)]) * 50 + 25.0
)


def height(xy):
    return np.sin(xy[:, 0] / 170) + (xy[:, 1] / 600) ** 2


def soil(xy):
    return 1.0 + (xy[:, 0] + xy[:, 1] > 900)


def drift(xy):
    return np.column_stack([np.ones(len(xy)), xy / 1000, height(xy), soil(xy) == 2])


@pytest.fixture
def survey(tmp_path):
    """Thirty points in the west, so that the trend is in doubt in the east."""
    xy = np.random.default_rng(0).permutation(CELLS[CELLS[:, 0] < 550])[:30]
    z = drift(xy) @ [10, 2, -1, 3, 2] + gaussian_field(xy, COVARIANCE)
    heights = height(CELLS).reshape(20, 20)
    heights[0, -1] = np.nan
    points = {"input": write_points(tmp_path / "points.gpkg", xy, None, z=z), "field": "z"}
    trend = {
        "trend": 1,
        "covariates": [write_raster(tmp_path / "height.tif", heights, GEOTRANSFORM, None)],
        "categorical_covariates": [
            write_raster(tmp_path / "soil.tif", soil(CELLS).reshape(20, 20), GEOTRANSFORM, None)
        ],
    }
    return points, trend, xy, z


def simulate(folder, log=None, **options):
    run(JOB, log, output=folder / "drawn.tif", **{**GRID, **options})
    bands = read_raster(folder / "drawn.tif").bands
    return bands.reshape(len(bands), -1)


def kriged(job, folder, **options):
    run(job, output=folder / "map.tif", **{**GRID, **options})
    return read_raster(folder / "map.tif").bands.reshape(2, -1)


def assert_moments(drawn, estimate, variance, tolerance=0.08):
    """Realisations pass through the points, and have this mean and variance elsewhere."""
    known = np.isfinite(drawn[0])
    free = known & (variance > 1e-3)  # a map is single precision
    assert np.abs(drawn - estimate)[:, known & ~free].max(initial=0) < 0.02
    errors = (drawn.mean(axis=0) - estimate)[free] / np.sqrt(variance[free] / len(drawn))
    assert np.abs(errors).max() < 4.5
    ratios = drawn.var(axis=0)[free] / variance[free]
    assert ratios.mean() == pytest.approx(1, abs=tolerance)


def test_realisations_have_the_moments_of_universal_kriging(tmp_path, survey):
    points, trend, xy, z = survey
    log, report = Log(), tmp_path / "report.html"
    drawn = simulate(tmp_path, log, **points, **trend, model=MODEL, realisations=400, report=report)
    estimate, variance = textbook(xy, z, CELLS, COVARIANCE, drift)
    assert variance.max() > 3 * 0.55  # so the test would fail without the trend's doubt
    assert_moments(drawn, estimate, variance)
    assert np.flatnonzero(np.isnan(drawn[0])).tolist() == [19]
    assert "1 cell lacks something that the estimate needs" in log.text
    assert "soil.tif = " in report.read_text("utf-8")


def test_targets_and_polygons_take_the_covariates(tmp_path, survey):
    points, trend, _, _ = survey
    shapes = ["POINT (925 125)", box(600, 900, 100, 400)]
    targets = write_layer(tmp_path / "targets.gpkg", shapes, None)
    options = {**points, **trend, "model": MODEL, "targets": targets}
    run(JOB, **options, realisations=400, output_features=tmp_path / "drawn.gpkg")
    run(UNIVERSAL, **options, output_features=tmp_path / "kriged.gpkg")
    drawn, expected = read_layer(tmp_path / "drawn.gpkg"), read_layer(tmp_path / "kriged.gpkg")
    assert (np.abs(drawn["mean"] - expected["estimate"]) < 0.2 * expected["variance"] ** 0.5).all()
    np.testing.assert_allclose(drawn["variance"], expected["variance"], rtol=0.25)


def test_a_saved_model_repeats_its_trend_and_its_barriers(tmp_path, survey, monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 4000)
    points, trend, xy, z = survey
    # A fault outside the map changes little, but puts the field on a mesh.
    fault = write_layer(tmp_path / "fault.gpkg", ["LINESTRING (-50 400, -50 600)"], None)
    saved = tmp_path / "model.json"
    model = "nugget(0.05) + exponential(sill=0.5, range=600)"
    options = {**points, "cell_size": 250, "realisations": 50}
    first = simulate(tmp_path, **options, **trend, model=model, barriers=fault, output_model=saved)
    np.testing.assert_array_equal(simulate(tmp_path, **options, model_file=saved), first)
    cells = read_raster(tmp_path / "drawn.tif").centres
    assert_moments(
        first, *textbook(xy, z, cells, exponential(0.5, 600, 0.05), drift), tolerance=0.3
    )


def test_a_saved_known_mean_is_taken_with_and_without_points(tmp_path, survey):
    points, saved = survey[0], tmp_path / "model.json"
    expected = kriged(SIMPLE, tmp_path, **points, model=MODEL, mean=-4.0, output_model=saved)
    assert_moments(simulate(tmp_path, **points, model_file=saved, realisations=200), *expected)
    assert simulate(tmp_path, model_file=saved).mean() == pytest.approx(-4, abs=0.15)
    free = simulate(tmp_path, **points, model_file=saved, unconditional=True)
    assert free.mean() == pytest.approx(-4, abs=0.15)


def test_unconditional_realisations_vary_around_the_fitted_trend(tmp_path, survey):
    points, trend, xy, z = survey
    drawn = simulate(tmp_path, **points, **trend, model=MODEL, unconditional=True, realisations=200)
    weighted = np.linalg.solve(COVARIANCE(xy, xy), drift(xy))
    coefficients = np.linalg.solve(weighted.T @ drift(xy), weighted.T @ z)
    assert_moments(drawn, drift(CELLS) @ coefficients, np.full(400, 0.55))


def test_options_that_do_not_go_together(tmp_path, survey):
    points, trend, _, _ = survey
    saved = tmp_path / "model.json"
    kriged(UNIVERSAL, tmp_path, **points, model=MODEL, output_model=saved)
    for options, message in [
        ({**trend, "model": MODEL}, "TREND and COVARIATES and .* without points"),
        ({"model_file": saved}, "a trend of degree 1, which cannot be used without points"),
        ({"dem": trend["covariates"][0], "trend": 1}, "TREND.* cannot be used with a DEM"),
        ({**points, "trend": 1, "mean": 3.0}, "TREND cannot be used with a known MEAN"),
        ({**points, "unconditional": True, "local_variance": "on"}, "LOCAL_VARIANCE scales"),
        ({"model": MODEL, "depth_field": "depth"}, "DEPTH_FIELD cannot be used without points"),
    ]:
        with pytest.raises(KrigeError, match=message):
            simulate(tmp_path, **options)


def calm_and_rough():
    """Return points whose values vary six times as much in the east as in the west."""
    xy = np.random.default_rng(1).permutation(CELLS)[:150]
    return xy, gaussian_field(xy, exponential(1, 300)) * np.where(xy[:, 0] > 500, 0.6, 0.1)


@pytest.mark.parametrize("transform", ["none", "log", "normal_score"])
def test_the_spread_follows_the_local_variance_around_the_same_map(tmp_path, transform):
    xy, scores = calm_and_rough()
    path = write_points(tmp_path / "points.gpkg", xy, None, z=10 * np.exp(scores))
    options = {"input": path, "field": "z", "transform": transform, "minimum": -1e9}
    estimate, variance = kriged(ORDINARY, tmp_path, **options)
    drawn = simulate(tmp_path, **options, realisations=400)
    assert_moments(drawn, estimate, variance, tolerance=0.15)
    even = simulate(tmp_path, **options, realisations=50, local_variance="off")
    west = CELLS[:, 0] < 350
    assert drawn[:, west].var(axis=0).mean() < 0.5 * even[:, west].var(axis=0).mean()


def test_a_wide_local_variance_does_not_raise_the_mean_of_a_logarithm():
    xy, scores = calm_and_rough()
    model = "exponential(sill=0.1, range=300)"  # far too calm for the east
    kriging = krige.fit(xy, np.exp(2 * scores), model, transform="log", local_variance=True)
    east = scattered(100, side=300) + 650
    drawn = kriging.simulate(east, realisations=300)
    assert np.log(drawn).var(axis=0).mean() > 0.3  # which would raise the mean by 15%
    assert np.mean(drawn / kriging.predict(east)[0]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "local"),
        ({"model": MODEL}, "the model's"),
        ({"model": MODEL, "local_variance": "on"}, "local"),
    ],
)
def test_the_local_variance_is_decided_as_in_kriging_and_saved(tmp_path, survey, options, expected):
    points, saved = survey[0], tmp_path / "model.json"
    first = simulate(tmp_path, **points, **options, realisations=2, output_model=saved)
    assert read_raster(tmp_path / "drawn.tif").metadata["KRIGE_VARIANCE"] == expected
    again = simulate(tmp_path, **points, realisations=2, model_file=saved)
    np.testing.assert_array_equal(again, first)


def test_each_slice_and_each_target_has_the_moments_of_its_depth(tmp_path):
    holes = np.random.default_rng(0).permutation(CELLS)[:15]
    xyz = np.array([[*hole, depth] for hole in holes for depth in (1.0, 2.0, 4.0)])
    stretch = [1, 1, 100]
    covariance = exponential(1, 300)
    z = gaussian_field(xyz * stretch, covariance) + 5
    deep = np.array([[*holes[0], 3.0], [500, 500, 9]])
    options = {
        "input": write_points(tmp_path / "holes.gpkg", xyz[:, :2], None, z=z, depth=xyz[:, 2]),
        "field": "z",
        "depth_field": "depth",
        "depths": "2, 3",
        "model": "exponential(sill=1, range=300, vertical_range=3)",
    }
    drawn = simulate(
        tmp_path,
        **options,
        realisations=200,
        targets=write_points(tmp_path / "deep.gpkg", deep[:, :2], None, depth=deep[:, 2]),
        output_features=tmp_path / "drawn.gpkg",
        output_summary=tmp_path / "summary.tif",
        report=tmp_path / "report.html",
    ).reshape(2, 200, -1)
    for realisations, depth in zip(drawn, (2, 3)):
        cells = np.insert(CELLS, 2, depth, axis=1)
        assert_moments(realisations, *textbook(xyz * stretch, z, cells * stretch, covariance))
    assert read_raster(tmp_path / "drawn.tif").names[200] == "realisation_1 at 3"
    summary = read_raster(tmp_path / "summary.tif")
    assert summary.names == ["mean at 2", "variance at 2", "mean at 3", "variance at 3"]
    np.testing.assert_allclose(summary.bands[::2].reshape(2, -1), drawn.mean(axis=1), atol=1e-5)
    variance = textbook(xyz * stretch, z, deep * stretch, covariance)[1]
    np.testing.assert_allclose(read_layer(tmp_path / "drawn.gpkg")["variance"], variance, rtol=0.3)
    # Free slices that lie a third of the vertical range apart have a correlation of 1/e.
    free = simulate(tmp_path, **options, unconditional=True, realisations=50).reshape(2, -1)
    assert np.corrcoef(free)[0, 1] == pytest.approx(np.exp(-1), abs=0.07)
