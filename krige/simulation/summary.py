"""Statistics over many realisations, at each place.

A quantile p is interpolated at rank p·(n + 1) among n realisations. Quantiles beyond 1/(n + 1) and
n/(n + 1) are the lowest and the highest realisation, and so understate the tails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Sites
from ..estimation.surface import Evaluated, Surface
from ..feedback import Feedback


@dataclass(frozen=True)
class Summary:
    """The mean, the variance, some quantiles, and the share above each threshold."""

    percents: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()

    @property
    def bands(self) -> tuple[str, ...]:
        quantiles = (f"quantile_{percent:.12g}" for percent in self.percents)
        return ("mean", "variance", *quantiles, *(f"above_{t:.12g}" for t in self.thresholds))

    def of(self, values: FloatArray) -> FloatArray:
        """Summarise values of shape (realisations, places). A place with a NaN gets NaN."""
        result = np.full((len(self.bands), values.shape[1]), np.nan)
        valid = ~np.isnan(values).any(axis=0)
        ordered = np.sort(np.ascontiguousarray(values.T[valid]), axis=1)
        count = len(values)
        mean = ordered.mean(axis=1, dtype=float)
        variance = ((ordered - mean[:, None]) ** 2).sum(axis=1) / (count - 1 or np.nan)
        rows = [mean, variance]
        for percent in self.percents:
            # Of n draws, the k-th lowest has k/(n + 1) of all outcomes below it on average.
            rank = min(max(percent / 100 * (count + 1) - 1, 0), count - 1)
            low = ordered[:, math.floor(rank)].astype(float)
            high = ordered[:, math.ceil(rank)].astype(float)
            rows.append(low + (high - low) * (rank % 1))
        rows += [(ordered > values.dtype.type(t)).mean(axis=1) for t in self.thresholds]
        result[:, valid] = rows
        return result


@dataclass(frozen=True)
class SummarisedSurface:
    """A surface whose bands are the summary, followed by the realisations."""

    realisations: Surface
    summary: Summary

    @property
    def bands(self) -> tuple[str, ...]:
        return self.summary.bands + self.realisations.bands

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points."""
        return self._extended(self.realisations.evaluate(sites, feedback, quick))

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return each realisation's mean over an area, after the summary of those means."""
        return self._extended(self.realisations.average(nodes, weights, feedback))

    def _extended(self, evaluated: Evaluated) -> Evaluated:
        bands, tally = evaluated
        return [*self.summary.of(np.array(bands)), *bands], tally
