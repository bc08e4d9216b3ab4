"""Mistyped coordinates are found, and what only looks like one is left alone."""

import numpy as np
import pytest

from krige.estimation.odd_points import strays
from support import scattered, surveyed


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
