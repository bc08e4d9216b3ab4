import numpy as np
import pytest

from hole_support import terrain
from krige.holes.scanning.markers import Extremes, find_markers

HEIGHTS = terrain((60, 60)).ravel()  # from about 350 to 650


def markers(*parts):
    highest, negated_lowest = Extremes(), Extremes()
    for part in parts:
        highest.add(np.asarray(part, float))
        negated_lowest.add(-np.asarray(part, float))
    return sorted(map(tuple, find_markers(highest, negated_lowest, np.concatenate(parts))))


@pytest.mark.parametrize(
    "more, expected",
    [
        ([-10000] * 40, [(-10000, 40, True)]),
        ([-7777.25], [(-7777.25, 1, True)]),
        ([0] * 900, [(0, 900, True)]),
        ([255] * 900, [(255, 900, False)]),
        ([-9999] * 3 + [-32768, 65535], [(-32768, 1, True), (-9999, 3, True), (65535, 1, True)]),
        ([HEIGHTS.min() - 1] * 900, []),
        ([900], []),
        (np.geomspace(600, 5000, 30), []),
    ],
    ids=["patch", "one cell", "zero", "near", "several", "flat lake", "spike", "long tail"],
)
def test_a_marker_is_known_by_its_look(more, expected):
    assert markers(HEIGHTS[:1000], more, HEIGHTS[1000:]) == expected


def test_of_two_values_only_a_large_one_is_a_marker():
    assert markers([0, 1] * 50) == []
    assert markers([12, -9999] * 50) == [(-9999, 50, True)]
