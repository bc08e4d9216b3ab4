"""The errors of rates that Poisson kriging leaves out of its variance.

The kriging weights λ take the noise of every area from the overall rate. Weights that went by an
area's own count would favour low counts, and make the map too low. But two things then add to the
error of a target, of which the share sᵢ lies in the area i:

    Σ λᵢ²·(excess noise)ᵢ      the noise of a count grows with the area's own rate
    Σ (sᵢ − λᵢ)²·(outbreak)ᵢ   a real excess in one area is lowered there, and spread around it
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..kriging.samples import Prediction, Samples

# The odds of an outbreak in an area whose count is just what the other areas predict.
_OUTBREAK_ODDS = 0.01


@dataclass(frozen=True)
class RateErrors:
    """Two variances for each area."""

    excess_noise: FloatArray  # beyond the noise at the overall rate
    outbreak: FloatArray  # its squared departure from the others, times the chance that it is real

    @classmethod
    def of(cls, samples: Samples, left_out: Prediction) -> RateErrors | None:
        """Return None if the samples have no noise of counting, or no cases.

        `left_out` predicts each area's measured rate from the other areas.
        """
        rates, noise = samples.values, samples.noise
        if not (noise.all() and rates.any() and len(rates) > 1):
            return None
        overall = np.average(rates, weights=1 / noise)
        departures = rates - left_out.estimate
        kriged = rates - departures * noise / left_out.variance
        # With the noise at this rate, the departure is that of the counts' square roots, which
        # is nearly Gaussian (Anscombe 1948).
        between = (np.sqrt(rates) + np.sqrt(np.maximum(left_out.estimate, 0))) ** 2 / 4
        variances = np.maximum(left_out.variance - noise, 0) + noise * between / overall
        density = np.exp(-(departures**2) / (2 * variances + 1e-300))
        chances = _OUTBREAK_ODDS / (_OUTBREAK_ODDS + density)
        return cls(
            # A few low counts do not show that a rate is low, so no noise is taken away.
            excess_noise=np.nan_to_num(noise * np.maximum(kriged / overall - 1, 0)),
            outbreak=np.nan_to_num(chances * departures**2),
        )

    def added_variance(
        self, members: IntArray, weights: FloatArray, inside: FloatArray
    ) -> FloatArray:
        """Return both sums. `weights` are λ and `inside` is s, with a row for each member."""
        noise = weights**2 * self.excess_noise[members, None]
        outbreaks = (inside - weights) ** 2 * self.outbreak[members, None]
        return (noise + outbreaks).sum(axis=0)
