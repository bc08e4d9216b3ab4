"""Reads points as indicators: a column of 0 and 1 for each threshold or class."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...estimation.adjusting import likely_values
from ...estimation.observations import Observations, observe
from ...feedback import SILENT, CancelOnlyFeedback, Feedback, counted
from ...gis.tables.non_detects import detection_limit, exceeded_limit
from ...gis.vectors.points import Points, read_points
from ...probabilities.events import Classes, Events, Thresholds
from ..pipeline.depth import DepthOptions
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
from .events import classes_of, settle_thresholds, warn_of_straddled

# Whole numbers with no more distinct values than this are taken for classes.
_FEW_VALUES = 12
# A censored value's chance to lie above a threshold is counted among this many likely values.
_LIKELY_VALUES = 200


@dataclass(frozen=True)
class EventChoice:
    """What the options and a saved model say of the events. The values decide the rest."""

    thresholds: Thresholds | None
    categorical: bool
    saved_classes: bool  # whether the saved model is one of classes

    def events(
        self,
        values: FloatArray,
        bounds: FloatArray | None,
        labels: list[str],
        variable: str,
        log: Feedback,
    ) -> Events:
        """Return the events for these values. `labels` name the codes of a field of text."""
        distinct = np.unique(values)
        few = len(distinct) <= _FEW_VALUES and (distinct == distinct.round()).all()
        asked_for = self.categorical or self.saved_classes
        if self.thresholds or not (asked_for or labels or few):
            return settle_thresholds(self.thresholds, values, bounds, log)
        classes = classes_of(distinct, variable)
        if labels:
            return Classes(classes.codes, tuple(labels[int(code) - 1] for code in distinct))
        if not asked_for:
            log.warn(
                f"'{variable}' holds {counted(len(distinct), 'whole number')}, which were taken "
                "for classes. If they are measurements, give THRESHOLDS."
            )
        return classes


def load_indicators(
    options: PointOptions, depth: DepthOptions, choice: EventChoice, log: Feedback
) -> tuple[PointData, Events]:
    """Return point data with an indicator column for each event. Duplicates are averaged."""
    points, values, labels = _read(options, depth, choice, log)
    if depth.used:
        deep = depth.rows_with_depth(points, log)
        points, values = points.take(deep), values[deep]
    near = slice(None) if options.keep_outliers else not_stray(points, options, log)
    # The codes of a text field would mean nothing to the user.
    strays = skipped_strays(points, np.full(len(values), np.nan) if labels else values, near)
    points, values = points.take(near), values[near]
    depths = points.values(depth.depth_field) if depth.used else None

    # With row numbers as ids, the point data show which rows were kept.
    numbered = dataclasses.replace(points, ids=np.arange(len(values)))
    plain = dataclasses.replace(options, error_field=None)
    point_data = point_data_of(
        numbered, values, plain, log, depths=depths, skip_strays=False, check_kind=False
    )
    rows, variable = point_data.ids, point_data.variable
    values, bounds = with_non_detects(
        values, points.bounds.get(variable), options.non_detects, variable, SILENT
    )
    values, bounds = values[rows], None if bounds is None else bounds[rows]

    events = choice.events(values, bounds, labels, variable, log)
    errors = None
    if options.error_field and isinstance(events, Classes):
        log.warn("ERROR_FIELD was not used: a class has no standard deviation.")
    elif options.error_field:
        deviations = points.numbers[options.error_field][rows]
        errors = np.sqrt(error_variances(deviations, options.error_field, log))

    # Coincident points are merged again, now as indicators and not as values.
    coords = point_data.space.place(point_data.xy, points.crs)
    if depths is not None:
        coords = np.insert(coords, 2, depths[rows], axis=1)
    indicators, frame = events.indicators(values, errors), point_data.observations.frame
    if bounds is not None and isinstance(events, Thresholds):
        observations = _censored(coords, indicators, bounds, events, point_data.observations, log)
    else:
        observations = observe(coords, indicators, frame, CancelOnlyFeedback(log))
    point_data = dataclasses.replace(
        point_data, observations=observations, ids=points.ids[rows], skipped=(strays,)
    )
    return point_data, events


def _censored(
    coords: FloatArray,
    indicators: FloatArray,
    bounds: FloatArray,
    thresholds: Thresholds,
    measured: Observations,
    log: Feedback,
) -> Observations:
    """Merge the indicators of values of which some are censored. `measured` has the values.

    Where a threshold lies inside a value's interval, the indicator is the chance that the value
    lies above it. To leave the value out would be biased: if all values above 20 are written as
    >20, none that is left lies above 25.
    """
    censored, straddled = ~np.isnan(bounds[:, 0]), thresholds.straddled(bounds)
    indicators[censored] = bounds[censored, :1] >= thresholds.levels
    # At a place with several values, those that tell the side of a threshold count alone.
    columns = np.hstack([indicators, ~straddled])
    merged = observe(coords, columns, measured.frame, CancelOnlyFeedback(log))
    above, telling = np.hsplit(merged.samples.values, 2)
    known = telling > 0
    above = above / np.where(known, telling, 1)
    # Without a model of the values, the chance is the share of the other places that lie above,
    # with half a place added to each side.
    overall = (above.sum(axis=0) + 0.5) / (known.sum(axis=0) + 1)
    chances = np.tile(overall, (len(merged), 1))
    if straddled.any():
        likely = likely_values(measured, CancelOnlyFeedback(log), _LIKELY_VALUES)
        if likely is not None:
            chances[measured.censored] = thresholds.chances(likely)
        warn_of_straddled(thresholds, bounds, log)
    values = np.where(known, above, chances)
    return merged.replace(samples=merged.samples.replace(values=values))


def _read(
    options: PointOptions, depth: DepthOptions, choice: EventChoice, log: Feedback
) -> tuple[Points, FloatArray, list[str]]:
    """Return the points and their values. A text field gives codes from 1, and their labels."""
    source, field = point_source(options), options.field
    columns = depth.columns(point_columns(options))
    if field and not choice.thresholds:
        others = tuple(
            name for name in columns.numbers if name != field or name == depth.depth_field
        )
        as_text = dataclasses.replace(columns, numbers=others, texts=(field,))
        points = read_points(source, as_text, CancelOnlyFeedback(log))
        stripped = np.char.strip(points.texts[field].astype(str))
        texts, text_of_row = np.unique(stripped, return_inverse=True)
        counts, filled = np.bincount(text_of_row), texts != ""
        words = np.array([_is_word(text, choice.categorical) for text in texts.tolist()])
        # A stray word among numbers is a missing measurement, unless classes were asked for.
        stray_words = 0 if choice.categorical else counts[filled & ~words].sum()
        if counts[words].sum() > stray_words:
            codes = np.where(filled, np.cumsum(filled), np.nan)[text_of_row]
            return read_points(source, as_text, log), codes, texts[filled].tolist()
    points = read_points(source, columns, log)
    return points, points.values(field), []


def _is_word(text: str, categorical: bool) -> bool:
    """Tell a word from a number or a missing value. Among classes, "<0.5" is a word too."""
    try:
        float(text.replace(",", "").replace(" ", "") or 0)
    except ValueError:
        censored = detection_limit(text) is not None or exceeded_limit(text) is not None
        return text not in ("NA", "NULL") and (categorical or not censored)
    return False
