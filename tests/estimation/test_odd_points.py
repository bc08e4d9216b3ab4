"""Mistakes are found, and what only looks like one is left alone."""

import numpy as np
import pytest

from krige.estimation.observations import observe
from krige.estimation.odd_points import gross_outliers, strays
from krige.feedback import SILENT
from krige.kriging.samples import Frame
from support import exponential, gaussian_field, scattered, surveyed


def outlying_rows(points, values):
    observations = observe(points, values, Frame(2), SILENT)
    samples = observations.samples
    return sorted(observations.rows[gross_outliers(samples.coords, samples.values, 1, SILENT)[0]])


@pytest.mark.parametrize("layout", ["even", "clusters", "tracks", "gap"])
def test_only_the_planted_outliers_are_found(layout):
    points = surveyed(layout)
    values = gaussian_field(points, exponential(1, 300, 0.05))
    assert outlying_rows(points, values) == []
    assert outlying_rows(points, np.exp(1.5 * values)) == []
    values[[3, 400, 401]] += [8, -9, -9]
    assert outlying_rows(points, values) == [3, 400, 401]


def test_a_cliff_and_rare_rain_are_no_outliers():
    points, noise = scattered(400), np.random.default_rng(0).normal(size=400)
    assert outlying_rows(points, noise + 100 * (points[:, 0] > 500)) == []
    assert outlying_rows(points, 50.0 * (noise > 2)) == []


@pytest.mark.parametrize("layout", ["even", "clusters", "tracks"])
def test_strays(layout):
    points = surveyed(layout) + np.array([412_000, 5_320_000])
    assert not strays(points).any()
    points[5, 1] /= 10
    points[70] = points[70, ::-1].copy()
    points[100:112] = 0
    assert np.flatnonzero(strays(points)).tolist() == [5, 70, *range(100, 112)]


def test_a_second_site_is_no_stray():
    assert not strays(np.vstack([scattered(80), scattered(8, 1) + 50_000])).any()


@pytest.mark.parametrize(
    ("far", "mistyped"),
    [
        ([[6000, 500], [6030, 520], [6010, 470]], False),
        ([[6000, 500], [500, 9000], [-7000, 300]], True),
        ([[6000, 500], [6000, 500], [6000, 500]], True),
        ([[900_200, 500], [900_700, 100]], True),
    ],
)
def test_far_places_that_lie_together_within_reach_are_a_site(far, mistyped):
    found = strays(np.vstack([scattered(100), far]))
    assert found.tolist() == [False] * 100 + [mistyped] * len(far)


def test_one_slip_in_several_rows_is_no_second_site():
    degrees = scattered(100) / 100 + [-100, 35]
    degrees[:3, 0] *= -1
    assert np.flatnonzero(strays(degrees)).tolist() == [0, 1, 2]
