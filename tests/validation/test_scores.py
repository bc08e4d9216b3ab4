import math

import numpy as np
import pytest
from scipy import integrate, stats

from krige.estimation.limits import Limits
from krige.estimation.transforms import Logarithm, Transform
from krige.kriging.samples import Prediction
from krige.validation.scores import Comparison

PLAIN = Transform()


def compared(observed, estimate, variance, transform=PLAIN, **options):
    kriged = Prediction(np.array(estimate), np.array(variance), np.zeros(len(estimate)))
    return Comparison.of(np.array(observed), kriged, transform, **options)


def crps_by_definition(cdf, value):
    """Integrate the squared distance between a distribution and a step at the value."""
    below = integrate.quad(lambda x: cdf(x) ** 2, value - 60, value, points=[0])[0]
    above = integrate.quad(lambda x: (1 - cdf(x)) ** 2, value, value + 60)[0]
    return below + above


def test_a_worked_example_skips_the_point_without_a_prediction():
    # The errors are 1, −3 and 5, which is 1, −1.5 and 2.5 standard errors.
    scores = compared([10.0, 20, 30, 40], [11, 17, 35, np.nan], [1, 4, 4, np.nan]).scores()
    assert scores.count == 3
    assert (scores.bias, scores.mae, scores.rmse) == pytest.approx((1, 3, math.sqrt(35 / 3)))
    assert scores.standardised == pytest.approx(math.sqrt(9.5 / 3))
    assert scores.coverage == pytest.approx(2 / 3)


def test_intervals_end_at_the_normal_quantiles():
    comparison = compared([0.67, -0.68, -1.95, 1.97], np.zeros(4), np.ones(4))
    assert (comparison.coverage(0.5), comparison.coverage(0.95)) == (0.25, 0.75)


@pytest.mark.parametrize("value", [0.5, 2.0, 5.5])
@pytest.mark.parametrize(
    ("transform", "centre", "deviation", "cdf", "tolerance"),
    [
        (PLAIN, 2.0, 1.5, stats.norm(2, 1.5).cdf, 1e-6),
        # These two come from 200 quantiles.
        (Logarithm(), 0.7, 0.5, stats.lognorm(0.5, scale=math.exp(0.7)).cdf, 0.003),
        (Transform(Limits(0)), 0.2, 2.0, lambda x: (x >= 0) * stats.norm.cdf(x, 0.2, 2), 0.003),
    ],
    ids=["normal", "lognormal", "cut off at 0"],
)
def test_crps_equals_its_integral(value, transform, centre, deviation, cdf, tolerance):
    found = compared([value], [centre], [deviation**2], transform).scores().crps
    assert found == pytest.approx(crps_by_definition(cdf, value), rel=tolerance)


def test_logarithms_are_standardised_as_such_but_estimated_in_the_values_units():
    comparison = compared([math.e], [2.0], [0.25], Logarithm())
    assert comparison.standardised == pytest.approx([2])
    assert comparison.estimate == pytest.approx([stats.lognorm(0.5, scale=math.e**2).mean()])


def test_a_scale_changes_the_variance_and_not_the_estimate():
    comparison = compared([1.0], [4.0], [1.0], scale=9.0)
    found = comparison.estimate, comparison.variance, comparison.standardised
    np.testing.assert_allclose(found, [[4], [9], [1]])


def test_what_cannot_be_scored_is_nan():
    scores = Comparison.without_variance(np.array([1.0, 2]), np.array([4.0, 5])).scores()
    assert scores.rmse == 3
    assert np.isnan([scores.standardised, scores.crps, scores.coverage]).all()
    nothing = compared([1.0], [np.nan], [np.nan]).scores()
    assert nothing.count == 0 and math.isnan(nothing.rmse)
