"""Makes realisations vary as much as the local variance says.

With Y a realisation and Ŷ the kriged estimate, both transformed, and s the local factor,

    Y′ = Ŷ + √s·(Y − Ŷ)

At a point Y equals Ŷ, so Y′ still passes through it. A back-transform φ turns a wider spread into
a higher mean, but the kriged map m does not depend on s. So the values are multiplied back to it:

    Z = floor + (φ(Y′) − floor)·(m − floor) / (E φ(Y′) − floor)

For the logarithm this only shifts Y′. Values at the floor, such as the zeros of rainfall, stay
there. Values are cut off at the top of a normal score's range, which lowers the mean a little.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.transforms import Transform
from ..feedback import Feedback

# Where nearly all realisations lie at the floor, the few others are multiplied by at most this.
_LARGEST_CORRECTION = 10.0


@dataclass(frozen=True)
class LocalSpread:
    """What the local variance does to the realisations at some sites."""

    transform: Transform
    estimate: FloatArray  # Ŷ
    stretch: FloatArray  # √s
    correction: FloatArray | None  # of the values' heights above the floor; None with no transform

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
        correction = None
        if transform.name != "none":
            wanted = transform.back(kriged)[0] - transform.floor
            expected = transform.mean_value(kriged.estimate, kriged.variance * factor)
            ratio = wanted / np.maximum(expected - transform.floor, 1e-150)
            correction = np.minimum(ratio, _LARGEST_CORRECTION)
        return cls(transform, kriged.estimate, np.sqrt(factor), correction)

    def scores(self, scores: FloatArray) -> FloatArray:
        """Return Y′ for the scores Y of one or more realisations."""
        return self.estimate + self.stretch * (scores - self.estimate)

    def values(self, scores: FloatArray) -> FloatArray:
        """Return Z for the scores Y of one or more realisations."""
        values = self.transform.inverse(self.scores(scores))
        if self.correction is None:
            return values
        floor = self.transform.floor
        highest = self.transform.inverse(np.array([np.inf]))
        return np.minimum(floor + (values - floor) * self.correction, highest)
