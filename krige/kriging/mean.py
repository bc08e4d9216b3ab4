"""Kriging of the mean (Chilès and Delfiner 2012).

    w = C⁻¹1 / 1ᵀC⁻¹1        mean = wᵀz        variance = 1 / 1ᵀC⁻¹1

The weights also decluster the points, though some may be negative. The model must have a sill.
Above MAX_EXACT points, close points are grouped and the result is approximate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import ModelError
from ..feedback import Feedback
from ..models.model import Model
from ..neighbourhoods.pyramid import spacings
from .covariance import Covariance
from .predictor import factored
from .samples import Frame, Samples

MAX_EXACT = 5000


@dataclass(frozen=True)
class KrigedMean:
    """The estimated mean, its variance, and each sample's weight."""

    mean: float
    variance: float
    weights: FloatArray
    groups: int  # fewer than the points, where close ones shared a weight


def kriged_mean(
    samples: Samples, frame: Frame, model: Model, feedback: Feedback, groups: int | None = None
) -> KrigedMean:
    """Return the best linear estimate of the constant mean.

    In a large set, points in one small box share a weight, and the boxes' means are the data.
    Each box mean is treated as a point value, which tends to overstate the variance.
    """
    if model.order >= 0:
        raise ModelError(
            f"'{model}' has no sill, so the mean has no finite variance. Use a family with a "
            "sill, such as spherical."
        )
    starts, groups = np.arange(len(samples)), groups or MAX_EXACT
    if len(samples) > groups:
        # Samples are in Z-order, so a box starts at each point whose spacing is large enough.
        spacing = spacings(samples.coords)
        starts = np.flatnonzero(spacing > np.partition(spacing, -groups)[-groups])
    counts = np.diff(starts, append=len(samples))
    means = _box_means(samples, starts, counts, model) if len(starts) < len(samples) else samples
    means = means.replace(drift=np.ones((len(means), 1)))
    system = factored(means, Covariance(model, frame.tolerance), feedback)
    weights, multiplier = system.weights(np.zeros((1, len(means), 1)), np.ones((1, 1, 1)))
    weights = np.repeat(weights[0, :, 0] / counts, counts)
    return KrigedMean(float(weights @ samples.values), -multiplier.item(), weights, len(starts))


def _box_means(samples: Samples, starts: IntArray, counts: IntArray, model: Model) -> Samples:
    """Return each box's mean as a point at its centroid, with its share of the nugget."""
    centres = np.add.reduceat(samples.coords, starts) / counts[:, None]
    white = np.add.reduceat(Covariance(model).white(samples), starts) / counts**2
    points = Samples.of(centres, np.zeros(len(starts)))
    return points.replace(noise=white - model.nugget - model.error)
