"""Transforms that make skewed values more Gaussian, and their back-transforms.

The values are kriged as Y = φ⁻¹(Z): their logarithm, a power (Box and Cox 1964), or their normal
scores. φ(Ŷ) alone would be biased, so the estimate is

    E φ(Ŷ + ε),  with ε ~ N(0, σ² + 2μᵀf)

which for the logarithm is lognormal kriging (Chilès and Delfiner 2012). It is unbiased only if Y
is a Gaussian field. Because it depends on σ², a wrong sill biases it, exponentially so for the
logarithm. Where φ is flat, as at the zeros of rainfall, a value only tells that Y lies in an
interval.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..arrays import FloatArray, chunks
from ..blas import matmul
from ..errors import InputError
from ..kriging.samples import Prediction
from ..remedies import advised, if_offered
from .limits import Limits

# The trapezoid rule for a standard normal: unlike Gauss-Hermite, it copes with kinks.
_NODES = np.linspace(-6, 6, 49)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# The rule is applied to this many sites at a time, which stay in the processor's cache.
_AT_ONCE = 2000
# A trend or a variance can grow without bound beyond the points, and φ would magnify that.
# So an estimate lies at most this many times as far above the floor as the highest measurement.
_HIGHEST_ESTIMATE = 2
# The shift that keeps a distribution's mean on the map is at most this many standard errors.
_LARGEST_SHIFT = 2
# After this many bisections, a straight line finds it well enough.
_BISECTIONS = 5
# Exponents are cut off here, so that a product of several exponentials stays finite.
_LARGEST_EXPONENT = 170


@dataclass(frozen=True)
class Transform:
    """No transform. Subclasses give `forward` and its inverse φ."""

    limits: Limits = field(default_factory=Limits)
    correction: float = 1.0  # the share of the correction for bias that is used
    name = "none"

    @property
    def floor(self) -> float:
        """The value that φ never goes below."""
        return -math.inf

    @property
    def ceiling(self) -> float:
        """The highest estimate: twice as far above the floor as the highest measurement."""
        return math.inf

    @property
    def moves_mean(self) -> bool:
        """Whether a limit, or a correction that was cut back, takes E φ(Y) off the map."""
        limits = self.limits
        return self.correction < 1 or limits.minimum > self.floor or limits.maximum < math.inf

    def limited(self, **changes: object) -> Transform:
        """Return this transform with some fields of its limits changed."""
        return dataclasses.replace(self, limits=dataclasses.replace(self.limits, **changes))  # type: ignore[arg-type]

    def forward(self, values: FloatArray) -> FloatArray:
        """Transform values to the scores that are kriged."""
        return values

    def inverse(self, scores: FloatArray) -> FloatArray:
        """Return φ(scores), with no correction for bias."""
        return scores

    def within_limits(self, scores: FloatArray) -> FloatArray:
        """Return φ(scores), cut off at the limits: a quantile or a realisation."""
        return self.limits.clip(self.inverse(scores))

    def intervals(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the lowest and the highest score that gives each value."""
        scores = self.forward(values)
        return scores, scores

    def noise(self, values: FloatArray, variance: FloatArray) -> FloatArray:
        """Return the variances of measurement errors after the transform, to first order."""
        return variance

    def centre(self, means: FloatArray, variance: float) -> FloatArray:
        """Return the mean of Gaussian scores with this variance whose values have these means."""
        return means

    def mean_value(self, centres: FloatArray, variances: FloatArray) -> FloatArray:
        """Return the mean of φ(Y) within the limits, for Gaussian Y with these moments."""
        return self.limits.mean_of_normal(centres, np.sqrt(variances))

    def back(
        self, kriged: Prediction, scale: FloatArray | float = 1.0
    ) -> tuple[FloatArray, FloatArray]:
        """Return the estimate and its error variance in the values' units.

        `scale` multiplies the variance of the scores, and has no effect on the estimate.
        """
        return self.limits.clip(kriged.estimate), kriged.variance * scale

    def shift_to_map(self, kriged: Prediction, scale: FloatArray | float) -> FloatArray:
        """Return the shift of the scores at which their mean, within the limits, is the map's."""
        wanted = self.back(kriged)[0]
        high = _LARGEST_SHIFT * np.sqrt(kriged.variance * np.maximum(scale, 1))
        low = -high
        # How far the mean is off at each end. An end that is never moved gets no weight.
        short_by, over_by = np.full((2, len(wanted)), 1e150)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            gap = self.mean_value(kriged.estimate + middle, kriged.variance * scale) - wanted
            is_short = gap < 0
            low = np.where(is_short, middle, low)
            short_by = np.where(is_short, -gap, short_by)
            high = np.where(is_short, high, middle)
            over_by = np.where(is_short, over_by, gap)
        return low + (high - low) * short_by / (short_by + over_by)

    def quantile(self, kriged: Prediction, level: float, scale: FloatArray | float) -> FloatArray:
        """Return the value that a point lies below with a probability of `level`."""
        error = np.sqrt(kriged.variance * scale)
        return self.within_limits(self._capped(kriged.estimate) + special.ndtri(level) * error)

    def exceedance(
        self, kriged: Prediction, threshold: float, scale: FloatArray | float
    ) -> FloatArray:
        """Return the probability that a point lies above the threshold."""
        lowest, highest = self.within_limits(np.array([-np.inf, np.inf]))
        if threshold >= highest or threshold < lowest:
            return np.full(len(kriged.estimate), float(threshold < lowest))
        score = self._highest_score(threshold)
        # Realisations are shifted in the same way, so that the two agree.
        shift = self.shift_to_map(kriged, scale) if self.moves_mean else 0.0
        above = self._capped(kriged.estimate + shift) - score
        error = np.sqrt(kriged.variance * scale)
        # At a measurement that equals the threshold, rounding must not decide.
        ends = self.forward(np.array(self.limits.measured))
        rounding = 1e-7 * (np.ptp(ends) or abs(ends[0])) + 1e-300
        chances = special.ndtr(above / np.maximum(error, rounding))
        return np.where(error > 10 * rounding, chances, above > rounding)

    def quantile_of_mean(self, means: Prediction, level: float) -> FloatArray:
        """Return the quantile for the means of areas, which are in the values' units."""
        return self.limits.clip(means.estimate + special.ndtri(level) * np.sqrt(means.variance))

    def _highest_score(self, value: float) -> float:
        """Return the highest score that φ takes to no more than this value."""
        return value

    def _capped(self, scores: FloatArray) -> FloatArray:
        """Return the scores, cut off at that of the ceiling."""
        if self.ceiling == math.inf:
            return scores
        return np.minimum(scores, self.forward(np.array([self.ceiling])))

    def __str__(self) -> str:
        return self.name


class _Nonlinear(Transform):
    @property
    def ceiling(self) -> float:
        return self.floor + _HIGHEST_ESTIMATE * (self.limits.measured[1] - self.floor)

    def noise(self, values: FloatArray, variance: FloatArray) -> FloatArray:
        scores = self.forward(values)
        step = 0.05 * (scores.std() or 1.0)
        slope = (self.inverse(scores + step) - self.inverse(scores - step)) / (2 * step)
        mean_slope = (values.std() or 1.0) / (scores.std() or 1.0)
        return variance / np.maximum(slope, 1e-3 * mean_slope) ** 2

    def centre(self, means: FloatArray, variance: float) -> FloatArray:
        if not variance:
            return self.forward(means)
        low, high = self.forward(means.min(keepdims=True)), self.forward(means.max(keepdims=True))
        centres = np.linspace(low[0] - 4 * variance**0.5, high[0] + 4 * variance**0.5, 4000)
        expected = self._moments(centres, np.full(len(centres), variance))[0]
        return np.interp(means, expected, centres)

    def mean_value(self, centres: FloatArray, variances: FloatArray) -> FloatArray:
        if self.limits.minimum <= self.floor and self.limits.maximum == math.inf:
            return self._moments(centres, variances)[0]
        means = np.empty(len(centres))
        for part in chunks(len(centres), _AT_ONCE):
            scores = centres[part, None] + np.sqrt(variances[part, None]) * _NODES
            means[part] = matmul(self.within_limits(scores), _WEIGHTS)
        return means

    def back(
        self, kriged: Prediction, scale: FloatArray | float = 1.0
    ) -> tuple[FloatArray, FloatArray]:
        """Return E φ(Ŷ + ε) and its mean squared error under Y ~ N(Ŷ, σ²).

        With Var ε = Var Y − Var Ŷ = σ² + 2μᵀf, Ŷ + ε is distributed as Y is, so the estimate is
        unbiased for any φ.
        """
        spread = self.correction * (kriged.variance + 2 * kriged.lagrange)
        estimate = self._moments(kriged.estimate, np.abs(spread))[0]
        # Where Ŷ varies more than Y, the correction is reversed. For the logarithm that is exact.
        wider = spread < 0
        median = self.inverse(kriged.estimate[wider]) - self.floor
        estimate[wider] = self.floor + median * (median / (estimate[wider] - self.floor + 1e-300))
        estimate = self.limits.clip(np.minimum(estimate, self.ceiling))
        mean, variance = self._moments(self._capped(kriged.estimate), kriged.variance * scale)
        return estimate, variance + (self.limits.clip(mean) - estimate) ** 2

    def quantile_of_mean(self, means: Prediction, level: float) -> FloatArray:
        """Take the mean to be lognormal, as a normal quantile could fall below the floor."""
        height = np.maximum(means.estimate - self.floor, 1e-150)
        spread = np.log1p(np.minimum(means.variance, 1e100 * height**2) / height**2)
        factor = np.exp(special.ndtri(level) * np.sqrt(spread) - spread / 2)
        highest = self.inverse(np.array([np.inf]))
        return self.limits.clip(np.minimum(self.floor + height * factor, highest))

    def _moments(self, centres: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the variance of φ(Y), for Gaussian Y."""
        mean, variance = np.empty((2, len(centres)))
        for part in chunks(len(centres), _AT_ONCE):
            values = self.inverse(centres[part, None] + np.sqrt(variances[part, None]) * _NODES)
            mean[part] = matmul(values, _WEIGHTS)
            variance[part] = matmul((values - mean[part, None]) ** 2, _WEIGHTS)
        return mean, variance


@dataclass(frozen=True)
class BoxCox(_Nonlinear):
    """(z + shift)^λ / λ. The usual −1/λ would change nothing but the rounding of tiny values.

    With a power above 0, all scores below 0 give the value −shift.
    """

    power: float = 1.0
    shift: float = 0.0
    name = "boxcox"

    @property
    def floor(self) -> float:
        return 0.0 - self.shift

    def forward(self, values: FloatArray) -> FloatArray:
        shifted = values + self.shift
        invalid = shifted < 0 if self.power else shifted <= 0
        if invalid.any():
            raise InputError(self._refusal(values))
        return shifted**self.power / self.power if self.power else np.log(shifted)

    def _refusal(self, values: FloatArray) -> str:
        return (
            f"This Box-Cox transform needs values above {self.floor:g}, and the lowest is "
            f"{values.min():g}. Fit the model to these data."
        )

    def inverse(self, scores: FloatArray) -> FloatArray:
        if not self.power:
            return np.exp(np.minimum(scores, _LARGEST_EXPONENT)) - self.shift
        return np.maximum(self.power * scores, 0) ** (1 / self.power) - self.shift

    def _highest_score(self, value: float) -> float:
        shifted = value + self.shift
        return shifted**self.power / self.power if self.power else math.log(shifted or 1e-300)

    def intervals(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        scores = self.forward(values)
        return np.where(values > self.floor, scores, -np.inf), scores

    def noise(self, values: FloatArray, variance: FloatArray) -> FloatArray:
        if self.power:
            return super().noise(values, variance)
        return np.log1p(variance / (values + self.shift) ** 2)

    def centre(self, means: FloatArray, variance: float) -> FloatArray:
        return super().centre(means, variance) if self.power else self.forward(means) - variance / 2

    def _moments(self, centres: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.power:
            return super()._moments(centres, variances)
        mean = np.exp(np.minimum(centres + variances / 2, _LARGEST_EXPONENT))
        return mean - self.shift, mean**2 * np.expm1(np.minimum(variances, _LARGEST_EXPONENT))

    def __str__(self) -> str:
        shift = f" and a shift of {self.shift:g}" if self.shift else ""
        return f"Box-Cox, with a power of {self.power:g}{shift}"


@dataclass(frozen=True)
class Logarithm(BoxCox):
    """The natural logarithm, for lognormal kriging. Values must be positive."""

    power: float = 0.0
    name = "log"

    def _refusal(self, values: FloatArray) -> str:
        return advised(
            f"{np.count_nonzero(values <= 0):,} of {values.size:,} values are 0 or negative, "
            "and have no logarithm.",
            if_offered("TRANSFORM", "use the Box-Cox or the normal score TRANSFORM")
            or "use a model with another transform",
        )

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class NormalScore(_Nonlinear):
    """Ranks to standard normal quantiles. Results stay within the range of the data."""

    values: FloatArray = field(default_factory=lambda: np.zeros(1))  # sorted
    scores: FloatArray = field(default_factory=lambda: np.zeros(1))
    piles: tuple[float, ...] = ()  # values that are so common that each stands for an interval
    name = "normal_score"

    @property
    def floor(self) -> float:
        return float(self.values[0])

    @property
    def ceiling(self) -> float:
        return math.inf

    def forward(self, values: FloatArray) -> FloatArray:
        # Tied values share the mean of their scores.
        distinct, groups = np.unique(self.values, return_inverse=True)
        return np.interp(values, distinct, np.bincount(groups, self.scores) / np.bincount(groups))

    def inverse(self, scores: FloatArray) -> FloatArray:
        return np.interp(scores, self.scores, self.values)

    def _highest_score(self, value: float) -> float:
        return float(np.interp(value, self.values, self.scores))

    def intervals(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        lower, upper = self.forward(values), self.forward(values)
        edges = np.concatenate([[-np.inf], (self.scores[1:] + self.scores[:-1]) / 2, [np.inf]])
        for pile in self.piles:
            lower[values == pile] = edges[np.searchsorted(self.values, pile, side="left")]
            upper[values == pile] = edges[np.searchsorted(self.values, pile, side="right")]
        return lower, upper

    def __str__(self) -> str:
        return "normal score"
