"""What a quantity cannot go beyond, and which estimates are implausible beside the data.

Results are cut off at the limits. That never takes an estimate further from the truth, but it
raises the map's mean a little where many cells lie at a minimum.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..feedback import Feedback
from ..remedies import if_offered

# An estimate is far outside the data if it passes their range by this share of it.
_FAR = 0.4
# Equal values form a pile, as the zeros of rainfall do, if there are at least this many.
_PILE_COUNT = 2
# They must also be at least this share of all values.
_PILE_SHARE = 0.02


def pile_size(count: int) -> float:
    """Return how many of `count` values must be equal to form a pile. Fewer may be rounding."""
    return max(_PILE_COUNT, _PILE_SHARE * count)


def piles_at_lowest(values: FloatArray) -> bool:
    """Tell whether many values equal the lowest, as the zeros of rainfall do."""
    return bool(pile_size(len(values)) <= np.count_nonzero(values == values.min()) < len(values))


@dataclass(frozen=True)
class Limits:
    """The limits of a quantity, and the range of its measurements where that is known."""

    minimum: float = -math.inf
    maximum: float = math.inf
    measured: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def between(cls, minimum: float | None, maximum: float | None) -> Limits:
        """Return the limits. None means that there is no limit on that side."""
        return cls(
            minimum=-math.inf if minimum is None else minimum,
            maximum=math.inf if maximum is None else maximum,
        )

    @property
    def unbounded(self) -> bool:
        return (self.minimum, self.maximum) == (-math.inf, math.inf)

    def clip(self, values: FloatArray) -> FloatArray:
        """Return the values, cut off at the limits."""
        return values if self.unbounded else np.clip(values, self.minimum, self.maximum)

    def mean_of_normal(self, means: FloatArray, deviations: FloatArray) -> FloatArray:
        """Return the means of normal distributions after they are cut off at the limits."""

        def excess(over: FloatArray) -> FloatArray:
            """The mean of max(X, 0), for a normal X with the mean `over`."""
            ratio = np.clip(over / np.maximum(deviations, 1e-150), -40, 40)
            density = np.exp(-(ratio**2) / 2) / math.sqrt(2 * math.pi)
            return over * special.ndtr(ratio) + deviations * density

        raised = excess(self.minimum - means) if self.minimum > -math.inf else 0.0
        lowered = excess(means - self.maximum) if self.maximum < math.inf else 0.0
        return means + raised - lowered

    def warn_beyond(self, values: FloatArray, feedback: Feedback) -> None:
        """Warn if any measured values lie beyond the limits."""
        if beyond := np.count_nonzero(self.clip(values) != values):
            limits = if_offered("MINIMUM", "MINIMUM or MAXIMUM") or "the saved model's limits"
            feedback.warn(
                f"{beyond:,} of {len(values):,} values lie beyond {limits}. They were "
                "used as they are, and only the results are cut off. Check the limits and their "
                "unit."
            )

    def implausible(self, estimates: FloatArray) -> Counter[str]:
        """Count the estimates far outside the data, and those that cross 0 where no value does."""
        low, high = self.measured
        margin = _FAR * (high - low)
        if not 0 < margin < math.inf:
            return Counter()
        # Rounding may take an estimate of 0 a little across it.
        zero = 1e-6 * margin
        far = np.count_nonzero((estimates < low - margin) | (estimates > high + margin))
        counts = Counter(far=int(far), negative=0, positive=0)
        if low >= 0 and self.minimum == -math.inf:
            counts["negative"] = int(np.count_nonzero(estimates < -zero))
        if high <= 0 and self.maximum == math.inf:
            counts["positive"] = int(np.count_nonzero(estimates > zero))
        return counts
