"""Compares predictions with the values that were left out, and scores them.

Besides bias, MAE and RMSE there is the continuous ranked probability score (Gneiting and Raftery
2007), which judges the estimate and its variance together. For a Gaussian prediction:

    CRPS = σ·(z·(2Φ(z) − 1) + 2φ(z) − 1/√π)        z = error/σ

With a transform it is computed from 200 quantiles, which miss the far tails. CRPS and coverage
assume that errors are Gaussian in transformed units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray, chunks
from ..estimation.transforms import Transform
from ..kriging.samples import Prediction


@dataclass(frozen=True)
class Scores:
    """Errors are estimate minus observed. The last three are NaN where there is no variance."""

    count: int
    bias: float
    mae: float
    rmse: float
    standardised: float  # the root mean square of error over standard error: ideally 1
    crps: float
    coverage: float  # the share of values within their 95% intervals


@dataclass(frozen=True)
class Comparison:
    """Observed values and their predictions; NaN where there is none."""

    observed: FloatArray
    estimate: FloatArray
    variance: FloatArray
    standardised: FloatArray  # in transformed units, where errors are taken to be Gaussian
    crps: FloatArray

    @classmethod
    def of(
        cls,
        observed: FloatArray,
        kriged: Prediction,
        transform: Transform,
        scores: FloatArray | None = None,
        scale: FloatArray | float = 1.0,
    ) -> Comparison:
        """Compare observed values with `kriged`, which is in transformed units.

        Its variance, times `scale`, must be that of a new measurement. If `scores` are given, they
        take the place of the transformed values, as for non-detects.
        """
        deviation = np.sqrt(np.maximum(kriged.variance * scale, 1e-300))
        if scores is None:
            scores = transform.forward(observed)
        standardised = (kriged.estimate - scores) / deviation
        if transform.name == "none" and transform.limits.unbounded:
            crps = deviation * _standard_crps((kriged.estimate - observed) / deviation)
        else:
            crps = _quantile_crps(observed, kriged.estimate, deviation, transform)
        estimate, variance = transform.back(kriged, scale)
        return cls(observed, estimate, variance, standardised, crps)

    @classmethod
    def without_variance(cls, observed: FloatArray, estimate: FloatArray) -> Comparison:
        """Compare with a method that gives no variance."""
        variance, standardised, crps = np.full((3, len(observed)), np.nan)
        return cls(observed, estimate, variance, standardised, crps)

    @property
    def error(self) -> FloatArray:
        return self.estimate - self.observed

    def coverage(self, level: float) -> float:
        """Return the share of values within their central intervals of this level."""
        finite = self.standardised[np.isfinite(self.standardised)]
        return _mean(np.abs(finite) <= special.ndtri((1 + level) / 2))

    def scores(self) -> Scores:
        """Summarise the errors of the points that have a prediction."""
        predicted = np.isfinite(self.estimate)
        error = self.error[predicted]
        return Scores(
            count=len(error),
            bias=_mean(error),
            mae=_mean(np.abs(error)),
            rmse=math.sqrt(_mean(error**2)),
            standardised=math.sqrt(_mean(np.clip(self.standardised[predicted], -1e9, 1e9) ** 2)),
            crps=_mean(self.crps[predicted]),
            coverage=self.coverage(0.95),
        )


def _mean(values: FloatArray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _standard_crps(z: FloatArray) -> FloatArray:
    """Return the CRPS of a standard normal forecast, where the value turns out to be z."""
    density = np.exp(-(np.clip(z, -30, 30) ** 2) / 2) / math.sqrt(2 * math.pi)
    return z * (2 * special.ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi)


def _quantile_crps(
    observed: FloatArray, centre: FloatArray, deviation: FloatArray, transform: Transform
) -> FloatArray:
    """Return the CRPS of any forecast: twice the mean pinball loss of its quantiles."""
    levels = (np.arange(200) + 0.5) / 200
    crps = np.empty(len(observed))
    for part in chunks(len(observed), 2000):
        scores = centre[part, None] + deviation[part, None] * special.ndtri(levels)
        miss = observed[part, None] - transform.within_limits(scores)
        crps[part] = 2 * np.mean(miss * (levels - (miss < 0)), axis=1)
    return crps
