"""The check of a map, on arrays: its errors, its support, and the share that it explains."""

import numpy as np
import pytest

from estimator_support import estimator_with, observed
from krige.estimation.estimator import Sites
from krige.estimation.transform_fit import fit_transform
from krige.feedback import SILENT
from krige.validation.checks import MapCheck, check
from krige.validation.fitted import FittedEstimator
from krige.validation.scores import Comparison
from support import exponential, gaussian_field, scattered, textbook

COVARIANCE = exponential(1, 2000, 0.02)
TRUE_MODEL = "nugget(0.02) + exponential(sill=1, range=2000)"
CELLS = scattered(200, seed=9)
_ALONG = np.linspace(-1, 1, 120)
LAYOUTS = {
    "grid": np.indices((10, 10)).reshape(2, -1).T * 100.0 + 50,
    "track": np.column_stack([500 + 500 * _ALONG, 1000 * _ALONG**2]),
    "tracks": np.array([(x, y) for y in (50, 350, 650, 950) for x in np.linspace(0, 1000, 30)]),
    "clusters": (scattered(12, 1, 900)[:, None] + scattered(120, 2, 80).reshape(12, 10, 2)).reshape(
        -1, 2
    ),
}


def checked(formula, points, values, cells=CELLS, transform=None):
    observations = observed(points, values)
    estimator = estimator_with(formula, observations, transform=transform)
    return check(FittedEstimator(estimator, observations), SILENT, Sites.at(cells))[0]


def seen_share(comparison, count):
    """1 − MSE over that of the other points' mean, for errors that were really seen."""
    spread = comparison.observed.var() * (count / (count - 1)) ** 2
    return 1 - np.mean(comparison.error**2) / spread


def test_points_are_left_out_as_in_a_plain_solve():
    points = scattered(30)
    values = gaussian_field(points, COVARIANCE)
    checks = checked(TRUE_MODEL, points, values)
    for position, point in enumerate(checks.checked):
        place = np.flatnonzero(values == checks.comparison.observed[position])
        others = np.delete(np.arange(30), place)
        expected = textbook(points[others], values[others], points[place], COVARIANCE)[0]
        assert checks.comparison.estimate[position] == pytest.approx(expected[0]), point


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_flat_map_explains_nothing_of_a_real_pattern(layout):
    points = LAYOUTS[layout]
    for seed in range(3):
        values = gaussian_field(points, COVARIANCE, seed)
        assert checked("nugget(1)", points, values).map.explained < 0.01
        logarithm = fit_transform("log", np.exp(values))
        assert (
            checked("nugget(1)", points, np.exp(values), transform=logarithm).map.explained < 0.03
        )


def test_a_map_that_is_flat_between_its_tracks_gets_no_credit_for_the_local_mean_of_its_check():
    points = LAYOUTS["tracks"]
    values = points[:, 0] / 300
    checks = checked("exponential(sill=1, range=40)", points, values)
    estimate = textbook(points, values, CELLS, exponential(1, 40))[0]
    truth = 1 - np.mean((estimate - CELLS[:, 0] / 300) ** 2) / np.var(CELLS[:, 0] / 300)
    assert seen_share(checks.map.comparison, len(points)) > truth + 0.2
    assert checks.map.explained == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_real_pattern_gets_the_share_and_the_error_that_its_map_truly_has(layout):
    points, stated, true = LAYOUTS[layout], [], []
    for seed in range(8):
        field = gaussian_field(np.vstack([points, CELLS]), COVARIANCE, seed)
        values, truth = np.split(field, [len(points)])
        missed = np.mean((textbook(points, values, CELLS, COVARIANCE)[0] - truth) ** 2)
        true.append((1 - missed / np.mean((values.mean() - truth) ** 2), np.sqrt(missed)))
        found = checked(TRUE_MODEL, points, values).map
        assert found.buffered == (layout != "grid")
        stated.append((found.explained, found.rmse))
    (share, rmse), (true_share, true_rmse) = np.mean(stated, axis=0), np.mean(true, axis=0)
    assert true_share - 0.15 < share < true_share + 0.05
    assert rmse == pytest.approx(true_rmse, rel=0.15)


def test_the_model_lowers_the_expected_error_of_near_cells_but_never_raises_their_share():
    points = LAYOUTS["grid"]
    checks = checked(TRUE_MODEL, points, gaussian_field(points, COVARIANCE), cells=points + 5)
    assert checks.map.rmse < 0.8 * checks.comparison.scores().rmse
    assert checks.map.explained == pytest.approx(seen_share(checks.comparison, 100))
    assert checks.map.supported == 1


def test_the_model_lowers_the_share_where_cells_lie_beyond_every_buffer():
    points = LAYOUTS["grid"]
    found = checked(TRUE_MODEL, points, points[:, 0] / 300, cells=CELLS + 5000).map
    assert found.explained < seen_share(found.comparison, 100) - 0.1
    assert found.supported == 0


def test_points_without_a_prediction_add_nothing_to_the_variation():
    values = np.array([1.0, 3.0, 1.0, 3.0, 1000.0])
    comparison = Comparison.without_variance(values, np.array([2, 2, 2, 2, np.nan]))
    assert MapCheck.of(comparison, 10**6).explained == pytest.approx(0, abs=1e-5)


def test_several_variables_count_by_their_variation():
    def of(values, estimate):
        return MapCheck.of(Comparison.without_variance(np.array(values), np.array(estimate)), 10**6)

    exact, flat, constant = (
        of([-3.0, 3], [-3.0, 3]),
        of([-1.0, 1], [0.0, 0]),
        of([1.0, 1], [1.0, 1]),
    )
    assert MapCheck.joined([exact, flat, constant]).explained == pytest.approx(0.9, abs=1e-5)
    assert np.isnan(MapCheck.joined([constant, constant]).explained)


def test_a_model_lowers_the_expected_error_of_a_real_pattern_but_not_of_noise():
    points, model = LAYOUTS["grid"], "nugget(0.1) + exponential(sill=1, range=300)"
    noise = checked(model, points, np.random.default_rng(0).normal(size=100))
    pattern = checked(TRUE_MODEL, points, gaussian_field(points, COVARIANCE))
    assert noise.map.rmse >= 0.999 * noise.comparison.scores().rmse
    assert pattern.map.rmse < 0.95 * pattern.comparison.scores().rmse
