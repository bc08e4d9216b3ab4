"""An approximate inverse of the records' covariance matrix.

A term in space alone is shared by all records of a station, and one in time alone by all records
of a moment. No few neighbours screen those off, so Vecchia's approximation is left to the rest of
the model, B, and Woodbury's identity adds these terms exactly:

    C = B + U·Uᵀ        C⁻¹ = B⁻¹ − B⁻¹U·(I + UᵀB⁻¹U)⁻¹·UᵀB⁻¹

U has a column for each station and each moment. Where there are too many, the term stays in B.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse import hstack

from .. import sparse
from ..arrays import FloatArray, diagonals
from ..blas import invert_lower, matmul
from ..dual.preconditioner import AnyPreconditioner, Preconditioner
from ..feedback import Feedback
from ..fitting.lags import distinct_rows
from ..kriging.covariance import Covariance
from ..kriging.factors import cholesky
from ..kriging.samples import Samples
from ..parallel import interruptible
from .covariance import TIME, SpaceTimeCovariance, places
from .network import paced

# The most stations, and the most moments, whose term is added exactly.
_MAX_SHARED = 1500


@dataclass(frozen=True)
class _WithoutShared(Covariance):
    """The records' covariance, less the terms of the parts `removed` by themselves."""

    whole: Any = None  # a SpaceTimeCovariance
    removed: tuple[str, ...] = ()

    def among(self, samples: Samples) -> FloatArray:
        matrix: FloatArray = self.whole.among(samples, self.removed)
        return matrix


@dataclass(frozen=True)
class _WoodburyPreconditioner:
    """The approximate inverse of B, with the correction for the shared terms."""

    of_rest: Preconditioner
    incidence: Any  # sparse: for each record, a 1 at its station and a 1 at its moment
    correction: FloatArray  # between those stations and moments
    low_variance: float
    high_variance: float

    def times(self, residuals: FloatArray, feedback: Feedback) -> FloatArray:
        solved = self.of_rest.times(residuals, feedback)
        shared = self.incidence @ matmul(self.correction, self.incidence.T @ solved)
        return solved - self.of_rest.times(shared, feedback)


def preconditioner_of_records(
    samples: Samples,
    covariance: SpaceTimeCovariance,
    pace: float,
    threads: int | None,
    feedback: Feedback,
) -> AnyPreconditioner:
    """Return the preconditioner, whose search counts a unit of time as the distance `pace`."""
    model, count = covariance.model, len(samples)
    axes = {"space": places(samples.coords), "time": samples.coords[:, TIME, None]}
    removed, incidences, factors = [], [], []
    for name, coords in axes.items() if model.additive else ():
        points, index = distinct_rows(coords)
        if len(points) > min(_MAX_SHARED, count // 2):
            continue
        stack = Samples.of(points, np.zeros(len(points))).take(np.arange(len(points))[None])
        matrix = Covariance(model.parts[name]).among(stack)
        removed.append(name)
        factors.append(cholesky(matrix, matrix[:, 0, 0] + 1e-300)[0][0])
        layout = np.ones(count), index, np.arange(count + 1)
        incidences.append(sparse.csr(layout, (count, len(points))))
    rest = _WithoutShared(model, covariance.tolerance, covariance, tuple(removed))
    projection = paced(samples.coords.shape[1], pace)
    of_rest = Preconditioner.of(samples, rest, projection, threads, feedback)
    if not removed:
        return of_rest
    incidence = sparse.csr(hstack(incidences))
    gram = of_rest.gram(incidence, feedback)
    correction = interruptible(lambda: _correction(gram, linalg.block_diag(*factors)), feedback)
    return _WoodburyPreconditioner(
        of_rest, incidence, correction, of_rest.low_variance, of_rest.high_variance
    )


def _correction(gram: FloatArray, factor: FloatArray) -> FloatArray:
    """Return L·(I + LᵀGL)⁻¹·Lᵀ, where U is the incidence matrix times the factor L."""
    inner = matmul(factor.T, matmul(gram, factor))[None]
    diagonals(inner)[...] += 1
    half = matmul(invert_lower(cholesky(inner, np.ones(1))[0])[0], factor.T)
    return matmul(half.T, half)
