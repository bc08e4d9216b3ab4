"""Back-transforms against Monte Carlo."""

import numpy as np
import pytest
from scipy import stats

import krige
from krige.errors import InputError
from krige.estimation.transform_fit import fit_transform
from krige.estimation.transforms import BoxCox, Logarithm, Transform
from krige.kriging.samples import Prediction
from krige.validation.scores import Comparison
from support import exponential, scattered

SKEWED = np.random.default_rng(0).gamma(2, 3, 400)
TRANSFORMS = [Logarithm(), BoxCox(power=0.3, shift=1.0), fit_transform("normal_score", SKEWED)]
NORMAL = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)


def prediction(estimate, variance, lagrange=0.0):
    return Prediction(*np.broadcast_arrays(np.atleast_1d(estimate), variance, lagrange))


@pytest.mark.parametrize("transform", TRANSFORMS, ids=str)
def test_the_moments_of_a_known_mean(transform):
    draws = transform.inverse(1.2 + 0.6 * NORMAL)
    found = transform.back(prediction(1.2, 0.36))
    np.testing.assert_allclose(np.ravel(found), [draws.mean(), draws.var()], rtol=0.02)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=str)
def test_unbiased_where_the_mean_is_unknown(transform):
    """Few points and a far target: leaving the Lagrange multiplier out errs by over 3% here."""
    places = np.vstack([scattered(3, side=300), [[900, 900]]])
    C = exponential(0.8, 600)(places, places)
    *w, mu = np.linalg.solve(
        np.block([[C[:3, :3], np.ones((3, 1))], [np.ones(3), 0]]), [*C[:3, 3], 1]
    )
    variance, mean = C[3, 3] - w @ C[:3, 3] - mu, 0.4
    kriged = mean + np.sqrt(w @ C[:3, :3] @ w) * NORMAL[::20]
    truth = transform.inverse(mean + np.sqrt(C[3, 3]) * NORMAL).mean()
    assert transform.back(prediction(kriged, variance, mu))[0].mean() == pytest.approx(
        truth, rel=0.005
    )
    assert transform.back(prediction(kriged, variance))[0].mean() > 1.03 * truth


def test_lognormal_kriging_end_to_end():
    points, target, covariance = scattered(20), np.array([[400.0, 500]]), exponential(0.7, 500, 0.1)
    values = np.random.default_rng(1).lognormal(2, 1, 20)
    matrix = np.block([[covariance(points, points), np.ones((20, 1))], [np.ones(20), 0]])
    right = np.append(covariance(points, target), 1)
    solution = np.linalg.solve(matrix, right)
    expected = np.exp(solution[:20] @ np.log(values) + (0.8 - solution @ right) / 2 + solution[20])
    kriging = krige.fit(
        points, values, "nugget(0.1) + exponential(sill=0.7, range=500)", transform="log"
    )
    assert kriging.predict(target)[0][0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", ["log", "boxcox", "normal_score"])
def test_the_data_come_back_exactly(name):
    points, values = scattered(60), np.round(SKEWED[:60]) + (name == "log")
    found = krige.fit(points, values, "nugget + exponential", transform=name).predict(points)
    np.testing.assert_allclose(found, [values, 0 * values], atol=1e-6)


def test_the_box_cox_power_is_scipys():
    assert fit_transform("boxcox", SKEWED).power == pytest.approx(
        stats.boxcox(SKEWED)[1], abs=0.006
    )


def test_no_logarithm_of_zero():
    with pytest.raises(InputError, match=r"2 of 5 values are 0 or negative.*'boxcox'"):
        krige.fit(scattered(5), [0, -1, 2, 3, 4], transform="log")


@pytest.mark.parametrize("transform", [Transform(), Logarithm()], ids=str)
def test_scores_follow_their_definitions(transform):
    observed, centres = np.array([1.0, 3, 9]), np.array([0.2, 1.4, 1.0])
    scores = Comparison.of(observed, prediction(centres, 0.25), transform).scores()
    draws = transform.inverse(centres[:, None] + 0.5 * NORMAL)
    shuffled = np.random.default_rng(0).permuted(draws, axis=1)
    crps = np.abs(draws - observed[:, None]).mean() - np.abs(draws - shuffled).mean() / 2
    errors, z = draws.mean(axis=1) - observed, (centres - transform.forward(observed)) / 0.5
    expected = (
        errors.mean(),
        np.abs(errors).mean(),
        np.sqrt(np.mean(errors**2)),
        np.sqrt(np.mean(z**2)),
        crps,
    )
    found = scores.bias, scores.mae, scores.rmse, scores.standardised, scores.crps
    np.testing.assert_allclose(found, expected, rtol=0.005)
    assert scores.coverage == np.mean(np.abs(z) < 1.96)


def test_the_power_is_found_although_the_highest_values_are_censored():
    values = np.exp(stats.norm.ppf((np.arange(400) + 0.5) / 400) / 2)
    bounds = np.where(values[:, None] > 1.2, [1.2, np.inf], np.nan)
    assert fit_transform("boxcox", np.minimum(values, 1.2), bounds).power < 0.1
    assert fit_transform("boxcox", np.minimum(values, 1.2)).power > 1
