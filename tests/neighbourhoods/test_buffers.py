"""Points that are left out with their buffers lie as far from the data as the map's cells do."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krige.kriging.samples import Frame
from krige.neighbourhoods.buffers import matched_buffers, places_around
from support import scattered, surveyed

FRAME = Frame(2, True)


@pytest.mark.parametrize("layout", ["tracks", "gap"])
def test_the_distances_match(layout):
    points, cells = surveyed(layout), scattered(400, 9)
    buffers = matched_buffers(points, FRAME, cells)
    apart = np.linalg.norm(points[buffers.members] - points[buffers.held, None], axis=-1)
    found = np.where(buffers.members < 0, np.inf, apart).min(axis=1)
    wanted = cdist(cells, points).min(axis=1)
    shares = [0.5, 0.75, 0.9]
    np.testing.assert_allclose(np.quantile(found, shares), np.quantile(wanted, shares), rtol=0.25)
    assert all(len(set(row)) == len(row) for row in buffers.members.tolist())


def test_even_points_need_none():
    points = surveyed("even")
    assert matched_buffers(points, FRAME, places_around(points, FRAME)) is None


def test_a_borehole_is_left_out_whole():
    holes = np.repeat(scattered(30), 8, axis=0)
    points, frame = np.column_stack([holes, np.tile(np.arange(8.0), 30)]), Frame(3, vertical=True)
    buffers = matched_buffers(points, frame, places_around(points, frame), np.diag([1, 1, 100.0]))
    assert not (buffers.members // 8 == buffers.held[:, None] // 8).any()
