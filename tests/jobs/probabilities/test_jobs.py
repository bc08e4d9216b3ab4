import numpy as np
import pytest
from scipy import ndimage

from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import CancelledError, KrigeError
from krige.jobs.base.serialise import pack, unpack
from krige.jobs.cokriging.job import JOB as COKRIGING
from krige.jobs.probabilities.disjunctive import JOB as DISJUNCTIVE
from krige.jobs.probabilities.indicator import JOB as INDICATOR
from support import MEUSE, Log, exponential, meuse, scattered, textbook

MODEL = "nugget(0.03) + exponential(sill=0.2, range=900)"
ZINC = {"input": MEUSE, "field": "zinc", "cell_size": 200}
GRID = (500_000, 10, 0, 5_003_000, 0, -10)
ORIGIN = np.array([500_000, 5_000_000])


def test_a_threshold_for_a_given_model(tmp_path):
    run(INDICATOR, thresholds="500", model=MODEL, output=tmp_path / "p.tif", **ZINC)
    raster, (xy, zinc) = read_raster(tmp_path / "p.tif"), meuse()
    expected = textbook(xy, zinc > 500, raster.centres, exponential(0.2, 900, 0.03))[0]
    assert raster.names == ["p_above_500"]
    np.testing.assert_allclose(raster.bands.ravel(), np.clip(expected, 0, 1), atol=1e-5)


@pytest.mark.parametrize(
    ("job", "first"), [(INDICATOR, []), (DISJUNCTIVE, ["estimate", "variance"])]
)
def test_fitted_models_come_back_as_a_formula_and_as_a_file(job, first, tmp_path):
    log, options = Log(), {**ZINC, "thresholds": "600, 200.5, 9000"}
    saved, report = tmp_path / "model.json", tmp_path / "report.html"
    outputs = {"output": tmp_path / "a.tif", "output_model": saved, "report": report}
    result = run(job, log, family="spherical", **outputs, **options)
    run(job, model=result.formula, output=tmp_path / "b.tif", **options)
    run(job, model_file=saved, output=tmp_path / "c.tif", **options)
    a, b, c = (read_raster(tmp_path / f"{name}.tif") for name in "abc")
    assert a.names == [*first, "p_above_200.5", "p_above_600", "p_above_9000"]
    np.testing.assert_array_equal([a.bands, a.bands], [b.bands, c.bands])
    chances = a.bands[len(first) :]
    assert (np.diff(chances, axis=0) <= 0).all() and chances.max() <= 1
    np.testing.assert_array_equal(chances[-1], 0)
    assert "rising order" in log.text and "one side of 9000" in log.text
    assert "leaving out gaps as wide as its own" in report.read_text("utf-8")
    assert log.fractions == sorted(log.fractions)


def test_without_thresholds_the_quartiles_are_taken_and_named(tmp_path):
    log = Log()
    run(INDICATOR, log, model=MODEL, output=tmp_path / "p.tif", **ZINC)
    assert read_raster(tmp_path / "p.tif").names == ["p_above_200", "p_above_330", "p_above_670"]
    assert "quartiles" in log.warnings[0]


def test_classes_in_words_at_points_and_polygons(tmp_path):
    xy = scattered(200)
    words = np.where(xy[:, 0] < 500, "clay <b>", "sand")
    words[:3] = ""
    points = write_points(tmp_path / "soil.gpkg", xy + ORIGIN, soil=words)
    wkts = ["POINT (500900 5000500)", box(500_000, 500_750, 5_000_000, 5_001_000), None]
    outputs = {"output": "c.tif", "output_features": "c.gpkg", "report": "c.html"}
    options = {"targets": write_layer(tmp_path / "t.gpkg", wkts), "cell_size": 50, "model": MODEL}
    log, paths = Log(), {name: tmp_path / file for name, file in outputs.items()}
    result = run(INDICATOR, log, input=points, field="soil", **options, **paths)
    raster, found = read_raster(paths["output"]), read_layer(paths["output_features"])
    assert raster.names == ["class", "probability", "p_clay <b>", "p_sand"]
    assert raster.metadata["KRIGE_CLASS_2"] == "sand"
    assert np.mean(raster.bands[0].ravel() == 1 + (raster.centres[:, 0] > 500_500)) > 0.95
    assert list(found["class"]) == ["sand", "clay <b>", None]
    assert found["p_sand"][1] == pytest.approx(1 / 3, abs=0.03)
    assert result.cv_accuracy > 0.93 and "3 of 200 points have no value" in log.text
    assert "<b>" not in paths["report"].read_text("utf-8")


def test_coincident_points_count_as_the_mean_of_their_indicators(tmp_path):
    xy = np.array([[0, 0], [0, 0], [0, 0], [0, 0], [90, 40], [20, 70]]) + ORIGIN
    points = write_points(tmp_path / "p.gpkg", xy, z=[1.0, 1, 1, 100, 3, 9])
    options = {"input": points, "field": "z", "targets": points, "model": MODEL}
    run(INDICATOR, thresholds="5", output_features=tmp_path / "o.gpkg", **options)
    found = read_layer(tmp_path / "o.gpkg")["p_above_5"]
    np.testing.assert_allclose(found, [0.25] * 4 + [0, 1], atol=1e-9)


@pytest.mark.parametrize("job", [INDICATOR, DISJUNCTIVE])
def test_an_uncertain_measurement_is_not_taken_for_sure(job, tmp_path):
    xy = scattered(30) + ORIGIN
    values, errors = np.arange(30.0), np.where(np.arange(30) == 17, 10.0, 0)
    points = write_points(tmp_path / "p.gpkg", xy, z=values, sd=errors)
    options = {"input": points, "field": "z", "error_field": "sd", "targets": points}
    model = "exponential(sill=1, range=300)"
    run(job, thresholds="15", model=model, output_features=tmp_path / "o.gpkg", **options)
    found = read_layer(tmp_path / "o.gpkg")["p_above_15"]
    np.testing.assert_allclose(np.delete(found, 17), np.delete(values > 15, 17), atol=1e-8)
    assert 0.1 < found[17] < 0.9


@pytest.fixture(scope="module")
def clouded(tmp_path_factory):
    """Three classes, and clouds with the code 9, one of which lies across four tiles.

    Among ten clouds, chance alone can put the nearest class ahead.
    """
    random = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(random.normal(size=(300, 300)), 9)
    truth = np.take([10.0, 20, 50], np.digitize(smooth, np.percentile(smooth, [30, 65])))
    rows, columns = np.indices(truth.shape)
    centres = [(256, 256, 12), (3, 100, 9), *((*random.integers(30, 220, 2), 7) for _ in range(40))]
    clouds = np.any([np.hypot(rows - r, columns - c) < size for r, c, size in centres], axis=0)
    path = tmp_path_factory.mktemp("clouds") / "cover.tif"
    return write_raster(path, np.where(clouds, 9, truth), GRID), truth, clouds


def test_a_rasters_clouds_are_filled_and_its_other_cells_kept(clouded, tmp_path):
    (path, truth, clouds), log = clouded, Log()
    outputs = {"output": tmp_path / "f.tif", "report": tmp_path / "f.html"}
    result = run(INDICATOR, log, raster=path, nodata=9, **outputs)
    filled = read_raster(tmp_path / "f.tif")
    assert filled.names == ["class", "probability", "p_10", "p_20", "p_50"]
    assert filled.geotransform == GRID
    np.testing.assert_array_equal(filled.bands[0][~clouds], truth[~clouds])
    np.testing.assert_array_equal(filled.bands[1][~clouds], 1)
    np.testing.assert_allclose(filled.bands[2:].sum(axis=0), 1, atol=1e-6)
    closest = truth[tuple(ndimage.distance_transform_edt(clouds, return_indices=True)[1])]
    right = np.mean(filled.bands[0][clouds] == truth[clouds])
    assert right > np.mean(closest[clouds] == truth[clouds])
    assert result.cv_accuracy == pytest.approx(right, abs=0.07)
    assert f"Filled {clouds.sum():,} cells" in log.text


def test_tiles_leave_no_seam_in_a_wide_gap(tmp_path):
    rows, columns = np.indices((90, 400))
    classes = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=rows.shape), 4) > 0
    gap = np.hypot(rows - 45, (columns - 256) / 2) < 35
    path = write_raster(tmp_path / "c.tif", np.where(gap, np.nan, classes), GRID)
    run(INDICATOR, raster=path, model=MODEL, output=tmp_path / "f.tif")
    steps = np.abs(np.diff(read_raster(tmp_path / "f.tif").bands[2, 20:70])).mean(axis=0)
    assert steps[255] < 1.5 * np.median(steps[240:270])


@pytest.mark.parametrize(
    ("job", "options"),
    [(INDICATOR, {}), (DISJUNCTIVE, {}), (COKRIGING, {"secondary_fields": ("y",)})],
)
def test_tiles_can_travel_to_a_cluster(job, options, tmp_path, monkeypatch):
    def in_place_of_a_cluster(address, tasks, threads, feedback):
        return (unpack(pack(task.subset(feedback))).run(feedback) for task in tasks)

    monkeypatch.setattr("krige.jobs.base.common_options.cluster_map", in_place_of_a_cluster)
    xy = scattered(310)
    points = write_points(tmp_path / "p.gpkg", xy + ORIGIN, z=np.sin(xy[:, 0] / 90), y=xy[:, 1])
    sill = "[1; 0.5, 1]" if options else 1
    options = {"input": points, "field": "z", "cell_size": 100, **options}
    for name, scheduler in (("here.tif", None), ("there.tif", "none")):
        model = f"exponential(sill={sill}, range=300)"
        run(job, model=model, scheduler=scheduler, output=tmp_path / name, **options)
    here, there = (read_raster(tmp_path / name).bands for name in ("here.tif", "there.tif"))
    np.testing.assert_array_equal(here, there)


def test_a_mask_limits_what_is_filled(clouded, tmp_path):
    path, _, clouds = clouded
    mask = write_layer(tmp_path / "m.gpkg", [box(502_560, 503_000, 5_000_000, 5_003_000)])
    run(INDICATOR, raster=path, nodata=9, mask=mask, model=MODEL, output=tmp_path / "f.tif")
    empty = np.isnan(read_raster(tmp_path / "f.tif").bands)
    np.testing.assert_array_equal(empty, [clouds & (np.arange(300) < 256)] * 5)


def test_a_raster_without_gaps_is_copied_with_a_hint(clouded, tmp_path):
    log = Log()
    run(INDICATOR, log, raster=clouded[0], model=MODEL, output=tmp_path / "f.tif")
    assert "give it as NODATA" in log.warnings[0]
    assert (read_raster(tmp_path / "f.tif").bands[0] == 9).sum() == clouded[2].sum()


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        (INDICATOR, {"thresholds": "200, high"}, "THRESHOLDS is '200, high'"),
        (INDICATOR, {"thresholds": "200", "categorical": True}, "conflict"),
        (INDICATOR, {"categorical": True}, "over 64 classes"),
        (INDICATOR, {"thresholds": "1, 2, 3", "model": "nugget; nugget"}, "holds 2 formulas"),
        (INDICATOR, {"input": None}, "either points as INPUT, or a RASTER"),
        (INDICATOR, {"input": None, "raster": "cover.tif"}, "FIELD and CELL_SIZE cannot be used"),
        (DISJUNCTIVE, {"thresholds": "nan"}, "give numbers"),
        (DISJUNCTIVE, {"family": "power"}, "needs a model with a sill"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(job, options, words, tmp_path):
    with pytest.raises(KrigeError, match=words):
        run(job, output=tmp_path / "p.tif", **{**ZINC, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("job", [INDICATOR, DISJUNCTIVE])
def test_cancelling_leaves_no_file(job, tmp_path):
    with pytest.raises(CancelledError):
        run(job, Log(cancel_at=0.1), output=tmp_path / "p.tif", **ZINC)
    assert not list(tmp_path.iterdir())
