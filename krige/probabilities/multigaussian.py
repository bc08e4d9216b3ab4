"""Multi-Gaussian kriging (Verly 1983): the normal scores Y are kriged once, as any linear map is.

    Y | data ~ N(Ŷ, σ²)        P(Z > t) = Φ((Ŷ − y(t)) / σ)

The estimate and its variance come from integrating the back-transform over that distribution. It
stands in for disjunctive kriging with a trend or barriers, which the powers of a covariance cannot
have. It assumes more: that all scores, less their trend, are jointly Gaussian, and not only pairs.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..estimation.blocks import served_mean
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..estimation.surface import Evaluated, LinearSurface, Surface
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.samples import Prediction
from ..validation.fitted import FittedEstimator
from .events import Thresholds
from .reliability import Forecasts


@dataclass(frozen=True)
class MultiGaussianSurface:
    """The bands of disjunctive kriging. `linear` kriges normal scores, and gives the first two."""

    thresholds: Thresholds
    linear: LinearSurface

    @property
    def bands(self) -> tuple[str, ...]:
        return (*self.linear.bands, *self.thresholds.bands)

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points or at the centres of cells."""
        estimator, local = self.linear.estimator, self.linear.local
        kriged = estimator.kriged(sites, feedback, quick)
        scale = local.at(sites, feedback) if local else 1.0
        bands, problems = self.linear.from_kriged(sites, kriged, scale)
        probabilities = exceedances(self.thresholds, estimator.mean.transform, kriged, scale)
        if estimator.mean.exact:
            at, values = estimator.mean.exact.at(sites.coords)
            probabilities[at] = self.thresholds.indicators(values)
        return [*bands, *probabilities.T], problems

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return an area's mean with its variance, and its share above each threshold."""
        bands, problems = self.linear.average(nodes, weights, feedback)
        at_nodes = self.evaluate(dataclasses.replace(nodes, halves=None), feedback, False)[0]
        shares = served_mean(np.column_stack(at_nodes[len(bands) :]), weights)
        return [*bands, *shares.T], problems


class FittedMultiGaussian(FittedEstimator):
    """It is checked as linear kriging is. One local factor scales variance and probabilities."""

    def __init__(
        self, estimator: Estimator, observations: Observations, thresholds: Thresholds
    ) -> None:
        super().__init__(estimator, observations)
        self.thresholds = thresholds

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        return MultiGaussianSurface(self.thresholds, LinearSurface(self.estimator, local=local[0]))

    def forecasts(
        self,
        points: IntArray,
        outcomes: FloatArray,
        local: LocalScale | None,
        threads: int | None,
        feedback: Feedback,
    ) -> Forecasts:
        """Predict these observations' `outcomes`, which are indicators, each from the others."""
        (held,) = self.left_out(points, threads, feedback)
        measured = held.observations.samples
        scale = local.left_out(measured.coords) if local else 1.0
        stated = exceedances(self.thresholds, held.transform, held.kriged, scale)
        return Forecasts.of(self.thresholds, stated, outcomes)


def exceedances(
    thresholds: Thresholds, transform: Transform, scores: Prediction, scale: FloatArray | float
) -> FloatArray:
    """Return a column of probabilities for each threshold; NaN where there is no score."""
    columns = [transform.exceedance(scores, level, scale) for level in thresholds.levels]
    return np.where(np.isnan(scores.estimate)[:, None], np.nan, np.column_stack(columns))
