"""Reads a layer as observations, in the space where distances are measured."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...arrays import Array, BoolArray, FloatArray, IntArray
from ...barriers.geometry import Barriers
from ...errors import InputError
from ...estimation.adjusting import with_expected_non_detects
from ...estimation.copies import without_copies
from ...estimation.observations import Observations, observe
from ...estimation.pooling import Pooling
from ...feedback import CancelOnlyFeedback, Feedback, counted
from ...gis.raster import open_raster
from ...gis.raster_points import raster_points
from ...gis.sampling import Layers
from ...gis.sources import RasterSource, VectorSource
from ...gis.space import Space, choose_space
from ...gis.vectors.features import Features
from ...gis.vectors.naming import named
from ...gis.vectors.points import Columns, Points, read_points
from .odd_rows import not_stray, with_non_detects
from .odd_values import warn_unless_quantity
from .options import PointOptions
from .pooled_rows import find_pooling, warn_of_pooling
from .skipped_points import SkippedPoints, skipped_strays

_Source = TypeVar("_Source", VectorSource, RasterSource)


@dataclass(frozen=True)
class PointData:
    """The observations of one variable, with their source coordinates, ids and names."""

    observations: Observations
    space: Space
    xy: FloatArray  # of the input's usable rows, in its CRS; `observations.rows` index these
    ids: IntArray
    variable: str
    layer: str
    keep_outliers: bool = False
    source: VectorSource | RasterSource | None = None
    unit: str | None = None  # of the values
    barriers: Barriers | None = None
    shore: FloatArray | None = None  # corners of the lake or bay around the points, in their CRS
    pooling: Pooling | None = None  # the column that tells pooled depths, times or surveys apart
    cautions: tuple[str, ...] = ()  # sentences on why no map of these values is good
    skipped: tuple[SkippedPoints, ...] = ()

    @property
    def label(self) -> str:
        """The variable with its unit, for titles and axes."""
        return f"{self.variable} ({self.unit})" if self.unit else self.variable

    def names(self, chosen: IntArray) -> list[str]:
        """Return what a message calls each of a few observations."""
        return named(self.source, self.ids[self.observations.rows[chosen]], [self.variable])

    @property
    def crs(self) -> str | None:
        return self.space.crs

    @property
    def places(self) -> FloatArray:
        """The observations' coordinates in the input's CRS."""
        return self.xy[self.observations.rows]

    def features(self, chosen: IntArray | None = None, **columns: Array) -> Features:
        """Return all or the `chosen` observations as a layer, in the input's order.

        Each has its feature's `id`, its `value`, and the `columns`, which are in `chosen`'s order.
        """
        observations = self.observations if chosen is None else self.observations.take(chosen)
        rows, order = observations.rows, np.argsort(observations.rows)
        columns = {"id": self.ids[rows], "value": observations.samples.values, **columns}
        points = Features.points(self.xy[rows[order]], self.crs)
        return points.with_columns({name: values[order] for name, values in columns.items()})


def in_given_crs(source: _Source, options: PointOptions) -> _Source:
    """Return a source with SOURCE_CRS, if there is one, in place of its own."""
    return dataclasses.replace(source, crs=options.source_crs or source.crs)


def point_source(options: PointOptions) -> VectorSource:
    """Return the input layer, with SOURCE_CRS applied."""
    return in_given_crs(options.input, options)


def point_columns(options: PointOptions) -> Columns:
    """Return the columns that the options name."""
    if options.use_z == bool(options.field):
        both = "Both FIELD and USE_Z are given" if options.use_z else "FIELD is missing"
        raise InputError(f"{both}: choose the field to krige, or else take the points' Z.")
    numbers = tuple(name for name in (options.field, options.error_field) if name)
    return Columns(
        numbers,
        (),
        options.use_z,
        options.x_field,
        options.y_field,
        options.decimal_mark,
        (options.field,) if options.field else (),
        options.missing_value,
    )


def load_point_data(
    options: PointOptions, feedback: Feedback, space: Space | None = None
) -> PointData:
    """Read the points that have a value, in a space that suits them unless one is given."""
    points = read_points(point_source(options), point_columns(options), feedback)
    values = points.values(options.field)
    return point_data_of(points, values, options, feedback, space)


def raster_point_data(
    source: RasterSource, band: int, options: PointOptions, feedback: Feedback
) -> PointData:
    """Read a raster's cells as points, or a sample of them."""
    with open_raster(in_given_crs(source, options), band) as raster:
        points = raster_points(raster, feedback)
        variable = raster.description or f"band {band}"
    renamed = dataclasses.replace(options, field=variable, error_field=None)
    values = points.values(None)
    return point_data_of(points, values, renamed, feedback, skip_strays=False, check_kind=False)


def point_data_of(
    points: Points,
    values: FloatArray,
    options: PointOptions,
    feedback: Feedback,
    space: Space | None = None,
    depths: FloatArray | None = None,
    skip_strays: bool = True,
    check_kind: bool = True,
) -> PointData:
    """Return the point data of one variable. Points whose value is NaN are skipped.

    `check_kind` asks for a warning if the values are directions or class codes.
    """
    variable, layer = options.field or "Z", options.input.name
    values, bounds = with_non_detects(
        values, points.bounds.get(variable), options.non_detects, variable, feedback
    )
    if len(values) and np.isnan(values).all():
        raise InputError(
            f"All {counted(len(values), 'point')} have no value in '{variable}'. Choose a field of "
            "numbers or, if this one names classes, use indicator kriging."
        )
    usable = usable_rows(np.isfinite(values), f"have no value in '{variable}'", feedback)
    points = points.take(usable)
    near: BoolArray | slice = slice(None)
    if skip_strays and not options.keep_outliers:
        near = not_stray(points, options, feedback)
    skipped = [skipped_strays(points, values[usable], near)]
    points, values = points.take(near), values[usable][near]
    bounds, depths = (None if a is None else a[usable][near] for a in (bounds, depths))
    noise = None
    if options.error_field:
        noise = error_variances(points.numbers[options.error_field], options.error_field, feedback)
    xy = points.xy
    if space is None:
        space = choose_space(xy, points.crs, options.distance)
        space = space if depths is None else space.without_curvature()
        feedback.info(f"Read {counted(len(xy), 'point')} of '{variable}' from '{layer}'.")
        feedback.info(f"Distances are {space}.")
    coords = space.place(xy, points.crs, feedback)
    placed = usable_rows(
        np.isfinite(coords[:, 0]), "lie outside what their CRS covers", feedback, "Check that CRS"
    )
    frame = space.kriging_frame()
    if depths is not None:
        coords = np.insert(coords, 2, depths, axis=1)
        frame = dataclasses.replace(frame, axes=frame.axes + 1, vertical=True)
    noise, bounds = (None if a is None else a[placed] for a in (noise, bounds))
    observations = observe(coords[placed], values[placed], frame, feedback, noise, bounds)
    cautions: tuple[str, ...] = ()
    if check_kind:
        cautions = warn_unless_quantity(observations, values[placed], variable, feedback)
    pooling = None
    if depths is None and not cautions and isinstance(options.input, VectorSource):
        places = observations.rows
        pooling = find_pooling(points.take(placed), values[placed], places, options, feedback)
        cautions = (warn_of_pooling(pooling, options, feedback),) if pooling else ()
    if skip_strays and not options.keep_outliers:
        rows = observations.rows
        observations = without_copies(observations, feedback)
        if len(observations) < len(rows):
            copies = np.arange(len(values))[placed][np.setdiff1d(rows, observations.rows)]
            reason = "right beside a point with the same value"
            skipped.append(SkippedPoints(xy[copies], points.ids[copies], values[copies], reason))
    observations = with_expected_non_detects(observations, CancelOnlyFeedback(feedback))
    return PointData(
        observations,
        space,
        xy[placed],
        points.ids[placed],
        variable,
        layer,
        keep_outliers=options.keep_outliers,
        source=options.input,
        unit=options.unit,
        pooling=pooling,
        cautions=cautions,
        skipped=tuple(skipped),
    )


def with_covariates(point_data: PointData, layers: Layers, feedback: Feedback) -> PointData:
    """Sample the rasters at the points, and skip the points where one has no value."""
    if not layers.rasters:
        return point_data
    covariates = layers.at(point_data.places, point_data.crs, feedback)
    observations = point_data.observations.replace(covariates=covariates)
    for column, raster in enumerate(layers.rasters):
        covered = np.isfinite(observations.covariates[:, column])
        reason = f"lie outside '{raster.name}' or on its nodata"
        observations = observations.take(
            usable_rows(covered, reason, feedback, "Check the CRS of both")
        )
    return dataclasses.replace(point_data, observations=observations)


def usable_rows(
    keep: BoolArray, reason: str, feedback: Feedback, remedy: str = "Check the field"
) -> BoolArray | slice:
    """Return an index of the rows to keep. Warn of skipped points, and fail if none is left."""
    if keep.all():
        return slice(None)
    if not keep.any():
        raise InputError(f"All {counted(len(keep), 'point')} {reason}. {remedy}.")
    feedback.warn(f"{np.count_nonzero(~keep):,} of {len(keep):,} points {reason} and were skipped.")
    return keep


def error_variances(deviations: FloatArray, field: str, feedback: Feedback) -> FloatArray:
    """Square the measurement errors. Missing ones are replaced by the median."""
    if (deviations < 0).any():
        raise InputError(
            f"{np.count_nonzero(deviations < 0):,} values of '{field}' are negative. ERROR_FIELD "
            "takes standard deviations: correct them, or leave them empty."
        )
    missing = np.isnan(deviations)
    if missing.all():
        raise InputError(f"'{field}' holds no numbers. Choose another ERROR_FIELD, or none.")
    median = np.median(deviations[~missing])
    if missing.any():
        feedback.warn(
            f"{np.count_nonzero(missing):,} of {len(missing):,} points have no error in "
            f"'{field}', and were given the median, {median:.4g}."
        )
    return np.where(missing, median, deviations) ** 2
