import numpy as np
import pytest

from krige.errors import InputError
from krige.kriging.samples import Prediction
from krige.validation.folds import block_folds, by_folds, random_folds
from support import Log, scattered


def test_random_folds_are_even_shuffled_and_the_same_on_every_run():
    folds = random_folds(103, 10)
    assert np.bincount(folds).tolist() == [11] * 3 + [10] * 7
    assert (folds[10:] != folds[:-10]).any()
    np.testing.assert_array_equal(random_folds(103, 10), folds)


def test_more_folds_than_points_leave_out_each_point():
    assert sorted(random_folds(4, 10)) == [0, 1, 2, 3]


@pytest.mark.parametrize(("given", "count"), [(None, 64), (250.0, 16)])
def test_a_block_stays_in_one_fold(given, count):
    points = scattered(2000) + 5_000_111
    folds, size = block_folds(points, 5, given)
    assert size == pytest.approx(given or 125, rel=0.01)
    blocks = (points - points.min(axis=0)) // size @ [1, 8]
    assert len(set(zip(blocks, folds))) == len(set(blocks)) == count
    assert set(folds) == set(range(5))


def test_one_block_is_refused_and_two_are_not():
    points = np.array([[0.0, 0], [10, 0], [30, 5]])
    with pytest.raises(InputError, match="smaller BLOCK_SIZE"):
        block_folds(points, 5, 31.0)
    assert set(block_folds(points, 5, 29.0)[0]) == {0, 1}


def test_each_fold_is_predicted_from_the_rest_and_comes_back_in_order():
    folds, values, log = np.array([2, 0, 1, 0, 2]), np.array([1.0, 2, 4, 8, 16]), Log()

    def predict(kept, held):
        return Prediction(values[held], np.full(len(held), values[kept].sum()), 0.0 * held)

    found = by_folds(folds, predict, log)
    assert found.estimate.tolist() == values.tolist()
    assert found.variance.tolist() == [14, 21, 27, 21, 14]
    assert log.fractions == pytest.approx([1 / 3, 2 / 3, 1])
