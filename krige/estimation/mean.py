"""Turns observations into the samples that are kriged: transformed, adjusted, and with a drift."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..kriging.samples import Samples
from ..kriging.trend import Trend
from .adjustments import Adjustments, ExactValues
from .observations import Observations
from .outliers import Outliers
from .transforms import Transform


@dataclass(frozen=True)
class Mean:
    """The model of the mean, a trend or a known value, with the transform of the values."""

    trend: Trend
    transform: Transform
    constant: float = 0.0  # simple kriging's known mean, transformed
    from_raster: bool = False  # the known mean is the first column of the covariates
    sill: float = 0.0  # the scores' variance, which that mean is transformed with
    adjustments: Adjustments | None = None
    exact: ExactValues | None = None
    outliers: Outliers | None = None  # those among the adjustments, for the variance around them

    def offset(self, covariates: FloatArray) -> FloatArray | float:
        """Return the known mean in transformed units, or 0 if the mean is unknown."""
        if self.from_raster and len(covariates):
            return self.transform.centre(covariates[:, 0], self.sill)
        return self.constant

    def samples(self, observations: Observations) -> Samples:
        """Return the samples to fit and krige: transformed, minus a known mean, with drift."""
        raw = observations.samples
        scores = self.transform.forward(raw.values)
        noise = self.transform.noise(raw.values, raw.noise) if raw.noise.any() else raw.noise
        if self.adjustments:
            at, adjusted = self.adjustments.find(observations.rows)
            scores, noise = np.array(scores), np.array(noise)
            scores[at], noise[at] = adjusted.scores, adjusted.noise
        offset = self.offset(observations.covariates)
        return raw.replace(
            values=scores - offset if np.any(offset) else scores,
            noise=noise,
            drift=self.trend.matrix(raw.coords, observations.covariates),
        )

    def to_show(self, observations: Observations) -> Samples:
        """Return the samples for a variogram: without outliers, and otherwise as measured."""
        if self.adjustments:
            at, adjusted = self.adjustments.find(observations.rows)
            kept = np.delete(np.arange(len(observations)), at[adjusted.outlier])
            observations = observations.take(kept)
        return dataclasses.replace(self, adjustments=None).samples(observations)


def constant_mean(transform: Transform) -> Mean:
    """Return the unknown, constant mean of ordinary kriging."""
    return Mean(Trend(0, ((),), np.zeros(0), np.zeros(0)), transform)
