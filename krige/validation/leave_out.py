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
    own: bool = True  # False for points that the estimator never had

    @classmethod
    def of(
        cls, estimator: Estimator, observations: Observations, kriged: Prediction, own: bool = True
    ) -> HeldOut:
        """`kriged` predicts the true values."""
        mean, raw = estimator.mean, observations.samples
        scores, outlier = np.array(mean.transform.forward(raw.values)), np.zeros(len(raw), bool)
        noise = (
            mean.transform.noise(raw.values, raw.noise) if raw.noise.any() else np.zeros(len(raw))
        )
        at, adjusted = (
            mean.adjustments.find(observations.rows) if mean.adjustments and own else (None, None)
        )
        if adjusted:
            noise = np.array(noise)
            noise[at], outlier[at] = adjusted.own_noise, adjusted.outlier
        noise = noise + estimator.model.error / raw.repeats
        kriged = dataclasses.replace(kriged, variance=np.maximum(kriged.variance + noise, 0))
        if adjusted and at is not None:
            scores[at] = adjusted.observed(kriged.take(at))
        return cls(observations, kriged, scores, noise, outlier, mean.transform, own)

    def without_outliers(self) -> HeldOut:
        kept = np.flatnonzero(~self.outlier)
        arrays = self.scores[kept], self.noise[kept], self.outlier[kept]
        return HeldOut(
            self.observations.take(kept), self.kriged.take(kept), *arrays, self.transform, self.own
        )

    def standardised(self) -> FloatArray:
        return (self.kriged.estimate - self.scores) / np.sqrt(self.kriged.variance + 1e-300)

    def compared(self, local: LocalScale | None = None, beyond: bool = False) -> Comparison:
        """`beyond` says that the points were predicted from beyond a buffer."""
        raw = self.observations.samples
        scale: FloatArray | float = 1.0
        if local:
            scale = (
                local.left_out(raw.coords, beyond)
                if self.own
                else local.at(Sites.at(raw.coords), SILENT)
            )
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

    kriged, held = left_out_in_parts(predict, points, feedback, threads), observations.take(points)
    kriged_noise = (
        estimator.predictor.samples.noise[points] + estimator.model.error / held.samples.repeats
    )
    return HeldOut.of(
        estimator, held, dataclasses.replace(kriged, variance=kriged.variance - kriged_noise)
    )


def leave_one_out(
    estimator: Estimator,
    observations: Observations,
    points: IntArray,
    feedback: Feedback,
    threads: int | None = None,
) -> Comparison:
    """Compare the observations with these indices with their predictions from all the others."""
    return left_out(estimator, observations, points, feedback, threads).compared()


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
