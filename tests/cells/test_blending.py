import numpy as np

from krige.cells.blending import Blend, ramp, taper


def test_the_ramp_is_the_smoothstep():
    assert ramp(np.array([-1, 0, 0.25, 0.5, 1, 2])).tolist() == [0, 0, 5 / 32, 0.5, 1, 1]


def test_the_tapers_of_neighbouring_spans_add_up_to_one_and_end_with_the_overlap():
    cells = np.arange(-4, 20)
    first, second = taper(cells, 8, 2), taper(cells - 8, 8, 2)
    np.testing.assert_allclose((first + second)[(cells >= 2) & (cells < 14)], 1)
    assert cells[first > 0].tolist() == list(range(-2, 10))


def test_a_blend_is_a_weighted_mean_and_is_empty_where_nothing_was_added():
    blend = Blend((4,))
    blend.add(np.s_[:2], np.array([0.5, 3]), np.array([10.0, 10]), np.array([1.0, 1]))
    blend.add(np.s_[1:3], np.array([1.0, 2]), np.array([30.0, 30]), np.array([5.0, 5]))
    np.testing.assert_array_equal(blend.result(), [[10, 15, 30, np.nan], [1, 2, 5, np.nan]])
