"""Chooses the thresholds or classes of a run, and reads points as their indicators."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...estimation.observations import observe
from ...feedback import SILENT, CancelOnlyFeedback, Feedback, counted
from ...gis.tables.non_detects import detection_limit
from ...gis.vectors.points import Points, read_points
from ...probabilities.events import MAX_EVENTS, Classes, Events, Thresholds, shortest
from ..base.options import Kind, listed_numbers, option
from ..pipeline.odd_rows import not_stray, with_non_detects
from ..pipeline.options import PointOptions
from ..pipeline.point_data import (
    PointData,
    error_variances,
    point_columns,
    point_data_of,
    point_source,
)
from ..pipeline.skipped_points import skipped_strays

# Whole numbers with no more distinct values than this are taken for classes.
_FEW_VALUES = 12


def thresholds_option(blank: str) -> Any:
    """Declare THRESHOLDS, with a sentence on what happens if it is left blank."""
    return option(
        Kind.TEXT,
        "Thresholds (value units, with commas between)",
        "Numbers in the field's units, with commas between, such as: 200, 500. A band for each, "
        f"from the lowest up, holds the probability of a value above it. {blank}",
    )


def given_thresholds(text: str | None, log: Feedback) -> Thresholds | None:
    """Read THRESHOLDS, sorted and without repeats; None if it is blank."""
    numbers = listed_numbers(text, "THRESHOLDS")
    levels = sorted(set(numbers))
    if len(levels) > MAX_EVENTS:
        raise InputError(f"There are {len(levels):,} THRESHOLDS. Give at most {MAX_EVENTS}.")
    if levels != numbers:
        log.warn(f"The THRESHOLDS were put in rising order, each once: {_listed(levels)}.")
    return Thresholds(tuple(levels)) if levels else None


def settle_thresholds(given: Thresholds | None, values: FloatArray, log: Feedback) -> Thresholds:
    """Return the thresholds or else the quartiles, and warn of any outside the values' range."""
    low, high = values.min(), values.max()
    if given is None:
        digits = 2 - int(
            np.floor(np.log10(np.ptp(np.percentile(values, [5, 95])) or high - low or 1))
        )
        quartiles = np.round(np.percentile(values, [25, 50, 75]), digits)
        given = Thresholds(tuple(np.unique(quartiles).tolist()))
        log.warn(f"No THRESHOLDS were given: the quartiles were taken, {_listed(given.levels)}.")
    if beyond := [level for level in given.levels if not low <= level < high]:
        log.warn(
            f"The values run from {low:.6g} to {high:.6g}, all on one side of {_listed(beyond)}, "
            "so the probability there is 0 or 1 everywhere. Check the THRESHOLDS' unit."
        )
    return given


def classes_of(codes: FloatArray, variable: str) -> Classes:
    """Return the classes with these distinct codes."""
    if len(codes) > MAX_EVENTS:
        raise InputError(
            f"'{variable}' has over {MAX_EVENTS} classes. Merge some or, if it holds "
            "measurements, give THRESHOLDS."
        )
    if np.any(codes.astype(np.float32) != codes) and np.abs(codes).max() > 2**24:
        raise InputError(
            f"The class codes of '{variable}' are too large for a raster. Keep them under "
            f"{2**24:,}."
        )
    return Classes.of(codes)


def load_indicators(
    options: PointOptions, given: Thresholds | None, categorical: bool, log: Feedback
) -> tuple[PointData, Events]:
    """Return point data with an indicator column for each event. Duplicates are averaged."""
    points, values, labels = _read(options, given is not None, categorical, log)
    near = slice(None) if options.keep_outliers else not_stray(points, options.input, log)
    # The codes of a text field would mean nothing to the user.
    strays = skipped_strays(points, np.full(len(values), np.nan) if labels else values, near)
    points, values = points.take(near), values[near]
    # With row numbers as ids, the point data show which rows were kept.
    numbered = dataclasses.replace(points, ids=np.arange(len(values)))
    # An indicator only asks on which side of a threshold a value lies.
    non_detects = options.non_detects.replace("censored", "half")
    point_data = point_data_of(
        numbered,
        values,
        dataclasses.replace(options, error_field=None, non_detects=non_detects),
        log,
        skip_strays=False,
    )
    values = with_non_detects(
        values, points.below.get(point_data.variable), options.non_detects, "", SILENT
    )[0]
    rows, values = point_data.ids, values[point_data.ids]
    distinct = np.unique(values)
    few = len(distinct) <= _FEW_VALUES and (distinct == distinct.round()).all()
    events: Events
    if given is None and (categorical or labels or few):
        events = classes_of(distinct, point_data.variable)
        if labels:
            events = Classes(events.codes, tuple(labels[int(code) - 1] for code in distinct))
        elif not categorical:
            log.warn(
                f"'{point_data.variable}' holds {counted(len(distinct), 'whole number')}, which "
                "were taken for classes. If they are measurements, give THRESHOLDS."
            )
    else:
        events = settle_thresholds(given, values, log)
    errors = None
    if options.error_field and isinstance(events, Classes):
        log.warn("ERROR_FIELD was not used: a class has no standard deviation.")
    elif options.error_field:
        deviations = points.numbers[options.error_field][rows]
        errors = np.sqrt(error_variances(deviations, options.error_field, log))
    coords, frame = point_data.space.place(point_data.xy, points.crs), point_data.observations.frame
    observations = observe(
        coords, events.indicators(values, errors), frame, CancelOnlyFeedback(log)
    )
    point_data = dataclasses.replace(
        point_data, observations=observations, ids=points.ids[rows], skipped=(strays,)
    )
    return point_data, events


def _read(
    options: PointOptions, numeric: bool, categorical: bool, log: Feedback
) -> tuple[Points, FloatArray, list[str]]:
    """Return the points and their values. A text field gives codes from 1, and their labels."""
    source, columns, field = point_source(options), point_columns(options), options.field
    if field and not numeric:
        others = tuple(name for name in columns.numbers if name != field)
        as_text = dataclasses.replace(columns, numbers=others, texts=(field,))
        points = read_points(source, as_text, CancelOnlyFeedback(log))
        texts, which = np.unique(
            np.char.strip(points.texts[field].astype(str)), return_inverse=True
        )
        counts = np.bincount(which)
        words = np.array(
            [_is_word(t) and (categorical or detection_limit(t) is None) for t in texts.tolist()]
        )
        filled = texts != ""
        # A stray word among numbers is a missing measurement, unless classes were asked for.
        if counts[words].sum() > (0 if categorical else counts[filled & ~words].sum()):
            codes = np.where(filled, np.cumsum(filled), np.nan)[which]
            return read_points(source, as_text, log), codes, texts[filled].tolist()
    points = read_points(source, columns, log)
    return points, points.values(field), []


def _is_word(text: str) -> bool:
    try:
        float(text.replace(",", "").replace(" ", "") or 0)
    except ValueError:
        return text not in ("NA", "NULL")
    return False


def _listed(levels: Any) -> str:
    return ", ".join(map(shortest, levels))
