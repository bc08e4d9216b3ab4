import numpy as np
import pytest

import krige
from krige.feedback import SILENT
from krige.kriging.covariance import Covariance
from krige.kriging.predictor import Predictor
from krige.kriging.samples import Samples, Targets
from krige.models.formula import parse
from krige.neighbourhoods.nearest import Nearest
from krige.neighbourhoods.patches import Patches
from support import exponential, gaussian_field, scattered, surveyed, textbook

MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=300)", exponential(1, 300, 0.1)


@pytest.fixture(scope="module", params=["even", "clusters", "tracks", "gap"])
def survey(request):
    points = surveyed(request.param)
    values = gaussian_field(points, COVARIANCE)
    return points, values, patched(points, values)


def patched(points, values, model=MODEL):
    patches = Patches(points, np.eye(2), 64).resized(64)
    return Predictor(Samples.of(points, values), Covariance(parse(model), 1e-7), patches)


def at(coords, run_length=1):
    return Targets(coords, np.ones((len(coords), 1)), run_length)


def test_exact_at_the_data(survey):
    points, values, predictor = survey
    quick = predictor.predict(at(points), quick=True)
    np.testing.assert_allclose([quick.estimate, quick.variance], [values, 0 * values], atol=1e-5)


def test_closer_to_all_points_than_32_neighbours_and_never_surer(survey):
    points, values, predictor = survey
    targets = scattered(500, 3)
    exact, variance = textbook(points, values, targets, COVARIANCE)
    found = predictor.predict(at(targets))
    nearest = krige.fit(points, values, MODEL, neighbourhood=32).predict(targets)[0]
    gap, nearest_gap = (np.mean((f - exact) ** 2 / variance) for f in (found.estimate, nearest))
    assert 1e-9 < gap < nearest_gap
    assert (found.variance >= variance - 1e-9).all()


def test_no_seams(survey):
    """Along a fine line, a seam shows as a second difference."""
    line = np.linspace([-100, 31], [1100, 913], 30_000)
    assert np.abs(np.diff(survey[2].predict(at(line)).estimate, 2)).max() < 1e-3


def test_the_variance_bounds_the_blends_true_error(survey):
    points, _, predictor = survey
    matrix = COVARIANCE(points, points)
    for target in scattered(15, 4)[:, None]:
        w = predictor.weights(at(target))[0]
        true = 1.1 - 2 * w @ COVARIANCE(points, target)[:, 0] + w @ matrix @ w
        assert true - 1e-9 <= predictor.predict(at(target)).variance[0] < 1.1 * true


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        "matern(sill=1, range=900, smoothness=2.5)",
        "nugget(0.01) + matern(sill=1, range=200, smoothness=1)",
    ],
)
def test_single_precision_and_runs_of_targets_change_only_the_last_digits(model):
    points = scattered(900) + np.array([500_000, 6_000_000])
    predictor = patched(points, gaussian_field(points, exponential(1, 300)), model)
    cells = np.stack(np.meshgrid(np.arange(70), np.arange(64)), -1).reshape(-1, 2) * 3.1 + points[0]
    quick, exact = predictor.predict(at(cells, 16), quick=True), predictor.predict(at(cells))
    np.testing.assert_allclose(quick.estimate, exact.estimate, atol=3e-4)
    np.testing.assert_allclose(quick.variance, exact.variance, atol=1e-5)


def test_sectors_reach_past_a_cluster():
    cluster = scattered(30, side=1) + np.array([2, 2])
    points = np.vstack([cluster, [[9, -9], [-9, -9], [-9, 9]]])
    members = Nearest(points, max_points=8, sectors=4).plan(np.zeros((1, 2)), 1, SILENT).members[0]
    two_nearest = np.argsort(np.hypot(*cluster.T))[:2]
    assert set(members) == {*two_nearest, 30, 31, 32, -1}
