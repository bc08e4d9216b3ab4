"""Censored, tied and noisy values under a transform, against exact posteriors."""

import numpy as np
import pytest
from scipy import stats

import krige
from krige.estimation.estimator import Sites
from krige.estimation.method import KNOWN_MEAN, KrigingMethod, fit_estimator
from krige.estimation.observations import observe
from krige.estimation.transforms import Logarithm
from krige.feedback import SILENT
from krige.kriging.samples import Frame
from krige.models.formula import parse
from krige.neighbourhoods.search import Search
from support import exponential, gaussian_field, scattered, textbook

COVARIANCE = exponential(1, 600, 0.05)
POINTS, TARGETS = scattered(12, 4), scattered(20, 5)


def scores_at_targets(values, bounds=None, noise=None):
    """Krige logarithms whose mean is known to be 0."""
    observations = observe(POINTS, values, Frame(2, True), SILENT, noise, bounds)
    method = KrigingMethod(KNOWN_MEAN, mean=1.0, median=True)
    model = parse("nugget(0.05) + exponential(sill=1, range=600)")
    estimator = fit_estimator(observations, method, model, Logarithm(), Search(), SILENT)
    kriged = estimator.kriged(Sites.at(TARGETS))
    return kriged.estimate, kriged.variance


def by_importance_sampling(scores, inexact, likelihood):
    """Draw the inexact scores given the others, weigh the draws, and krige from each."""
    C, known = COVARIANCE(POINTS, POINTS), ~inexact
    slopes = np.linalg.solve(C[known][:, known], C[known][:, inexact]).T
    left = C[inexact][:, inexact] - slopes @ C[known][:, inexact]
    draws = np.tile(scores, (300_000, 1))
    random = np.random.default_rng(0)
    draws[:, inexact] = random.multivariate_normal(slopes @ scores[known], left, len(draws))
    weights = likelihood(draws[:, inexact]).prod(axis=1)
    estimates, variance = textbook(POINTS, draws, TARGETS, COVARIANCE, lambda p: p[:, :0])
    mean = np.average(estimates, axis=0, weights=weights)
    return mean, variance + np.average((estimates - mean) ** 2, axis=0, weights=weights)


@pytest.mark.parametrize(("below", "above"), [(5, 0), (0, 5), (3, 3)])
def test_censored_values_give_the_exact_posterior(below, above):
    scores = gaussian_field(POINTS, COVARIANCE, 2)
    limit, ranks = np.sort(scores)[4:6].mean(), np.argsort(np.argsort(scores))
    low, high = ranks < below, ranks >= len(scores) - above
    bounds, values = np.full((len(scores), 2), np.nan), np.exp(scores)
    bounds[low], values[low] = (-np.inf, np.exp(limit)), np.exp(limit) / 2
    bounds[high], values[high] = (np.exp(limit), np.inf), np.exp(limit)
    found = scores_at_targets(values, bounds)
    exact = by_importance_sampling(
        scores, low | high, lambda draws: (draws < limit) == low[low | high]
    )
    # With both sides, the sweeps end a little before the replacements have settled.
    np.testing.assert_allclose(found, exact, atol=0.06 if below and above else 0.025)


def test_errors_in_the_values_units_give_the_exact_posterior():
    scores = gaussian_field(POINTS, COVARIANCE, 3)
    noisy, values = np.arange(12) < 4, np.exp(scores)
    errors = 0.4 * values * noisy
    found = scores_at_targets(values, noise=errors**2)
    exact = by_importance_sampling(
        scores, noisy, lambda draws: stats.norm.pdf(values[noisy], np.exp(draws), errors[noisy])
    )
    np.testing.assert_allclose(found, exact, atol=0.03)


@pytest.mark.parametrize("transform", ["boxcox", "normal_score"])
def test_many_zeros_leave_the_mean_right_and_are_honoured(transform):
    points, ratios = scattered(500), []
    for seed in range(3):
        scores = gaussian_field(points, exponential(1, 300), seed)
        values = 10 * np.maximum(scores - np.quantile(scores, 0.75), 0) ** 1.5
        kriging = krige.fit(points[:150], values[:150], transform=transform)
        ratios.append(kriging.predict(points[150:])[0].mean() / values[:150].mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)
    estimate, variance = kriging.predict(points[:150])
    np.testing.assert_allclose(estimate, values[:150], atol=1e-4)
    assert variance.max() < 1e-6
