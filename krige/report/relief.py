"""Shaded relief around a hole."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..cells.grid import Grid
from .figures import ORANGE, Picture, draw_map, picture


def hillshade(heights: FloatArray, cell: FloatArray, like: FloatArray) -> FloatArray:
    """Return brightness from 0 to 1, lit from the north-west, with contrast set by `like`."""

    def slopes(values: FloatArray) -> FloatArray:
        padded = np.pad(values, 1, mode="edge")
        down, across = np.gradient(padded)
        return np.stack([down, across], axis=-1)[1:-1, 1:-1] @ np.linalg.inv(cell).T

    with np.errstate(over="ignore", invalid="ignore"):
        steepness = np.linalg.norm(slopes(like), axis=-1)
        steepness = steepness[np.isfinite(steepness)]
        usual = np.percentile(steepness, 90) if len(steepness) else 0
        east, north = np.moveaxis(slopes(heights) * 0.8 / (usual or 1), -1, 0)
        return np.clip((0.7 + 0.5 * east - 0.5 * north) / np.sqrt(1 + east**2 + north**2), 0, 1)


def relief_plot(
    shade: FloatArray, grid: Grid, caption: str, hole: BoolArray | None = None
) -> Picture:
    """Plot a hillshade, with its gaps in colour and the rim of `hole` as a thin line."""

    def draw(axes: Any) -> None:
        axes.set_facecolor("#cfe3f3")
        draw_map(axes, shade, grid, "", cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        if hole is not None and hole.any() and min(hole.shape) > 1:
            x, y = np.moveaxis(grid.centres(grid.whole), -1, 0)
            axes.contour(x, y, hole, [0.5], colors=ORANGE, linewidths=0.7)

    return picture(draw, caption, size=(4.6, 3.9))
