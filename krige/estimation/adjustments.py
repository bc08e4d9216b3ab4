"""The scores and error variances that are kriged in place of some measurements."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray
from ..dual.coincidence import Coincidence
from ..feedback import Feedback
from ..kriging.samples import Prediction

# Its multiples spread evenly between 0 and 1, so they serve as random numbers that never change.
_GOLDEN_RATIO = 0.6180339887498949


@dataclass(frozen=True)
class Adjustments:
    """A row for each adjusted observation. Scores are transformed, and include any known mean."""

    rows: IntArray  # as in Observations, ascending
    scores: FloatArray
    noise: FloatArray
    # What a prediction is compared with: the interval that holds the score, and its own error.
    lower: FloatArray
    upper: FloatArray
    own_noise: FloatArray
    outlier: BoolArray

    def find(self, rows: IntArray) -> tuple[IntArray, Adjustments]:
        """Return the positions among `rows` that are adjusted, and their adjustments."""
        at = np.minimum(np.searchsorted(self.rows, rows), len(self.rows) - 1)
        found = np.flatnonzero(self.rows[at] == rows)
        return found, self.take(at[found])

    def outliers_among(self, rows: IntArray) -> BoolArray:
        """Tell which of these input rows are outliers."""
        return np.isin(rows, self.rows[self.outlier])

    def take(self, index: IntArray | BoolArray) -> Adjustments:
        """Select some of the adjustments."""
        return Adjustments(*(getattr(self, f.name)[index] for f in dataclasses.fields(self)))

    def observed(self, kriged: Prediction) -> FloatArray:
        """Return a score in each interval, drawn from its prediction.

        The standardised errors are then Gaussian if the model is right (Dunn and Smyth 1996).
        """
        deviation = np.sqrt(np.maximum(kriged.variance, 1e-300))
        low, high = ((b - kriged.estimate) / deviation for b in (self.lower, self.upper))
        share = (self.rows * _GOLDEN_RATIO + 0.3) % 1
        drawn = special.ndtri((1 - share) * special.ndtr(low) + share * special.ndtr(high))
        nearest = np.clip(0, low, high)
        drawn = np.clip(np.where(np.isfinite(drawn), drawn, nearest), low, high)
        return np.where(self.lower < self.upper, kriged.estimate + deviation * drawn, self.lower)

    def subset_near(self, sites: Any, feedback: Feedback) -> None:
        """Return None: a cluster's worker only predicts, and needs no adjustments."""


@dataclass(frozen=True)
class ExactValues:
    """Measurements without error that are kriged as intervals, and so must be put back."""

    places: FloatArray
    values: FloatArray
    tolerance: float

    @cached_property
    def _coincidence(self) -> Coincidence:
        return Coincidence(self.places, self.tolerance, 1)

    def at(self, coords: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the indices of the places that were measured, and the values there."""
        sites, measured = self._coincidence.pairs(coords)
        return sites, self.values[measured]

    def subset_near(self, sites: Any, feedback: Feedback) -> ExactValues:
        """Return only the measurements that lie at these sites, for a cluster's worker."""
        measured = self._coincidence.pairs(sites.coords)[1]
        return ExactValues(self.places[measured], self.values[measured], self.tolerance)
