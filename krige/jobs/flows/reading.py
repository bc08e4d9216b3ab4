"""Reads vectors, as components along fixed axes: two in a region, and three on the globe."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback, counted
from ...flows.surface import components, turned
from ...gis.north import compass_of, north_at
from ...gis.space import Space, choose_space
from ...gis.vectors.points import read_points
from ...remedies import advised, if_unset
from ..pipeline.odd_rows import not_stray
from ..pipeline.point_data import PointData, point_columns, point_data_of, point_source, usable_rows
from ..pipeline.skipped_points import skipped_strays
from .options import VectorKriging, VectorOptions

# The geocentric axes: towards the longitudes 0° and 90° E on the equator, and the North Pole.
GLOBE_AXES = ("X", "Y", "Z")


def load_vectors(request: VectorKriging, log: Feedback) -> list[PointData]:
    """Return the point data of each component. Vectors that share a place are averaged."""
    options, vectors = request.points.for_request(request), request.vectors
    fields = vectors.fields()
    numbers = (*fields, options.error_field) if options.error_field else fields
    columns = dataclasses.replace(
        point_columns(options), numbers=numbers, measured=(), bearing=vectors.direction_field
    )
    points = read_points(point_source(options), columns, log)
    east, north = (points.numbers[name] for name in fields)
    if vectors.speed_field:
        east, north = _from_speeds(east, north, vectors, log)
    usable = usable_rows(np.isfinite(east + north), f"lack '{fields[0]}' or '{fields[1]}'", log)
    points, values = points.take(usable), np.array([east, north])[:, usable]
    near = slice(None) if options.keep_outliers else not_stray(points, options, log)
    strays = skipped_strays(points, np.hypot(*values), near)
    points, values = points.take(near), values[:, near]
    space = choose_space(points.xy, points.crs, "automatic")
    if space.frame is not None and space.regional:  # the laws hold on a plane
        space = Space(space.crs, space.origin, space.frame[:, :2], space.reach)
    log.info(f"Read {counted(len(points.xy), 'vector')} from '{options.input.name}'.")
    sense = "where the flow goes to" if vectors.sign > 0 else "where the flow comes from"
    north_is = "true north" if vectors.north == "true" and points.crs else "grid north"
    say = log.warn if vectors.speed_field and vectors.sign > 0 else log.info
    say(f"Directions tell {sense}, clockwise from {north_is}. DIRECTION_SENSE and NORTH set this.")
    along_axes: Sequence[FloatArray]
    if space.regional or not points.crs:
        angles = north_at(space.place(points.xy, points.crs), space, vectors.north == "true")
        along_axes, names = turned(values[0], values[1], angles), list(fields)
    else:
        along_axes = list((compass_of(points.xy, points.crs) * values[:, None]).sum(axis=0))
        names = [f"{fields[0]}, {fields[1]} along {axis}" for axis in GLOBE_AXES]
        log.info(
            "The points span much of the globe, so the vectors are kriged along the Earth's "
            "geocentric axes X, Y and Z."
        )
    logs = [log, CancelOnlyFeedback(log), CancelOnlyFeedback(log)]
    components = [
        point_data_of(
            points,
            column,
            dataclasses.replace(options, field=name),
            told,
            space,
            skip_strays=False,
            check_kind=False,
        )
        for column, name, told in zip(along_axes, names, logs)
    ]
    return [dataclasses.replace(component, skipped=(strays,)) for component in components]


def _from_speeds(
    speed: FloatArray, degrees: FloatArray, vectors: VectorOptions, log: Feedback
) -> tuple[FloatArray, FloatArray]:
    if (speed < 0).any():
        raise InputError(
            advised(
                f"'{vectors.speed_field}' has {counted(int((speed < 0).sum()), 'value')} below 0, "
                "which no speed is.",
                if_unset("MISSING_VALUE", "give it as MISSING_VALUE") or "empty those cells",
                when="If that is a code",
            )
        )
    degrees = np.where(speed == 0, 0, degrees)
    if odd := np.count_nonzero(np.abs(degrees) > 360):
        log.warn(
            f"'{vectors.direction_field}' has {counted(int(odd), 'value')} beyond 360°, such as "
            "a code for a variable wind. They count as empty."
        )
        degrees[np.abs(degrees) > 360] = np.nan
    known = degrees[np.isfinite(degrees)]
    if len(known) >= 10 and np.abs(known).max() <= 2 * np.pi and np.any(known % 1):
        log.warn(
            f"'{vectors.direction_field}' was read as degrees, but looks like radians. Check it."
        )
    return components(speed, degrees, vectors.sign)
