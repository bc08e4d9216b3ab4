"""Kriging on a mesh, which is coarser here than a user gets."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from estimator_support import estimator_with, observed
from krige.barriers.geometry import Barriers
from krige.barriers.mesh import build_mesh
from krige.estimation.estimator import Sites
from krige.feedback import SILENT
from krige.neighbourhoods.search import Search
from krige.validation.leave_out import left_out
from support import gaussian_field, scattered, textbook

MODEL = "nugget(0.01) + matern(sill=1, range=900, smoothness=1)"
POINTS = scattered(25)
NO_SHORES = np.empty((0, 2, 2))


def matern(a, b):
    """x·K₁(x) falls to e⁻³ at x = 4.0033."""
    x = 4.0033 * cdist(a, b) / 900
    return np.where(x > 0, x * special.k1(np.maximum(x, 1e-9)), 1.01)


VALUES = gaussian_field(POINTS, matern)


def around(segments, shores=NO_SHORES, fineness=3):
    barriers = Barriers(np.array(segments, float), shores)
    return Search(barriers=build_mesh(barriers, POINTS, np.eye(2) / 900, fineness, 12_000, SILENT))


def at(estimator, targets):
    return estimator.kriged(Sites.at(np.array(targets, float)))


@pytest.fixture(scope="module")
def far_fault():
    return around([[(3000, 0), (3000, 900)]], fineness=12)


@pytest.mark.parametrize("degree", [-1, 0, 1])
def test_with_no_barrier_in_the_way_it_is_matern_kriging(far_fault, degree):
    def drift(places):
        return np.column_stack([np.ones(len(places)), places])[:, : {-1: 0, 0: 1, 1: 3}[degree]]

    estimator = estimator_with(MODEL, observed(POINTS, VALUES), degree, far_fault)
    targets = scattered(300, 1)
    found = at(estimator, targets)
    estimate, variance = textbook(POINTS, VALUES, targets, matern, drift)
    gaps = (found.estimate - estimate) / np.sqrt(variance)
    assert np.sqrt(np.mean(gaps**2)) < 0.02 and np.abs(gaps).max() < 0.08
    np.testing.assert_allclose(np.sqrt(found.variance / variance), 1, rtol=0.1)
    measured = at(estimator, POINTS)
    np.testing.assert_allclose(measured.estimate, VALUES, atol=1e-6)
    np.testing.assert_allclose(measured.variance, 0, atol=1e-6)


def test_nothing_crosses_a_fault():
    search, east = around([[(500, -9000), (500, 9000)]]), POINTS[:, 0] > 500
    plain, raised = (
        at(estimator_with(MODEL, observed(POINTS, values), -1, search), [(499, 300), (501, 300)])
        for values in (VALUES, VALUES + 100 * east)
    )
    in_the_west, in_the_east = raised.estimate - plain.estimate
    assert abs(in_the_west) < 0.05 and in_the_east > 70


def test_land_is_empty_and_is_counted():
    corners = np.array([[1100.0, 0], [1400, 0], [1400, 300], [1100, 300]])
    island = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    estimator = estimator_with(MODEL, observed(POINTS, VALUES), 0, around(island, island))
    found = at(estimator, [(1101, 100), (1099, 100)])
    assert np.isnan([found.estimate, found.variance]).tolist() == [[True, False]] * 2
    assert (found.on_land, found.cut_off) == (1, 0)


def test_the_closed_form_equals_leaving_a_point_out_on_the_same_mesh():
    search, observations = around([[(500, -2000), (500, 600)]]), observed(POINTS, VALUES)
    some = np.array([2, 11, 20])
    found = left_out(
        estimator_with(MODEL, observations, 1, search), observations, some, SILENT
    ).compared()
    for point, estimate, variance in zip(some, found.estimate, found.variance):
        others = estimator_with(MODEL, observations.take(np.arange(25) != point), 1, search)
        expected = at(others, observations.samples.coords[[point]])
        assert estimate == pytest.approx(expected.estimate[0], abs=1e-3)
        assert variance == pytest.approx(expected.variance[0], rel=1e-3)
