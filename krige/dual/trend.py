"""Universal kriging from all points, with the trend's exact coefficients and their covariance.

The drift terms F that the model does not need are solved for as further columns, A = Z·F. Then

    V = (FᵀA)⁻¹        β = V·Aᵀz        α = Z·z − A·β

Kriging F from A gives the r of an Estimator, so the trend's share of the variance is exact too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import FloatArray
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.samples import Samples
from .conjugate_gradients import Solution
from .weights import DualWeights


class TrendSolution(NamedTuple):
    """The solved system of the residuals from a trend, and that trend."""

    residuals: Samples  # with the terms that the model does not need as further columns
    solution: Solution
    scales: FloatArray  # see DualWeights.solve
    coefficients: FloatArray
    uncertainty: FloatArray  # the coefficients' covariance


def solve_with_trend(
    solver: DualWeights,
    samples: Samples,
    rough: tuple[FloatArray, FloatArray],
    multiplier: bool,
    feedback: Feedback,
) -> TrendSolution:
    """Solve for the residuals and for the trend together.

    `rough` is a first β with its covariance. With `multiplier`, μ is solved for too, if the
    model needs a constant and no more.
    """
    coefficients, uncertainty = rough
    needed = solver.samples.drift.shape[1]
    multiplier = multiplier and needed == 1
    drift, others = samples.drift[:, :needed], samples.drift[:, needed:]
    values = np.column_stack([samples.values - matmul(samples.drift, coefficients), others])
    count = values.shape[1]
    right = np.column_stack([values, 0 * values[:, 0]]) if multiplier else values
    constraints = np.zeros((needed, right.shape[1]))
    constraints[:, count:] = 1
    # A column counts for as much as its coefficient is uncertain.
    scales = np.sqrt(np.abs(np.append(1, np.diagonal(uncertainty)[needed:])))
    if multiplier:
        scales = np.append(scales, 1 / np.median(solver.errors))
    solution = solver.solve(drift, right, constraints, scales, feedback, slice(1, count))
    coefficients, uncertainty = coefficients.copy(), uncertainty.copy()
    if count > 1:
        weights, residuals = solution.weights[:, :count], solution.residuals[:, :count]
        # The second term makes the error quadratic in that of the solve.
        products = matmul(others.T, weights) + matmul(weights[:, 1:].T, residuals)
        sizes = np.outer(scales[1:count], scales[1:count])
        information = (products[:, 1:] + products[:, 1:].T) / 2
        uncertainty[needed:, needed:] = linalg.pinvh(information * sizes) * sizes
        shift = uncertainty[needed:, needed:] @ products[:, 0]
        coefficients[needed:] += shift
        for array in (values, *vars(solution).values()):
            array[:, 0] -= matmul(array[:, 1:count], shift)
    coefficients[:needed] += solution.coefficients[:, 0]
    values[:, 0] -= matmul(drift, solution.coefficients[:, 0])
    solution.coefficients[:, 0] = 0
    kriged = samples.replace(values=values, drift=drift)
    return TrendSolution(kriged, solution, scales, coefficients, uncertainty)
