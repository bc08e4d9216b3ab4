"""The closed form gives what really leaving each point out does."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from estimator_support import estimator_with, observed
from krige.estimation.transforms import Logarithm
from krige.feedback import SILENT
from krige.neighbourhoods.search import Search
from krige.validation.leave_out import left_out, routine_points
from support import (
    assert_as_from_all_points,
    constant,
    exponential,
    gaussian_field,
    scattered,
    textbook,
)

MODEL = "nugget(0.1) + exponential(sill=1, range=500)"
COVARIANCE = exponential(1, 500, 0.1)
POINTS = scattered(30)
VALUES = gaussian_field(POINTS, COVARIANCE)
DRIFTS = {
    -1: lambda places: np.empty((len(places), 0)),
    0: constant,
    1: lambda places: np.column_stack([constant(places), places / 1000]),
}


def one_by_one(points, values, which, drift=constant, noise=0.0, nearest=None):
    """Return the estimates of some points, each from the others, and their errors' variances."""
    noise, found = noise + np.zeros(len(points)), []
    for point in which:
        others = np.argsort(cdist(points[[point]], points)[0])[1:][:nearest]
        estimate, variance = textbook(
            points[others], values[others], points[[point]], COVARIANCE, drift, noise[others]
        )
        found.append((estimate[0], variance[0] + noise[point]))
    return np.transpose(found)


def closed_form(observations, formula=MODEL, which=None, **settings):
    which = np.arange(len(observations)) if which is None else which
    estimator = estimator_with(formula, observations, **settings)
    return left_out(estimator, observations, which, SILENT).compared()


@pytest.mark.parametrize("degree", list(DRIFTS))
def test_with_any_trend(degree):
    observations = observed(POINTS, VALUES)
    found = closed_form(observations, degree=degree)
    expected = one_by_one(POINTS, VALUES, observations.rows, DRIFTS[degree])
    np.testing.assert_allclose([found.estimate, found.variance], expected)
    np.testing.assert_array_equal(found.observed, VALUES[observations.rows])


def test_from_the_nearest_points():
    observations = observed(POINTS, VALUES)
    found = closed_form(observations, search=Search("nearest", max_points=8))
    expected = one_by_one(POINTS, VALUES, observations.rows, nearest=8)
    np.testing.assert_allclose([found.estimate, found.variance], expected)


def test_the_variance_includes_the_error_of_the_measurement_that_was_left_out():
    noise = np.linspace(0, 0.5, 30)
    observations = observed(POINTS, VALUES, noise)
    found = closed_form(observations, f"{MODEL} + error(0.2)")
    expected = one_by_one(POINTS, VALUES, observations.rows, noise=noise + 0.2)
    np.testing.assert_allclose([found.estimate, found.variance], expected)


def test_repeats_are_left_out_together_and_their_mean_has_a_smaller_error():
    twice = observed(np.vstack([POINTS, POINTS[:5]]), np.append(VALUES, VALUES[:5] + 1))
    repeated = np.arange(30) < 5
    means, noise = np.where(repeated, VALUES + 0.5, VALUES), np.where(repeated, 0.1, 0.2)
    found = closed_form(twice, f"{MODEL} + error(0.2)")
    expected = one_by_one(POINTS, means, twice.rows, noise=noise)
    np.testing.assert_allclose([found.estimate, found.variance], expected)


def test_simple_kriging_of_logarithms_gives_the_lognormal_mean():
    observations = observed(POINTS, np.exp(VALUES))
    found = closed_form(observations, degree=-1, transform=Logarithm())
    estimate, variance = one_by_one(POINTS, VALUES, observations.rows, DRIFTS[-1])
    np.testing.assert_allclose(found.estimate, np.exp(estimate + variance / 2))
    errors = estimate - VALUES[observations.rows]
    np.testing.assert_allclose(found.standardised, errors / np.sqrt(variance))


def test_many_points_in_the_automatic_neighbourhood_come_close():
    points = scattered(600)
    values = gaussian_field(points, COVARIANCE)
    observations = observed(points, values)
    found, some = closed_form(observations), np.arange(3, 600, 75)
    expected = one_by_one(points, values, observations.rows[some])
    assert_as_from_all_points((found.estimate[some], found.variance[some]), expected)


def test_a_routine_check_takes_all_of_a_modest_set_and_an_even_sample_of_a_large_one():
    assert routine_points(4000).tolist() == list(range(4000))
    some = routine_points(100_000)
    assert len(set(some)) == 2000
    assert np.bincount(some // 10_000).tolist() == [200] * 10
