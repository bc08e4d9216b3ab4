"""Colours, and the round values that they stand for. Layers and reports share them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..rounding import round_numbers, round_up

Colours = tuple[str, ...]

# Lightness is monotonic along each ramp, or along each half of the last.
VIRIDIS: Colours = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725")
TERRAIN = ("#1d4a3f", "#3f6b3c", "#7b8544", "#b39c62", "#dcbf9c", "#f6ece4")
UNCERTAINTY = ("#f3effa", "#c9b8e3", "#9c7fc7", "#6f479f", "#3d1466")
RISK = ("#ffffcc", "#fed976", "#fd8d3c", "#e31a1c", "#800026")
BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")


@dataclass(frozen=True)
class ColourScale:
    """Colours spread evenly over rising values. One value alone stands for constant data."""

    colours: Colours
    ticks: tuple[float, ...]
    form: str = "{:.12g}"
    listed: bool = False  # a raster's legend names each tick, in place of a bar between two ends

    def share(self, values: FloatArray | float) -> FloatArray:
        """Return the positions of values on the scale, from 0 to 1."""
        shares = np.linspace(0, 1, len(self.ticks)) if len(self.ticks) > 1 else [0.5]
        return np.asarray(np.interp(values, self.ticks, shares))

    def label(self, value: float) -> str:
        """Return a value as the legend shows it."""
        return self.form.format(value)


PROBABILITIES = ColourScale(RISK, (0, 0.2, 0.4, 0.6, 0.8, 1), "{:.0%}", listed=True)


def spread(values: FloatArray, colours: Colours = VIRIDIS) -> ColourScale:
    """Return a scale for all but the most extreme values."""
    ticks, skewed = _steps(values)
    return ColourScale(colours, ticks, listed=skewed)


def centred(values: FloatArray) -> ColourScale:
    """Return a scale that is white at 0."""
    limit = max(map(abs, _limits(values)))
    half = _ticks(0, limit, 3)
    return ColourScale(BLUE_TO_RED, (*(-tick for tick in half[:0:-1]), *half))


def signed(values: FloatArray) -> ColourScale:
    """Return a scale that is white at 0, with narrower classes near 0, where most values lie."""
    limit = max(map(abs, _limits(values)))
    half = _multiples(limit / 100, limit)[-4:] if limit else ()
    return ColourScale(BLUE_TO_RED, (*(-tick for tick in half[::-1]), 0, *half))


def errors(deviations: FloatArray) -> ColourScale:
    """Return a scale for standard errors. Zeros, such as a DEM's valid cells, do not count."""
    return ColourScale(UNCERTAINTY, _steps(deviations[deviations > 0])[0], "± {:.12g}", listed=True)


def contour_levels(values: FloatArray) -> list[float]:
    """Return the ticks of the values' scale, with one more between each two if they are few."""
    ticks, skewed = _steps(values)
    if skewed and len(ticks) <= 6:
        ticks = tuple(round_numbers(ticks[0], ticks[-1], (1, 1.5, 2, 3, 5, 7)))
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    return [tick for tick in ticks if low < tick < high and len(ticks) > 1]


def _steps(values: FloatArray) -> tuple[tuple[float, ...], bool]:
    """Return ticks, and whether they are logarithmic, as they are for skewed values."""
    low, high = _limits(values)
    if not (0 < 10 * low < high and np.nanmedian(values) < low + 0.15 * (high - low)):
        return _ticks(low, high), False
    return _multiples(max(low, high / 1e6), high), True


def _multiples(low: float, high: float) -> tuple[float, ...]:
    """Return steps such as 1, 2, 5, 10 that enclose a range above 0."""
    return tuple(round_numbers(low, high, (1, 2, 5) if high < 1000 * low else (1, 3)))


def _limits(values: FloatArray) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return 0, 0
    low, high = np.percentile(values, [0.5, 99.5]) if values.size > 1000 else (0, 0)
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()))


def _ticks(low: float, high: float, steps: int = 8) -> tuple[float, ...]:
    """Return round values that enclose the range, in at most about so many steps."""
    # A smaller range is rounding noise, which a ramp would show as a pattern.
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return (float(f"{low:.7g}"),)
    step = round_up((high - low) / steps, (1, 2, 2.5, 5))
    numbers = range(math.floor(low / step), math.ceil(high / step) + 1)
    return tuple(float(f"{n * step:.12g}") for n in numbers)
