"""Finds and names the column of a layer that tells pooled depths, times or surveys apart."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array, FloatArray, IntArray, evenly
from ...estimation.pooling import NeighbourPairs, Pooling
from ...feedback import CancelOnlyFeedback, Feedback, number
from ...gis.tables.dates import is_time_name, iso_readings
from ...gis.tables.names import recognised_axes
from ...gis.vectors.layers import POINTS, open_layer
from ...gis.vectors.points import Points
from ...gis.vectors.records import Layer, shortened, value_text
from .options import PointOptions

# Fewer records than this show no groups.
_FEWEST_RECORDS = 12
# About this many records are compared.
_RECORDS = 3000
# At most this many of them are at one place.
_RECORDS_AT_A_PLACE = 60
# Only this many rows are read again, unless the later ones seem to be another survey.
_FIRST_ROWS = 20_000
# To see whether they do, the rows are cut into this many blocks.
_BLOCKS = 20
_DAY = re.compile(r"\d{4}[-/]\d\d[-/]\d\d(?=[T ])")


def find_pooling(
    points: Points, values: FloatArray, places: IntArray, options: PointOptions, feedback: Feedback
) -> Pooling | None:
    """Return the column that best explains why neighbours differ, if its groups are pooled.

    `places` indexes one of the points at each place, in an order that runs through the area.
    """
    if len(values) < _FEWEST_RECORDS:
        return None
    some = _sample(points.xy, places)
    if points.rows[-1] >= _FIRST_ROWS and not _blocks_differ(points.xy, values, some):
        end = int(np.searchsorted(points.rows, points.rows[0] + _FIRST_ROWS))
        some = _sample(points.xy[:end], places[places < end])
    if len(some) < _FEWEST_RECORDS:
        return None
    columns = _other_columns(options, points, points.rows[some], CancelOnlyFeedback(feedback))
    if not columns:
        return None
    neighbours = NeighbourPairs(points.xy[some], values[some])
    found = [
        neighbours.pooling(name, labels, numbers=labels.dtype == float)
        for name, texts in columns.items()
        for labels in _groupings(texts)
    ]
    return max(filter(None, found), key=lambda pooling: pooling.explained, default=None)


def warn_of_pooling(pooling: Pooling, options: PointOptions, feedback: Feedback) -> str:
    """Say what was found and what to do, and return a caution for the verdict."""
    name, offsets = shortened(pooling.column), pooling.offsets
    lowest, *_, highest = sorted(offsets, key=offsets.__getitem__)
    caution = (
        f"The points pool {len(offsets):,} groups of '{name}', which explain "
        f"{min(pooling.explained, 0.99):.0%} of the differences between their neighbouring records."
    )
    remedy = f"To map one group, filter the points by '{name}' or select them."
    if is_time_name(pooling.column) or iso_readings(offsets):
        if pooling.at_stations:
            remedy += " To map each time, use space-time kriging with that TIME_FIELD."
    elif pooling.at_stations and options.purpose.offers_depth and lowest.lstrip("-")[:1].isdigit():
        remedy += " If it is a depth, give it as numbers in DEPTH_FIELD."
    feedback.warn(
        f"{caution} At the same place, '{shortened(highest)}' is about "
        f"{number(offsets[highest] - offsets[lowest])} higher than '{shortened(lowest)}', and the "
        f"result mixes them. {remedy}"
    )
    return caution


def _sample(xy: FloatArray, places: IntArray) -> IntArray:
    """Return the indices of the first records at an even sample of the places, in rising order."""
    at_a_place = min(len(xy) / max(len(places), 1), _RECORDS_AT_A_PLACE)
    chosen = places[evenly(len(places), int(_RECORDS / at_a_place))]
    if len(xy) == len(places) or not len(chosen):
        return np.sort(chosen)
    # As complex numbers, places can be sorted and searched.
    keys = xy[:, 0] + 1j * xy[:, 1]
    wanted = np.sort(keys[chosen])
    place = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
    rows = np.flatnonzero(wanted[place] == keys)
    rows = rows[np.argsort(place[rows], kind="stable")]
    earlier_there = np.arange(len(rows)) - np.searchsorted(place[rows], place[rows])
    return np.sort(rows[earlier_there < _RECORDS_AT_A_PLACE])


def _blocks_differ(xy: FloatArray, values: FloatArray, some: IntArray) -> bool:
    """Tell whether neighbours differ by where in the file they stand, as surveys in a row do."""
    blocks = np.unique(some.astype(np.int64) * _BLOCKS // len(xy), return_inverse=True)[1]
    return bool(blocks.any() and NeighbourPairs(xy[some], values[some]).differ_by(blocks))


def _other_columns(
    options: PointOptions, points: Points, rows: IntArray, feedback: Feedback
) -> dict[str, list[str]]:
    """Return some rows of the columns that the run does not use, as text."""
    used = [*points.numbers, *points.texts]
    with open_layer(options.input, feedback, used, POINTS) as layer:
        taken = {layer.find(name) for name in (*used, options.x_field, options.y_field) if name}
        for axes in recognised_axes(layer.names):
            taken |= {axes.x, axes.y}
        indices = [index for index in range(len(layer.fields)) if index not in taken]
        columns = _read_rows(layer, indices, rows, feedback) if indices else []
        return {layer.names[index]: texts for index, texts in zip(indices, columns)}


def _read_rows(
    layer: Layer, indices: list[int], rows: IntArray, feedback: Feedback
) -> list[list[str]]:
    """Return the text of some columns at `rows`, which are in rising order."""
    columns: list[list[str]] = [[] for _ in indices]
    start = 0
    batches: Any = layer.batches(indices, False, feedback)
    with contextlib.closing(batches):
        for batch in batches:
            end = start + len(batch.ids)
            within = (rows[(rows >= start) & (rows < end)] - start).tolist()
            for column, cells in zip(columns, batch.fields):
                is_array = isinstance(cells, np.ndarray)
                chosen = cells[within].tolist() if is_array else [cells[row] for row in within]
                column += [value_text(cell).strip() for cell in chosen]
            if end > rows[-1]:
                break
            start = end
    return columns


def _groupings(texts: list[str]) -> Iterator[Array]:
    """Yield the labels by which a column may group the records: numbers, texts or days."""
    numbers = np.array([_number(text) for text in texts])
    missing = np.isnan(numbers)
    if not missing.any():
        yield numbers
    # Numbers with gaps are a measurement. Whether one was made is no group.
    elif missing.all():
        yield np.array(texts)
        days = [_DAY.match(text) for text in texts]
        if all(days):
            yield np.array([day[0] for day in days if day])


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan
