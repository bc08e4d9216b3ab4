"""The covariance of the kriging errors that the existing points leave, at any places.

With A the matrix of the kriging system, and b(x) its right-hand side for a target x,

    K(x, y) = C(x, y) − b(x)ᵀ·A⁻¹·b(y)

A and b hold the trend's terms too, so K includes the doubt about their coefficients, which new
samples reduce. Above MAX_POINTS points, K comes from a subset and is rescaled to the variances
that all points give. Its correlations are then approximate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import FloatArray, IntArray, chunks, diagonals
from ..blas import matmul
from ..estimation.estimator import Estimator, Sites
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.posterior import KrigingErrors
from ..kriging.predictor import factored
from ..kriging.samples import Samples
from ..kriging.system import System
from ..kriging.trend import Trend
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree, spacings
from ..parallel import threaded_map

# The most points in the one kriging system.
MAX_POINTS = 1500
# Without points, the drift is fixed by dummy samples with this many times the area's variance.
_VAGUE = 1e3
# Sites are kriged in parts of this many, one part to a thread.
_SITES_AT_ONCE = 600


@dataclass(frozen=True)
class ErrorCovariance:
    """One kriging system of the existing points. If they were thinned, `exact` corrects it."""

    model: Model
    trend: Trend
    points: FloatArray
    system: System
    exact: Estimator | None = None
    measured: bool = True

    @classmethod
    def after(cls, estimator: Estimator, area: FloatArray, feedback: Feedback) -> ErrorCovariance:
        """Return the error covariance that the estimator's points leave at the places `area`."""
        samples = estimator.predictor.samples.replace(drift=estimator.whole_drift())
        trend = estimator.mean.trend
        thinned = len(samples) > MAX_POINTS
        if thinned:
            # Prefer points that are widely spaced, and that are nearest to much of the area.
            near = nearest(search_tree(samples.coords), area, 4)[1]
            rank = np.log2(spacings(samples.coords))
            rank += 0.5 * np.log2(1e-3 + np.bincount(near.ravel(), minlength=len(samples)))
            if trend.features:
                rank[determining_rows(samples.drift)] = np.inf
            samples = samples.take(np.sort(np.argsort(-rank, kind="stable")[:MAX_POINTS]))
        system = factored(samples, Covariance(estimator.model), feedback)
        return cls(estimator.model, trend, samples.coords, system, estimator if thinned else None)

    @classmethod
    def before_any(cls, model: Model, trend: Trend, area: Sites) -> ErrorCovariance:
        """Return the error covariance in `area` when nothing has been measured.

        The area's first sites must determine the trend: see `determining_rows`.
        """
        dummies = area.take(slice(max(2 * len(trend) - 1, 1)))
        lags = np.diag(np.ptp(area.coords, axis=0) + 1e-9)
        noise = np.full(len(dummies), _VAGUE * np.abs(model.semivariance(lags)).max())
        drift = trend.matrix(dummies.coords, dummies.covariates)
        vague = Samples.of(dummies.coords, noise).replace(drift=drift, noise=noise)
        return cls(model, trend, dummies.coords, factored(vague, Covariance(model)), measured=False)

    def matrices(
        self, candidates: Sites, nodes: Sites, threads: int | None, feedback: Feedback
    ) -> tuple[FloatArray, FloatArray, float]:
        """Return the K and G of `gains.Design`, and the current mean variance at the nodes."""
        at_candidates, candidate_factors, _ = self._errors(candidates, feedback)

        def with_candidates(sites: Sites, muted: Feedback) -> tuple[FloatArray, FloatArray]:
            errors, factors, variance = self._errors(sites, muted)
            block = errors.with_those_of(at_candidates)
            block *= factors[:, None]
            block *= candidate_factors
            return block, variance

        blocks = threaded_map(with_candidates, _parts(candidates), threads, feedback)
        covariance = np.vstack([block for block, _ in blocks])
        gram = np.zeros_like(covariance)
        total_variance = 0.0
        parts = _parts(nodes)
        blocks = threaded_map(with_candidates, parts, threads, feedback)
        for done, (block, variance) in enumerate(blocks):
            gram += matmul(block.T, block)
            total_variance += variance.sum()
            feedback.progress(done / len(parts))
        # This jitter keeps the matrix definite for close samples of a very smooth field.
        diagonals(covariance)[...] += 1e-7 * np.abs(diagonals(covariance)).max() + 1e-300
        diagonals(covariance)[...] += self.model.nugget + self.model.error
        return covariance, gram / len(nodes), total_variance / len(nodes) + self.model.nugget

    def standard_errors(self, sites: Sites, feedback: Feedback) -> FloatArray:
        """Return the kriging standard error at these sites, before any new sample."""
        variances = [self._errors(part, feedback)[2] for part in _parts(sites)]
        return np.sqrt(np.concatenate(variances) + self.model.nugget)

    def _errors(
        self, sites: Sites, feedback: Feedback
    ) -> tuple[KrigingErrors, FloatArray, FloatArray]:
        """Return the errors, what each is to be multiplied by, and their variances after that."""
        feedback.check()
        drift = self.trend.matrix(sites.coords, sites.covariates)
        covariance = Covariance(self.model)
        errors = KrigingErrors.at(sites.coords, drift, self.points, self.system, covariance)
        variance = errors.variance()
        if self.exact is None:
            return errors, np.ones(len(sites)), variance
        exact = self.exact.kriged(sites, feedback).variance - self.model.nugget
        exact = np.clip(exact, 0, variance)
        return errors, np.sqrt(exact / np.maximum(variance, 1e-300)), exact


def determining_rows(drift: FloatArray) -> IntArray:
    """Return as many rows as the drift has terms, which together determine all coefficients.

    They hold a place in every class of a categorical covariate, however rare.
    """
    pivots: IntArray = linalg.qr(drift.T, mode="r", pivoting=True)[1]
    return pivots[: drift.shape[1]]


def _parts(sites: Sites) -> list[Sites]:
    return [sites.take(part) for part in chunks(len(sites), _SITES_AT_ONCE)]
