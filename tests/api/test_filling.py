import numpy as np
import pytest

import krige
from hole_support import basin

ROWS, COLUMNS = np.mgrid[:60, :80]
HILLS = 100 + 9 * np.sin(ROWS / 9) * np.cos(COLUMNS / 11)
HOLE = np.hypot(ROWS - 30, COLUMNS - 25) < 5


@pytest.mark.parametrize(
    ("array", "nodata"),
    [
        (np.where(HOLE, np.nan, HILLS), None),
        (np.ma.array(HILLS, mask=HOLE), None),
        (np.where(HOLE, -3.4e38, HILLS).astype(np.float32), -3.4e38),
        (np.where(HOLE, -9999, HILLS).tolist(), -9999),
    ],
)
def test_holes_are_filled_and_nothing_else_changes(array, nodata):
    before = np.array(array)
    estimate, variance = krige.fill(array, nodata=nodata)
    np.testing.assert_array_equal(np.asarray(array), before)
    np.testing.assert_array_equal(estimate[~HOLE], before[~HOLE])
    np.testing.assert_allclose(estimate[HOLE], HILLS[HOLE], atol=0.1)
    np.testing.assert_array_equal(variance > 0, HOLE)


def test_the_outside_is_left_unless_it_is_asked_for():
    coast = np.where(COLUMNS > 70, np.nan, HILLS)
    with pytest.warns(UserWarning, match="540 cells outside the data. Give fill_edges=True"):
        np.testing.assert_array_equal(np.isnan(krige.fill(coast)), [COLUMNS > 70] * 2)
    estimate = krige.fill(coast, fill_edges=True, maximum=104).estimate
    assert estimate[COLUMNS > 70].max() == 104


def test_special_fills_can_be_switched():
    truth, lake = basin((50, 50), 25, 25, 10)
    heights = np.where(lake, np.nan, truth)
    assert np.ptp(krige.fill(heights).estimate[lake]) == 0
    assert np.ptp(krige.fill(heights, water="off", steps="on").estimate[lake]) > 0.5
    with pytest.raises(krige.KrigeError, match="'automatic', 'on', 'off'"):
        krige.fill(heights, steps=True)
