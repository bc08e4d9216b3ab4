"""Builds the output grid and its mask from the options."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray, evenly
from ...cells.grid import Grid, Window
from ...errors import InputError
from ...feedback import Feedback, number
from ...gis.crs import facts, transform
from ...gis.layout import extent_of, grid_around, grid_within, moved_extent
from ...gis.raster import open_raster
from ...gis.vectors.polygons import Mask
from ...neighbourhoods.pyramid import nearest, search_tree
from ...remedies import advised, if_unset, is_offered
from .options import GridOptions
from .point_data import PointData

EMPTY_MASK = (
    "No cell's centre lies inside the MASK. Check its CRS and the extent, or use smaller cells."
)
_FEWEST_CELLS = 2  # across the points


@dataclass(frozen=True)
class OutputGrid:
    """The grid of a map, with an optional mask that limits which cells are estimated."""

    grid: Grid
    mask: Mask | None = None
    coarse: bool = False  # whether a few cells cover all the points

    def inside(self, window: Window) -> BoolArray | None:
        """Tell which of a window's cells are inside the mask; None if there is no mask."""
        return None if self.mask is None else self.mask.inside(self.grid, window)


def grid_for_points(options: GridOptions, point_data: PointData, feedback: Feedback) -> OutputGrid:
    """Return the output grid for a map of the points, and warn if it is far from them."""
    covered = point_data.xy
    if point_data.shore is not None and not (options.extent or options.mask or options.template):
        covered = np.vstack([point_data.places, point_data.shore])
        change = if_unset("EXTENT", "set EXTENT to change that")
        feedback.info(advised("The map covers the water around the points.", change))
    output_grid = output_grid_for(options, covered, point_data.crs, feedback)
    _warn_if_far(output_grid, point_data, feedback)
    if options.cell_size and _is_coarse(output_grid.grid, point_data, feedback):
        return dataclasses.replace(output_grid, coarse=True)
    return output_grid


def _is_coarse(grid: Grid, point_data: PointData, feedback: Feedback) -> bool:
    """Tell and warn if the cell size is so large that it was probably meant in another unit."""
    box, cell = extent_of(point_data.xy, point_data.crs, grid.crs), grid.cell_size[0]
    span = max(box.east - box.west, box.north - box.south)
    if not 0 < span < _FEWEST_CELLS * cell:
        return False
    unit, remedy = "map unit", "Give a smaller one, or leave it blank."
    if grid.crs:
        unit = facts(grid.crs).unit_name
        if facts(grid.crs).geographic and is_offered("CELL_SIZE"):
            remedy = "For a CELL_SIZE in metres, give a projected TARGET_CRS, or use 'Make a map'."
    feedback.warn(
        f"The cell size is {cell:g} ({unit}), and the points span only {number(span)}. The map is "
        f"too coarse to show anything. {remedy}"
    )
    return True


def output_grid_for(
    options: GridOptions, xy: FloatArray, crs: str | None, feedback: Feedback
) -> OutputGrid:
    """Return a grid that covers coordinates in `crs`, unless the options define another."""
    if options.target_crs and not crs and len(xy):
        feedback.warn("The points have no CRS, and were taken to be in TARGET_CRS.")
    grid = _template(options, crs) if options.template else None
    target = grid.crs if grid else options.target_crs or crs
    mask = Mask(options.mask, target, feedback, crs) if options.mask else None
    if grid is None and options.extent:
        grid = grid_within(moved_extent(options.extent, target), options.cell_size)
    elif grid is None:
        extent = mask.extent if mask else extent_of(xy, crs, target)
        grid = grid_around(extent, options.cell_size, closed=mask is None)
    where = f" ({facts(target).unit_name}) in {facts(target).name}" if target else ", with no CRS"
    size = " × ".join(dict.fromkeys(f"{side:.6g}" for side in grid.cell_size))
    feedback.info(f"The grid has {grid.width:,} × {grid.height:,} cells of {size}{where}.")
    return OutputGrid(grid, mask)


def _template(options: GridOptions, crs: str | None) -> Grid:
    if options.extent or options.cell_size or options.target_crs or not options.template:
        raise InputError(
            "TEMPLATE sets the whole grid, so it conflicts with EXTENT, CELL_SIZE and TARGET_CRS. "
            "Leave those blank, or leave TEMPLATE out."
        )
    with open_raster(options.template) as raster:
        return dataclasses.replace(raster.grid, crs=raster.grid.crs or crs)


def _warn_if_far(output_grid: OutputGrid, point_data: PointData, feedback: Feedback) -> None:
    """Warn if the gap between the points and the extent or mask exceeds the points' span."""
    rows, grid = point_data.observations.rows, output_grid.grid
    sample = point_data.xy[rows[evenly(len(rows), 2000)]]
    coords = point_data.space.place(sample, point_data.crs)
    in_grid_crs = transform(sample, point_data.crs, grid.crs)
    in_grid_crs = in_grid_crs[np.isfinite(in_grid_crs[:, 0])]
    steps = np.linspace(0, 1, 33)
    areas = {"extent": grid.position(steps * grid.width, steps[:, None] * grid.height)}
    if output_grid.mask:
        box = output_grid.mask.extent
        mesh = np.meshgrid(
            np.linspace(box.west, box.east, 33), np.linspace(box.south, box.north, 33)
        )
        areas = {"boundary": np.stack(mesh, axis=-1), **areas}
    for name, lattice in areas.items():
        xy = lattice.reshape(-1, 2)
        closest = np.clip(in_grid_crs, xy.min(axis=0), xy.max(axis=0))
        placed = point_data.space.place(np.vstack([xy, closest]), grid.crs)
        placed = placed[np.isfinite(placed[:, 0])]
        if not len(placed):
            raise InputError(f"The {name} lies outside what its CRS covers. Check it, and the CRS.")
        gap = nearest(search_tree(coords), placed, 1)[0].min()
        if gap > max(np.linalg.norm(np.ptp(coords, axis=0)), 1e-3):
            unit = point_data.space.unit
            far = f"{number(gap / 1000)} km" if unit == "metre" else f"{number(gap)} {unit}s"
            feedback.warn(
                f"The {name} lies {far} from the nearest point, so the map shows little but "
                "their mean. Check the CRS of both."
            )
            return
