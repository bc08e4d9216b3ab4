"""Leave-one-out validation of an estimator."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, chunks, evenly
from ..estimation.estimator import Estimator
from ..estimation.observations import Observations
from ..feedback import Feedback
from ..kriging.samples import Prediction
from ..parallel import threaded_map
from .scores import Comparison

# What every map is checked on: enough to know its RMSE to a few percent.
ROUTINE_POINTS = 2000


def routine_points(count: int) -> Array:
    """Return all points of a modest set, or runs of neighbours from all over a large one."""
    if count <= 2 * ROUTINE_POINTS:
        return np.arange(count)
    # Neighbours share their patches, which makes them nearly free.
    return (evenly(count // 4, ROUTINE_POINTS // 4)[:, None] * 4 + np.arange(4)).ravel()


def leave_one_out(
    estimator: Estimator,
    observations: Observations,
    points: Array,
    feedback: Feedback,
    threads: int | None = None,
) -> Comparison:
    """Predict each of the observations with these indices from all the others."""

    def predict(part: slice, muted: Feedback) -> Prediction:
        return estimator.left_out(points[part], observations.known[points[part]], muted)

    parts = list(chunks(len(points), min(20_000, max(500, len(points) // 4))))
    results = []
    for result in threaded_map(predict, parts, threads, feedback):
        results.append(result)
        feedback.progress(len(results) / len(parts))
    observed = observations.samples.values[points]
    return Comparison.of(observed, Prediction.joined(results), estimator.mean.transform)
