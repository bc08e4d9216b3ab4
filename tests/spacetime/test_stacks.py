import numpy as np
import pytest

from krige.feedback import SILENT
from krige.spacetime.stacks import StackFilter, fill_gaps, from_spectra, spectra_of

TIMES = np.arange(12.0)
SLOW = 4 * np.exp(-(((TIMES[:, None] - TIMES) / 8) ** 2))


@pytest.mark.parametrize("reference", [None, 2])
def test_one_ring_is_simple_kriging_of_each_cell_over_time(reference):
    observed, noise = TIMES != 5, np.linspace(0.5, 2, 12)
    stack = np.random.default_rng(0).normal(size=(11, 3, 4))
    stack_filter = StackFilter([np.arange(12)], SLOW[None], np.where(observed, noise, np.inf)[None])
    spectra, variances = stack_filter.applied(spectra_of(stack), reference, SILENT)

    weights = SLOW[:, observed] @ np.linalg.inv((SLOW + np.diag(noise))[observed][:, observed])
    estimate, errors = np.tensordot(weights, stack, 1), SLOW - weights @ SLOW[observed]
    expected = errors.diagonal()
    if reference is not None:
        estimate = estimate - estimate[reference]
        expected = expected - 2 * errors[reference] + errors[reference, reference]
    np.testing.assert_allclose(from_spectra(spectra), estimate, atol=1e-10)
    np.testing.assert_allclose(variances, expected, atol=1e-10)


def test_several_rings_equal_a_dense_solve_with_the_fitted_covariance():
    times = np.array([0.0, 1, 2, 4, 5, 8, 9])
    seen = times[:, None, None] + np.random.default_rng(0).normal(size=(7, 6, 6))
    fitted = StackFilter.fit(spectra_of(seen), times, np.ones(7, bool), 4, (1, 1), SILENT)
    cosines = np.cos(np.pi * np.outer(np.arange(6), np.arange(6) + 0.5) / 6)
    waves = np.kron(*[cosines / np.linalg.norm(cosines, axis=1, keepdims=True)] * 2)
    in_space = [waves[ring].T @ waves[ring] for ring in fitted.rings]
    slow = sum(map(np.kron, fitted.slow, in_space))
    weights = np.linalg.solve(slow + sum(map(np.kron, map(np.diag, fitted.fast), in_space)), slow)
    spectra, variances = fitted.applied(spectra_of(seen), None, SILENT)
    np.testing.assert_allclose(from_spectra(spectra).ravel(), seen.ravel() @ weights, atol=1e-6)
    np.testing.assert_allclose(
        variances, np.diag(slow - slow @ weights).reshape(7, -1).mean(axis=1), rtol=1e-5
    )


def test_the_fit_finds_the_noise_of_each_date_and_removes_it():
    random = np.random.default_rng(0)
    truth = TIMES[:, None, None] * random.normal(size=(24, 24))
    deviations = np.where(TIMES == 7, 3.0, 1.0)
    noise = deviations[:, None, None] * random.normal(size=truth.shape)
    spectra = spectra_of(truth + noise)
    fitted = StackFilter.fit(spectra, TIMES, np.ones(12, bool), 8.0, (1.0, 1.0), SILENT)
    np.testing.assert_allclose(np.sqrt(fitted.fast[-1]), deviations, rtol=0.15)
    slow, variances = fitted.applied(spectra, None, SILENT)
    error = np.mean((from_spectra(slow) - truth) ** 2)
    # This is the error of one who knows the noise, and that each cell moves at a steady rate.
    least = np.mean(TIMES**2) / (1 + np.sum((TIMES / deviations) ** 2))
    assert error == pytest.approx(least, rel=0.2)
    assert variances.mean() == pytest.approx(error, rel=0.4)


def test_a_gap_gets_its_cells_level_and_its_dates_departure():
    levels = np.random.default_rng(0).normal(size=(6, 7))
    whole = levels + np.array([-2.0, 0, 2])[:, None, None]
    stack = whole.copy()
    stack[1, 2:4, 1:5] = np.nan
    fill_gaps(stack, SILENT)
    np.testing.assert_allclose(stack, whole)
    stack[0, 3, 3] = np.nan
    fill_gaps(stack, SILENT)
    # Without the first date, this cell's level is taken to be 1 higher than it is.
    assert stack[0, 3, 3] == pytest.approx(whole[0, 3, 3] + 1)
