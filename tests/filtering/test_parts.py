"""Each part of a field, from points and from a raster, against a plain factorial solve."""

import functools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from estimator_support import estimator_with, observed
from krige.errors import ModelError
from krige.estimation.estimator import Sites
from krige.feedback import SILENT
from krige.filtering.parts import Split, estimator_of
from krige.filtering.stencil import HALO, Stencil
from krige.fitting.parameters import Scales
from krige.models.formula import parse
from support import exponential, gaussian_field, scattered

MODEL = "nugget(0.3) + exponential(sill=2, range=600) + exponential(sill=1, range=80)"
PARTS = {"noise": exponential(0, 1, 0.3), "short": exponential(1, 80), "long": exponential(2, 600)}
POINTS = scattered(60)
TARGETS = np.vstack([POINTS[:10], scattered(10, 1)])
CELL = np.array([[0.0, -20], [10, 0]])


def whole(a, b):
    return sum(part(a, b) for part in PARTS.values())


VALUES = 10 + gaussian_field(POINTS, whole)


def factorial(points, values, targets, part, with_mean):
    """Solve the system with one part's covariance on the right."""
    matrix = np.pad(whole(points, points), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = np.vstack([part(points, targets), np.full(len(targets), float(with_mean))])
    solution = np.linalg.solve(matrix, right)
    sill = part(targets[:1], targets[:1]).item()
    return values @ solution[:-1], sill - (solution * right).sum(axis=0)


def split_of(formula=MODEL, scale=None, fitted=False):
    return Split.of(parse(formula), scale, Scales(variance=1, spacing=25, extent=1000), fitted)


def kriged(keep, scale=None):
    part = split_of(scale=scale).part(keep, tolerance=1e-6)
    estimator = estimator_of(part, estimator_with(MODEL, observed(POINTS, VALUES)))
    found = estimator.kriged(Sites.at(TARGETS))
    return found.estimate, found.variance


@functools.cache
def stencil_of(keep):
    return Stencil.of(split_of().part(keep), CELL)


@pytest.mark.parametrize("keep", list(PARTS))
def test_a_part_of_points(keep):
    expected = factorial(POINTS, VALUES, TARGETS, PARTS[keep], with_mean=keep == "long")
    np.testing.assert_allclose(kriged(keep), expected, atol=1e-9)


def test_a_cut_at_a_scale():
    def long(a, b):
        distance = np.hypot(cdist(a, b), 50)
        return np.exp(-3 * distance / 80) + 2 * np.exp(-3 * distance / 600)

    def short(a, b):
        return PARTS["short"](a, b) + PARTS["long"](a, b) - long(a, b)

    for keep, part in [("long", long), ("short", short)]:
        expected = factorial(POINTS, VALUES, TARGETS, part, with_mean=keep == "long")
        np.testing.assert_allclose(kriged(keep, scale=200), expected, atol=1e-9)


def test_a_model_is_split_at_the_widest_gap_between_its_ranges():
    formula = " + ".join(f"spherical(sill=1, range={reach})" for reach in (900, 20, 50, 400))
    assert [term[0].value("range") for term in split_of(formula).short] == [20, 50]


def test_like_ranges_are_parted_only_if_the_user_gave_them():
    formula = "spherical(sill=1, range=300) + spherical(sill=1, range=400)"
    assert len(split_of(formula).short) == 1
    # The wavelength is twice the geometric mean of the spacing and the range.
    assert split_of(formula, fitted=True) == Split(parse(formula), (), scale=200)


def test_a_spline_cannot_be_cut_at_a_scale():
    with pytest.raises(ModelError, match="too smooth to be cut"):
        split_of("nugget(1) + spline(scale=1)").part("short")


@pytest.mark.parametrize("gaps", [False, True])
def test_the_parts_of_a_raster_are_near_a_plain_solve_and_add_up(gaps):
    places = np.argwhere(np.ones((14, 20))) @ CELL
    values = 100 + gaussian_field(places, whole).reshape(14, 20)
    if gaps:
        values[3:7, 8:13] = values[10, 2] = np.nan
    valid, total = np.isfinite(values), 0
    points = places[valid.ravel()]
    for keep, part in PARTS.items():
        found = stencil_of(keep).filter(np.pad(values, HALO, constant_values=np.nan), SILENT)
        estimate, variance = factorial(points, values[valid], points, part, keep == "long")
        assert np.sqrt(np.mean((found[0][valid] - estimate) ** 2 / variance)) < 0.1
        np.testing.assert_allclose(found[1][valid], variance, rtol=0.04)
        total += found[0]
    np.testing.assert_allclose(total, values, atol=1e-8)


def test_a_cell_gets_the_same_value_in_any_window():
    values = np.random.default_rng(0).normal(size=(2 * HALO + 8, 2 * HALO + 32))
    wide = np.array(stencil_of("long").filter(values, SILENT))
    narrow = stencil_of("long").filter(values[:, 16:], SILENT)
    np.testing.assert_allclose(narrow, wide[..., 16:], atol=1e-9)
