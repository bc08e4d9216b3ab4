"""The BARRIERS option, and what becomes of points that lie on a barrier."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from shapely.geometry import Point

from ...arrays import FloatArray, IntArray, evenly
from ...barriers.geometry import Barriers
from ...errors import InputError
from ...feedback import Feedback, counted, number
from ...gis.sources import VectorSource
from ...gis.vectors.barriers import BarrierShapes, read_barriers
from ...neighbourhoods.pyramid import nearest, search_tree
from ..base.options import Kind, option
from .options import SearchOptions
from .point_data import PointData
from .skipped_points import SkippedPoints

# A point is moved off the land by at most this share of the points' span.
_JUST_INSIDE = 0.02
# Within this share of the span, a point lies on a barrier.
_ON_THE_LINE = 3e-5
# A message names at most this many points.
_LISTED = 5


def barriers_option() -> Any:
    """Declare BARRIERS."""
    return option(
        Kind.SHAPES,
        "Barriers (land or faults)",
        "Polygons of land, which is left empty, or lines such as faults. The values do not cross "
        "them. A line may end inside the area.",
        advanced=True,
    )


def with_barriers(
    source: VectorSource | None,
    point_data: PointData,
    search: SearchOptions,
    log: Feedback,
    barriers_of: PointData | None = None,
) -> PointData:
    """Return the point data with its barriers, and with no point on any of them.

    Test points take the barriers that were read for the points `barriers_of`.
    """
    if source is None:
        return point_data
    frame = point_data.observations.frame
    if frame.vertical:
        raise InputError(
            "BARRIERS work on a plane, and these points have a depth. Leave the barriers out, or "
            "map one depth at a time."
        )
    if not point_data.space.regional:
        raise InputError(
            "BARRIERS work on a plane, for points within 25° of their centre. Leave them out, or "
            "map one region at a time."
        )
    if search.neighbourhood == "nearest":
        raise InputError("With BARRIERS all points are used. Leave NEIGHBOURHOOD on automatic.")
    quiet = Feedback() if barriers_of else log
    shapes = read_barriers(source, (barriers_of or point_data).xy, point_data.space, quiet)
    point_data = dataclasses.replace(point_data, barriers=(barriers := shapes.barriers()))
    point_data = _cleared(point_data, barriers, shapes, log)
    corners = shapes.water_around(point_data.observations.samples.coords)
    if corners is None:
        return point_data
    shore = point_data.space.coordinates(corners, point_data.crs)
    return dataclasses.replace(point_data, shore=shore[np.isfinite(shore[:, 0])])


def _cleared(
    point_data: PointData, barriers: Barriers, shapes: BarrierShapes, log: Feedback
) -> PointData:
    observations, touch = point_data.observations, _ON_THE_LINE * shapes.span
    coords = observations.samples.coords.copy()
    on_land, close = barriers.on_land(coords), barriers.within(coords, touch)
    if on_land.mean() > 0.5:
        raise InputError(
            f"{on_land.sum():,} of {len(coords):,} points lie inside the polygons of BARRIERS, "
            "which stand for land. Check the CRS of both. To map both sides of an outline, run "
            "'Polygons to lines' on it."
        )
    faulted = [i for i in np.flatnonzero(close) if 0 <= _gap(shapes.faults, coords[i]) <= touch]
    ashore = np.setdiff1d(np.flatnonzero(on_land | close), faulted).astype(int)
    ashore = ashore[:0] if shapes.land.is_empty else ashore
    moved = np.reshape([shapes.off_the_land(coords[i, :2]) for i in ashore], (-1, 2))
    shifts = np.linalg.norm(moved - coords[ashore, :2], axis=1)
    near = shifts <= max(_JUST_INSIDE * shapes.span, _spacing(coords) / 2)
    coords[ashore[near], :2] = moved[near]
    if (counted_as_moved := near & (shifts > 4 * touch)).any():
        log.warn(
            f"Moved to the nearest water, as lying just inside a barrier: "
            f"{_listed(point_data, ashore[counted_as_moved])}. The longest move was "
            f"{number(shifts[near].max())} {point_data.space.unit}s."
        )
    skipped = list(point_data.skipped)
    for chosen, reason, remedy in (
        (ashore[~near], "far inside a barrier", "Check their coordinates"),
        (np.array(faulted, int), "on a fault", "Their side is unknown: move them to it"),
    ):
        if len(chosen):
            log.warn(f"Skipped: {_listed(point_data, chosen)}, as lying {reason}. {remedy}.")
            rows, values = observations.rows[chosen], observations.samples.values[chosen]
            skipped.append(SkippedPoints(point_data.xy[rows], point_data.ids[rows], values, reason))
    kept = np.setdiff1d(np.arange(len(coords)), [*ashore[~near], *faulted])
    if not len(kept):
        raise InputError("All points lie on the BARRIERS. Check both layers, and their CRS.")
    observations = observations.replace(samples=observations.samples.replace(coords=coords))
    return dataclasses.replace(
        point_data, observations=observations.take(kept), skipped=tuple(skipped)
    )


def _gap(shape: Any, place: FloatArray) -> float:
    return np.inf if shape.is_empty else float(shape.distance(Point(place[:2])))


def _spacing(coords: FloatArray) -> float:
    return float(
        np.median(nearest(search_tree(coords), coords[evenly(len(coords), 2000)], 2)[0][:, -1])
    )


def _listed(point_data: PointData, chosen: IntArray) -> str:
    names = point_data.names(chosen[:_LISTED]) + (["…"] if len(chosen) > _LISTED else [])
    return f"{counted(len(chosen), 'point')} ({'; '.join(names)})"
