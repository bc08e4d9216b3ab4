"""The Matérn correlation (Stein 1999), without a Bessel function in the inner loop.

    ρ(x) = 2¹⁻ᵛ/Γ(ν)·xᵛ·Kᵥ(x)

x is the distance, scaled so that ρ is e⁻³ at the practical range. The smoothness ν = 0.5 gives the
exponential model. As ν grows, the model approaches the Gaussian, and its systems become
ill-conditioned without a nugget.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from ..arrays import FloatArray

# For half-integer ν it is exp(−x) times these polynomials, highest power first.
CLOSED_FORMS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}
# The correlation is practically 0 beyond this, and subnormal numbers would slow matrix products.
_LARGEST_X = 40.0

# For any other ν it is read from a cubic table in log h. These are the table's ends.
_LOG_FIRST = -12
_LOG_LAST = 4
# So many steps in each unit of log h make the table good to 1e-11.
_STEPS_PER_UNIT = 256


def matern(h: FloatArray, smoothness: float) -> FloatArray:
    """Return the correlation at h practical ranges. May overwrite h."""
    if smoothness not in CLOSED_FORMS:
        return _from_table(h, smoothness)
    h *= x_at_range(smoothness)
    if h.size and h.max() > _LARGEST_X:
        np.minimum(h, _LARGEST_X, out=h)
    correlation = np.negative(h)
    np.exp(correlation, out=correlation)
    first, *others = CLOSED_FORMS[smoothness]
    factor: FloatArray | float = first
    for coefficient in others:
        factor = factor * h
        factor += coefficient
    correlation *= factor
    return correlation


@functools.lru_cache(maxsize=64)
def x_at_range(smoothness: float) -> float:
    """Return the x at which the correlation is e⁻³: the practical range over gstat's range."""
    return float(brentq(lambda x: _exact(x, smoothness) - math.exp(-3), 1e-3, 50, xtol=1e-14))


def _exact(x: FloatArray, smoothness: float, order: float | None = None) -> FloatArray:
    bessel = special.kv(smoothness if order is None else order, x)
    return 2 ** (1 - smoothness) / math.gamma(smoothness) * x**smoothness * bessel


def _from_table(h: FloatArray, smoothness: float) -> FloatArray:
    table = _table(smoothness, h.dtype.name)
    first = math.exp(_LOG_FIRST)
    near = np.nonzero(h < first) if h.size and h.min() < first else None
    if near is not None:
        x = h[near].astype(float) * x_at_range(smoothness)
        with np.errstate(invalid="ignore", over="ignore"):
            close = _exact(x, smoothness)
    np.clip(h, first, math.exp(_LOG_LAST), out=h)
    np.log(h, out=h)
    h -= _LOG_FIRST
    h *= _STEPS_PER_UNIT
    step = h.astype(np.intp)
    h -= step.astype(h.dtype)
    correlation = table[0].take(step, mode="clip")
    for coefficients in table[1:]:
        correlation *= h
        correlation += coefficients.take(step, mode="clip")
    if near is not None:
        correlation[near] = np.where(np.isfinite(close) & (close > 0), close, 1)
    return correlation


@functools.lru_cache(maxsize=16)
def _table(smoothness: float, dtype: str) -> FloatArray:
    steps = np.arange((_LOG_LAST - _LOG_FIRST) * _STEPS_PER_UNIT + 2.0)
    x = np.exp(_LOG_FIRST + steps / _STEPS_PER_UNIT) * x_at_range(smoothness)
    slope = -x * _exact(x, smoothness, smoothness - 1) / _STEPS_PER_UNIT
    table = CubicHermiteSpline(steps, _exact(x, smoothness), slope).c
    table[:, table[-1] < 1e-18] = 0
    return table.astype(dtype)
