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
    values: FloatArray, bounds: FloatArray | None, treatment: str, variable: str, feedback: Feedback
) -> tuple[FloatArray, FloatArray | None]:
    """Return the values with a number for each censored one, and the bounds if they are to count.

    That number is half the limit for <0.5, and the limit for >20. `bounds` are as in `Points`.
    """
    if bounds is None:
        return values, None
    bounds = bounds.copy()
    below, above = np.isneginf(bounds[:, 0]), np.isfinite(bounds[:, 0])
    of_all = f"of {len(values):,} values in '{variable}'"
    non_detects = f"{below.sum():,} {of_all} are non-detects"
    exceeding = f"{above.sum():,} {of_all} are only known to lie above a limit"
    if treatment == "skipped":
        if below.any():
            feedback.warn(f"{non_detects}. Without them the map is too high: see NON_DETECTS.")
        if above.any():
            feedback.warn(f"{exceeding}. Without them the map is too low: see NON_DETECTS.")
        return values, None
    censored = treatment == "censored"
    unknown, assumed = below & np.isinf(bounds[:, 1]), ""
    if unknown.any():
        limit, source = _assumed_limit(values, bounds[below & ~unknown, 1])
        if limit == np.inf:
            feedback.warn(f"{non_detects}, with no limit. Write them as '<0.5', with their limit.")
            bounds[unknown], below[unknown] = np.nan, False
        else:
            bounds[unknown, 1] = limit
            assumed = f" {unknown.sum():,} of them state no limit: {limit:g} was assumed, {source}."
    if below.any():
        how = "censored: anywhere below their limit" if censored else "half their limit"
        feedback.warn(f"{non_detects}, and were taken as {how}.{assumed} NON_DETECTS sets this.")
    if above.any():
        how = "censored: anywhere above it" if censored else "that limit, so the map is too low"
        feedback.warn(f"{exceeding}, and were taken as {how}. NON_DETECTS sets this.")
    if censored and above.sum() > np.isfinite(values).sum():
        feedback.warn(
            f"More values in '{variable}' lie above a limit than were measured, so how far above "
            "it they lie is a guess. Only the probability of exceeding that limit is well known."
        )
    values = np.select([below, above], [bounds[:, 1] / 2, bounds[:, 0]], values)
    return values, bounds if censored and (below | above).any() else None


def _assumed_limit(values: FloatArray, stated: FloatArray) -> tuple[float, str]:
    """Return the limit for non-detects that state none, and its source. It may be infinite."""
    if not len(stated):
        return float(np.min(values, initial=np.inf, where=values > 0)), "the lowest value detected"
    limits, times = np.unique(stated, return_counts=True)
    return limits[times.argmax()], "the commonest limit of the others"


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
