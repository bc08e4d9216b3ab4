"""Realisations against the model's own formula, and against a textbook solve."""

import numpy as np
import pytest
from scipy import stats

from krige.estimation.estimator import Sites
from krige.estimation.method import KrigingMethod, fit_estimator
from krige.estimation.observations import observe
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.kriging.samples import Frame
from krige.models.families import FAMILIES
from krige.models.formula import parse
from krige.neighbourhoods.search import Search
from krige.simulation.fields import GaussianField
from krige.simulation.holes import Hole
from krige.simulation.noise import add_noise, keys_of
from krige.simulation.realisations import Simulation
from krige.simulation.spectrum import draw_term
from krige.simulation.summary import Summary
from support import exponential, scattered, textbook

MODELS = [
    "spherical(sill=2, range=100)",
    "exponential(sill=2, range=100, azimuth=30, ratio=0.3)",
    "exponential(sill=2, range=100000)",
    "gaussian(sill=2, range=60)",
    "matern(sill=2, range=100, smoothness=1.5)",
    "matern(sill=2, range=100, smoothness=0.1)",
    "cubic(sill=2, range=100)",
    "circular(sill=2, range=100)",
    "pentaspherical(sill=2, range=100)",
    "stable(sill=2, range=100, exponent=0.7)",
    "rational_quadratic(sill=2, range=100, exponent=0.3)",
    "hole_effect(sill=2, range=30)",
    "power(scale=2, exponent=0.3)",
    "power(scale=2, exponent=1.9, azimuth=100, ratio=0.5)",
    "linear(scale=2)",
    "hole_effect(sill=2, range=30) * exponential(range=200, azimuth=40, ratio=0.3)",
]
HIGHER_ORDERS = ["spline(scale=2)", "power(scale=2, exponent=3)"]


def test_every_family_of_a_map_is_tried():
    tried = {s.name for formula in MODELS + HIGHER_ORDERS for s in parse(formula).structures()}
    assert set(FAMILIES) - tried == {"nugget", "error", "bounded_linear"}


@pytest.mark.parametrize(
    ("formula", "dimensions"),
    [(f, d) for f in MODELS for d in (2, 3) if d == 2 or "circular" not in f],
)
def test_the_waves_have_the_models_variogram(formula, dimensions):
    model = parse(formula)
    k, variances = draw_term(model.terms[0], dimensions, 1.0, 40_000, np.random.default_rng(0))
    directions = np.array([[1, 0, 0], [0.6, 0.8, 0]])[:, None, :dimensions]
    lags = (directions * np.geomspace(1, 400, 7)[:, None]).reshape(-1, dimensions)
    found = 2 * np.sin(lags @ k.T / 2) ** 2 @ variances
    np.testing.assert_allclose(found, model.semivariance(lags), rtol=0.04)


@pytest.mark.parametrize("formula", HIGHER_ORDERS)
@pytest.mark.parametrize("lag", [1, 30])
def test_smoother_models_have_their_second_differences(formula, lag):
    model = parse(formula)
    k, variances = draw_term(model.terms[0], 2, 1.0, 20_000, np.random.default_rng(0))
    near, far = model.covariance(np.array([[lag, 0.0], [2 * lag, 0]]))
    found = 16 * np.sin(lag * k[:, 0] / 2) ** 4 @ variances
    assert found == pytest.approx(2 * far - 8 * near, rel=0.02)


@pytest.mark.parametrize("formula", [MODELS[1], "matern(sill=9, range=900, smoothness=2.5)"])
def test_a_lattice_has_the_values_of_its_places(formula):
    field = GaussianField.draw(parse(formula), np.array([5e5, 5e6]), 1.0, (0,), range(3))
    down = np.array([5e5, 5e6]) + np.outer(range(9), [0.3, -1])
    across = np.outer(range(7), [1, 0.3])
    expected = field.at((down[:, None] + across).reshape(-1, 2), SILENT)
    np.testing.assert_allclose(field.on_lattice(down, across, SILENT), expected, atol=1e-5)


def test_the_noise_is_white_and_normal():
    cells = np.argwhere(np.ones((200, 200)))
    noise = np.zeros((3, len(cells)))
    add_noise(noise, 2.0, keys_of(cells), (7,), range(3))
    assert stats.kstest(noise.ravel() / 2, "norm").pvalue > 0.01
    others = [noise[1], noise[2], np.roll(noise[0], 1), np.roll(noise[0], 200)]
    assert np.abs(np.corrcoef(noise[0], others)[0, 1:]).max() < 0.02  # four standard errors


def draw(formula, xy, z, places, count, kind="automatic", noise=None):
    observed = observe(xy, z, Frame(2, True), SILENT, noise)
    estimator = fit_estimator(
        observed, KrigingMethod(), parse(formula), Transform(), Search(kind), SILENT
    )
    drawn = Simulation(estimator.model, estimator, 10.0, (1,)).draw(range(count), SILENT)
    return np.array(drawn.evaluate(Sites.at(places), SILENT, False)[0])


@pytest.mark.parametrize(("points", "kind"), [(40, "all"), (400, "automatic"), (400, "nearest")])
def test_realisations_honour_the_data_and_have_krigings_moments(points, kind):
    xy, places = scattered(points), scattered(60, seed=1)
    z = np.sin(xy[:, 0] / 150) + 5
    formula = "nugget(0.1) + exponential(sill=1, range=300)"
    values = draw(formula, xy, z, np.vstack([xy[:20], places]), 600, kind)
    np.testing.assert_allclose(values[:, :20], np.tile(z[:20], (600, 1)), atol=1e-5)
    estimate, variance = textbook(xy, z, places, exponential(1, 300, 0.1))
    assert np.abs((values[:, 20:].mean(axis=0) - estimate) / np.sqrt(variance / 600)).max() < 4.5
    ratios = values[:, 20:].var(axis=0) / variance
    assert ratios.mean() == pytest.approx(1, abs=0.04)
    assert np.abs(ratios - 1).max() < 0.25


def test_measurement_error_leaves_doubt_at_the_points():
    xy = scattered(50)
    z, noise = np.cos(xy[:, 1] / 200), np.linspace(0, 0.5, 50)
    values = draw("error(0.2) + exponential(sill=1, range=300)", xy, z, xy, 600, noise=noise)
    _, variance = textbook(xy, z, xy, exponential(1, 300), noise=0.2 + noise)
    assert (values.var(axis=0) / variance).mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("exact", [True, False])
def test_a_holes_errors_go_together_as_krigings_do(exact):
    square = np.argwhere(np.ones((12, 12), int))
    inner = (np.abs(square - 5.5) < 4).all(axis=1)
    cells, rim = square[inner], square[~inner]
    model = parse("exponential(sill=1, range=40)")
    hole = Hole(
        model, np.diag([1.0, 2.0]), rim, cells if exact else None, (0,), width=8, nearby=None
    )
    groups = [range(first, first + 50) for first in range(0, 600, 50)]
    errors = np.vstack(list(hole.errors(cells, np.ones(len(cells)), groups, SILENT)))
    # A huge constant in the covariance makes simple kriging ordinary.
    full = exponential(1, 40)(square * [1, 2], square * [1, 2]) + 1e4
    expected = np.linalg.inv(np.linalg.inv(full)[np.ix_(inner, inner)])
    expected /= np.sqrt(np.outer(*[np.diag(expected)] * 2))
    gaps = errors.T @ errors / 600 - expected
    assert np.sqrt(np.mean(gaps**2)) < 0.05  # chance alone gives 0.042


def test_the_summary_of_known_values():
    values = np.column_stack([[7.0, 1, 3, 9, 5, 2, 8, 4, 6], [np.nan, *range(8)]])
    summary = Summary((10, 55), (7,))
    assert summary.bands == ("mean", "variance", "quantile_10", "quantile_55", "above_7")
    np.testing.assert_allclose(summary.of(values)[:, 0], [5, 7.5, 1, 5.5, 2 / 9])
    assert np.isnan(summary.of(values)[:, 1]).all()
