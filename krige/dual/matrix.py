"""Multiplies by the covariance matrix of all points, without ever forming it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable, Protocol

import numpy as np

from ..arrays import FloatArray
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..neighbourhoods.search import isotropic
from ..summation.summation import Summation
from ..summation.sums import direct_sum


class AnySum(Protocol):
    """Σ αᵢ·C(x − xᵢ) for one kernel, such as a `Sum`."""

    def at(self, coords: FloatArray, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return the sums, with shape (columns, places)."""

    def within(self, low: FloatArray, high: FloatArray) -> AnySum:
        """Return the part that gives the same sums in a box."""


# Builds what has the methods of a `Summation`. Its arguments are those of `multipole_summation`.
SummationFactory = Callable[[FloatArray, Any, float, "int | None", Feedback], Any]


@dataclass(frozen=True)
class DualField:
    """cᵀα at any targets: a sum for each of the covariance's kernels."""

    sums: tuple[AnySum, ...]
    columns: int

    def at(self, coords: FloatArray, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return the values, without the nugget, with shape (columns, places)."""
        total = np.zeros((self.columns, len(coords)))
        for part in self.sums:
            total += part.at(coords, feedback, quick)
        return total

    def within(self, low: FloatArray, high: FloatArray) -> DualField:
        """Return the part that gives the same values in a box."""
        return DualField(tuple(part.within(low, high) for part in self.sums), self.columns)


def multipole_summation(
    places: FloatArray,
    kernel: Covariance,
    tolerance: float,
    threads: int | None,
    feedback: Feedback,
) -> Summation:
    """Return the fast sums of a kernel over some places, to within a tolerance."""
    projection = isotropic(places, places.shape[1], kernel.model)
    return Summation(places, kernel, projection, tolerance, threads, feedback)


def summations(
    places: FloatArray,
    covariance: Covariance,
    tolerance: float,
    threads: int | None,
    feedback: Feedback,
    summation: SummationFactory = multipole_summation,
) -> list[Any]:
    """Return a summation for each of the covariance's kernels."""
    return [
        summation(places, kernel, tolerance / max(np.abs(sills).max(), 1e-30), threads, feedback)
        for kernel, sills in covariance.kernels()
    ]


class CovarianceMatrix:
    """C for some samples, to within `tolerance` in each entry."""

    def __init__(
        self,
        samples: Samples,
        covariance: Covariance,
        tolerance: float,
        threads: int | None,
        feedback: Feedback,
        summation: SummationFactory = multipole_summation,
    ) -> None:
        self.covariance, self.tolerance = covariance, tolerance
        self.quick = False  # whether products may use float32
        self.variables = covariance.variables(samples.coords)
        self._places = covariance.places(samples.coords)
        self._white = covariance.white_matrix(samples)
        self._summations = summations(
            self._places, covariance, tolerance, threads, feedback, summation
        )

    def times(self, weights: FloatArray, feedback: Feedback) -> tuple[FloatArray, DualField]:
        """Return C·weights, for a shape of (points, columns), and the weights' field."""
        product, (count, columns) = self._white @ weights, weights.shape
        sums = []
        for summation, (_, sills) in zip(self._summations, self.covariance.kernels()):
            if len(sills) == 1:
                sums.append(summation.of(weights, feedback, self.quick))
                product += summation.at_points(sums[-1], feedback, self.quick)
                continue
            # A column for each variable, as a target.
            each = (sills[self.variables][:, :, None] * weights[:, None]).reshape(count, -1)
            total = summation.of(each, feedback, self.quick)
            found = summation.at_points(total, feedback, self.quick).reshape(
                count, len(sills), columns
            )
            product += found[np.arange(count), self.variables]
            sums.append(total.combined(np.kron(self.covariance.target()[:, None], np.eye(columns))))
        return product, DualField(tuple(sums), columns)

    def field(
        self, weights: FloatArray, feedback: Feedback, of: Covariance | None = None
    ) -> DualField:
        """Return cᵀα. The covariance `of` may stand for another combination of the variables."""
        pairs = zip(self._summations, self._for_target(weights, of or self.covariance))
        return DualField(tuple(s.of(shares, feedback) for s, shares in pairs), weights.shape[1])

    def summed_directly(
        self, weights: FloatArray, coords: FloatArray, feedback: Feedback
    ) -> FloatArray:
        """Return what `field(weights).at(coords)` approximates."""
        total = np.zeros((weights.shape[1], len(coords)))
        kernels = self.covariance.kernels()
        for (kernel, _), shares in zip(kernels, self._for_target(weights, self.covariance)):
            total += direct_sum(kernel, self._places, shares, coords, feedback)
        return total

    def forget(self) -> None:
        """Free what was kept for further products."""
        for summation in self._summations:
            summation.forget()

    def _for_target(self, weights: FloatArray, covariance: Covariance) -> list[FloatArray]:
        shares = (sills @ covariance.target() for _, sills in covariance.kernels())
        return [weights * of_variables[self.variables, None] for of_variables in shares]
