"""Makes realisations vary as much as the local variance says.

With Y a realisation and Ŷ the kriged estimate, both transformed, and s the local factor,

    Y′ = Ŷ + δ + √s·(Y − Ŷ)

A back-transform φ turns a wider spread into another mean, but the kriged map does not depend on s.
The shift δ makes up for that: it brings the mean of φ(Y′) back to the map. It is 0 without a
transform. At a point Y equals Ŷ and δ is 0, so Y′ still passes through the point.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.samples import Prediction

# The shift is at most this many standard errors, of the model's or the local ones.
_LARGEST_SHIFT = 2
# After this many bisections, a straight line finds it well enough.
_BISECTIONS = 5


@dataclass(frozen=True)
class LocalSpread:
    """What the local variance does to the realisations at some sites."""

    estimate: FloatArray  # Ŷ
    shift: FloatArray | float  # δ
    stretch: FloatArray  # √s

    @classmethod
    def at(
        cls, sites: Sites, estimator: Estimator, local: LocalScale, feedback: Feedback, quick: bool
    ) -> LocalSpread:
        """Krige the sites, and look up their local factor."""
        # Realisations are values at points, even at the nodes of an area.
        sites = dataclasses.replace(sites, halves=None)
        kriged = estimator.kriged(sites, feedback, quick)
        factor = local.at(sites, feedback)
        transform = estimator.mean.transform
        shift = 0.0 if transform.name == "none" else _shift(transform, kriged, factor)
        return cls(kriged.estimate, shift, np.sqrt(factor))

    def applied_to(self, scores: FloatArray) -> FloatArray:
        """Return Y′ for the scores Y of one or more realisations."""
        return self.estimate + self.shift + self.stretch * (scores - self.estimate)


def _shift(transform: Transform, kriged: Prediction, factor: FloatArray) -> FloatArray:
    """Return the δ at which the realisations' mean is the kriged map, before any limits."""
    wanted = transform.limited(minimum=-math.inf, maximum=math.inf).back(kriged)[0]
    high = _LARGEST_SHIFT * np.sqrt(kriged.variance * np.maximum(factor, 1))
    low = -high
    # How far the mean is off at each end. An end that is never moved gets no weight.
    short_by, over_by = np.full((2, len(wanted)), 1e150)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        gap = transform.mean_value(kriged.estimate + middle, kriged.variance * factor) - wanted
        is_short = gap < 0
        low = np.where(is_short, middle, low)
        short_by = np.where(is_short, -gap, short_by)
        high = np.where(is_short, high, middle)
        over_by = np.where(is_short, over_by, gap)
    return low + (high - low) * short_by / (short_by + over_by)
