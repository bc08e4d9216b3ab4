import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from estimator_support import observed
from krige.errors import InputError
from krige.feedback import SILENT
from krige.models.formula import parse
from krige.registration.displacement import check_spread, krige_displacement
from support import Log, scattered, textbook

POINTS = scattered(15, side=10)
TARGETS = scattered(20, 1, side=12)
SHIFTS = np.sin(POINTS[:, ::-1] / 2) + POINTS @ [[0.1, 0.3], [-0.2, 0]]


def plane(places):
    return np.column_stack([np.ones(len(places)), places])


def spline(a, b):
    return special.xlogy(cdist(a, b) ** 2, cdist(a, b))


def displacement(formula, points=POINTS, shifts=SHIFTS, log=SILENT):
    model = parse(formula) if formula else None
    return krige_displacement(observed(points, shifts), model, 0.5, log)


@pytest.mark.parametrize(("formula", "noise"), [("", 0), (" + error(2)", 2)])
def test_a_spline_model_gives_the_thin_plate_spline(formula, noise):
    found = displacement(f"spline(scale=1){formula}").at(TARGETS, SILENT)
    estimate, variance = textbook(POINTS, SHIFTS.T, TARGETS, spline, plane, noise)
    np.testing.assert_allclose(found.estimate, estimate.T, atol=1e-8)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-6)


def test_an_error_alone_gives_the_least_squares_affine_transform():
    found = displacement("error(0.3)").at(TARGETS, SILENT)
    weights = plane(TARGETS) @ np.linalg.pinv(plane(POINTS))
    np.testing.assert_allclose(found.estimate, weights @ SHIFTS)
    np.testing.assert_allclose(found.variance, 0.3 * (weights**2).sum(axis=1))


def test_each_control_point_is_predicted_from_the_others():
    found = displacement("spline(scale=1) + error(2)").left_out(SILENT)
    for row, point in enumerate(observed(POINTS, SHIFTS).rows):
        others = np.arange(15) != point
        estimate, variance = textbook(
            POINTS[others], SHIFTS[others].T, POINTS[[point]], spline, plane, noise=2
        )
        np.testing.assert_allclose(found.estimate[row], estimate[:, 0])
        assert found.variance[row] == pytest.approx(variance[0] + 2)


def test_three_points_are_taken_to_be_off_by_one_pixel():
    log = Log()
    found = displacement(None, POINTS[:3], SHIFTS[:3], log).at(POINTS[:3], SILENT)
    np.testing.assert_allclose(found.estimate, SHIFTS[:3])
    np.testing.assert_allclose(found.variance, 0.5**2)
    assert "nothing to check it by" in log.text


def test_points_must_span_a_plane_but_a_narrow_one_will_do():
    with pytest.raises(InputError, match="has 2 places"):
        check_spread(np.array([[0.0, 0], [5, 5], [5, 5]]), "on the map")
    with pytest.raises(InputError, match="on one line on the map"):
        check_spread(np.array([[0, 0], [500, 500.1], [1000, 1000]]), "on the map")
    check_spread(np.array([[0.0, 0], [500, 510], [1000, 1000]]), "on the map")
