"""With a trend, the plan lowers the variance of universal kriging."""

import numpy as np
import pytest

from gis_support import read_layer, run, write_points, write_raster
from krige.errors import KrigeError
from krige.gis.sources import Extent
from krige.jobs.design.job import JOB
from krige.jobs.kriging.linear import ORDINARY, SIMPLE, UNIVERSAL
from support import Log, exponential, gaussian_field, textbook

MODEL = "nugget(0.1) + exponential(sill=1, range=200)"
GRID = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 50}
GEOTRANSFORM = (0, 50, 0, 1000, 0, -50)
CELLS = (
    np.column_stack([np.tile(np.arange(20), 20), np.repeat(np.arange(20)[::-1], 20)]) * 50 + 25.0
)
# The covariate has no value in the two northern rows.
COVERED = CELLS[40:]
OLD = np.random.default_rng(0).permutation(COVERED[COVERED[:, 0] < 500])[:40]


def height(xy):
    return (xy[:, 0] / 500) ** 2 + np.sin(xy[:, 1] / 150)


def soil(xy):
    return 1.0 + (xy[:, 1] < 200)


def drift(xy):
    return np.column_stack([np.ones(len(xy)), xy / 1000, height(xy), soil(xy) == 2])


def mean_variance(xy, terms=drift):
    return textbook(xy, xy[:, 0], COVERED, exponential(1, 200), terms, noise=0.1)[1].mean() + 0.1


@pytest.fixture
def trend(tmp_path):
    heights = height(CELLS).reshape(20, 20)
    heights[:2] = np.nan
    soils = soil(CELLS).reshape(20, 20)
    return {
        "trend": 1,
        "covariates": [write_raster(tmp_path / "height.tif", heights, GEOTRANSFORM, None)],
        "categorical_covariates": [write_raster(tmp_path / "soil.tif", soils, GEOTRANSFORM, None)],
    }


@pytest.fixture
def points(tmp_path):
    z = 5 * height(OLD) + gaussian_field(OLD, exponential(1, 200, 0.1))
    return {"input": write_points(tmp_path / "old.gpkg", OLD, None, z=z), "field": "z"}


def plan(folder, log=None, **options):
    result = run(JOB, log, output=folder / "new.gpkg", **{"samples": 6, **GRID, **options})
    places = [
        wkt[wkt.index("(") + 1 : -1].split() for wkt in read_layer(folder / "new.gpkg")["wkt"]
    ]
    return result, np.array(places, float)


def test_the_errors_are_those_of_universal_kriging(tmp_path, points, trend):
    log = Log()
    result, new = plan(tmp_path, log, **points, **trend, model=MODEL, report=tmp_path / "r.html")
    after = mean_variance(np.vstack([OLD, new]))
    assert result.error_before**2 == pytest.approx(mean_variance(OLD), rel=1e-5)
    assert result.error_after**2 == pytest.approx(after, rel=1e-5)
    assert "40 of 400 cells lie outside 'height.tif'" in log.text
    assert "holds no point" not in log.text
    assert new[:, 1].max() < 900
    ignoring_it = plan(tmp_path, **points, model=MODEL, extent=Extent(0, 1000, 0, 900))[1]
    assert after < 0.99 * mean_variance(np.vstack([OLD, ignoring_it]))


def test_thinned_points_keep_every_term(tmp_path, points, trend, monkeypatch):
    monkeypatch.setattr("krige.design.error_covariance.MAX_POINTS", 30)
    result, new = plan(tmp_path, **points, **trend, model=MODEL)
    # Thinned plans take a cell that holds a point to be known exactly, and the textbook does not.
    assert result.error_before**2 == pytest.approx(mean_variance(OLD), rel=0.01)
    assert result.error_after**2 == pytest.approx(mean_variance(np.vstack([OLD, new])), rel=0.15)


def test_a_first_survey_takes_a_saved_trend(tmp_path, points, trend):
    saved = tmp_path / "model.json"
    run(
        UNIVERSAL,
        **points,
        **trend,
        **GRID,
        model=MODEL,
        output=tmp_path / "m.tif",
        output_model=saved,
    )
    result, new = plan(tmp_path, model_file=saved, samples=8, report=tmp_path / "r.html")
    assert result.error_after**2 == pytest.approx(mean_variance(new), rel=0.01)
    with pytest.raises(KrigeError, match="at least 5 SAMPLES"):
        plan(tmp_path, model_file=saved, samples=4)


def test_a_saved_known_mean_needs_no_samples_to_find_it(tmp_path, points):
    saved, area = tmp_path / "model.json", {"extent": Extent(0, 1000, 0, 900)}
    run(
        SIMPLE,
        **points,
        **GRID,
        model=MODEL,
        mean=1.0,
        output=tmp_path / "m.tif",
        output_model=saved,
    )
    for options, old in ((points, OLD), ({}, OLD[:0])):
        result, new = plan(tmp_path, **options, **area, model_file=saved)
        expected = mean_variance(np.vstack([old, new]), lambda xy: xy[:, :0])
        assert result.error_after**2 == pytest.approx(expected, rel=1e-4)


def test_a_class_without_points_is_named(tmp_path, points):
    codes = np.where(CELLS[:, 0] > 900, 7, soil(CELLS)).reshape(20, 20)
    log, raster = Log(), write_raster(tmp_path / "soil.tif", codes, GEOTRANSFORM, None)
    plan(tmp_path, log, **points, model=MODEL, categorical_covariates=[raster])
    assert "40 of 400 cells have a class of 'soil.tif' that holds no point, such as 7" in log.text


@pytest.mark.parametrize("job", [ORDINARY, UNIVERSAL], ids=["ordinary", "universal"])
def test_the_verdict_is_that_of_the_map(tmp_path, points, trend, job):
    options = {**points, **GRID, **(trend if job is UNIVERSAL else {})}
    of_map, of_plan = Log(), Log()
    run(job, of_map, **options, output=tmp_path / "map.tif")
    plan(tmp_path, of_plan, **options)
    start = next(number for number, note in enumerate(of_map.notes) if note.startswith("The map "))
    assert "\n".join(of_map.notes[start : start + 4]) in of_plan.text
    # The findings are the same. The remedies are those that each tool offers.
    findings = [warning.split(". ")[0] for warning in of_map.warnings if " cells " not in warning]
    assert all(finding in of_plan.text for finding in findings)
