"""The kriging variance from patches, which are made just large enough for the data.

A variance does not depend on the values, and an error in the weights changes it only to second
order. The patches fit no more of the drift than the model needs, so their variance is never below
that of all points, but for what merging noisy points changes. It is checked at probes against
larger patches.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..arrays import FloatArray
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples, Targets
from ..neighbourhoods.patches import NARROW, Overlap, Patches
from ..neighbourhoods.plan import AllPoints
from ..neighbourhoods.search import ALL_POINTS_IS_CHEAP

# Where small patches will not do, patches also differ more, and need wider overlaps to hide it.
_PATCHES = ((32, NARROW), *((size, Overlap(0.4, 0.7)) for size in (56, 96, 160)))
# By how much the next size may lower the standard error: on average, and at nearly all probes.
_MEAN_EXCESS = 0.002
_HIGH_EXCESS = 0.015
# Those wider overlaps allow this many times as much.
_LEEWAY = (1, 2.5, 5)
# Under heavy noise the variance hardly dips at the points, so smaller steps show. The mean excess
# without the nugget may be this many times the ratio of that variance to the noise.
_SIGNAL_EXCESS = 0.03


def variance_predictor(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    patches: Patches,
    probes: Targets,
    feedback: Feedback,
) -> tuple[Predictor, FloatArray]:
    """Return the predictor of variances, and its variance at the probes."""
    if len(samples) <= ALL_POINTS_IS_CHEAP:
        whole = Predictor.of(samples, covariance, AllPoints(len(samples)), feedback, frame)
        return whole, whole.predict(probes, feedback).variance
    predictor = Predictor(samples, covariance, patches.resized(*_PATCHES[0]), frame=frame)
    variance = predictor.predict(probes, feedback).variance
    for (size, overlap), leeway in zip(_PATCHES[1:], _LEEWAY):
        # The narrow overlap spares systems, and hardly changes a variance.
        trial = dataclasses.replace(predictor, neighbourhood=patches.resized(size, NARROW))
        lower = trial.predict(probes, feedback).variance
        excess = _excess(variance, lower)
        signals = [np.maximum(v - covariance.model.nugget, 0) for v in (variance, lower)]
        noise = covariance.model.nugget + covariance.model.error
        if (
            excess.mean() <= leeway * _MEAN_EXCESS
            and np.quantile(excess, 0.98) <= min(leeway, 2) * _HIGH_EXCESS
            and _excess(*signals).mean() * noise
            <= leeway**2 * _SIGNAL_EXCESS * np.quantile(signals[1], 0.25)
        ):
            break
        predictor = dataclasses.replace(predictor, neighbourhood=patches.resized(size, overlap))
        variance = lower
    return predictor, variance


def _excess(variance: FloatArray, lower: FloatArray) -> FloatArray:
    floor = 1e-6 * lower.mean() + 1e-300
    excess: FloatArray = np.sqrt((variance + floor) / (lower + floor)) - 1
    return excess


def probes_among(places: FloatArray, count: int = 60) -> FloatArray:
    """Return places very near the points, between them at all scales, and in a box around them."""
    rng, total = np.random.default_rng(0), len(places)
    # The points lie along a curve that fills space, so a step along it sets a distance.
    first = rng.integers(0, total, 2 * count)
    steps = np.append(np.ones(count, int), (total ** rng.random(count)).astype(int))
    shares = np.append(0.5 * 0.02 ** rng.random(count), np.full(count, 0.5))[:, None]
    between = places[first] * (1 - shares) + places[(first + steps) % total] * shares
    low, span = places.min(axis=0), np.ptp(places, axis=0)
    return np.vstack([between, low + span * rng.uniform(-0.05, 1.05, (count, len(low)))])
