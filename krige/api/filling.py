"""`fill`: the plugin's hole filling, for an array."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..cells.grid import Grid, Window
from ..cells.ground import Ground
from ..errors import InputError
from ..feedback import Feedback, counted
from ..holes.causes import SWITCHES, Switches
from ..holes.methods import FillMethod
from ..holes.scanning.dem import Dem
from ..holes.scanning.filling import Filling
from ..holes.scanning.scan import HoleScan
from .arguments import check_choice, limits_of, numbers, one_number, sides
from .messages import reporting
from .results import Estimates


def fill(
    array: Any,
    *,
    nodata: float | None = None,
    cell_size: Any = 1.0,
    fill_edges: bool = False,
    minimum: float | None = None,
    maximum: float | None = None,
    water: str = "automatic",
    steps: str = "automatic",
    shadows: str = "automatic",
) -> Estimates:
    """Fill the holes in a 2-D array, such as a DEM, and return new arrays.

    Holes are cells that are NaN, infinite or masked, or that equal `nodata`. Valid cells keep
    their value, with a variance of 0.

    cell_size: a cell's side, or its width and its height.
    fill_edges: whether to fill outside the data too, such as the sea or a collar. Otherwise those
        cells are NaN.
    minimum, maximum: limits at which the fill is cut off. Values that pile up at 0 get that floor.
    water, steps, shadows: 'automatic', 'on' or 'off'. They say whether holes are filled level, from
        the ground at the foot of a wall, and below a sensor's line of sight. 'automatic' does each
        only where the array shows evidence for it.
    """
    with reporting() as feedback:
        switches = Switches(water, steps, shadows)
        for name, switch in vars(switches).items():
            check_choice(f"choice for {name}", switch, SWITCHES)
        heights, limits = _heights(array, nodata), limits_of(minimum, maximum)
        width, height = (
            one_number(side, "cell_size", 0) for side in sides(cell_size, "cell_size").tolist()
        )
        grid = Grid((0, width, 0, 0, 0, -height), heights.shape[1], len(heights), None)

        def read(window: Window) -> FloatArray:
            part, held = np.full(window.shape, np.nan), grid.holds(window)
            if held.any():
                part[held] = heights[grid.clipped(window).slices].ravel()
            return part

        scan = HoleScan(Dem("array", grid, read, fill_edges=bool(fill_edges)), feedback)
        if scan.has_floor(limits):
            limits = replace(limits, minimum=0.0)
        ground = Ground(np.array([[[[0, -height], [width, 0]]]]), *heights.shape)
        filling = Filling.of(scan, ground, (FillMethod(),), feedback, switches, limits=limits)
        result = Estimates(heights.copy(), variance=np.where(np.isnan(heights), np.nan, 0.0))
        for filled in filling.tiles(None, feedback):
            (fills,) = filled.fills
            for band, values in zip(result, (fills.estimate, fills.variance)):
                band[filled.tile.window.slices][filled.cells] = values
        _warn_of_leftovers(scan, result.estimate, feedback)
        return result


def _heights(array: Any, nodata: float | None) -> FloatArray:
    """Return a copy with NaN in the holes."""
    heights = numbers(array, "array's cells", finite=False)
    if heights.ndim != 2:
        raise InputError(
            f"The array has shape {heights.shape}. Give one band, of rows and columns."
        )
    holes = ~np.isfinite(heights)
    if nodata is not None:
        marker = numbers(nodata, "nodata values", (), finite=False)
        holes |= heights == marker
        # An array of float32 holds the marker rounded.
        if getattr(array, "dtype", None) == np.float32:
            with np.errstate(over="ignore"):
                holes |= heights == marker.astype(np.float32)
    if holes.all():
        raise InputError("The array has no valid cell. Check its values, and nodata.")
    return np.where(holes, np.nan, heights)


def _warn_of_leftovers(scan: HoleScan, estimate: FloatArray, feedback: Feedback) -> None:
    for value, count, remote in scan.markers:
        done = "was kept, but no hole was filled from it" if remote else "was taken as a height"
        feedback.warn(
            f"The value {value:.10g}, in {counted(count, 'cell')}, {done}. If it "
            f"marks holes, give nodata={value!r}."
        )
    if empty := int(np.isnan(estimate).sum()):
        if scan.dem.fill_edges:
            reason = "too far from any valid one"
        else:
            reason = "outside the data. Give fill_edges=True to fill those too"
        feedback.warn(f"Left as NaN: {counted(empty, 'cell')} {reason}.")
