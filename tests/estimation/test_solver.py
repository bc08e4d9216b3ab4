"""Every solver kriges columns around a trend as a plain solve does."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from krige.barriers.geometry import Barriers
from krige.errors import ModelError
from krige.estimation.solver import solver_of_columns
from krige.feedback import SILENT
from krige.kriging.covariance import Covariance
from krige.kriging.samples import Frame, Samples, Targets
from krige.kriging.trend import Covariate, build_trend
from krige.models.formula import parse
from krige.neighbourhoods.search import Search
from krige.probabilities.disjunctive import HermiteCovariance
from support import Log, gaussian_field, scattered, textbook

MODEL = parse("nugget(0.1) + matern(sill=1, range=400, smoothness=1)")
FAR_FAULT = Barriers(np.array([[[3000.0, 0], [3000, 900]]]), np.empty((0, 2, 2)))
TARGETS = scattered(100, 1)


def matern(a, b):
    # x·K₁(x) falls to e⁻³ at x = 4.0025.
    x = cdist(a, b) * 4.0025 / 400 + 1e-12
    return x * special.k1(x) + 0.1 * (x < 1e-9)


def covariate(places):
    return np.sin(places[:, :1] / 40) * np.cos(places[:, 1:] / 55)


def drift(places):
    return np.column_stack([np.ones(len(places)), places / 1000, covariate(places)])


@pytest.mark.parametrize(
    ("count", "search", "described"),
    [
        (60, Search(), "all points"),
        (60, Search("nearest", 60), "the 60 nearest"),
        (500, Search(), "all points, with variances"),
        (60, Search(barriers=FAR_FAULT), "all points, on a mesh"),
    ],
)
def test_columns_are_kriged_around_a_trend(monkeypatch, count, search, described):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 8000)
    points, log = scattered(count), Log()
    values = np.column_stack(
        [gaussian_field(points, matern, seed) + drift(points) @ [3, seed, -2, 4] for seed in (1, 2)]
    )
    trend = build_trend(points, covariate(points), 1, [Covariate("c")], SILENT)
    samples = Samples.of(points, values).replace(drift=trend.matrix(points, covariate(points)))
    solver = solver_of_columns(samples, Covariance(MODEL, 1e-6), Frame(2), search, log, trend=trend)
    assert str(solver.neighbourhood).startswith(described) and not log.warnings

    found = solver.estimate(Targets(TARGETS, trend.matrix(TARGETS, covariate(TARGETS)))).estimate
    estimate, variance = textbook(points, values.T, TARGETS, matern, drift)
    assert np.abs((found.T - estimate) / np.sqrt(variance)).max() < 0.1

    found = solver.leave_one_out(np.array([0])).estimate
    estimate, variance = textbook(points[1:], values[1:].T, points[:1], matern, drift)
    assert np.abs((found.T - estimate) / np.sqrt(variance)).max() < 0.1


def test_a_covariance_that_no_mesh_can_carry_is_refused():
    samples = Samples.of(scattered(20), np.ones((20, 1)))
    squared = HermiteCovariance(MODEL, 1e-6, 2)
    with pytest.raises(ModelError, match="cannot go around BARRIERS"):
        solver_of_columns(samples, squared, Frame(2), Search(barriers=FAR_FAULT), SILENT)
