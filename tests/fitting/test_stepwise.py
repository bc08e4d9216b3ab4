"""The search keeps a step only if it gains more than its threshold."""

from types import SimpleNamespace

import pytest

from krige.fitting.reml import Fit
from krige.fitting.stepwise import SearchStep, best_of, better, stepwise
from krige.fitting.thresholds import Threshold


def fit(value, parameters=3, **known):
    return Fit(SimpleNamespace(names=["sill"] * parameters), None, value, **known)


@pytest.mark.parametrize(
    ("threshold", "needed"),
    [
        (Threshold(gain=5), 5),
        (Threshold(gain=-1, per_parameter=2), 3),
    ],
)
def test_a_step_must_pass_its_threshold(threshold, needed):
    start, short, enough = fit(100), fit(100.01 - needed, 5), fit(99.99 - needed, 5)
    assert better(start, [short], threshold) is start
    assert better(start, [short, enough], threshold) is enough


def test_a_step_may_have_to_predict_no_worse():
    start, worse = fit(100, squared_error=1.0), fit(50, squared_error=1.1)
    as_good, threshold = fit(90, squared_error=1.0), Threshold(gain=2, error_ratio=1.0)
    assert better(start, [worse, as_good], threshold) is as_good
    assert better(start, [worse, as_good], Threshold(gain=2)) is worse


def test_heavy_tails_discount_a_gain():
    start, rival = fit(100, inflation=3.0), fit(95, inflation=4.0)
    assert better(start, [rival], Threshold(gain=2)) is start
    assert better(start, [rival], Threshold(gain=1.5)) is rival


@pytest.mark.parametrize(("until_refused", "values"), [(False, [97, 97, 93]), (True, [97, 97])])
def test_each_step_starts_from_the_best_so_far(until_refused, values):
    steps = [
        SearchStep(lambda best, gain=gain: [fit(best.value - gain)], Threshold(gain=2))
        for gain in (3, 1, 4)
    ]
    stages = stepwise(fit(100), steps, until_refused)
    assert [stage.value for stage in stages] == [100, *values]


def test_each_parameter_must_pay_for_itself():
    fits = [fit(100, 3), fit(97, 4), fit(96, 8), fit(101, 1)]
    assert best_of(fits) is fits[1]
