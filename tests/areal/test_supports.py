import numpy as np
import pytest

from krige.areal.supports import Supports, reduced
from krige.models.formula import parse
from support import exponential, scattered

# The nugget averages out over any area.
MODEL = parse("nugget(5) + exponential(sill=2, range=700)")
COVARIANCE = exponential(2, 700)


def area(count, seed):
    """Return the nodes of a long, narrow area, with uneven weights."""
    weights = np.random.default_rng(seed).uniform(0.5, 2, count)
    return scattered(count, seed) * [0.4, 0.1] + 150 * seed, weights / weights.sum()


def centre_and_spread(nodes, weights):
    centre = weights @ nodes
    return [*centre, weights @ ((nodes - centre) ** 2).sum(axis=1)]


@pytest.mark.parametrize(("given", "wanted"), [(500, 4), (500, 32), (3, 8)])
def test_fewer_nodes_keep_the_centre_and_the_spread(given, wanted):
    nodes, weights = reduced(area(given, 1), wanted)
    assert len(nodes) == wanted and weights.sum() == pytest.approx(1)
    assert centre_and_spread(nodes, weights) == pytest.approx(centre_and_spread(*area(given, 1)))


def test_a_strip_is_cut_across_its_length():
    strip = np.argwhere(np.ones((2, 40))) @ np.array([[0.8, -0.6], [0.6, 0.8]])
    nodes, weights = reduced((strip, np.full(80, 1 / 80)), 4)
    np.testing.assert_allclose(weights, 0.25)
    np.testing.assert_allclose(np.sort(nodes @ [0.6, 0.8]), [4.5, 14.5, 24.5, 34.5], atol=0.6)


def test_covariances_are_means_over_all_pairs_of_nodes():
    # So many areas are computed in several parts.
    areas, places = [area(64, seed % 7) for seed in range(14)], scattered(200)
    supports = Supports(*map(np.array, zip(*areas)))
    expected = np.array([[u @ COVARIANCE(a, b) @ v for b, v in areas] for a, u in areas])
    np.testing.assert_allclose(supports.among(MODEL), expected)
    np.testing.assert_allclose(supports.with_area(MODEL, areas[3]), expected[3])
    with_places = [weights @ COVARIANCE(nodes, places) for nodes, weights in areas]
    np.testing.assert_allclose(supports.with_places(MODEL, places), with_places)


def test_a_few_nodes_stand_for_many():
    areas = [area(300, seed) for seed in range(3)]
    expected = [[u @ COVARIANCE(a, b) @ v for b, v in areas] for a, u in areas]
    np.testing.assert_allclose(Supports.of(areas, 32).among(MODEL), expected, rtol=0.02)
