"""Trends, barriers, depth, the local variance and saved models, in both tools."""

import json

import numpy as np
import pytest
from scipy import special, stats

from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import KrigeError
from krige.jobs.base.serialise import pack, unpack
from krige.jobs.kriging.linear import SIMPLE
from krige.jobs.probabilities.disjunctive import JOB as DISJUNCTIVE
from krige.jobs.probabilities.indicator import JOB as INDICATOR
from support import Log, exponential, gaussian_field, scattered, textbook

BOTH = pytest.mark.parametrize("job", [INDICATOR, DISJUNCTIVE], ids=["indicator", "disjunctive"])
ORIGIN = np.array([500_000, 5_000_000])
GRID = (499_800, 50, 0, 5_001_200, 0, -50)
MODEL = "nugget(0.1) + exponential(sill=0.9, range=300)"
COVARIANCE = exponential(0.9, 300, 0.1)
MATERN = "nugget(0.05) + matern(sill=0.95, range=500, smoothness=1)"
XY = scattered(80)
VALUES = np.exp(gaussian_field(XY, COVARIANCE) + XY[:, 0] / 1000)


@pytest.fixture(autouse=True)
def small_mesh(monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 6000)


@pytest.fixture
def survey(tmp_path):
    points = write_points(tmp_path / "points.gpkg", XY + ORIGIN, z=VALUES)
    return {"input": points, "field": "z", "cell_size": 100}


def height(xy):
    """The continuous covariate. It is bilinear, so that reading it between cells is exact."""
    return xy[:, 0] * xy[:, 1] / 1e6


def zone(xy):
    return (xy[:, 1] > 500) * 1.0


def drift(xy):
    return np.column_stack([np.ones(len(xy)), xy / 1000, height(xy), zone(xy)])


@pytest.fixture
def trend(tmp_path):
    """The options that give the same `drift`."""
    rows, columns = np.indices((28, 28)).reshape(2, -1)
    centres = np.column_stack([50 * columns - 175, 1175 - 50 * rows])
    heights = write_raster(tmp_path / "height.tif", height(centres).reshape(28, 28), GRID)
    zones = write_raster(tmp_path / "zone.tif", zone(centres).reshape(28, 28), GRID)
    return {"trend": 1, "covariates": [heights], "categorical_covariates": [zones]}


def at_targets(job, folder, xy, log=None, **options):
    targets = write_points(folder / "targets.gpkg", xy + ORIGIN)
    run(job, log, targets=targets, output_features=folder / "found.gpkg", **options)
    found = read_layer(folder / "found.gpkg")
    (folder / "targets.gpkg").unlink()
    return found


@pytest.mark.parametrize("count", [80, 700], ids=["one system", "dual"])
def test_indicators_with_a_trend_equal_universal_kriging(count, trend, tmp_path):
    xy, targets = scattered(count), scattered(60, 1)
    values = gaussian_field(xy, COVARIANCE) + 2 * height(xy) + zone(xy)
    points = write_points(tmp_path / "points.gpkg", xy + ORIGIN, z=values)
    options = {"input": points, "field": "z", "thresholds": "1", "model": MODEL}
    found = at_targets(INDICATOR, tmp_path, targets, **options, **trend)["p_above_1"]
    expected = textbook(xy, values > 1, targets, COVARIANCE, drift)[0]
    np.testing.assert_allclose(found, np.clip(expected, 0, 1), atol=1e-3)


def test_with_a_trend_the_scores_are_kriged_once_and_integrated(survey, trend, tmp_path):
    log, targets = Log(), scattered(40, 1)
    level = np.sort(VALUES)[49]
    options = {**survey, **trend, "thresholds": repr(float(level)), "model": MODEL}
    found = at_targets(DISJUNCTIVE, tmp_path, targets, log, **options)
    scores = special.ndtri((stats.rankdata(VALUES) - 0.5) / 80)
    centre, variance = textbook(XY, scores, targets, COVARIANCE, drift)
    expected = special.ndtr((centre - special.ndtri(49.5 / 80)) / np.sqrt(variance))
    np.testing.assert_allclose(found[f"p_above_{float(level)!r}"], expected, atol=1e-5)
    assert "multi-Gaussian kriging is used" in log.text


def test_a_trend_of_degree_0_is_still_disjunctive_kriging(survey, tmp_path):
    log = Log()
    run(DISJUNCTIVE, log, trend=0, model=MODEL, output=tmp_path / "map.tif", **survey)
    assert read_raster(tmp_path / "map.tif").metadata["KRIGE_METHOD"] == "Disjunctive kriging"
    assert "multi-Gaussian" not in log.text


@BOTH
def test_nothing_crosses_a_wall_and_land_counts_for_nothing(job, tmp_path):
    """The west is high and the east is low. No point lies within 150 m east of the wall."""
    xy = XY[(XY[:, 0] < 470) | (XY[:, 0] > 670)]
    values = np.where(xy[:, 0] < 500, 10, 0) + np.sin(xy[:, 1] / 100)
    points = write_points(tmp_path / "points.gpkg", xy + ORIGIN, z=values)
    wall = write_layer(tmp_path / "wall.gpkg", [box(500_480, 500_520, 4_990_000, 5_010_000)])
    shapes = [
        "POINT (500530 5000500)",
        "POINT (500500 5000500)",
        box(500_485, 500_600, 5_000_400, 5_000_600),
        box(500_520, 500_600, 5_000_400, 5_000_600),
    ]
    targets = write_layer(tmp_path / "targets.gpkg", shapes)
    model = MATERN.replace("500", "2000")
    options = {"input": points, "field": "z", "thresholds": "5, 99", "model": model}
    run(job, targets=targets, output_features=tmp_path / "open.gpkg", **options)
    log, walled = Log(), {"output_features": tmp_path / "walled.gpkg", "output": tmp_path / "w.tif"}
    run(job, log, barriers=wall, targets=targets, cell_size=20, **walled, **options)
    beside, on_land, with_land, water = read_layer(tmp_path / "walled.gpkg")["p_above_5"]
    assert beside < read_layer(tmp_path / "open.gpkg")["p_above_5"][0] - 0.25
    assert np.isnan(on_land)
    assert with_land == pytest.approx(water, abs=0.01)
    raster = read_raster(tmp_path / "w.tif")
    land = np.abs(raster.centres[:, 0] - 500_500) < 20
    for band in raster.bands:
        np.testing.assert_array_equal(np.isnan(band).ravel(), land)
    assert f"inside the barriers: {land.sum()} cells" in log.text


@BOTH
def test_a_saved_model_alone_repeats_its_map(job, survey, trend, tmp_path):
    island = write_layer(tmp_path / "land.gpkg", [box(500_300, 500_420, 5_000_300, 5_000_420)])
    options = {"thresholds": "1, 3", "barriers": island, "local_variance": "on", **trend}
    saved, report = tmp_path / "model.json", tmp_path / "report.html"
    outputs = {"output": tmp_path / "a.tif", "output_model": saved, "report": report}
    run(job, model=MATERN, **survey, **options, **outputs)
    run(job, model_file=saved, output=tmp_path / "b.tif", **survey)
    first, second = read_raster(tmp_path / "a.tif"), read_raster(tmp_path / "b.tif")
    np.testing.assert_array_equal(first.bands, second.bands)
    assert second.metadata["KRIGE_VARIANCE"] == "local"
    assert np.isnan(second.bands).any()
    low, high = second.bands[-2:, ~np.isnan(second.bands[0])]
    assert ((low <= 1) & (high <= low) & (high >= 0)).all()


def test_a_saved_model_of_many_classes_needs_no_flag(tmp_path):
    points = write_points(tmp_path / "points.gpkg", XY + ORIGIN, z=np.arange(80) % 13)
    options, saved = {"input": points, "field": "z", "cell_size": 300}, tmp_path / "model.json"
    first = {"categorical": True, "model": MODEL, "output_model": saved}
    run(INDICATOR, output=tmp_path / "a.tif", **first, **options)
    run(INDICATOR, output=tmp_path / "b.tif", model_file=saved, **options)
    assert read_raster(tmp_path / "b.tif").names[-1] == "p_12"


@BOTH
def test_a_saved_known_mean_is_left_out_with_a_warning(job, survey, tmp_path):
    log, saved = Log(), tmp_path / "model.json"
    simple = {"mean": 2.0, "transform": "normal_score", "output_model": saved}
    run(SIMPLE, model=MODEL, output=tmp_path / "simple.tif", **simple, **survey)
    run(job, log, model_file=saved, output=tmp_path / "a.tif", **survey)
    run(job, model=MODEL, output=tmp_path / "b.tif", **survey)
    assert "the known mean 2, which this tool cannot use" in log.text
    first, second = read_raster(tmp_path / "a.tif"), read_raster(tmp_path / "b.tif")
    np.testing.assert_array_equal(first.bands, second.bands)


@pytest.mark.parametrize(
    ("job", "options"), [(INDICATOR, {}), (DISJUNCTIVE, {}), (DISJUNCTIVE, {"trend": 1})]
)
def test_the_local_variance_follows_the_ground_and_honours_the_points(job, options, tmp_path):
    """The west is smooth and the east is noise."""
    xy, targets = scattered(250), scattered(200, 1)
    noise = np.random.default_rng(0).normal(0, 1.5, 250)
    values = np.where(xy[:, 0] < 500, np.sin(xy[:, 1] / 160), noise)
    points = write_points(tmp_path / "points.gpkg", xy + ORIGIN, z=values)
    options = {"input": points, "field": "z", "thresholds": "0", "model": MODEL, **options}
    places = np.vstack([targets, xy])
    plain = at_targets(job, tmp_path, places, **options)
    local = at_targets(job, tmp_path, places, local_variance="on", **options)
    bolder = (np.abs(local["p_above_0"] - 0.5) - np.abs(plain["p_above_0"] - 0.5))[:200]
    west, east = targets[:, 0] < 350, targets[:, 0] > 650
    assert bolder[west].mean() > max(bolder[east].mean(), 0)
    np.testing.assert_allclose(local["p_above_0"][200:], values > 0, atol=1e-7)
    if job is DISJUNCTIVE:
        ratio = local["variance"][:200] / plain["variance"][:200]
        assert ratio[east].mean() > 3 * ratio[west].mean()
        assert bolder[east].mean() < 0
        np.testing.assert_allclose(local["estimate"], plain["estimate"])


@pytest.mark.parametrize(
    ("job", "model", "variance"),
    [
        (DISJUNCTIVE, None, "local"),
        (DISJUNCTIVE, MODEL, "the model's"),
        (INDICATOR, None, "the model's"),
    ],
)
def test_when_the_local_variance_is_automatic(job, model, variance, survey, tmp_path):
    run(job, model=model, thresholds="2", output=tmp_path / "map.tif", **survey)
    assert read_raster(tmp_path / "map.tif").metadata["KRIGE_VARIANCE"] == variance


@pytest.mark.parametrize(("job", "degree"), [(INDICATOR, 1), (DISJUNCTIVE, 0), (DISJUNCTIVE, 1)])
def test_tiles_with_these_options_can_travel(job, degree, survey, tmp_path, monkeypatch):
    def in_place_of_a_cluster(address, tasks, threads, feedback):
        return (unpack(pack(task.subset(feedback))).run(feedback) for task in tasks)

    monkeypatch.setattr("krige.jobs.base.common_options.cluster_map", in_place_of_a_cluster)
    options = {"model": MODEL, "trend": degree, "local_variance": "on", **survey}
    run(job, output=tmp_path / "here.tif", **options)
    run(job, output=tmp_path / "there.tif", scheduler="none", **options)
    here, there = read_raster(tmp_path / "here.tif"), read_raster(tmp_path / "there.tif")
    np.testing.assert_allclose(here.bands, there.bands, rtol=1e-6)


@pytest.fixture
def boreholes(tmp_path):
    """Return the options, the places in three dimensions, and values that rise with depth."""
    places = np.column_stack([np.repeat(XY[:20], 4, axis=0), np.tile([0.0, 100, 200, 300], 20)])
    values = gaussian_field(places, COVARIANCE) + places[:, 2] / 100
    xy = np.vstack([places[:, :2], [[5, 5]]]) + ORIGIN
    depths = np.append(places[:, 2], np.nan)
    points = write_points(tmp_path / "holes.gpkg", xy, z=np.append(values, 9), depth=depths)
    options = {"input": points, "field": "z", "depth_field": "depth", "cell_size": 200}
    return {**options, "thresholds": "1.5", "depths": "50, 250"}, places, values


def test_slices_of_indicators_equal_kriging_in_three_dimensions(boreholes, tmp_path):
    (options, places, values), log = boreholes, Log()
    run(INDICATOR, log, model=MODEL, output=tmp_path / "map.tif", **options)
    raster = read_raster(tmp_path / "map.tif")
    assert raster.names == ["p_above_1.5 at 50", "p_above_1.5 at 250"]
    for band, depth in zip(raster.bands, (50, 250)):
        cells = np.insert(raster.centres - ORIGIN, 2, depth, axis=1)
        expected = textbook(places, values > 1.5, cells, COVARIANCE)[0]
        np.testing.assert_allclose(band.ravel(), np.clip(expected, 0, 1), atol=1e-5)
    assert "1 of 81 points have no depth" in log.text


@BOTH
def test_a_vertical_range_reaches_the_model_and_the_report_names_its_slice(
    job, boreholes, tmp_path
):
    outputs = {"output": tmp_path / "map.tif", "report": tmp_path / "map.html"}
    result = run(job, family="exponential", vertical_range=150.0, **boreholes[0], **outputs)
    assert "vertical_range=150" in result.formula
    raster = read_raster(tmp_path / "map.tif")
    means = dict(zip(raster.names, raster.bands.mean(axis=(1, 2))))
    assert means["p_above_1.5 at 250"] > means["p_above_1.5 at 50"]
    assert "the slice at 50, the first of 2" in outputs["report"].read_text("utf-8")


@pytest.fixture
def cover(tmp_path):
    classes = np.repeat([[1.0] * 10 + [2.0] * 10], 20, axis=0)
    classes[5:8, 8:12] = np.nan
    return write_raster(tmp_path / "cover.tif", classes, GRID)


@pytest.mark.parametrize(
    "options",
    [
        {"trend": 1},
        {"covariates": ["dem.tif"]},
        {"barriers": "land.gpkg"},
        {"local_variance": "on"},
        {"depths": "5"},
    ],
)
def test_a_raster_refuses_what_only_points_can_use(options, cover, tmp_path):
    (name,) = options
    with pytest.raises(KrigeError, match=f"{name.upper()} cannot be used with a RASTER"):
        run(INDICATOR, raster=cover, output=tmp_path / "filled.tif", **options)


def test_a_raster_warns_of_them_in_a_saved_model(cover, tmp_path):
    log = Log()
    plain, saved = tmp_path / "plain.json", tmp_path / "saved.json"
    run(INDICATOR, log, raster=cover, model=MODEL, output=tmp_path / "a.tif", output_model=plain)
    run(INDICATOR, log, raster=cover, model_file=plain, output=tmp_path / "a.tif")
    assert "saved model" not in log.text
    more = {
        "trend": {"degree": 1},
        "barriers": {"name": "land", "path": "gone.gpkg"},
        "treatment": {"local_variance": True},
    }
    saved.write_text(json.dumps({**json.loads(plain.read_text("utf-8")), **more}), "utf-8")
    run(INDICATOR, log, raster=cover, model_file=saved, output=tmp_path / "b.tif")
    assert "degree 1 and the barriers 'land', which the filling of a RASTER cannot" in log.text
    assert "has LOCAL_VARIANCE on" in log.text
    first, second = read_raster(tmp_path / "a.tif"), read_raster(tmp_path / "b.tif")
    np.testing.assert_array_equal(first.bands, second.bands)
