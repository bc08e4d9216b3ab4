"""Weighs what a detector finds in real holes against what it finds in trial holes.

A trial hole has a real hole's shape, and is cut at a random place nearby, so it shows how often
a find is false. The share of the real finds that are true is one minus the false discovery rate
(Benjamini and Hochberg 1995). It gives the weight of the special fill.

A find has a score above 0. Each further unit should make it about e times as rare by chance. A few
hundred trials can then tell the chance of a score that is higher than any of theirs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammainc

from ..arrays import FloatArray
from ..cells.blending import ramp

# Each pair gives the values from which, and up to which, the weight rises from 0 to 1.
_TRUE_SHARE = (0.6, 0.92)  # of the finds: a false one does more harm than a true one does good
_SURPRISE = (1.0, 1.7)  # −log₁₀ of the chance of as many finds, were all of them false
# Real terrain gives a false find in about one hole in a hundred, even if no trial happened to. So
# the trials get one more, with this score.
_USUAL_FALSE_SCORE = 5.0
_PLAIN_HOLES = 3  # added to the number of real holes, so that one or two finds do not set a rule


@dataclass(frozen=True)
class Evidence:
    """The scores of some real holes and of trial holes.

    A trial hole scores 0 unless it has a false find. If the user `insists` on the special fill,
    every find gets the full weight.
    """

    real: Sequence[float] = ()
    trials: Sequence[float] = ()
    insists: bool = False

    def weight(self, score: float) -> float:
        """Return the weight, from 0 to 1, of the special fill for a hole with this score."""
        if self.insists:
            return 1.0
        if score <= 0:
            return 0.0
        # A hole gets at least the weight of any hole with a lower score.
        scores, weights = self._steps
        return max(self._weight_from(score), float(weights[scores <= score].max(initial=0)))

    @property
    def convincing(self) -> bool:
        """Whether any of the real holes gets a weight."""
        return self.share > 0

    @cached_property
    def share(self) -> float:
        """About the mean weight of the real holes. It is lower if they are few."""
        return (
            1.0 if self.insists else float(self._steps[1].sum()) / (len(self.real) + _PLAIN_HOLES)
        )

    @cached_property
    def _steps(self) -> tuple[FloatArray, FloatArray]:
        scores = [score for score in self.real if score > 0]
        return np.array(scores), np.array([self._weight_from(score) for score in scores])

    @cached_property
    def _false_scores(self) -> FloatArray:
        return np.array([_USUAL_FALSE_SCORE, *(score for score in self.trials if score > 0)])

    def _weight_from(self, score: float) -> float:
        """Return the weight of all the real holes with this score or a higher one."""
        false = float(np.exp(np.minimum(self._false_scores - score, 0)).sum())
        # The trials are a sample too, so about one standard error is added.
        false += false / math.sqrt(false + 1)
        holes = max(len(self.real), 1)
        expected = holes * false / (len(self.trials) + 1)
        found = max(sum(other >= score for other in self.real), 1)
        # Each hole's score is one more test. The tests overlap, so the chance is multiplied only by
        # the root of their number.
        surprise = -math.log10(max(gammainc(found, expected) * math.sqrt(holes), 1e-300))
        return float(rising(1 - expected / found, *_TRUE_SHARE) * rising(surprise, *_SURPRISE))


def rising(values: Any, start: float, end: float) -> Any:
    """Return weights that go smoothly from 0 at `start` to 1 at `end`, which may be the lower."""
    return ramp((values - start) / (end - start))


def mixed(one: FloatArray, other: FloatArray, weight: FloatArray | float) -> FloatArray:
    """Return the estimate and variance of a mixture of two, in which `other` has this weight."""
    apart = other[0] - one[0]
    variance = one[1] + weight * (other[1] - one[1] + (1 - weight) * apart**2)
    return np.array([one[0] + weight * apart, variance])
