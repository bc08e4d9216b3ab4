"""The figures of a variogram, of a validation and of a map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import FloatArray, IntArray, evenly
from ..cells.grid import Grid
from ..models.model import Model
from ..validation.scores import Comparison
from ..variography.empirical import Empirical
from .figures import BLUE, GREY, ORANGE, Picture, draw_map, frame_map, picture, plain

_COLOURS = (BLUE, ORANGE, "#3c9d5d", "#a04fb0", "#b8a125", "#c2453f", "#4fb3c0", "#6b6b6b")
_MAX_DOTS = 5000  # a scatter plot shows a sample of this many points
MAX_DOTS_ON_MAP = 1500  # more points would hide the map


def variogram_plot(
    variograms: Sequence[Empirical], model: Model, unit: str, dimensions: int, caption: str
) -> Picture:
    """Plot binned semivariances, with areas that follow their pair counts, and the model."""
    max_pairs = max(variogram.pairs.max(initial=1) for variogram in variograms)
    lags = np.linspace(0, max(variogram.upper.max(initial=0) for variogram in variograms), 200)

    def draw(axes: Any) -> None:
        for number, variogram in enumerate(variograms):
            colour = _COLOURS[number % len(_COLOURS)]
            label = "all directions" if variogram.azimuth is None else f"{variogram.azimuth:g}°"
            sizes = 8 + 60 * variogram.pairs / max_pairs
            axes.scatter(variogram.distance, variogram.semivariance, sizes, colour, alpha=0.8)
            curve = variogram.modelled(model, lags, dimensions)
            axes.plot(lags, curve, color=colour, label=label)
        if len(variograms) > 1:
            axes.legend(frameon=False, loc="upper left")
        lag_axes(axes, unit, "Semivariance")
        if variograms[0].vertical:
            axes.set_xlabel("Difference in depth")
        axes.set_ylim(bottom=0)

    return picture(draw, caption)


def lag_axes(axes: Any, unit: str, label: str) -> None:
    """Label the axes of a plot against lag distance, and start that at 0."""
    axes.set(xlabel=f"Distance ({unit}s)", ylabel=label)
    axes.set_xlim(left=0)


def scatter_plot(comparison: Comparison, variable: str, outliers: IntArray) -> Picture:
    """Plot observed against predicted values."""
    some = evenly(len(comparison.observed), _MAX_DOTS)

    def draw(axes: Any) -> None:
        for index, colour in ((some, BLUE), (outliers, ORANGE)):
            size, alpha = (14, 0.7) if len(index) < 500 else (5, 0.35)
            estimate, observed = comparison.estimate[index], comparison.observed[index]
            axes.scatter(estimate, observed, size, colour, alpha=alpha, linewidths=0)
        ends = [np.min(comparison.observed), np.max(comparison.observed)]
        axes.plot(ends, ends, color=GREY, linewidth=1)
        axes.set(xlabel=plain(f"Predicted {variable}"), ylabel=plain(f"Observed {variable}"))

    marked = " Possible outliers are orange." if len(outliers) else ""
    return picture(
        draw,
        f"Each point against its prediction from others. The line is a perfect match.{marked}",
    )


def calibration_plot(comparisons: dict[str, Comparison]) -> Picture:
    """Plot how often intervals of each level hold the observed value."""
    levels = np.linspace(0, 0.999, 60)

    def draw(axes: Any) -> None:
        axes.plot([0, 100], [0, 100], color=GREY, linewidth=1)
        for number, (name, comparison) in enumerate(comparisons.items()):
            held = [100 * comparison.coverage(level) for level in levels]
            axes.plot(100 * levels, held, color=_COLOURS[number % len(_COLOURS)], label=plain(name))
        if len(comparisons) > 1:
            axes.legend(frameon=False, loc="lower right", fontsize=8)
        axes.set(xlabel="Stated confidence (%)", ylabel="Points within their interval (%)")

    caption = "Calibration: on the line, the stated error is right; below it, too small."
    return picture(draw, caption)


def map_plot(
    values: FloatArray,
    grid: Grid,
    label: str,
    caption: str,
    xy: FloatArray | None = None,
    **style: Any,
) -> Picture:
    """Plot a raster, with points in its CRS unless they would hide it."""

    def draw(axes: Any) -> None:
        draw_map(axes, values, grid, label, **style)
        if xy is not None and len(xy) <= MAX_DOTS_ON_MAP:
            size = min(9.0, 2500 / max(len(xy), 1))
            axes.scatter(*xy.T, size, "white", edgecolors="black", linewidths=math.sqrt(size) / 8)

    return picture(draw, caption, (5.2, 4.6))


def point_plot(
    xy: FloatArray, values: FloatArray, crs: str | None, label: str, caption: str, **style: Any
) -> Picture:
    """Plot points in the colours of their values."""
    some = evenly(len(xy), 4 * _MAX_DOTS)

    def draw(axes: Any) -> None:
        size = float(np.clip(8000 / len(some), 2, 36))
        outline = 0.3 if size > 8 else 0.0
        dots = axes.scatter(
            *xy[some].T, size, values[some], edgecolors=GREY, linewidths=outline, **style
        )
        frame_map(axes, crs)
        axes.figure.colorbar(dots, ax=axes, label=plain(label), shrink=0.85)

    return picture(draw, caption, (5.2, 4.6))


def histogram_plot(values: FloatArray, cells: FloatArray | None, label: str) -> Picture:
    """Plot the distribution of the points' values, and that of the map's cells over it."""
    # A few extreme values would squeeze all others into one bar.
    low, high = np.percentile(values, [0.1, 99.9] if len(values) > 2000 else [0, 100])
    count = int(np.clip(1.5 * math.sqrt(len(values)), 5, 40))
    edges = np.histogram_bin_edges(values, count, (low, high))

    def draw(axes: Any) -> None:
        def bars(shown: FloatArray, **style: Any) -> None:
            shares = 100 * np.histogram(np.clip(shown, low, high), edges)[0] / len(shown)
            axes.hist(edges[:-1], edges, weights=shares, **style)

        bars(values, color=BLUE, alpha=0.8, edgecolor="white", label="Measured")
        if cells is not None and len(cells):
            bars(cells, color=ORANGE, histtype="step", linewidth=1.6, label="Map")
            axes.legend(frameon=False)
        axes.set(xlabel=plain(label), ylabel="Share (%)")

    caption = "How often each value occurs."
    if cells is not None:
        caption += " A map is smoother than the measurements, so it has fewer extreme values."
    return picture(draw, caption)
