"""The area of a job that can run without points, and an even sample of its cells."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ...arrays import FloatArray, spanned_areas
from ...cells.grid import Grid, Window
from ...errors import InputError, ModelError
from ...estimation.method import KrigingMethod
from ...estimation.observations import observe
from ...feedback import SILENT, Feedback
from ...gis.crs import facts
from ...gis.space import Space, choose_space
from ...gis.vectors.features import read_features
from ...models.model import Model
from ...recipes.settling import ModelSpec
from .options import GridOptions, PointOptions, optional_points
from .output_grid import EMPTY_MASK, OutputGrid, output_grid_for
from .point_data import PointData

# A larger grid is thinned to about this many cells before a sample is taken from it.
_MAX_VISITED = 4_000_000
# 1/p and 1/p², for the plastic number p. The cells with the lowest ((column, row) @ this) mod 1
# are spread evenly.
_DITHER = (0.7548776662466927, 0.5698402909980532)
# Along a meridian.
_METRES_PER_DEGREE = 111_000


def points_or_model() -> Any:
    """Declare optional points, for a job that also accepts a complete model instead."""
    return optional_points("Without one, give a complete model and an extent or a boundary.")


def complete_model(spec: ModelSpec) -> Model:
    """Return the model of a job that has no points to fit one to."""
    model = spec.model
    if isinstance(model, Model):
        # Nothing can be fitted, so a blank nugget is taken as 0.
        model = model.map(lambda s: s.replace(sill=s.values["sill"] or 0.0) if s.white else s)
    if not (isinstance(model, Model) and model.complete):
        raise ModelError(
            "There are no points to fit a model to. Give INPUT and FIELD, or a complete MODEL such "
            "as exponential(sill=1, range=500)."
        )
    return model


def method_for_model(spec: ModelSpec) -> KrigingMethod:
    """Return the method, with the trend that a model without a sill needs: a plane for a spline."""
    method, model = spec.method, spec.model
    if isinstance(model, Model) and method.degree is not None and 0 <= method.degree < model.order:
        return dataclasses.replace(method, degree=model.order)
    return method


def empty_area(
    points: PointOptions, options: GridOptions, feedback: Feedback
) -> tuple[OutputGrid, Space]:
    """Return the output grid that the options alone define, and a space that suits it."""
    if not (options.extent or options.mask or options.template):
        raise InputError("Without points there is no area. Give an EXTENT, a MASK or a TEMPLATE.")
    crs = points.source_crs or (options.extent and options.extent.crs)
    if not crs and options.mask:
        crs = read_features(options.mask, feedback).crs
    output_grid = output_grid_for(options, np.empty((0, 2)), crs or None, feedback)
    space = choose_space(_lattice(output_grid.grid), output_grid.grid.crs, points.distance)
    feedback.info(f"Distances are {space}.")
    return output_grid, space


def constant_point_data(output_grid: OutputGrid, space: Space, value: float) -> PointData:
    """Return placeholder points with one value, spread over the output grid."""
    xy = _lattice(output_grid.grid)
    coords = space.place(xy, output_grid.grid.crs)
    placed = np.isfinite(coords[:, 0])
    if not placed.any():
        raise InputError("The extent lies outside what its CRS covers. Check it, and the CRS.")
    frame = space.kriging_frame()
    observations = observe(coords[placed], np.full(placed.sum(), value), frame, SILENT)
    return PointData(observations, space, xy[placed], np.flatnonzero(placed), "value", "")


def _lattice(grid: Grid) -> FloatArray:
    """Return 8 × 8 places that are spread evenly over the grid."""
    middles = (np.arange(8) + 0.5) / 8
    return grid.position(middles * grid.width, middles[:, None] * grid.height).reshape(-1, 2)


def nominal_cell(grid: Grid, space: Space) -> float:
    """Return a cell's approximate size in the space's unit. It ignores the grid's extent."""
    side = min(grid.cell_size)
    if not (grid.crs and space.crs):
        return side
    crs_facts = facts(grid.crs)
    metres = side * crs_facts.unit * (crs_facts.semi_major if crs_facts.geographic else 1)
    return metres / _METRES_PER_DEGREE if space.unit == "degree" else metres


def spread_cells(
    output_grid: OutputGrid,
    space: Space,
    count: int,
    feedback: Feedback,
    visited: int = _MAX_VISITED,
) -> tuple[FloatArray, FloatArray]:
    """Return up to `count` cell centres inside the mask, in the grid's CRS and in the space.

    Each represents an equal area on the ground. Any consecutive part is an even sample too.
    """
    grid = thinned_grid(output_grid.grid, visited)
    # Each row holds a cell's draw, its centre and its position. The lowest draws are kept.
    kept = np.empty((0, 3 + (2 if space.frame is None else space.frame.shape[1])))
    largest = 0.0
    for window in grid.tiles(512):
        feedback.check()
        inside = (
            output_grid.mask.inside(grid, window)
            if output_grid.mask
            else np.ones(window.shape, bool)
        )
        if not inside.any():
            continue
        coords = space.cells(grid, window)
        rows, columns = np.indices(window.shape)
        draws = ((columns + window.column) * _DITHER[0] + (rows + window.row) * _DITHER[1]) % 1
        if not space.planar:
            areas = np.maximum(_areas(space, grid, window), 1e-30)
            draws, largest = draws / areas, np.fmax.reduce(areas[inside], initial=largest)
        inside &= np.isfinite(coords[..., 0] + draws)
        kept = np.vstack([kept, np.dstack([draws, grid.centres(window), coords])[inside]])
        if len(kept) > count:
            kept = kept[np.argpartition(kept[:, 0], count)[:count]]
    if not len(kept):
        raise InputError(EMPTY_MASK)
    kept = kept[np.argsort(kept[:, 0], kind="stable")]
    # Past this limit all the largest cells are taken, so small ones would be over-represented.
    kept = kept[: max(1, np.count_nonzero(kept[:, 0] * largest < 1.02))]
    return kept[:, 1:3], kept[:, 3:]


def thinned_grid(grid: Grid, cells: int) -> Grid:
    """Return a grid of at most about so many `cells`, whose centres are among those of `grid`."""
    # An odd step keeps the centres.
    step = math.ceil(math.sqrt(grid.cells / cells)) | 1
    if step > min(grid.width, grid.height):
        return grid
    x, a, b, y, d, e = grid.geotransform
    geotransform = (x, a * step, b * step, y, d * step, e * step)
    return Grid(geotransform, grid.width // step, grid.height // step, grid.crs)


def _areas(space: Space, grid: Grid, window: Window) -> FloatArray:
    """Return numbers that are in proportion to the areas of a window's cells on the ground."""
    across, down = [
        space.cells(grid.shifted(*step), window) - space.cells(grid.shifted(*-step), window)
        for step in np.eye(2) / 4
    ]
    return spanned_areas(across, down)
