"""Reads the variables of cokriging from layers and rasters."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cokriging.coregionalisation import Coregionalisation
from ...cokriging.estimator import Variables
from ...errors import InputError
from ...estimation.adjusting import AS_GIVEN, Treatment
from ...estimation.mean import Mean
from ...estimation.method import adjusted_mean
from ...estimation.transform_fit import fit_transform
from ...estimation.transforms import Transform
from ...feedback import CancelOnlyFeedback, Feedback, counted
from ...fitting.parameters import Scales
from ...gis.crs import transform as reproject
from ...gis.sampling import Layers
from ...gis.vectors.points import read_points
from ...kriging.samples import Samples
from ...recipes.recipe import Recipe
from ..pipeline.depth import VolumeOptions
from ..pipeline.options import PointOptions
from ..pipeline.point_data import (
    PointData,
    point_columns,
    point_source,
    with_covariates,
)
from .options import SecondaryOptions


@dataclass(frozen=True)
class VariableData:
    """Each variable's observations, in the order of the model's matrices."""

    each: tuple[PointData, ...]
    rasters: int  # how many of them, at the end, are rasters read at the primary's points

    @property
    def names(self) -> list[str]:
        return [point_data.variable for point_data in self.each]


def check_secondaries(points: PointOptions, options: SecondaryOptions) -> None:
    """Refuse a run without secondary variables, or with one variable given twice."""
    fields = [name.lower() for name in options.secondary_fields]
    if not fields and (options.secondary or not options.secondary_rasters):
        raise InputError(
            "SECONDARY_FIELDS is missing: name the variables that should help, or give "
            "SECONDARY_RASTERS alone. For one variable, use ordinary kriging."
        )
    if options.secondary in (None, points.input):
        fields.append((points.field or "").lower())
    if len(set(fields)) < len(fields) or len(set(options.secondary_rasters)) < len(
        options.secondary_rasters
    ):
        raise InputError(
            "One variable is given twice. Name each secondary once, and leave FIELD out of "
            "SECONDARY_FIELDS."
        )


def load_variables(
    points: PointOptions,
    options: SecondaryOptions,
    depth: VolumeOptions,
    layers: Layers,
    log: Feedback,
) -> VariableData:
    """Read every variable. `layers` holds the covariates, then the secondary rasters."""
    fields, same_layer = options.secondary_fields, options.secondary in (None, points.input)
    columns = point_columns(points)
    numbers = columns.numbers + fields if same_layer else columns.numbers
    to_read = dataclasses.replace(columns, numbers=numbers, measured=columns.measured + fields)
    table = read_points(point_source(points), depth.columns(to_read), log.part(0, 0.5))
    primary = with_covariates(depth.point_data_of(table, points, log), layers, log)
    others = dataclasses.replace(points, error_field=None, use_z=False)
    if options.secondary and not same_layer:
        others = dataclasses.replace(others, input=options.secondary)
        to_read = dataclasses.replace(
            columns, numbers=fields, measured=fields, z=False, x=None, y=None
        )
        table = read_points(options.secondary, depth.columns(to_read), log.part(0.5, 1))
        if primary.crs and not table.crs:
            log.warn("The secondary points have no CRS, and were taken to be in the primary's.")
            table = dataclasses.replace(table, crs=primary.crs)
    first_raster = len(layers.rasters) - len(options.secondary_rasters)
    covariates = Layers(layers.rasters[:first_raster], layers.categorical[:first_raster])
    each = [primary]
    for field in fields:
        named = dataclasses.replace(others, field=field)
        point_data = depth.point_data_of(table, named, log, primary.space)
        # PointData takes its `xy` to be in the CRS of its space, which is the primary's.
        point_data = dataclasses.replace(
            point_data, xy=reproject(point_data.xy, table.crs, primary.crs)
        )
        each.append(with_covariates(point_data, covariates, log))
        log.info(f"Read {counted(len(each[-1].observations), 'point')} of '{field}'.")
        _warn_if_far(primary, each[-1], log)
    for column in range(first_raster, len(layers.rasters)):
        observations = primary.observations
        observations = observations.replace(
            samples=Samples.of(observations.samples.coords, observations.covariates[:, column])
        )
        name = layers.rasters[column].name
        each.append(dataclasses.replace(primary, observations=observations, variable=name))
    return VariableData(tuple(each), len(options.secondary_rasters))


def _warn_if_far(primary: PointData, secondary: PointData, log: Feedback) -> None:
    a, b = (point_data.observations.samples.coords for point_data in (primary, secondary))
    gap = np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0)).max()
    if gap > np.ptp(a, axis=0).max():
        log.warn(
            f"The points of '{secondary.variable}' lie far from those of '{primary.variable}', "
            "and cannot help. Check the CRS of both."
        )


def transforms_of(
    variable_data: VariableData, primary: Transform, saved: Sequence[Recipe], log: Feedback
) -> list[Transform]:
    """Transform the secondary fields as the primary is, or as `saved`. Rasters stay as they are."""
    transforms = [primary]
    for number in range(1, len(variable_data.each) - variable_data.rasters):
        point_data = variable_data.each[number]
        values, bounds = point_data.observations.samples.values, point_data.observations.bounds
        name = saved[number].transform if saved else primary.name
        if not saved and name == "log" and values.min() <= 0:
            log.warn(f"'{point_data.variable}' has values of 0 or less, and was not transformed.")
            name = "none"
        stored = saved[number].transform_values if saved else None
        transforms.append(fit_transform(name, values, bounds, stored))
    return transforms + [Transform()] * variable_data.rasters


def variables_of(
    variable_data: VariableData,
    primary: Mean,
    transforms: Sequence[Transform],
    known: Sequence[float],
    treatment: Treatment,
    log: Feedback,
    model: Coregionalisation | None,
) -> Variables:
    """Return the transformed samples. The `known` means go by the model's sills, or the data's."""
    means, samples = [], []
    quiet = CancelOnlyFeedback(log)
    for number, (point_data, transform) in enumerate(zip(variable_data.each, transforms)):
        observations, constant = point_data.observations, 0.0
        if known:
            direct = model.pair(number, number) if model else None
            scores = transform.forward(observations.samples.values)
            sill = direct.partial_sill + direct.nugget if direct else float(scores.var())
            constant = float(transform.centre(np.array([known[number]]), sill)[0])
        mean = Mean(primary.trend, transform, constant)
        mean = adjusted_mean(observations, mean, AS_GIVEN if number else treatment, None, quiet)
        means.append(mean)
        samples.append(mean.samples(observations))
    tolerance = max(point_data.observations.frame.tolerance for point_data in variable_data.each)
    frame = dataclasses.replace(variable_data.each[0].observations.frame, tolerance=tolerance)
    everywhere = means[len(means) - variable_data.rasters :]
    return Variables(tuple(samples), frame, means[0], tuple(mean.constant for mean in everywhere))


def check_fitting(variables: Variables, names: Sequence[str]) -> None:
    """Refuse a variable with too few points, or too little variation, to fit a model to."""
    for samples, name in zip(variables.samples, names):
        minimum = samples.drift.shape[1] + 3
        if len(samples) < minimum:
            raise InputError(
                f"'{name}' has {counted(len(samples), 'point')}, and fitting its model takes at "
                f"least {minimum}. Leave it out, or give a complete MODEL."
            )
        if Scales.of(samples).variance <= (1e-9 * np.abs(samples.values).max()) ** 2:
            raise InputError(
                f"'{name}' is constant at the points, or follows the trend exactly, so no model "
                "can be fitted to it. Leave it out, or choose another field."
            )
