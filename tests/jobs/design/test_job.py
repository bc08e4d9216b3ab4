import numpy as np
import pytest

from gis_support import box, read_layer, run, write_layer, write_points
from krige.errors import CancelledError, KrigeError
from krige.gis.sources import Extent
from krige.jobs.design.job import JOB
from support import Log, exponential, scattered, textbook

MODEL = "nugget(0.1) + exponential(sill=1, range=500)"
GRID = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 40}
CELLS = np.argwhere(np.ones((25, 25))) * 40.0 + 20


def mean_variance(xy, cells=CELLS):
    return textbook(xy, xy[:, 0], cells, exponential(1, 500), noise=0.1)[1].mean() + 0.1


def plan(folder, old=None, log=None, **options):
    if old is not None:
        options.update(input=write_points(folder / "old.gpkg", old, None, z=old[:, 0]), field="z")
    result = run(JOB, log, output=folder / "new.gpkg", **{"model": MODEL, **GRID, **options})
    found = read_layer(folder / "new.gpkg")
    places = [wkt[wkt.index("(") + 1 : -1].split() for wkt in found["wkt"]]
    return result, found, np.array(places, float).reshape(-1, 2)


def test_the_curve_is_krigings_and_beats_other_placings(tmp_path):
    old = scattered(25, side=600)
    result, found, new = plan(tmp_path, old, samples=9, report=tmp_path / "report.html")
    curve = [mean_variance(np.vstack([old, new[:count]])) for count in range(10)]
    assert found["rank"].tolist() == list(range(1, 10))
    np.testing.assert_allclose(found["variance"], curve[1:], rtol=1e-5)
    np.testing.assert_allclose(found["gain"], -np.diff(curve), rtol=1e-4)
    assert (result.error_before**2, result.error_after**2) == pytest.approx(curve[::9], rel=1e-5)
    assert found["gain"].argmax() == 0
    regular = (np.argwhere(np.ones((3, 3))) + 0.5) * 1000 / 3
    for other in (regular, *(scattered(9, seed) for seed in range(1, 20))):
        assert curve[-1] < mean_variance(np.vstack([old, other]))
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "With 9 new samples, the map&#x27;s error falls" in report


def test_one_sample_goes_to_the_best_cell_of_the_mask(tmp_path):
    old, cells = scattered(15), CELLS[(CELLS[:, 0] < 400) & (CELLS[:, 1] > 600)]
    mask = write_layer(tmp_path / "mask.gpkg", [box(0, 400, 600, 1000)], None)
    best = min(cells, key=lambda cell: mean_variance(np.vstack([old, cell]), cells))
    np.testing.assert_allclose(plan(tmp_path, old, samples=1, mask=mask)[2], [best])


def test_a_target_is_reached_with_no_sample_to_spare(tmp_path):
    old = scattered(10)
    new = plan(tmp_path, old, target_error=0.8)[2]
    assert mean_variance(np.vstack([old, new])) <= 0.64 < mean_variance(np.vstack([old, new[:-1]]))
    assert plan(tmp_path, None, target_error=0.8)[0].samples_placed > len(new)


def test_a_target_that_is_met_or_out_of_reach(tmp_path):
    log = Log()
    assert plan(tmp_path, scattered(10), log, target_error=5)[0].samples_placed == 0
    assert "No new sample is needed" in log.text
    assert plan(tmp_path, None, log, target_error=0.5, samples=3)[0].samples_placed == 3
    assert "not the TARGET_ERROR" in log.text
    with pytest.raises(KrigeError, match=r"the nugget alone leaves 0\.316"):
        plan(tmp_path, target_error=0.3)


def test_a_first_survey_follows_the_anisotropy(tmp_path):
    result, _, new = plan(tmp_path, samples=12)
    assert result.error_after**2 == pytest.approx(mean_variance(new), rel=1e-3)
    lattice = (np.argwhere(np.ones((3, 4))) + 0.5) * [1000 / 3, 250]
    assert mean_variance(new) < mean_variance(lattice)
    # Values hardly change to the north, so one row of samples is best.
    x, y = plan(tmp_path, samples=5, model="linear(scale=1, azimuth=0, ratio=0.02)")[2].T
    assert np.diff(np.sort(x)).min() > 150 and np.ptp(y) < 200


def test_among_many_points_the_gap_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("krige.design.error_covariance.MAX_POINTS", 300)
    old = scattered(500)
    old = old[np.hypot(*(old - [700, 300]).T) > 200]
    result, _, new = plan(tmp_path, old, samples=2)
    assert np.hypot(*(new - [700, 300]).T).max() < 140
    before, after = mean_variance(old), mean_variance(np.vstack([old, new]))
    assert result.error_before**2 == pytest.approx(before, rel=0.01)
    assert result.error_before**2 - result.error_after**2 == pytest.approx(before - after, rel=0.1)


def test_on_the_globe_each_sample_stands_for_an_equal_area(tmp_path):
    grid = {"extent": Extent(-180, 180, -90, 90, "EPSG:4326"), "cell_size": 6}
    new = plan(tmp_path, samples=24, model="exponential(sill=1, range=9000000)", **grid)[2]
    # Half of the Earth lies within 30° of the equator.
    assert 10 <= np.count_nonzero(np.abs(new[:, 1]) < 30) <= 14


def test_cancelling_leaves_no_file(tmp_path):
    with pytest.raises(CancelledError):
        plan(tmp_path, None, Log(cancel_at=0.3), samples=30)
    assert not list(tmp_path.iterdir())


def test_a_very_smooth_model_stays_stable(tmp_path):
    log = Log()
    _, found, new = plan(
        tmp_path, None, log, samples=30, model="gaussian(sill=1, range=3000)", cell_size=100
    )
    assert len(np.unique(new, axis=0)) == 30
    assert found["variance"][-1] < 1e-3 * found["variance"][0]
    assert "smaller CELL_SIZE" in log.text
