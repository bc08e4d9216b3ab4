"""The updates of a design give what kriging with the new samples does."""

import numpy as np
import pytest

from estimator_support import estimator_with, observed
from krige.design.covering import Cover
from krige.design.error_covariance import ErrorCovariance
from krige.design.gains import Design
from krige.estimation.estimator import Sites
from krige.feedback import SILENT
from support import exponential, scattered, textbook

MODEL = "nugget(0.1) + exponential(sill=1, range=500)"
OLD = scattered(10)
CANDIDATES = scattered(15, 1)
NODES = scattered(80, 2)


def mean_variance(chosen):
    points = np.vstack([OLD, CANDIDATES[chosen]])
    return textbook(points, points[:, 0], NODES, exponential(1, 500, 0.1))[1].mean()


def assert_as_kriged(design):
    chosen, now = design.chosen, mean_variance(design.chosen)
    assert design.gain == pytest.approx(mean_variance([]) - now, rel=1e-5)
    gains = [-1 if new in chosen else now - mean_variance([*chosen, new]) for new in range(15)]
    np.testing.assert_allclose(design.gains(), gains, rtol=1e-5)
    losses = [mean_variance([kept for kept in chosen if kept != gone]) - now for gone in chosen]
    np.testing.assert_allclose(design.losses(), losses, rtol=1e-5)


@pytest.fixture
def errors():
    return ErrorCovariance.after(estimator_with(MODEL, observed(OLD, OLD[:, 0])), NODES, SILENT)


@pytest.fixture
def design(errors):
    covariance, gram, _ = errors.matrices(Sites.at(CANDIDATES), Sites.at(NODES), 1, SILENT)
    return Design(covariance, gram, room=6)


def test_the_variance_before_any_new_sample_is_krigings(errors):
    variance = textbook(OLD, OLD[:, 0], NODES, exponential(1, 500, 0.1))[1]
    np.testing.assert_allclose(errors.standard_errors(Sites.at(NODES), SILENT), np.sqrt(variance))
    mean = errors.matrices(Sites.at(CANDIDATES), Sites.at(NODES), 1, SILENT)[2]
    assert mean == pytest.approx(variance.mean())


def test_adding_and_removing_samples(design):
    for candidate in (3, 11, 0, 7):
        design.add(candidate)
        assert_as_kriged(design)
    design.remove(1)
    assert design.chosen == [3, 7, 0]
    assert_as_kriged(design)
    design.add(5)
    assert_as_kriged(design)


def test_a_design_that_is_solved_at_once(design):
    assert_as_kriged(design.of([9, 2, 14]))
    assert not design.chosen


def test_an_even_cover_leaves_to_an_existing_point_its_share_of_the_area():
    line = np.column_stack([np.arange(101.0), np.zeros(101)])
    alone = Cover(line, to_existing=np.full(101, np.inf))
    np.testing.assert_allclose(sorted(alone.evened([0, 1], 101, SILENT)), [25, 75], atol=1)
    # With a point at 0, each sample lies in the middle of what is nearest to it.
    beside = Cover(line, to_existing=line[:, 0])
    np.testing.assert_allclose(sorted(beside.evened([10, 20], 101, SILENT)), [40, 80], atol=2)
