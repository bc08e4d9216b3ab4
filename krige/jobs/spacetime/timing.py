"""Time as a coordinate: of the records, of the map's bands, and of the targets."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray, evenly
from ...errors import InputError
from ...feedback import Feedback, counted
from ...gis.library import ogr
from ...gis.space import choose_space
from ...gis.vectors.features import Column
from ...gis.vectors.points import read_points
from ...gis.vectors.records import value_text
from ...gis.vectors.targets import TargetLayer
from ...spacetime.covariance import TIME
from ..base.options import Kind, option
from ..pipeline.options import PointOptions
from ..pipeline.output_writer import MapLevel, OutputWriter
from ..pipeline.point_data import PointData, point_columns, point_data_of, point_source, usable_rows
from .time_axis import TimeAxis, read_times

_DEFAULT_MAPS = 12
_MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class TimeOptions:
    """The records' time field, and the times to estimate at."""

    time_field: str = option(
        Kind.FIELD,
        "Time field",
        "A date, a date and time, or a plain number such as the year. Targets take their time "
        "from a field of the same name.",
        required=True,
    )
    times: str | None = option(
        Kind.TEXT,
        "Times to map",
        "Such as: 2005-03-01, 2005-03-02 12:00. '2005-03-01 to 2005-03-31' is every recorded time "
        "between, and '… by 7' every seventh day. Targets without a time get a row for each. "
        f"Left blank: the recorded times, or {_DEFAULT_MAPS} of them, evenly spread.",
    )


def load_records(options: PointOptions, field: str, log: Feedback) -> tuple[PointData, TimeAxis]:
    """Read the points that have a value and a time."""
    columns = dataclasses.replace(point_columns(options), texts=(field,))
    points = read_points(point_source(options), columns, log)
    time_axis, times = read_times(points.texts[field], field, log)
    timed = usable_rows(np.isfinite(times), f"have no time in '{field}'", log)
    points, times = points.take(timed), times[timed]
    space = choose_space(points.xy, points.crs, options.distance)
    # Merging takes one tolerance for all axes, so they must be alike in size. Scaling by a power
    # of two can be undone without rounding.
    extent = np.nan_to_num(np.ptp(space.place(points.xy[evenly(len(times), 1000)], points.crs), 0))
    scale = 2.0 ** round(math.log2((extent.max() or 1) / (np.ptp(times) or 1)))
    values = points.values(options.field)
    point_data = point_data_of(points, values, options, log, space, times * scale)
    coords = point_data.observations.samples.coords
    coords[:, TIME] /= scale
    first, last = (time_axis.label(float(end(coords[:, TIME]))) for end in (np.min, np.max))
    log.info(
        f"Read {counted(len(coords), 'record')} of '{point_data.variable}', {first} to {last}."
    )
    log.info(f"Distances are {space}, and time counts in {time_axis.unit}s.")
    return point_data, time_axis


def with_times(
    writer: OutputWriter, options: TimeOptions, time_axis: TimeAxis, log: Feedback
) -> OutputWriter:
    """Return the writer with a time for each target, and with the times of the map."""
    recorded = np.unique(writer.point_data.observations.samples.coords[:, TIME])
    times = time_axis.listed(options.times or "", recorded, log)
    requested: list[list[float] | FloatArray] = [times if writer.output_grid else []]
    if writer.targets:
        targets = _timed(writer.targets, options.time_field, time_axis, times, log)
        writer = dataclasses.replace(writer, targets=targets)
        if targets.covariates is not None:
            requested.append(targets.covariates[:, 0])
    all_times = np.concatenate(requested)
    if beyond := int(((all_times < recorded[0]) | (all_times > recorded[-1])).sum()):
        log.warn(
            f"Outside the records' span: {counted(beyond, 'time')} of those asked for. Estimates "
            "there fade toward the mean of the nearest records, or toward the trend."
        )
    if not times and writer.output_grid:
        times = recorded[
            np.unique(np.linspace(0, len(recorded) - 1, _DEFAULT_MAPS).round()).astype(int)
        ].tolist()
        if len(times) < len(recorded):
            log.warn(
                f"No TIMES were given: {len(times)} of {len(recorded):,} recorded ones are mapped."
            )
    labels = map(time_axis.label, times)
    levels = tuple(MapLevel(time, label, {"TIME": label}) for time, label in zip(times, labels))
    return dataclasses.replace(writer, levels=levels)


def _timed(
    layer: TargetLayer, field: str, time_axis: TimeAxis, times: list[float], log: Feedback
) -> TargetLayer:
    """Return the targets with their own times, or repeated for each of `times`."""
    for column in layer.features.columns:
        if column.name.strip().lower() == field.strip().lower():
            texts = np.array([value_text(value).strip() for value in column.values])
            found = time_axis.read(texts, f"the targets' '{column.name}'", log)
            if np.isfinite(found).any():
                return dataclasses.replace(layer, covariates=found[:, None])
    if not times:
        raise InputError(f"The targets have no times in a field '{field}'. Add it, or give TIMES.")
    count, each = len(layer.features), len(times)
    if count * each > _MAX_ROWS:
        raise InputError(
            f"{count:,} targets at {each:,} TIMES make over {_MAX_ROWS:,} rows. Give fewer."
        )
    log.info(f"The targets have no '{field}', so each gets a row for every one of TIMES.")
    features, rows = layer.features, np.repeat(np.arange(count), each).tolist()
    columns = [
        dataclasses.replace(c, values=[c.values[row] for row in rows], key=c.key and each == 1)
        for c in features.columns
    ]
    geometries = [(features.geometries or [])[row] for row in rows]
    features = dataclasses.replace(features, columns=tuple(columns), geometries=geometries, ids=())
    row_times = np.tile(times, count)
    features = features.with_columns({field: row_times}, log)
    if time_axis.dated:
        labels = [time_axis.label(time) for time in times]
        kind = ogr.OFTDateTime if "T" in "".join(labels) else ogr.OFTDate
        dates = Column(features.columns[-1].name, labels * count, kind)
        features = dataclasses.replace(features, columns=(*features.columns[:-1], dates))
    polygons = {new: layer.polygons[row] for new, row in enumerate(rows) if row in layer.polygons}
    return TargetLayer(features, layer.xy[rows], polygons, row_times[:, None])
