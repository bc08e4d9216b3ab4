"""A sample of the places that a job estimates, at which its map is judged."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import FloatArray, evenly
from ...errors import InputError
from ...estimation.estimator import Sites
from ...feedback import Feedback
from ...gis.sampling import NO_LAYERS, Layers
from ...gis.vectors.targets import TargetLayer, polygon_nodes
from ...neighbourhoods.buffers import PLACES
from ...validation.checks import sites_on
from .area import spread_cells
from .output_grid import OutputGrid
from .point_data import PointData
from .tiles import evaluable


def map_sample(
    point_data: PointData,
    output_grid: OutputGrid | None,
    targets: TargetLayer | None,
    feedback: Feedback,
    layers: Layers = NO_LAYERS,
) -> Sites | None:
    """Return some of the map's cells or else of the targets; None if none can have a value."""
    space = point_data.space
    if output_grid:
        xy, crs = _cells(output_grid, point_data, feedback), output_grid.grid.crs
    elif targets:
        xy, crs = _targets(targets), targets.features.crs or space.crs
    else:
        return None
    ground = space.place(xy, crs) if len(xy) else xy
    placed = np.isfinite(ground[:, 0])
    if not placed.any():
        return None
    sites = sites_on(point_data.observations, ground[placed])
    if layers.rasters:
        sites = evaluable(Sites(sites.coords, layers.at(xy[placed], crs, feedback)))[0]
    return sites if len(sites) else None


def _cells(output_grid: OutputGrid, point_data: PointData, feedback: Feedback) -> FloatArray:
    # A coarse look is enough, unless the mask is thin.
    with contextlib.suppress(InputError):
        xy = spread_cells(output_grid, point_data.space, PLACES, feedback, 20 * PLACES)[0]
        if len(xy) >= PLACES / 2:
            return xy
    return spread_cells(output_grid, point_data.space, PLACES, feedback)[0]


def _targets(targets: TargetLayer) -> FloatArray:
    polygons = list(targets.polygons.values())
    some = [polygons[at] for at in evenly(len(polygons), 50)]
    nodes = [polygon_nodes(polygon, PLACES // len(some))[0] for polygon in some]
    xy = np.vstack([targets.xy[np.isfinite(targets.xy[:, 0])], *nodes])
    return xy[evenly(len(xy), PLACES)]
