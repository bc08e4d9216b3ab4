"""Checks a back-transform's correction for bias against the points themselves.

The correction is right only if the scores are a Gaussian field. Around a plume on a clean
background they are not: the model expects a chance of high values everywhere, and the map's total
comes out several times too high. Points that are left out show that, if each counts by the ground
that it stands for. The correction is then cut back until they are right on average.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..arrays import evenly
from ..feedback import Feedback
from ..neighbourhoods.declustering import SIGNIFICANT_BIAS, declustering_weights, standardised_mean
from .estimator import Estimator
from .observations import Observations

# This many points are left out.
_POINTS = 1000
# The shares of the correction that are tried.
_SHARES = np.arange(10, -1, -1) / 10


def without_bias(estimator: Estimator, observations: Observations, feedback: Feedback) -> Estimator:
    """Return the estimator with as much of its correction as the points bear out."""
    mean = estimator.mean
    if mean.transform.name == "none":
        return estimator
    points = evenly(len(observations), _POINTS)
    kriged = estimator.left_out(points, observations.covariates[points], feedback)
    # The map's variance is that of the true value, without the error of a measurement.
    held = estimator.predictor.samples.take(points)
    noise = held.noise + estimator.model.error / held.repeats
    kriged = dataclasses.replace(kriged, variance=np.maximum(kriged.variance - noise, 0))
    known = np.isfinite(kriged.variance)
    if not known.any():
        return estimator
    kriged, samples = kriged.take(known), observations.samples.take(points[known])
    weights = declustering_weights(samples.coords[:, :2])
    for share in _SHARES.tolist():
        transform = dataclasses.replace(mean.transform, correction=share)
        errors = transform.back(kriged)[0] - samples.values
        bias = standardised_mean(errors, weights, points[known])
        if bias <= (SIGNIFICANT_BIAS if share == 1 else 1):
            break
    if share == 1:
        return estimator
    feedback.info(
        f"With its whole correction for bias, the transform predicts the points too high. Only "
        f"{share:.0%} of that correction is used."
    )
    return dataclasses.replace(estimator, mean=dataclasses.replace(mean, transform=transform))
