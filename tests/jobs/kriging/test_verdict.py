"""The verdict is on the map's own cells, and the variance follows the ground."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import krige
from gis_support import read_raster, run, write_points
from krige.gis.sources import Extent
from krige.jobs.kriging import mean
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.pipeline.tiles import Tile
from krige.jobs.probabilities import disjunctive, indicator
from krige.jobs.validation import job as validation
from support import Log, exponential, gaussian_field, scattered, surveyed

CELLS = np.indices((25, 25))[::-1].reshape(2, -1).T * [40, -40] + [20, 980]


@pytest.fixture
def mapped(tmp_path):
    def mapped(points, values, job=ORDINARY, **options):
        log, path = Log(), tmp_path / f"points{len(list(tmp_path.iterdir()))}.gpkg"
        options = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 40, **options}
        source = write_points(path, points, None, v=values)
        result = run(job, log, input=source, field="v", output=tmp_path / "map.tif", **options)
        estimate, *others = (band.ravel() for band in read_raster(tmp_path / "map.tif").bands)
        variance = others[0] if others else None
        return SimpleNamespace(**vars(result), log=log, estimate=estimate, variance=variance)

    return mapped


def with_truth(points, covariance, seed=0):
    return np.split(gaussian_field(np.vstack([points, CELLS]), covariance, seed), [len(points)])


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("layout", ["clusters", "tracks"])
def test_the_expected_error_is_that_of_the_cells(mapped, layout):
    points = surveyed(layout)[::3]
    values, truth = with_truth(points, exponential(1, 150))
    found = mapped(points, values)
    assert found.cv_rmse < 0.8 * rms(found.estimate - truth)
    assert found.map_rmse == pytest.approx(rms(found.estimate - truth), rel=0.25)
    assert found.map_support < 0.5
    assert "good" not in found.log.text
    assert any("too far from the points" in warning for warning in found.log.warnings)


def test_even_points_are_praised_when_they_deserve_it(mapped):
    values, truth = with_truth(scattered(250), exponential(1, 900))
    found = mapped(scattered(250), values)
    assert found.map_rmse == pytest.approx(rms(found.estimate - truth), rel=0.15)
    assert found.map_support > 0.95
    assert "good: it explains" in found.log.text


def test_the_other_tools_judge_the_map_too(mapped, tmp_path):
    points = surveyed("clusters")[::5]
    values = gaussian_field(points, exponential(1, 150))
    for job in (indicator.JOB, disjunctive.JOB):
        text = mapped(points, values, job, thresholds="0").log.text
        assert "gaps as wide as its own" in text
        assert "good" not in text
    source, log = write_points(tmp_path / "clusters.gpkg", points, None, v=values), Log()
    result = run(validation.JOB, log, input=source, field="v")
    assert result.map_rmse > 1.4 * result.cv_rmse
    assert "good" not in log.text


def test_a_track_up_a_shoal_gives_no_wild_map(mapped):
    along = np.linspace(0, 1, 90)
    lines = [np.column_stack([x + 0 * along, 1000 * along]) for x in (0, 100, 200)]
    # The model is tried only within the box around the points, so this track makes that box hold
    # the map. Without it the map falls to −3.1 beyond the box, and the verdict warns of that.
    lines.append(np.column_stack([220 + 780 * along, 1000 + 0 * along]))
    points = np.vstack([*lines, np.column_stack([220 + 400 * along, 500 - 300 * along])])
    depths = 4 - 3.4 * np.exp(-((cdist(points, [[700, 140]])[:, 0] / 200) ** 2)) * 1.28
    depths += np.random.default_rng(0).normal(0, 0.01, len(points))
    found = mapped(points, depths)
    margin = 0.3 * np.ptp(depths)
    assert depths.min() - margin < found.estimate.min() <= found.estimate.max() < 4 + margin

    forced = mapped(
        points, depths, model="nugget(1e-4) + matern(sill=900, range=6000, smoothness=2.5)"
    )
    assert forced.estimate.min() < depths.min() - 2 * margin
    assert "good" not in forced.log.text
    assert any("far outside the measured" in warning for warning in forced.log.warnings)


def test_intervals_that_do_not_hold_are_a_warning(mapped):
    values = gaussian_field(scattered(200), exponential(1, 900))
    log = mapped(scattered(200), values, model="exponential(sill=0.1, range=900)").log
    assert "good" not in log.text
    assert any("variance is too small" in warning for warning in log.warnings)


def test_the_variance_follows_the_ground_and_a_saved_model_repeats_it(mapped, tmp_path):
    points = scattered(600)
    everywhere = np.vstack([points, CELLS])
    roughness = np.exp(everywhere[:, 0] / 400)
    values, truth = np.split(gaussian_field(everywhere, exponential(1, 150)) * roughness, [600])
    local = mapped(points, values, output_model=tmp_path / "model.json", keep_outliers=True)
    plain = mapped(points, values, model=local.formula)
    np.testing.assert_array_equal(local.estimate, plain.estimate)
    calm, rough = CELLS[:, 0] < 200, CELLS[:, 0] > 800
    squares = [(found.estimate - truth) ** 2 / found.variance for found in (local, plain)]
    assert 1 / 1.8 < squares[0][calm].mean() < 1.5
    # The local variance follows the ground only in part. This field gives 1.50 on the rough side,
    # and twelve such fields give 1.0 to 1.9, with a mean of 1.4.
    assert 1 / 1.8 < squares[0][rough].mean() < 1.6
    assert squares[1][calm].mean() < 0.2 < 2 < squares[1][rough].mean()
    for options in (
        {"model_file": tmp_path / "model.json"},
        {"model": local.formula, "local_variance": "on"},
    ):
        np.testing.assert_array_equal(mapped(points, values, **options).variance, local.variance)


def test_the_local_variance_is_smooth_and_the_same_on_a_fine_grid(mapped):
    points = surveyed("tracks")[::4]
    values = gaussian_field(points, exponential(1, 300, 0.1)) * np.exp(points[:, 0] / 400)
    model = "nugget(2) + exponential(sill=20, range=300)"
    factors = [
        mapped(points, values, model=model, cell_size=size, local_variance="on").variance
        / mapped(points, values, model=model, cell_size=size).variance
        for size in (40, 40 / 15)
    ]
    fine = np.log(factors[1]).reshape(375, 375)
    np.testing.assert_allclose(fine[7::15, 7::15].ravel(), np.log(factors[0]), atol=0.05)
    assert np.ptp(fine) > 2
    assert max(np.abs(np.diff(fine, 2, axis)).max() for axis in (0, 1)) < 0.1


def test_a_plume_of_few_wells_is_drawn_and_called_a_sketch(mapped):
    wells = scattered(12, 2)
    values = 9200 * np.exp(-cdist(wells, wells[:1])[:, 0] / 60) + 1
    found = mapped(wells, values)
    assert found.estimate.max() > 0.5 * values.max() > 10 * found.estimate.min()
    assert "sketch" in found.log.text


@pytest.mark.filterwarnings("ignore:8 points")
@pytest.mark.parametrize("count", [8, 20])
def test_few_points_beat_inverse_distance_with_intervals_that_hold(count):
    squares, covered = [], []
    for seed in range(20):
        points = scattered(count, seed)
        values, truth = with_truth(points, exponential(0.9, 500, 0.1), seed)
        estimate, variance = krige.fit(points, values).predict(CELLS)
        weights = cdist(CELLS, points) ** -2
        squares.append([rms(e - truth) for e in (estimate, weights @ values / weights.sum(axis=1))])
        covered.append(np.abs(estimate - truth) < 1.96 * np.sqrt(variance))
    ours, theirs = np.mean(squares, axis=0)
    assert ours < theirs
    assert 0.92 < np.mean(covered) < 0.99


def test_the_interval_of_the_mean_holds_at_a_long_range(tmp_path):
    covered = []
    for seed in range(12):
        points = scattered(30, seed)
        values = gaussian_field(points, exponential(1, 2000, 0.05), seed)
        source = write_points(tmp_path / f"{seed}.gpkg", points, None, v=values)
        found = run(mean.JOB, input=source, field="v")
        covered.append(abs(found.mean) < 1.96 * found.standard_error)
    assert sum(covered) >= 11
    again = run(mean.JOB, input=source, field="v", model=found.formula)
    assert again.standard_error == found.standard_error


def test_tiles_with_only_their_own_points_give_the_same_local_variance(mapped, monkeypatch):
    points, whole = scattered(250), Tile.run
    scores = gaussian_field(points, exponential(1, 300))
    values, options = np.maximum(scores, 0) ** 2, {"cell_size": 3.5, "transform": "boxcox"}
    local = mapped(points, values, **options)
    monkeypatch.setattr(Tile, "run", lambda tile, log: whole(tile.subset(log), log))
    parted = mapped(points, values, **options)
    np.testing.assert_allclose(parted.variance, local.variance, rtol=1e-5)
