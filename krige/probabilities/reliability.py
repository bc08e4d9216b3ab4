"""Scores probabilities against the outcomes at points that were left out.

    Brier score = mean (p − outcome)²        (Brier 1950)
    skill = 1 − Brier score / that of the overall frequency

Calibration compares p with the observed frequency in ten bins. Its allowance for sampling noise
treats outcomes as independent, which close points and the events at one point are not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..feedback import counted
from .events import Classes, Events

_MIN_POINTS = 10
_BINS = 10


@dataclass(frozen=True)
class Forecasts:
    """Predicted probabilities and outcomes, with a row per point and a column per event."""

    events: Events
    stated: FloatArray
    happened: FloatArray  # 0 or 1; between them for merged or uncertain measurements

    @classmethod
    def of(cls, events: Events, stated: FloatArray, happened: FloatArray) -> Forecasts:
        """Leave out the points that have no forecast."""
        served = ~np.isnan(stated).any(axis=1)
        return cls(events, stated[served], happened[served])

    def __len__(self) -> int:
        return len(self.stated)

    def brier(self) -> FloatArray:
        """Return each event's mean squared error."""
        return self._mean((self.stated - self.happened) ** 2)

    def uninformed(self) -> FloatArray:
        """Return the Brier scores of predicting each event's frequency at the other points."""
        spread = self._mean((self.happened - self._mean(self.happened)) ** 2)
        return spread * (len(self) / max(len(self) - 1, 1)) ** 2

    @property
    def rmse(self) -> float:
        return math.sqrt(self.brier().mean())

    @property
    def accuracy(self) -> float:
        """The share of points that are of their likeliest class, or on the likelier side."""
        if isinstance(self.events, Classes):
            hits = self.happened[np.arange(len(self)), self.stated.argmax(axis=1)]
            return float(self._mean(hits))
        return float(self._mean(np.abs((self.stated <= 0.5) - self.happened)).mean())

    def reliability(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """Return by bin of probability its mean, the observed frequency, and the count."""
        stated = self.stated.ravel()
        bins = np.minimum(stated * _BINS, _BINS - 1).astype(np.intp)
        counts = np.bincount(bins)
        predicted, observed = (
            np.bincount(bins, w)[counts > 0] for w in (stated, self.happened.ravel())
        )
        counts = counts[counts > 0]
        return predicted / counts, observed / counts, counts

    def miscalibration(self) -> tuple[float, float]:
        """Return the mean |probability − frequency|, and its expected value from noise alone."""
        predicted, observed, counts = self.reliability()
        noise = np.sqrt(2 / math.pi * predicted * (1 - predicted) / counts)
        gap = np.abs(predicted - observed)
        return float(gap @ counts / counts.sum()), noise @ counts / counts.sum()

    def verdict(self, noun: str = "point", in_gaps: Forecasts | None = None) -> list[str]:
        """Say in plain words how good the probabilities are, the headline first.

        `in_gaps` are forecasts at the distances at which the map's cells lie from the data.
        """
        if len(self) < _MIN_POINTS:
            return [
                f"Only {counted(len(self), noun)} can be predicted from others: too few to tell "
                "how far the probabilities can be trusted. Treat them as a sketch."
            ]
        if not self.uninformed().any():
            return [f"All {noun}s that were left out are alike, so they put nothing to the test."]
        judged = self._judged(in_gaps)
        skill = judged.skill()
        gaps = " with gaps as wide as the map's" * (judged is not self)
        grade = _grade(skill)
        right = "class" if isinstance(self.events, Classes) else "side of a threshold"
        gap, noise = self.miscalibration()
        trust = "can be taken at their word"
        if self._miscalibrated():
            trust = "are too bold" if self._overconfident() else "are too cautious"
        return [
            f"The probabilities are {grade}: at {noun}s that were left out{gaps} they remove "
            f"{max(skill, 0):.0%} of the error (Brier score) of stating the same everywhere.",
            f"The likeliest {right} is the true one {judged.accuracy:.0%} of the time.",
            f"The probabilities {trust}: what is stated and what comes true differ by "
            f"{100 * gap:.1f} in 100 on average, where chance alone gives {100 * noise:.1f}.",
        ]

    def is_good(self, in_gaps: Forecasts | None = None) -> bool:
        """Tell whether the verdict calls the probabilities good or very good, and not too bold."""
        if len(self) < _MIN_POINTS or not self.uninformed().any():
            return False
        too_bold = self._miscalibrated() and self._overconfident()
        return _grade(self._judged(in_gaps).skill()) in ("good", "very good") and not too_bold

    def skill(self) -> float:
        """Return the share of the error of stating the same everywhere that is removed."""
        return float(1 - self.brier().sum() / self.uninformed().sum())

    def _judged(self, in_gaps: Forecasts | None) -> Forecasts:
        return in_gaps if in_gaps and in_gaps.uninformed().any() else self

    def _miscalibrated(self) -> bool:
        gap, noise = self.miscalibration()
        return bool(gap > 0.02 + 1.5 * noise)

    def _overconfident(self) -> bool:
        """Whether the errors are larger than the probabilities themselves expect."""
        return bool(self.brier().sum() > self._mean(self.stated * (1 - self.stated)).sum())

    def _mean(self, values: FloatArray) -> FloatArray:
        return values.mean(axis=0) if len(self) else np.full(values.shape[1:], np.nan)


def _grade(skill: float) -> str:
    grades = ("no better than the overall shares", "weak", "fair", "good", "very good")
    return grades[int(np.searchsorted([0.03, 0.2, 0.4, 0.7], skill))]
