"""Fits a model to an empirical variogram by least squares (Cressie 1985).

    minimise (γ̂ − γ)ᵀW(γ̂ − γ)

W is the identity for ols, the diagonal N/h² for wls, as in gstat, and the inverse covariance of γ̂
for gls. The result depends on the lag classes. Ols and wls ignore that classes are correlated. Gls
assumes Gaussian values, and estimates the covariance from a sample of the points.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from ..arrays import FloatArray, evenly, transposed
from ..blas import matmul
from ..errors import InputError
from ..feedback import Feedback
from ..models.model import Model
from ..variography.empirical import Empirical
from .parameters import Parameters

# The covariance between lag classes is computed from this many points at most.
_COVARIANCE_POINTS = 400


@dataclass(frozen=True)
class _Classes:
    """The lag classes of one or more directions, end to end."""

    variograms: Sequence[Empirical]
    dimensions: int

    def column(self, name: str) -> FloatArray:
        return np.concatenate([getattr(variogram, name) for variogram in self.variograms])

    def modelled(self, model: Model) -> FloatArray:
        curves = (v.modelled(model, v.distance, self.dimensions) for v in self.variograms)
        return np.concatenate(list(curves))


def fit_least_squares(
    parameters: Parameters,
    variograms: Sequence[Empirical],
    coords: FloatArray,
    method: str,
    feedback: Feedback,
) -> tuple[Model, float]:
    """Return the fitted model and its sum of squares. `method` is ols, wls or gls.

    The weights of wls are gstat's, N/h². Those of gls are the inverse covariance of the binned
    semivariances under the model, which is fitted and updated in turn.
    """
    classes = _Classes(variograms, coords.shape[1])
    observed, pairs = classes.column("semivariance"), classes.column("pairs")
    if len(observed) < len(parameters.names):
        raise InputError(
            f"{len(observed)} lag classes hold pairs: too few to fit {len(parameters.names)} "
            "values. Use more LAGS or a larger MAX_LAG, or fit by REML."
        )
    # Depths and distances on the map differ in scale, so each counts in its largest lag.
    lags = np.concatenate([variogram.distance / variogram.cutoff for variogram in variograms])
    weights = np.ones(len(pairs)) if method == "ols" else np.sqrt(pairs) / lags
    whitening = np.diag(weights / np.linalg.norm(weights * observed))

    def solve(start: FloatArray) -> tuple[float, FloatArray]:
        feedback.check()
        result = optimize.least_squares(
            lambda vector: whitening @ (classes.modelled(parameters.model(vector)) - observed),
            start,
            bounds=(parameters.low - 1e-9, parameters.high + 1e-9),
            ftol=1e-12,
            gtol=1e-12,
            max_nfev=200,
        )
        return 2 * result.cost, result.x

    squares, vector = min(map(solve, parameters.starts(4)), key=lambda found: found[0])
    for _ in range(3 if method == "gls" else 0):
        covariance = _class_covariance(classes, parameters.model(vector), coords, feedback)
        whitening = linalg.inv(linalg.cholesky(covariance, lower=True))
        squares, vector = solve(vector)
    return parameters.rounded(parameters.model(vector)), squares


def _class_covariance(
    classes: _Classes, model: Model, coords: FloatArray, feedback: Feedback
) -> FloatArray:
    """For Gaussian values, γ̂ₐ = zᵀAₐz has Cov(γ̂ₐ, γ̂ᵦ) = 2·tr(AₐΓAᵦΓ)."""
    points = coords[evenly(len(coords), _COVARIANCE_POINTS)]
    lags = points[:, None] - points
    gamma = model.semivariance(lags) * (cdist(points, points) > 0)
    products = []
    for variogram in classes.variograms:
        distances, along = variogram.select(lags)
        for lower, upper in zip(variogram.lower, variogram.upper):
            feedback.check()
            linked = ((distances > lower) & (distances <= upper) & along).astype(np.float32)
            laplacian = np.diag(linked.sum(axis=1)) - linked
            products.append(
                (matmul(laplacian, gamma) / max(linked.sum(), 1) / gamma.max()).astype(np.float32)
            )
    stack = np.array(products)
    traces = matmul(stack.reshape(len(stack), -1), transposed(stack).reshape(len(stack), -1).T)
    covariance = 2 * traces.astype(float) * gamma.max() ** 2
    # What independent pairs would have: a floor for classes that the sample hardly fills.
    floor = 2 * classes.modelled(model) ** 2 / classes.column("pairs")
    variances = np.diagonal(covariance)
    return (covariance + covariance.T) / 2 + np.diag(
        np.where(variances > 0, 1e-3 * variances, floor)
    )
