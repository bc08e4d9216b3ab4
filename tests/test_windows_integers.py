"""On Windows, numpy before 2.0 counts in 32 bits unless it is told otherwise."""

import numpy as np
import pytest

from krige.arrays import evenly
from krige.design.covering import Cover
from krige.feedback import SILENT
from krige.neighbourhoods.pyramid import z_order


@pytest.fixture
def short_integers(monkeypatch):
    def arange(*arguments, plain=np.arange, **options):
        result = plain(*arguments, **options)
        return result if options or result.dtype.kind != "i" else result.astype(np.int32)

    monkeypatch.setattr(np, "arange", arange)


def test_an_even_sample_of_millions(short_integers):
    assert evenly(5_000_000, 1000).tolist() == list(range(0, 5_000_000, 5000))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_keys_interleave_every_bit(short_integers, dimensions):
    bits = 60 // dimensions
    cells = np.random.default_rng(0).integers(0, 2**bits, (50, dimensions))
    cells[:2] = [[0], [2**bits - 1]]
    expected = [
        int("".join(map("".join, zip(*(f"{step:0{bits}b}" for step in cell[::-1])))), 2)
        for cell in cells.tolist()
    ]
    assert z_order(cells.astype(float))[0].tolist() == expected


def test_no_grid_is_laid_over_two_small_plots_that_are_far_apart():
    plot = np.indices((20, 20)).reshape(2, -1).T.astype(float)
    # In 32 bits, the count of this grid's cells is negative.
    places = np.vstack([plot, plot + 4e8])
    cover = Cover(places, to_existing=np.full(len(places), np.inf))
    chosen = np.array(cover.gridded([0, 1, 2, 3, 400, 401, 402, 403], SILENT))
    assert np.bincount(chosen // len(plot)).tolist() == [4, 4]
