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
    bounds: FloatArray | None = None,
    saved: Mapping[str, float] | None = None,
) -> Transform:
    """Return the transform of this name, with the values of a `saved` model if it has any.

    `bounds` has the interval of each censored value, as in `Observations`.
    """
    limits = Limits(measured=(float(values.min()), float(values.max())))
    saved = saved or {}
    if name == "log":
        return Logarithm(limits, **saved)
    if name == "boxcox" and saved:
        return BoxCox(limits, **saved)
    if name == "boxcox":
        power, shift = _power_and_shift(values, bounds)
        return BoxCox(limits, power=power, shift=shift)
    if name != "normal_score":
        return Transform(limits)
    n = len(values)
    ranks = np.arange(n)
    if n > _TABLE_ROWS:
        ranks = np.unique((special.ndtr(np.linspace(-6, 6, _TABLE_ROWS)) * n).astype(int))
    scores = special.ndtri((ranks + 0.5) / n)
    table = np.sort(values)[ranks]
    return NormalScore(limits, values=table, scores=scores, piles=_piles(values), **saved)


def transform_values(transform: Transform) -> dict[str, float]:
    """Return the transform's parameters, as a saved model stores them."""
    values = {} if transform.correction == 1 else {"correction": transform.correction}
    if isinstance(transform, BoxCox) and transform.name == "boxcox":
        return {"power": transform.power, "shift": transform.shift, **values}
    return values


def _piles(values: FloatArray) -> tuple[float, ...]:
    """Return the values that occur too often for rounding to explain."""
    distinct, counts = np.unique(values, return_counts=True)
    many = counts >= max(2 * pile_size(len(values)), _SMALLEST_PILE)
    return tuple(distinct[many & (counts < len(values))].tolist())


def _power_and_shift(values: FloatArray, bounds: FloatArray | None) -> tuple[float, float]:
    """Choose the likeliest power from 0 to 2: below 0, the back-transform has no finite mean."""
    lowest = float(values.min())
    if bounds is None:
        bounds = np.broadcast_to(np.nan, (len(values), 2))
    if lowest <= 0:
        piled = piles_at_lowest(values)
    else:
        piled = not np.isneginf(bounds[:, 0]).any() and lowest in _piles(values)
    # The numbers that stand for censored values may be equal too, but are no pile.
    piled = piled and bool(np.isnan(bounds[values == lowest]).any())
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
    # Of censored values and of the pile only one bound is known. Exact values have NaN here.
    ends = bounds[some] + shift
    ends[(shifted <= 0) & np.isnan(ends[:, 0])] = -np.inf, 0
    exact = np.isnan(ends[:, 0])
    if len(np.unique(shifted[exact])) < 3 and not exact.all():
        return (1.0 if piled else 0.0), shift
    # Relative to their geometric mean, the values need no Jacobian.
    unit = np.exp(np.log(shifted[exact]).mean())
    # Every value lies above a limit of 0 or less, so such a limit tells nothing.
    informative = (ends[:, 0] > 0) | np.isfinite(ends[:, 1])
    intervals, counts = np.unique(ends[informative] / unit, axis=0, return_counts=True)
    sides = np.where(intervals[:, 0] > 0, -1.0, 1.0)
    limits = np.where(sides < 0, intervals[:, 0], intervals[:, 1])

    def misfit(power: float) -> float:
        scores = special.boxcox(shifted[exact] / unit, power)
        if not len(limits):
            return float(scores.std())
        return _censored_misfit(scores, special.boxcox(limits, power), sides, counts)

    lowest_power = _LOWEST_POWER_WITH_ZEROS if piled else 0.0
    best = optimize.minimize_scalar(misfit, bounds=(lowest_power, 2), method="bounded")
    return round(float(best.x), 2), shift


def _censored_misfit(
    scores: FloatArray, limits: FloatArray, sides: FloatArray, counts: IntArray
) -> float:
    """Return −log L of the likeliest normal distribution, where some scores lie beyond limits.

    A side is 1 if the scores lie below the limit, and −1 if they lie above it.
    """
    mean, deviation = scores.mean(), scores.std()

    def misfit(guess: FloatArray) -> float:
        centre, spread = guess[0], np.exp(guess[1])
        seen = len(scores) * (guess[1] + (1 + centre**2) / (2 * spread**2))
        censored = counts @ special.log_ndtr(
            sides * ((limits - mean) / deviation - centre) / spread
        )
        return float(seen - censored)

    best = optimize.minimize(misfit, np.zeros(2), method="Nelder-Mead")
    return float(best.fun + len(scores) * np.log(deviation))
