"""Speed, direction and their variances follow from the components."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from krige.estimation.estimator import Sites
from krige.feedback import SILENT
from krige.flows.surface import VectorSurface, components

ERRORS = np.array([[0.04, 0.01], [0.01, 0.09]])  # the covariance of the components' errors


def bands_of(vector, north=0.0, sign=1):
    def part(combination):
        bands = [combination @ vector], [combination @ ERRORS @ combination]
        return SimpleNamespace(evaluate=lambda *_: (list(np.array(bands)), Counter()))

    parts = tuple(map(part, np.array([[1.0, 0], [0, 1], [1, 1]])))
    surface = VectorSurface(parts, lambda places: np.radians([north]), sign, (None, None))
    bands = surface.evaluate(Sites.at(np.zeros((1, 2))), SILENT, False)[0]
    return dict(zip(surface.bands, np.ravel(bands)))


def test_directions_run_clockwise_from_north():
    speed, degrees = np.full(2, 2.0), np.array([0.0, 90])
    np.testing.assert_allclose(components(speed, degrees, 1), [[0, 2], [2, 0]], atol=1e-12)
    np.testing.assert_allclose(components(speed, degrees, -1), [[0, -2], [-2, 0]], atol=1e-12)


def test_a_worked_example():
    # Along the vector (3, 4) the error variance is 0.0816, and across it 0.0484.
    assert bands_of([3, 4]) == pytest.approx(
        {
            "east": 3,
            "north": 4,
            "speed": 5,
            "direction": 36.8699,
            "east_variance": 0.04,
            "north_variance": 0.09,
            "speed_variance": 0.0816,
            "direction_variance": np.degrees(0.22 / 5) ** 2,
        }
    )
    assert bands_of([3, 4], sign=-1)["direction"] == pytest.approx(216.8699)


def test_where_north_lies_along_the_first_axis_the_components_are_turned():
    found = bands_of([3, 4], north=90)
    assert (found["east"], found["north"]) == pytest.approx((-4, 3))
    assert (found["east_variance"], found["north_variance"]) == pytest.approx((0.09, 0.04))


def test_a_calm_may_have_any_direction():
    assert bands_of([0, 0])["direction_variance"] == pytest.approx(360**2 / 12)
