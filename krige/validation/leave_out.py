"""Leave-one-out validation of an estimator, in closed form (Dubrule 1983).

    errorᵢ = (Zz)ᵢ / Zᵢᵢ        varianceᵢ = 1 / Zᵢᵢ

Z is the data's block of the inverse kriging matrix. The model, the transform and any global trend
are not fitted again, so the errors are slightly optimistic. With clustered points, they understate
the error between the clusters.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks, even_runs
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback
from ..kriging.samples import Prediction
from ..parallel import threaded_map
from .scores import Comparison

# Every map is checked on this many points: enough to know its RMSE to a few percent.
ROUTINE_POINTS = 2000


def routine_points(count: int) -> IntArray:
    """Return all points of a modest set, or runs of neighbours from all over a large one."""
    if count <= 2 * ROUTINE_POINTS:
        return np.arange(count)
    # Neighbours share their patches, which makes them nearly free.
    return even_runs(count, ROUTINE_POINTS, 4)


@dataclass(frozen=True)
class HeldOut:
    """Observations that were left out, and their predictions in transformed units."""

    observations: Observations
    kriged: Prediction  # whose variance includes the noise
    scores: FloatArray
    noise: FloatArray  # each measurement's own error variance
    outlier: BoolArray  # whether it is weighed down in the map
    transform: Transform
    fitted_to: bool = True  # False for test points, which the estimator never had

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        observations: Observations,
        kriged: Prediction,
        fitted_to: bool = True,
    ) -> HeldOut:
        """Compare an estimator's prediction of the true values with the measurements."""
        mean, raw = estimator.mean, observations.samples
        scores = np.array(mean.transform.forward(raw.values))
        noise, outlier = np.zeros(len(raw)), np.zeros(len(raw), bool)
        if raw.noise.any():
            noise[:] = mean.transform.noise(raw.values, raw.noise)
        adjustments = mean.adjustments if fitted_to else None
        if adjustments:
            at, adjustments = adjustments.find(observations.rows)
            noise[at], outlier[at] = adjustments.own_noise, adjustments.outlier
        noise += estimator.model.error / raw.repeats
        kriged = dataclasses.replace(kriged, variance=np.maximum(kriged.variance + noise, 0))
        if adjustments:
            scores[at] = adjustments.observed(kriged.take(at))
        return cls(observations, kriged, scores, noise, outlier, mean.transform, fitted_to)

    @classmethod
    def as_measured(
        cls, observations: Observations, kriged: Prediction, noise: FloatArray | float = 0.0
    ) -> HeldOut:
        """The same with no transform or adjustment. The variance of `kriged` has the `noise`."""
        count = len(observations)
        values = observations.samples.values
        noises = np.broadcast_to(noise, count)
        return cls(observations, kriged, values, noises, np.zeros(count, bool), Transform())

    def without_outliers(self) -> HeldOut:
        """Return those that have their full weight in the map."""
        kept = np.flatnonzero(~self.outlier)
        return dataclasses.replace(
            self,
            observations=self.observations.take(kept),
            kriged=self.kriged.take(kept),
            scores=self.scores[kept],
            noise=self.noise[kept],
            outlier=self.outlier[kept],
        )

    def standardised(self) -> FloatArray:
        """Return the errors of the scores over their standard errors."""
        return (self.kriged.estimate - self.scores) / np.sqrt(self.kriged.variance + 1e-300)

    def compared(self, local: LocalScale | None = None, beyond: bool = False) -> Comparison:
        """Return the comparison in the values' units. `beyond` says that buffers were left out."""
        raw = self.observations.samples
        scale: FloatArray | float = 1.0
        if local and self.fitted_to:
            scale = local.left_out(raw.coords, beyond)
        elif local:
            scale = local.at(Sites.at(raw.coords), SILENT)
        return Comparison.of(raw.values, self.kriged, self.transform, self.scores, scale)


def left_out(
    estimator: Estimator,
    observations: Observations,
    points: IntArray,
    feedback: Feedback,
    threads: int | None = None,
) -> HeldOut:
    """Predict each of the observations with these indices from all the others."""

    def predict(some: IntArray, cancel_only: Feedback) -> Prediction:
        return estimator.left_out(some, observations.covariates[some], cancel_only)

    kriged = left_out_in_parts(predict, points, feedback, threads)
    held = observations.take(points)
    noise = estimator.predictor.samples.noise[points] + estimator.model.error / held.samples.repeats
    of_truth = dataclasses.replace(kriged, variance=kriged.variance - noise)
    return HeldOut.of(estimator, held, of_truth)


def left_out_in_parts(
    predict: Callable[[IntArray, Feedback], Prediction],
    points: IntArray,
    feedback: Feedback,
    threads: int | None,
) -> Prediction:
    """Run `predict` on the indices `points`, a few at a time."""
    parts = [points[part] for part in chunks(len(points), min(20_000, max(500, len(points) // 4)))]
    results = []
    for result in threaded_map(predict, parts, threads, feedback):
        results.append(result)
        feedback.progress(len(results) / len(parts))
    return Prediction.joined(results)
