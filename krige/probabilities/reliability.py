"""Scores probabilities against the outcomes at points that were left out.

    Brier score = mean (p − outcome)²        (Brier 1950)
    skill = 1 − Brier score / that of the overall frequency

Calibration compares p with the observed frequency in ten bins. Its allowance for sampling noise
treats outcomes as independent, which close points and the events at one point are not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..remedies import advised, use_automatic_model
from ..validation.checks import Checks, MapCheck
from ..validation.diagnosis import Calibration, Wording
from ..validation.scores import Comparison
from .events import Classes, Events

# Probabilities are compared with frequencies in this many bins.
_BINS = 10
# Stated and true shares may differ by this much on average, beyond what chance gives.
_GAP_ALLOWED = 0.02
# What chance gives counts this many times.
_NOISE_ALLOWED = 1.5
# Outcomes of 0 or 1 leave more unexplained than measured values do, so the grades start lower.
_GRADE_LIMITS = (0.2, 0.4, 0.7)


def wording_for(events: Events) -> Wording:
    """Return the phrases of the verdict on a map that shows only these events' probabilities."""
    if isinstance(events, Classes):
        flat = "All values are of one class, so the map is flat."
        plain_mean = "each class's share of all values"
    else:
        flat = "No threshold parts the values, so the map is flat."
        plain_mean = "the share of all values that lie above a threshold"
    return Wording(
        subject="The map of probabilities",
        variation="the variation in the outcomes",
        error="Against outcomes of 0 (no) and 1 (yes), its expected error",
        flat=flat,
        plain_mean=plain_mean,
        untested="the probabilities can be trusted. Treat them as a sketch",
        grade_limits=_GRADE_LIMITS,
    )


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

    @classmethod
    def compared(cls, events: Events, each: Sequence[Checks]) -> Forecasts:
        """Return those of the points left out singly, from the checks of each event."""
        stated = np.column_stack([checks.comparison.estimate for checks in each])
        happened = np.column_stack([checks.comparison.observed for checks in each])
        # Each event has had its own local factor, so they are put in order again, as on the map.
        return cls.of(events, events.corrected(stated), happened)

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
        used = counts > 0
        predicted = np.bincount(bins, stated)[used] / counts[used]
        observed = np.bincount(bins, self.happened.ravel())[used] / counts[used]
        return predicted, observed, counts[used]

    def miscalibration(self) -> tuple[float, float]:
        """Return the mean |probability − frequency|, and its expected value from noise alone."""
        predicted, observed, counts = self.reliability()
        noise = np.sqrt(2 / math.pi * predicted * (1 - predicted) / counts)
        gap = np.abs(predicted - observed)
        return float(gap @ counts / counts.sum()), noise @ counts / counts.sum()

    def calibration(self) -> Calibration:
        """Say in plain words whether the probabilities can be taken at their word."""
        if not len(self):
            return Calibration([])
        right = "class" if isinstance(self.events, Classes) else "side of a threshold"
        gap, noise = self.miscalibration()
        trust, warning = "can be taken at their word", None
        if gap > _GAP_ALLOWED + _NOISE_ALLOWED * noise:
            trust = "are too bold" if self._overconfident() else "are too cautious"
        if trust == "are too bold":
            warning = advised(
                "The probabilities lie closer to 0 and 1 than the points bear out.",
                use_automatic_model(),
                "give the model a larger nugget",
            )
        sentences = [
            f"Where a value was left out, the likeliest {right} is the true one "
            f"{self.accuracy:.0%} of the time.",
            f"The probabilities {trust}: what is stated and what comes true differ by "
            f"{100 * gap:.1f} in 100 on average, where chance alone gives {100 * noise:.1f}.",
        ]
        return Calibration(sentences, warning)

    def checks(self) -> Checks:
        """Return the checks of a map that these forecasts stand for as they are."""
        comparisons = map(Comparison.without_variance, self.happened.T, self.stated.T)
        checked = np.arange(len(self))
        return Checks.joined(
            [Checks(checked, found, MapCheck.of(found, len(self))) for found in comparisons]
        )

    def _overconfident(self) -> bool:
        """Whether the errors are larger than the probabilities themselves expect."""
        return bool(self.brier().sum() > self._mean(self.stated * (1 - self.stated)).sum())

    def _mean(self, values: FloatArray) -> FloatArray:
        return values.mean(axis=0) if len(self) else np.full(values.shape[1:], np.nan)
