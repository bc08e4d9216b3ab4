"""Solves the kriging system by conjugate gradients, projected onto the drift's constraints.

    | C   F | | α |   | z |
    | Fᵀ  0 | | β | = | g |

Every step keeps Fᵀα = g, so C need be definite only on contrasts (Gould, Hribar and Nocedal
2001). Directions follow the flexible formula (Notay 2000), as the product with C is symmetric only
to its tolerance. It stalls if that tolerance is not well below C's smallest eigenvalues.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import FloatArray
from ..blas import matmul
from ..feedback import Feedback
from .matrix import CovarianceMatrix, DualField
from .preconditioner import AnyPreconditioner

MAX_STEPS = 150
# A solve has stalled if its energy has not fallen by half for this many steps.
_PATIENCE = 25


@dataclass
class Solution:
    """α, β and z − Cα − Fβ, with a column for each right-hand side."""

    weights: FloatArray
    coefficients: FloatArray
    residuals: FloatArray


@dataclass(frozen=True)
class Step:
    """One step. Its solution is updated in place by the next."""

    solution: Solution
    energy: FloatArray  # about eᵀCe, for each column's error e in α
    direction: DualField
    length: FloatArray  # the step added this many times the direction to each column's field


def steps(
    matrix: CovarianceMatrix,
    preconditioner: AnyPreconditioner,
    drift: FloatArray,
    right: FloatArray,
    constraints: FloatArray,
    feedback: Feedback,
    start: FloatArray | None = None,
) -> Iterator[Step]:
    """Yield ever better solutions for z = `right` and g = `constraints`, until they stall."""
    solved = preconditioner.times(drift, feedback) if drift.size else drift
    inverse = _inverse(matmul(drift.T, solved))
    weights = np.zeros(right.shape) if start is None else start.copy()
    if drift.size:
        weights += matmul(solved, inverse @ (constraints - matmul(drift.T, weights)))
    residuals = right - matrix.times(weights, feedback)[0] if weights.any() else right.copy()
    solution = Solution(weights, np.zeros(constraints.shape), residuals)

    def gradient() -> FloatArray:
        if drift.size:
            shift = inverse @ matmul(solved.T, residuals)
            solution.coefficients += shift
            solution.residuals -= matmul(drift, shift)
        found = preconditioner.times(residuals, feedback)
        if drift.size:
            found -= matmul(solved, inverse @ matmul(drift.T, found))
        return found

    direction = gradient()
    best, waited = np.full(right.shape[1], np.inf), 0
    for _ in range(MAX_STEPS):
        product, field = matrix.times(direction, feedback)
        curvature = _dots(direction, product)
        length = _ratio(_dots(direction, residuals), curvature)
        weights += length * direction
        residuals -= length * product
        found = gradient()
        energy = np.abs(_dots(found, residuals))
        yield Step(solution, energy, field, length)
        fallen = energy < best / 2
        best, waited = np.where(fallen, energy, best), 0 if fallen.any() else waited + 1
        if waited > _PATIENCE or not np.isfinite(energy).all():
            return
        direction *= -_ratio(_dots(found, product), curvature)
        direction += found
        del product, field, found


def _inverse(gram: FloatArray) -> FloatArray:
    """Invert FᵀC⁻¹F, whose terms may be dependent or of very different sizes."""
    if not gram.size:
        return gram
    sizes = np.sqrt(np.maximum(np.outer(np.diagonal(gram), np.diagonal(gram)), 1e-300))
    inverse: FloatArray = linalg.pinvh(gram / sizes) / sizes
    return inverse


def _dots(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.array([np.einsum("i,i", left, right) for left, right in zip(a.T, b.T)])


def _ratio(a: FloatArray, b: FloatArray) -> FloatArray:
    ratio: FloatArray = np.divide(a, b, out=np.zeros(len(a)), where=b > 0)
    return ratio
