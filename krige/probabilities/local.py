"""Lets the local variance make probabilities bolder or more cautious.

    p′ = Φ(Φ⁻¹(p) / √(s^¼))

Here s is the local factor on the variance. With s itself in the place of s^¼, this would be exact
for a Gaussian error. A probability of 0, ½ or 1 stays as it is.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..estimation.adjustments import ExactValues
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.samples import Prediction

# Much of the factor only tells that errors are small among low values or deep inside a class,
# which the probabilities know already. On real surveys, the whole factor raises the Brier score.
_POWER = 0.25


def rescaled(probabilities: FloatArray, factors: FloatArray | float) -> FloatArray:
    """Return the probabilities under these factors on the variance."""
    changed = special.ndtr(special.ndtri(probabilities) / factors ** (_POWER / 2))
    return np.where(factors == 1, probabilities, changed)


@dataclass(frozen=True)
class LocalFactors:
    """The local variance of each of several variables, and the places where they were measured."""

    scales: tuple[LocalScale | None, ...]
    measured: ExactValues

    @classmethod
    def of(
        cls, scales: tuple[LocalScale | None, ...], observations: Observations
    ) -> LocalFactors | None:
        """Return None if no variable has a local variance."""
        if not any(scales):
            return None
        samples = observations.samples
        return cls(
            scales, ExactValues(samples.coords, samples.values, observations.frame.tolerance)
        )

    def at(self, sites: Sites, feedback: Feedback) -> FloatArray:
        """Return a column for each variable. It is 1 at the points, so that they are honoured."""
        points = dataclasses.replace(sites, halves=None)
        factors = np.ones((len(sites), len(self.scales)))
        for column, scale in zip(factors.T, self.scales):
            if scale:
                column[:] = scale.at(points, feedback)
        factors[self.measured.at(sites.coords)[0]] = 1
        return factors


class ProbabilityTransform(Transform):
    """Lets the check of a map judge a probability as the local variance leaves it."""

    def back(
        self, kriged: Prediction, scale: FloatArray | float = 1.0
    ) -> tuple[FloatArray, FloatArray]:
        return rescaled(kriged.estimate, scale), kriged.variance * scale
