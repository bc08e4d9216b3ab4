import numpy as np
import pytest

from krige.downscaling.downscaler import REACH, Downscaler, Regression
from krige.downscaling.supports import NestedCells, coarsened, lag_index
from krige.feedback import SILENT
from krige.models.formula import parse
from support import exponential

MODEL = parse("nugget(30) + exponential(sill=900, range=250)")
# Oblong, sheared cells, so that rows cannot pass for columns.
CELLS = NestedCells(np.array([[6.0, -45], [30, 3]]), factor=3)
NO_COVARIATES = Regression(np.zeros(0), np.zeros((0, 0)))


def fine_covariances(shape):
    """Return the covariances among all fine cells, and the coarse cell that each lies in."""
    cells = np.argwhere(np.ones(np.multiply(shape, 3)))
    places = cells @ CELLS.steps / 3
    return exponential(900, 250, nugget=30)(places, places), cells // 3 @ [shape[1], 1]


def coarse_cells(holes):
    coarse = np.random.default_rng(0).normal(500, 20, (8, 9))
    if holes:
        coarse[[2, 3, 6], [4, 4, 1]] = np.nan
    return coarse


def refined(coarse, covariates=None, regression=NO_COVARIATES, adaptive=False):
    padded = np.pad(coarse, REACH, constant_values=np.nan)
    covariates = np.empty((0, 24, 27)) if covariates is None else covariates
    rim = [(0, 0), (3 * REACH,) * 2, (3 * REACH,) * 2]
    covariates = np.pad(covariates, rim, constant_values=np.nan)
    return Downscaler.of(CELLS, MODEL, regression, adaptive).refine(padded, covariates, SILENT)


def test_covariances_of_coarse_cells_are_means_over_their_fine_ones():
    among, owner = fine_covariances((3, 3))
    average = (owner == np.arange(9)[:, None]) / 9
    found = CELLS.among_coarse(MODEL, 2).take(lag_index(3)) + CELLS.nugget(MODEL) * np.eye(9)
    np.testing.assert_allclose(found, average @ among @ average.T)
    np.testing.assert_allclose(CELLS.to_fine(MODEL, 1), average @ among[:, owner == 4])


def test_a_coarse_cell_is_the_mean_of_the_fine_cells_that_have_a_value():
    fine = np.array([[1, 2, 5, np.nan, np.nan, np.nan], [3, 6, 7, np.nan, np.nan, np.nan]])
    np.testing.assert_array_equal(coarsened(fine, 2), [[3, 6, np.nan]])


@pytest.mark.parametrize("holes", [False, True])
def test_it_equals_a_plain_area_to_point_solve(holes):
    coarse = coarse_cells(holes)
    among, owner = fine_covariances(coarse.shape)
    cells = np.argwhere(np.ones(coarse.shape))
    expected = np.full((2, len(owner)), np.nan)
    for cell in np.flatnonzero(np.isfinite(coarse)):
        near = np.abs(cells - cells[cell]).max(axis=1) <= 3
        window = np.flatnonzero(near & np.isfinite(coarse.ravel()))
        average, ones = (owner == window[:, None]) / 9, np.ones((len(window), 1))
        with_fine = np.array([among[owner == other].mean(axis=0) for other in window])
        matrix = np.block([[with_fine @ average.T, ones], [ones.T, 0]])
        right = np.vstack([with_fine[:, owner == cell], np.ones(9)])
        solution = np.linalg.solve(matrix, right)
        expected[0, owner == cell] = coarse.ravel()[window] @ solution[:-1]
        expected[1, owner == cell] = 930 - (solution * right).sum(axis=0)
    np.testing.assert_allclose(np.reshape(refined(coarse), (2, -1)), expected)


@pytest.mark.parametrize("holes", [False, True])
def test_adapted_cells_average_back_and_their_variance_follows_the_roughness(holes):
    coarse = coarse_cells(holes)
    estimate, variance = refined(coarse, adaptive=True)
    np.testing.assert_allclose(estimate.reshape(8, 3, 9, 3).mean(axis=(1, 3)), coarse)
    rougher = refined(10 * coarse, adaptive=True)[1]
    assert np.nanmean(rougher) / np.nanmean(variance) == pytest.approx(100, rel=0.1)


def test_a_covariate_that_explains_everything_gives_back_the_fine_cells():
    covariate = np.random.default_rng(0).normal(size=(1, 24, 27))
    truth = 5 + 2 * covariate[0]
    coarse = truth.reshape(8, 3, 9, 3).mean(axis=(1, 3))
    regression = Regression(np.array([2.0]), np.zeros((1, 1)))
    np.testing.assert_allclose(refined(coarse, covariate, regression)[0], truth)
