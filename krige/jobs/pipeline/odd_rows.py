"""Deals with rows that are no plain measurements: non-detects, strays, and repeats over time."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...estimation.odd_points import strays
from ...feedback import CancelOnlyFeedback, Feedback, counted
from ...gis.crs import facts
from ...gis.library import ogr
from ...gis.sources import RasterSource, VectorSource
from ...gis.tables.dates import is_time_name, iso_readings
from ...gis.vectors.layers import POINTS, open_layer
from ...gis.vectors.naming import named
from ...gis.vectors.points import Points
from ...gis.vectors.records import shortened, value_text

# A column of dates is sought in this many rows.
_ROWS_FOR_DATES = 20_000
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


def not_stray(points: Points, source: VectorSource, feedback: Feedback) -> BoolArray | slice:
    """Return an index of the points without those far from all others, which are named."""
    xy = points.xy
    if points.crs and facts(points.crs).geographic:  # the points may span the antimeridian
        turn, middle = facts(points.crs).full_turn, np.sort(xy[:: 1 + len(xy) // 1000, 0])
        east = (xy[:, 0] - middle[len(middle) // 2] + turn / 2) % turn - turn / 2
        xy = np.column_stack([east * np.cos(xy[:, 1] / turn * 2 * np.pi), xy[:, 1]])
    far = strays(xy)
    if not far.any():
        return slice(None)
    names = named(source, points.ids[far][:_LISTED], list(points.numbers))
    listed = [f"{name} at {x:.10g}, {y:.10g}" for name, (x, y) in zip(names, points.xy[far])]
    if far.sum() > _LISTED:
        listed.append("…")
    feedback.warn(
        f"Skipped as lying far from all other points, perhaps by a mistyped coordinate: "
        f"{counted(int(far.sum()), 'point')} ({'; '.join(listed)}). Correct the coordinates or, if "
        "they are right, set KEEP_OUTLIERS."
    )
    return ~far


def warn_of_dates(source: VectorSource | RasterSource, points: Points, feedback: Feedback) -> None:
    """Name a column of dates, if the points that share a place differ in it."""
    if not isinstance(source, VectorSource):
        return
    first = np.flatnonzero(points.rows < _ROWS_FOR_DATES)
    places = np.unique(points.xy[first], axis=0, return_inverse=True)[1].ravel()
    for name, texts in _date_columns(
        source, list(points.numbers), CancelOnlyFeedback(feedback)
    ).items():
        dated = {
            (place, texts[row])
            for place, row in zip(places.tolist(), points.rows[first].tolist())
            if texts[row]
        }
        if len(dated) > len({place for place, _ in dated}):
            times = len({text for _, text in dated})
            feedback.warn(
                f"The repeated measurements differ in '{shortened(name)}', which has {times:,} "
                "values, so the map shows their mean over time. To map one time, filter the "
                "points or select them. To map each, use space-time kriging with that field."
            )
            return


def _date_columns(
    source: VectorSource, wanted: list[str], feedback: Feedback
) -> dict[str, list[str]]:
    """Return the first rows of the columns that hold times, by their type, content or name."""
    with open_layer(source, feedback, wanted, POINTS) as layer:
        columns: list[list[str]] = [[] for _ in layer.fields]
        batches = layer.batches(range(len(columns)), False, feedback)
        with contextlib.closing(batches):  # type: ignore[type-var]
            for batch in batches:
                for column, cells in zip(columns, batch.fields):
                    is_masked = np.ma.isMaskedArray(cells)
                    column += map(value_text, cells.tolist() if is_masked else cells)
                if not columns or len(columns[0]) >= _ROWS_FOR_DATES:
                    break
        fields = list(zip(layer.fields, columns))
    dates = {
        f.name: c
        for f, c in fields
        if f.type in (ogr.OFTDate, ogr.OFTDateTime) or iso_readings(set(c[:200]))
    }
    return {**dates, **{f.name: c for f, c in fields if is_time_name(f.name)}}
