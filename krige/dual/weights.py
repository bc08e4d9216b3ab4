"""Finds the dual weights α of all points, and checks them.

Errors are judged in kriging standard errors, at probes near the points, between them and in gaps.
The solve ends when its last step changed no probe noticeably and its residuals are small. Some
probes are then summed term by term. If the fast sums differ, they are made stricter and the solve
goes on. A few thousand points that resist this are solved directly. The checks sample the error,
and do not bound it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, chunks
from ..blas import matmul
from ..errors import ModelError
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import factored
from ..kriging.samples import Samples
from ..neighbourhoods.search import Search
from ..summation.tree import TooCostlyError
from .conjugate_gradients import Solution, Step, steps
from .matrix import CovarianceMatrix, DualField, SummationFactory, multipole_summation
from .preconditioner import AnyPreconditioner

# The errors allowed in a covariance, in turn, as shares of the best-predicted points' variance.
TOLERANCES = (4e-4, 1e-5, 1e-7)
# In standard errors: the root mean square and the largest error allowed at the probes.
_RMS = 0.003
_WORST = 0.02
# The mean residual of a run of points, in its own standard errors. Means of large areas need this.
_RUN_ERROR = 0.1
MAX_DIRECT = 5000
# Sums cannot resolve variances below this share of the largest.
_SINGULAR = 1e-9
# Standard errors beyond this power of ten could take a covariance out of float32's range.
_FLOAT32_DIGITS = 7
# The relative error allowed in the variance of a trend's coefficient.
_TREND_ENERGY = 2e-3
# Columns are solved together as long as they hold at most this many values.
_VALUES_AT_ONCE = 4_000_000
# Beyond this many points the steps use float32,
_FLOAT32_POINTS = 20_000
# if no variance is below this share of the largest.
_FLOAT32_SHARE = 2e-3


class NotSolvedError(ModelError):
    """The `reason` says why all points could not be used, and any remedy."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"Kriging from all points failed, because {reason}.")
        self.reason = reason


@dataclass
class DualWeights:
    """Solves the system of all `samples`, whose coordinates lie on a plane or in a volume."""

    samples: Samples
    covariance: Covariance
    preconditioner: AnyPreconditioner
    probes: FloatArray
    errors: FloatArray  # the standard error at each probe
    search: Search
    summation: SummationFactory = multipole_summation
    matrix: CovarianceMatrix | None = None
    direct: bool = False

    def solve(
        self,
        drift: FloatArray,
        right: FloatArray,
        constraints: FloatArray,
        scales: FloatArray,
        feedback: Feedback,
        terms: slice = slice(0),
    ) -> Solution:
        """Solve for the columns of `right`, under the constraints Fᵀα = `constraints`.

        `scales` turn an error in each column into the units of the values. The columns `terms`
        belong to a trend. They are solved more strictly, as their errors add up over all points.
        """
        energies = np.full(len(scales), _RMS**2 * len(right))
        energies[terms] = _TREND_ENERGY
        parts = [
            self._columns(drift, right[:, s], constraints[:, s], scales[s], energies[s], feedback)
            for s in chunks(len(scales), max(_VALUES_AT_ONCE // len(right), 2))
        ]
        return Solution(*(np.hstack(arrays) for arrays in zip(*(vars(p).values() for p in parts))))

    @property
    def last_matrix(self) -> CovarianceMatrix:
        """The matrix whose sums were accurate enough for the last solve."""
        if self.matrix is None:
            raise ValueError("Nothing has been solved yet.")
        return self.matrix

    def matrix_for(
        self, covariance: Covariance, tolerance: float, feedback: Feedback
    ) -> CovarianceMatrix:
        """Return the samples' matrix under a covariance, to within a tolerance in each entry."""
        return CovarianceMatrix(
            self.samples, covariance, tolerance, self.search.threads, feedback, self.summation
        )

    def allows_float32(self, field: DualField, scales: FloatArray, feedback: Feedback) -> bool:
        """Tell whether summing the field in float32 changes no probe noticeably."""
        if abs(np.log10(np.median(self.errors))) > _FLOAT32_DIGITS:
            return False
        rounding = field.at(self.probes, feedback, True) - field.at(self.probes, feedback)
        return _small(rounding * scales[:, None] / self.errors)

    def _columns(
        self,
        drift: FloatArray,
        right: FloatArray,
        constraints: FloatArray,
        scales: FloatArray,
        energies: FloatArray,
        feedback: Feedback,
    ) -> Solution:
        reason = (
            "the system of all points is too nearly singular. A small nugget, or a less smooth "
            "family, would mend that"
        )
        start, lowest = None, self.preconditioner.low_variance
        singular = lowest < _SINGULAR * self.preconditioner.high_variance
        try:
            for tolerance in () if self.direct or singular else TOLERANCES:
                tolerance *= min(lowest, float(np.median(self.errors)) ** 2)
                if self.matrix and self.matrix.tolerance < tolerance:
                    continue
                if not self.matrix or self.matrix.tolerance > tolerance:
                    self.matrix = None  # frees its memory first
                    self.matrix = self.matrix_for(self.covariance, tolerance, feedback)
                self.matrix.quick = len(right) > _FLOAT32_POINTS and self._well_conditioned
                each = steps(
                    self.matrix, self.preconditioner, drift, right, constraints, feedback, start
                )
                # A loop's variable would keep each step's field in memory during the next.
                step = next(filter(lambda s: self._done(s, scales, energies, feedback), each), None)
                del each
                if step and self._accurate(self.matrix, step.solution.weights, scales, feedback):
                    return _in_float64(step.solution, self.matrix, drift, right, feedback)
                if not step and len(right) <= MAX_DIRECT:
                    break
                start = step.solution.weights if step else None
        except TooCostlyError:
            reason = (
                "this model cannot be summed fast enough over all points. A family such as "
                "exponential or Matérn, with a nugget, can"
            )
        if len(right) > MAX_DIRECT:
            raise NotSolvedError(reason)
        return self._directly(drift, right, constraints, scales, feedback)

    @property
    def _well_conditioned(self) -> bool:
        low, high = self.preconditioner.low_variance, self.preconditioner.high_variance
        return bool(low > _FLOAT32_SHARE * high and abs(np.log10(low)) < 2 * _FLOAT32_DIGITS)

    def _directly(
        self,
        drift: FloatArray,
        right: FloatArray,
        constraints: FloatArray,
        scales: FloatArray,
        feedback: Feedback,
    ) -> Solution:
        system = factored(self.samples.replace(drift=drift), self.covariance, feedback)
        weights, coefficients = (a[0] for a in system.weights(right[None], constraints[None]))
        if not self.matrix or not self._accurate(self.matrix, weights, scales, feedback):
            self.matrix = self.matrix_for(self.covariance, 0.0, feedback)
        self.direct = True
        residuals = right - self.matrix.times(weights, feedback)[0] - drift @ coefficients
        return Solution(weights, coefficients, residuals)

    def _done(
        self, step: Step, scales: FloatArray, energies: FloatArray, feedback: Feedback
    ) -> bool:
        if (step.energy * scales**2 > energies).any():
            return False
        if self.search.areas and not self._serves_areas(step.solution.residuals, scales):
            return False
        change = step.direction.at(self.probes, feedback) * (step.length * scales)[:, None]
        # The error that is left is a fraction of the last step.
        return _small(change / self.errors / 2)

    def _serves_areas(self, residuals: FloatArray, scales: FloatArray) -> bool:
        run = len(residuals) // 8
        means = residuals[: 8 * run].T.reshape(len(scales), 8, run).mean(axis=2) * scales[:, None]
        limit = _RUN_ERROR * np.sqrt(self.preconditioner.low_variance / run)
        return bool(np.sqrt(np.mean(means**2, axis=1)).max() <= limit)

    def _accurate(
        self, matrix: CovarianceMatrix, weights: FloatArray, scales: FloatArray, feedback: Feedback
    ) -> bool:
        probes = self.probes[::3]
        fast = matrix.field(weights, feedback).at(probes, feedback)
        misses = fast - matrix.summed_directly(weights, probes, feedback)
        # Very near a point, the solve has made up for the error of the sums.
        errors = np.maximum(self.errors[::3], np.quantile(self.errors, 0.35))
        return _small(misses * scales[:, None] / errors / 2)


def _in_float64(
    solution: Solution,
    matrix: CovarianceMatrix,
    drift: FloatArray,
    right: FloatArray,
    feedback: Feedback,
) -> Solution:
    """Work the residuals out again, as they restore the data exactly."""
    if matrix.quick:
        matrix.forget()
        matrix.quick = False
        fitted = matrix.times(solution.weights, feedback)[0] + matmul(drift, solution.coefficients)
        solution.residuals = right - fitted
        matrix.forget()
    return solution


def _small(errors: FloatArray) -> bool:
    rms = np.sqrt(np.mean(errors**2, axis=1))
    return bool(rms.max() <= _RMS and np.abs(errors).max() <= _WORST)
