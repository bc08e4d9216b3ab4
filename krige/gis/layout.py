"""Lays out the grid of a map."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import FloatArray, evenly
from ..cells.grid import Grid
from ..errors import InputError
from ..feedback import number
from ..remedies import advised, if_offered, if_unset
from ..rounding import round_numbers
from .crs import facts, same, transform
from .sources import Extent

CELLS_ACROSS = 500  # along the longer side of a map whose cell size is not given
MAX_CELLS = 10**10  # more than this is taken for a mistake in the cell size
_MAX_ACROSS = 2**31 - 1  # GDAL's limit on a raster's side


def extent_of(xy: FloatArray, source: str | None, target: str | None) -> Extent:
    """Return the box around coordinates in `target`, across the antimeridian if smaller."""
    if not same(source, target):
        outermost = np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])
        xy = transform(xy[np.union1d(evenly(len(xy), 200_000), outermost)], source, target)
        xy = xy[np.isfinite(xy[:, 0])]
        if not len(xy):
            raise InputError(
                advised(
                    f"The area lies outside what {facts(target).name} can show.",
                    "check the input's CRS",
                    if_offered("TARGET_CRS", "choose another TARGET_CRS"),
                )
            )
    west, south = xy.min(axis=0).tolist()
    east, north = xy.max(axis=0).tolist()
    turn = facts(target).full_turn if target and facts(target).geographic else math.inf
    if east - west > turn / 2:
        longitudes = np.unique(xy[:, 0] % turn)
        gaps = np.diff(longitudes, append=longitudes[0] + turn)
        if turn - gaps.max() < 0.75 * (east - west):
            west = float(longitudes[(gaps.argmax() + 1) % len(gaps)])
            if west > turn / 2:
                west -= turn
            east = west + turn - float(gaps.max())
    return Extent(west, east, south, north, target)


def moved_extent(extent: Extent, target: str | None) -> Extent:
    """Return the box in `target` around an extent in any CRS."""
    west, east, south, north = extent.west, extent.east, extent.south, extent.north
    if not (all(map(math.isfinite, (west, east, south, north))) and west < east and south < north):
        raise InputError(
            f"The extent {Extent(west, east, south, north)} has no area. Give it as "
            "xmin,xmax,ymin,ymax; across the antimeridian, as in 170,190,-20,-10."
        )
    if same(extent.crs, target):
        return Extent(west, east, south, north, target)
    lattice = np.meshgrid(np.linspace(west, east, 101), np.linspace(south, north, 101))
    return extent_of(np.stack(lattice, axis=-1).reshape(-1, 2), extent.crs, target)


def grid_within(extent: Extent, cell_size: float | None) -> Grid:
    """Return the grid that starts at the extent's north-west corner and covers it."""
    cell = cell_size or round_cell(extent)
    across = (extent.east - extent.west) / cell
    down = (extent.north - extent.south) / cell
    check_size(across, down, extent)
    width, height = (max(1, math.ceil(span - 1e-6)) for span in (across, down))
    return Grid((extent.west, cell, 0.0, extent.north, 0.0, -cell), width, height, extent.crs)


def grid_around(extent: Extent, cell_size: float | None, closed: bool) -> Grid:
    """Return the grid that covers an extent with edges at multiples of the cell size.

    If `closed`, points on the extent's edges also fall inside a cell.
    """
    cell = cell_size or round_cell(extent)
    check_size((extent.east - extent.west) / cell, (extent.north - extent.south) / cell, extent)
    west, north = math.floor(extent.west / cell + 1e-9), math.ceil(extent.north / cell - 1e-9)
    slack = 1e-9 if closed else -1e-9
    east, south = math.ceil(extent.east / cell + slack), math.floor(extent.south / cell - slack)
    if extent.crs and facts(extent.crs).geographic:
        turn = facts(extent.crs).full_turn
        pole = math.floor(turn / 4 / cell + 0.5 - 1e-9)
        north, south = min(north, pole), max(south, -pole)
        east = min(east, west + math.ceil(turn / cell - 1e-9))
    left, top = (float(f"{steps * cell:.15g}") for steps in (west, north))
    geotransform = (left, cell, 0.0, top, 0.0, -cell)
    return Grid(geotransform, max(1, east - west), max(1, north - south), extent.crs)


def check_size(width: float, height: float, extent: Extent) -> None:
    """Refuse a grid with too many cells."""
    cells = max(width, 1) * max(height, 1)
    if cells > MAX_CELLS or max(width, height) > _MAX_ACROSS:
        unit = f" ({facts(extent.crs).unit_name})" if extent.crs else ""
        raise InputError(
            f"This cell size makes {number(width)} × {number(height)} = {cells:.2g} cells, and "
            f"the limit is {MAX_CELLS:.0e}. It is in the units of the output's CRS{unit}: "
            f"{round_cell(extent) / 10:g} would give some {10 * CELLS_ACROSS:,} cells across."
        )


def round_cell(extent: Extent) -> float:
    """Return the round cell size that gives about CELLS_ACROSS cells across an extent."""
    longest = max(extent.east - extent.west, extent.north - extent.south)
    if not longest > 0:
        raise InputError(
            advised(
                "All points lie at one place, so they span no map.",
                if_unset("EXTENT", "give an EXTENT"),
                "check their coordinates",
            )
        )
    ideal = longest / CELLS_ACROSS
    sizes = round_numbers(ideal, ideal, (1, 2, 2.5, 4, 5))
    return min(sizes, key=lambda size: abs(math.log(size / ideal)))
