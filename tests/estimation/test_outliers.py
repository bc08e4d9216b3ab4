"""Mistyped values are doubted, and what only looks like one is left alone."""

import numpy as np
import pytest

from estimator_support import observed
from krige.estimation.outliers import find_outliers
from krige.feedback import SILENT
from support import exponential, gaussian_field, scattered, surveyed


def doubted_rows(points, values):
    observations = observed(points, values)
    found = find_outliers(observations.samples.coords, observations.samples.values, 1, SILENT)
    return sorted(observations.rows[found.index]) if found else []


@pytest.mark.parametrize("layout", ["even", "clusters", "tracks", "gap"])
def test_only_the_planted_outliers_are_found(layout):
    points = surveyed(layout)
    values = gaussian_field(points, exponential(1, 300, 0.05))
    assert doubted_rows(points, values) == []
    assert doubted_rows(points, np.exp(1.5 * values)) == []
    values[[3, 400, 700]] += [8, -9, -9]
    assert doubted_rows(points, values) == [3, 400, 700]


def test_a_cliff_and_rare_rain_are_no_outliers():
    points, noise = scattered(400), np.random.default_rng(0).normal(size=400)
    assert doubted_rows(points, noise + 100 * (points[:, 0] > 500)) == []
    assert doubted_rows(points, 50.0 * (noise > 2)) == []


@pytest.mark.parametrize(("pair", "doubted"), [((640, 810), []), ((999, 999), [0, 1])])
def test_two_neighbours_bear_each_other_out_unless_they_share_a_code(pair, doubted):
    points = scattered(150)
    # An ordinary sample lies between the two.
    points[1:3] = points[0] + [[8], [4]]
    values = 15 + gaussian_field(points, exponential(1, 500, 0.05))
    values[:2] = pair
    assert doubted_rows(points, values) == doubted
