"""Fits a transform's parameters to the histogram of the values, as if they were independent."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from ..arrays import FloatArray, IntArray, evenly
from .limits import Limits, pile_size, piles_at_lowest
from .transforms import BoxCox, Logarithm, NormalScore, Transform

# A lower power would put the zeros so far below the other values that no one model suits both.
_LOWEST_POWER_WITH_ZEROS = 0.1
# With few points, a pair of equal values is a matter of rounding.
_SMALLEST_PILE = 4
# The table of normal scores has at most this many rows.
_TABLE_ROWS = 2000


def fit_transform(
    name: str,
    values: FloatArray,
    below: FloatArray | None = None,
    saved: Mapping[str, float] | None = None,
) -> Transform:
    """Return the transform of this name, with the values of a `saved` model if it has any.

    `below` has the limits of non-detects, or else NaN.
    """
    limits = Limits(measured=(float(values.min()), float(values.max())))
    if name == "log":
        return Logarithm(limits)
    if name == "boxcox" and saved:
        return BoxCox(limits, **saved)
    if name == "boxcox":
        power, shift = _power_and_shift(values, below)
        return BoxCox(limits, power, shift)
    if name != "normal_score":
        return Transform(limits)
    n = len(values)
    ranks = np.arange(n)
    if n > _TABLE_ROWS:
        ranks = np.unique((special.ndtr(np.linspace(-6, 6, _TABLE_ROWS)) * n).astype(int))
    scores = special.ndtri((ranks + 0.5) / n)
    return NormalScore(limits, np.sort(values)[ranks], scores, _piles(values))


def transform_values(transform: Transform) -> dict[str, float]:
    """Return the transform's parameters, as a saved model stores them."""
    if isinstance(transform, BoxCox) and transform.name == "boxcox":
        return {"power": transform.power, "shift": transform.shift}
    return {}


def _piles(values: FloatArray) -> tuple[float, ...]:
    """Return the values that occur too often for rounding to explain."""
    distinct, counts = np.unique(values, return_counts=True)
    many = counts >= max(2 * pile_size(len(values)), _SMALLEST_PILE)
    return tuple(distinct[many & (counts < len(values))].tolist())


def _power_and_shift(values: FloatArray, below: FloatArray | None) -> tuple[float, float]:
    """Choose the likeliest power from 0 to 2: below 0, the back-transform has no finite mean."""
    lowest = float(values.min())
    piled = piles_at_lowest(values) if lowest <= 0 else below is None and lowest in _piles(values)
    some = evenly(len(values), 100_000)
    values = values[some]
    if piled:
        shift = 0.0 - lowest  # the pile then stands for all scores below 0
    elif lowest > 0:
        shift = 0.0
    else:
        shift = 0.01 * float(values.std() or 1) - lowest
    if not np.ptp(values):
        return 1.0, shift
    shifted = values + shift
    # Of non-detects and of the pile only an upper bound is known. Exact values have NaN here.
    bounds = np.where(shifted > 0, np.nan if below is None else below[some] + shift, 0)
    exact = np.isnan(bounds)
    if len(np.unique(shifted[exact])) < 3 and not exact.all():
        return (1.0 if piled else 0.0), shift
    # Relative to their geometric mean, the values need no Jacobian.
    unit = np.exp(np.log(shifted[exact]).mean())
    limits, counts = np.unique(bounds[~exact] / unit, return_counts=True)

    def misfit(power: float) -> float:
        scores = special.boxcox(shifted[exact] / unit, power)
        if not len(limits):
            return float(scores.std())
        return _censored_misfit(scores, special.boxcox(limits, power), counts)

    lowest_power = _LOWEST_POWER_WITH_ZEROS if piled else 0.0
    best = optimize.minimize_scalar(misfit, bounds=(lowest_power, 2), method="bounded")
    return round(float(best.x), 2), shift


def _censored_misfit(scores: FloatArray, limits: FloatArray, counts: IntArray) -> float:
    """Return −log L of the likeliest normal distribution, where some scores lie below limits."""
    mean, deviation = scores.mean(), scores.std()

    def misfit(guess: FloatArray) -> float:
        centre, spread = guess[0], np.exp(guess[1])
        seen = len(scores) * (guess[1] + (1 + centre**2) / (2 * spread**2))
        censored = counts @ special.log_ndtr(((limits - mean) / deviation - centre) / spread)
        return float(seen - censored)

    best = optimize.minimize(misfit, np.zeros(2), method="Nelder-Mead")
    return float(best.fun + len(scores) * np.log(deviation))
