"""Deals with rows that are no plain measurements: non-detects and strays."""

from __future__ import annotations

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...estimation.odd_points import strays
from ...feedback import Feedback, counted
from ...gis.crs import facts
from ...gis.vectors.naming import named
from ...gis.vectors.points import Columns, Points
from .options import PointOptions

# A message names at most this many points.
_LISTED = 5


def with_non_detects(
    values: FloatArray, below: FloatArray | None, treatment: str, variable: str, feedback: Feedback
) -> tuple[FloatArray, FloatArray | None]:
    """Return the values with half of each limit, and the limits if they count as censored.

    `below` is NaN for any other value, and infinite where no limit was given.
    """
    if below is None or np.isnan(below).all():
        return values, None
    found, unknown = ~np.isnan(below), np.isinf(below)
    counts = f"{found.sum():,} of {len(values):,} values in '{variable}' are non-detects"
    if treatment == "skipped":
        feedback.warn(f"{counts}. Without them the map is too high: see NON_DETECTS.")
        return values, None
    assumed = ""
    if unknown.any():
        stated, times = np.unique(below[found & ~unknown], return_counts=True)
        lowest = np.min(values, initial=np.inf, where=values > 0)
        limit = stated[times.argmax()] if len(stated) else lowest
        source = "the commonest limit of the others" if len(stated) else "the lowest value detected"
        if limit == np.inf:
            feedback.warn(f"{counts}, with no limit. Write them as '<0.5', with their limit.")
            return values, None
        below = np.where(unknown, limit, below)
        assumed = f" {unknown.sum():,} of them state no limit: {limit:g} was assumed, {source}."
    how = "censored: anywhere below their limit" if treatment == "censored" else "half their limit"
    feedback.warn(f"{counts}, and were taken as {how}.{assumed} NON_DETECTS sets this.")
    return np.where(found, below / 2, values), below if treatment == "censored" else None


def not_stray(points: Points, options: PointOptions, feedback: Feedback) -> BoolArray | slice:
    """Return an index of the points without those far from all others, which are named.

    A point is no stray where the run asks for estimates.
    """
    xy = points.xy
    if points.crs and facts(points.crs).geographic:  # the points may span the antimeridian
        turn, middle = facts(points.crs).full_turn, np.sort(xy[:: 1 + len(xy) // 1000, 0])
        east = (xy[:, 0] - middle[len(middle) // 2] + turn / 2) % turn - turn / 2
        xy = np.column_stack([east * np.cos(xy[:, 1] / turn * 2 * np.pi), xy[:, 1]])
    far = strays(xy, written=points.xy)
    if far.any():
        columns = Columns(x=options.x_field, y=options.y_field, decimal=options.decimal_mark)
        survey = points.xy[~far]
        far[far] = ~options.purpose.reaches(points.xy[far], survey, points.crs, columns, feedback)
    if not far.any():
        return slice(None)
    names = named(options.input, points.ids[far][:_LISTED], list(points.numbers))
    listed = [f"{name} at {x:.10g}, {y:.10g}" for name, (x, y) in zip(names, points.xy[far])]
    if far.sum() > _LISTED:
        listed.append("…")
    feedback.warn(
        f"Skipped as lying far from all other points, perhaps by a mistyped coordinate: "
        f"{counted(int(far.sum()), 'point')} ({'; '.join(listed)}). Correct the coordinates or, if "
        "they are right, set KEEP_OUTLIERS."
    )
    return ~far
