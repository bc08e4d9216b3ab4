"""A sample of the places that a job estimates, at which its map is judged."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from ...arrays import FloatArray, IntArray, evenly
from ...errors import InputError
from ...estimation.estimator import Sites
from ...feedback import CancelOnlyFeedback, Feedback
from ...gis.sampling import NO_LAYERS, Layers
from ...gis.vectors.targets import TargetLayer, polygon_nodes
from ...neighbourhoods.buffers import PLACES
from ...validation.checks import sites_on
from .area import spread_cells
from .options import GridOptions
from .output_grid import OutputGrid, grid_for_points
from .point_data import PointData
from .tiles import evaluable


def map_sample(
    point_data: PointData,
    output_grid: OutputGrid | None,
    targets: TargetLayer | None,
    feedback: Feedback,
    layers: Layers = NO_LAYERS,
    levels: Sequence[float] = (),
) -> Sites | None:
    """Return some of the map's cells or else of the targets; None if none can have a value.

    `levels` are the map's depths or times.
    """
    space = point_data.space
    depths: FloatArray | None = None
    if output_grid:
        xy, crs = _cells(output_grid, point_data, feedback), output_grid.grid.crs
        if levels:
            depths = np.resize(np.take(levels, evenly(len(levels), len(xy))), len(xy))
    elif targets:
        (xy, rows), crs = _targets(targets), targets.features.crs or space.crs
        if targets.covariates is not None:
            depths = targets.covariates[rows, 0]
    else:
        return None
    ground = space.place(xy, crs) if len(xy) else xy
    placed = np.isfinite(ground[:, 0] + (0 if depths is None else depths))
    if not placed.any():
        return None
    depths = None if depths is None else depths[placed]
    sites = sites_on(point_data.observations, ground[placed], depths)
    if layers.rasters:
        sites = evaluable(Sites(sites.coords, layers.at(xy[placed], crs, feedback)))[0]
    return sites if len(sites) else None


def default_map_sample(
    point_data: PointData, feedback: Feedback, layers: Layers = NO_LAYERS
) -> Sites | None:
    """Return the sample of the map that an interpolator would make of these points by default.

    A tool that makes no map judges this one, and so gives the interpolator's verdict.
    """
    quiet = CancelOnlyFeedback(feedback)
    with contextlib.suppress(InputError):  # the points may span no map
        output_grid = grid_for_points(GridOptions(), point_data, quiet)
        return map_sample(point_data, output_grid, None, quiet, layers)
    return None


def _cells(output_grid: OutputGrid, point_data: PointData, feedback: Feedback) -> FloatArray:
    # A coarse look is enough, unless the mask is thin.
    with contextlib.suppress(InputError):
        xy = spread_cells(output_grid, point_data.space, PLACES, feedback, 20 * PLACES)[0]
        if len(xy) >= PLACES / 2:
            return xy
    return spread_cells(output_grid, point_data.space, PLACES, feedback)[0]


def _targets(targets: TargetLayer) -> tuple[FloatArray, IntArray]:
    """Return some points and some places in polygons, and the row of the layer that each is in."""
    rows = [np.flatnonzero(np.isfinite(targets.xy[:, 0]))]
    places = [targets.xy[rows[0]]]
    polygons = list(targets.polygons.items())
    some = [polygons[at] for at in evenly(len(polygons), 50)]
    for row, polygon in some:
        places.append(polygon_nodes(polygon, PLACES // len(some))[0])
        rows.append(np.full(len(places[-1]), row))
    xy = np.vstack(places)
    kept = evenly(len(xy), PLACES)
    return xy[kept], np.concatenate(rows)[kept]
