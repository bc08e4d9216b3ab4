"""The verdict, from checks that are made up or come from arrays."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from estimator_support import observed
from krige.estimation.method import KrigingMethod, fit_estimator
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.fitting.automatic import Fixed
from krige.kriging.samples import Prediction
from krige.neighbourhoods.search import Search
from krige.remedies import offering
from krige.validation.checks import Checks, MapCheck, check, least_pattern
from krige.validation.diagnosis import diagnose
from krige.validation.fitted import FittedEstimator
from krige.validation.scores import Comparison
from support import exponential, gaussian_field, scattered

NO_PATTERN = "The map predicts no better than the plain mean of the values."


def verdict(explained=0.7, count=200, stated=1.0, **on_the_map):
    """Judge errors that are standard normal, and that are `stated` to have this deviation."""
    errors = stats.norm.ppf((np.arange(count) + 0.5) / count)
    values = np.linspace(10, 20, count)
    kriged = Prediction(values + errors, np.full(count, stated**2), np.zeros(count))
    comparison = Comparison.of(values, kriged, Transform())
    changes = {"explained": explained, "supported": 1.0, **on_the_map}
    found = dataclasses.replace(MapCheck.of(comparison, count), **changes)
    return diagnose(Checks(np.arange(count), comparison, found), values)


@pytest.mark.parametrize(
    ("share", "grade"), [(0.1, "weak"), (0.3, "fair"), (0.6, "good"), (0.9, "very good")]
)
def test_the_grade_follows_the_share(share, grade):
    diagnosis = verdict(share)
    assert diagnosis.verdict[0].startswith(f"The map is {grade}: it explains {share:.0%} ")
    assert diagnosis.good == ("good" in grade) and not diagnosis.advice
    assert diagnosis.summary == diagnosis.verdict[0]


def test_a_share_that_chance_gives_with_so_few_points_is_no_pattern():
    assert verdict(0.15, count=30).verdict[0] == NO_PATTERN
    assert "explains 15%" in verdict(0.15, count=100).verdict[0]
    assert "explains 30%" in verdict(0.3, count=30).verdict[0]
    assert verdict(0.04, count=5000).verdict[0] == NO_PATTERN


@pytest.mark.parametrize("count", [25, 40, 100])
def test_chance_is_that_of_the_f_test_of_two_variables(count):
    ratio = stats.f.ppf(0.95, 2, count - 3)
    assert least_pattern(count) == pytest.approx(2 * ratio / (2 * ratio + count - 3))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"count": 9}, "Only 9 points can be predicted"),
        ({"count": 24}, "is a sketch"),
        ({"coarse": True}, "cells are too large"),
        ({"far": 0.001}, "cannot be trusted everywhere"),
        ({"stated": 0.5}, "is fair"),
        ({"supported": 0.3, "buffered": True}, "is fair"),
    ],
)
def test_a_map_with_a_fault_is_not_good_whatever_it_explains(changes, words):
    diagnosis = verdict(0.95, **changes)
    assert words in diagnosis.verdict[0] and not diagnosis.good


@pytest.mark.parametrize(
    ("stated", "words"), [(0.5, "is too small"), (1, "is about right"), (3, "is on the safe side")]
)
def test_the_stated_error_is_held_against_the_true_one(stated, words):
    diagnosis = verdict(stated=stated)
    assert f"The stated error {words}" in diagnosis.verdict[-1]
    assert len(diagnosis.advice) == (stated < 1)


def test_advice_is_what_the_tool_offers_and_the_user_has_not_done():
    def remedies(parameters, given=(), **changes):
        with offering(parameters, given):
            return verdict(**changes).advice[0].rsplit(". ", 1)[1]

    gaps = {"supported": 0.3, "buffered": True}
    assert remedies(["MASK"], **gaps) == (
        "Give a MASK that keeps to the surveyed ground, or sample the gaps."
    )
    assert remedies(["MASK"], ["MASK"], **gaps) == remedies([], **gaps) == "Sample the gaps."
    assert remedies(["MODEL"], stated=0.5) == "Look for outliers."
    assert remedies(["MODEL", "LOCAL_VARIANCE"], ["MODEL"], stated=0.5) == (
        "Leave the model's settings blank to have it fitted, switch LOCAL_VARIANCE on, or look "
        "for outliers."
    )
    assert remedies(["MINIMUM", "MAXIMUM", "TREND"], ["MINIMUM"], far=0.1) == (
        "Map a smaller area, or set MAXIMUM."
    )


def headline(points, values):
    observations = observed(points, values)
    estimator = fit_estimator(observations, KrigingMethod(), Fixed(), Transform(), Search(), SILENT)
    (checks,) = check(FittedEstimator(estimator, observations), SILENT)
    return diagnose(checks, values).verdict[0]


@pytest.mark.parametrize(
    "points",
    [
        np.indices((6, 6)).reshape(2, -1).T * 200.0,
        (scattered(8, 1)[:, None] + scattered(48, 2, 60).reshape(8, 6, 2)).reshape(-1, 2),
        np.array([(x, y) for y in (0, 500, 1000) for x in np.linspace(0, 1000, 16)]),
    ],
    ids=["grid", "clusters", "tracks"],
)
def test_pure_noise_shows_no_pattern_and_a_real_one_shows(points):
    noises = np.random.default_rng(0).normal(20, 3, (10, len(points)))
    assert sum(headline(points, noise) != NO_PATTERN for noise in noises) <= 1
    pattern = points[:, 0] / 200 + gaussian_field(points, exponential(0.1, 800, 0.01))
    assert "it explains" in headline(points, pattern)
