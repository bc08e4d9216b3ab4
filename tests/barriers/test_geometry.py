import numpy as np

from krige.barriers.geometry import Barriers


def outline(*corners):
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1).astype(float)


FAULT = Barriers(np.array([[[0.0, 0], [0, 10]]]), shores=np.empty((0, 2, 2)))


def test_an_island_is_land_and_its_lake_is_not():
    # The ray from a place on the x axis passes through the island's corners.
    island = outline((-10, 0), (0, -10), (10, 0), (0, 10))
    shores = np.vstack([island, outline((-2, -2), (2, -2), (2, 2), (-2, 2))])
    land = [(-5, 0), (5, 0), (0, 9), (4, 2)]
    water = [(-11, 0), (11, 0), (0, 0), (6, 6), (-20, 10), (-20, 2)]
    barriers = Barriers(shores, shores)
    assert barriers.on_land(np.array(land, float)).all()
    assert not barriers.on_land(np.array(water, float)).any()


def test_a_fault_has_no_land():
    assert not FAULT.on_land(np.array([[-1.0, 5], [1, 5]])).any()


def test_the_distance_is_from_the_segment_and_not_from_its_line():
    assert FAULT.within(np.array([[0.9, 5], [-0.9, 0], [0.6, 10.6]]), 1).all()
    assert not FAULT.within(np.array([[1.1, 5], [0, 11.1], [0.9, 10.6]]), 1).any()


def test_a_fault_hides_only_what_lies_behind_it():
    # From this eye, the fault's shadow at x = 5 reaches from y = −5 to 15.
    places = np.array([[5, 5], [5, 14.9], [5, -4.9], [5, 15.1], [5, -5.1], [-1, 5], [-9, 5]])
    assert FAULT.hidden(np.array([-5.0, 5]), places).tolist() == [True] * 3 + [False] * 4
