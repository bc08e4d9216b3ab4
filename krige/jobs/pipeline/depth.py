"""A depth as the third coordinate: of the points, of the map's slices, and of the targets."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...errors import InputError, ModelError
from ...feedback import Feedback
from ...fitting.automatic import Fixed
from ...gis.space import Space
from ...gis.vectors.points import Columns, Points, read_points
from ...gis.vectors.targets import TargetLayer
from ...models.model import Structure
from ...recipes.settling import ModelSpec
from ..base.options import POSITIVE, Kind, listed_numbers, option
from .options import PointOptions
from .output_writer import MapLevel, OutputWriter
from .point_data import (
    PointData,
    point_columns,
    point_data_of,
    point_source,
    usable_rows,
)

MAX_SLICES = 1000


@dataclass(frozen=True)
class VolumeOptions:
    """Points in three dimensions."""

    depth_field: str | None = option(
        Kind.FIELD,
        "3-D: depth field",
        "A depth or a height, as the third coordinate. Targets take theirs from a field of the "
        "same name.",
        advanced=True,
    )
    depth_from_z: bool = option(
        Kind.FLAG,
        "3-D: take the depth from Z",
        "Use the geometry's Z as the third coordinate, of the points and of the targets.",
        default=False,
        advanced=True,
        added=True,
    )
    vertical_range: float | None = option(
        Kind.NUMBER,
        "3-D: vertical range (depth units)",
        "The range along the depth. Left blank, it is fitted. In a formula it is vertical_range.",
        minimum=POSITIVE,
        advanced=True,
    )

    @property
    def used(self) -> bool:
        return bool(self.depth_field or self.depth_from_z)

    def applied_to(self, spec: ModelSpec, written: bool) -> ModelSpec:
        """Check these options, and give the model its vertical range.

        `written` says that the model came as a formula or a file, which brings its own.
        """
        if not self.used:
            if self != type(self)():
                raise InputError("The settings for a depth need DEPTH_FIELD or DEPTH_FROM_Z too.")
            return spec
        if self.depth_field and self.depth_from_z:
            raise InputError("DEPTH_FIELD and DEPTH_FROM_Z conflict. Give one of them.")
        model = spec.model
        if isinstance(model, Fixed):
            return spec.replace(
                model=dataclasses.replace(model, vertical_range=self.vertical_range)
            )
        if self.vertical_range and (written or model.order >= 0):
            raise ModelError(
                "VERTICAL_RANGE conflicts with a formula, a saved model or a family without a "
                "range. Write it in the formula: spherical(range=900, vertical_range=2)."
            )
        return spec if written else spec.replace(model=model.map(self._with_vertical))

    def load_point_data(
        self, options: PointOptions, log: Feedback, space: Space | None = None
    ) -> PointData:
        """Read the points, with their depths if these are used."""
        points = read_points(point_source(options), self.columns(point_columns(options)), log)
        return self.point_data_of(points, options, log, space)

    def point_data_of(
        self, points: Points, options: PointOptions, log: Feedback, space: Space | None = None
    ) -> PointData:
        """Return the point data of the options' field, from points that have the depth's column."""
        depths = None
        if self.used:
            points = points.take(self.rows_with_depth(points, log))
            depths = points.values(self.depth_field)
        return point_data_of(points, points.values(options.field), options, log, space, depths)

    def rows_with_depth(self, points: Points, log: Feedback) -> BoolArray | slice:
        """Return an index of the points that have a depth, and warn of the others."""
        return usable_rows(np.isfinite(points.values(self.depth_field)), "have no depth", log)

    def columns(self, others: Columns) -> Columns:
        """Return `others` with the depth added to the columns to read."""
        if self.depth_from_z and others.z:
            raise InputError("Z cannot be both the value and the depth. Give FIELD or DEPTH_FIELD.")
        numbers = (*others.numbers, self.depth_field) if self.depth_field else others.numbers
        return dataclasses.replace(others, numbers=numbers, z=others.z or self.depth_from_z)

    def _with_vertical(self, structure: Structure) -> Structure:
        if structure.white:
            return structure
        name = "vertical_range" if structure.family.bounded else "vertical_ratio"
        return structure.replace(**{name: self.vertical_range})


@dataclass(frozen=True)
class DepthOptions(VolumeOptions):
    """Points in three dimensions, and the slices to map."""

    depths: str | None = option(
        Kind.TEXT,
        "3-D: depths of the slices",
        "Numbers with commas between. The map gets its bands for each. Left blank: the points' "
        "median depth.",
        advanced=True,
    )


def with_depths(writer: OutputWriter, options: DepthOptions, log: Feedback) -> OutputWriter:
    """Return the writer with a depth for each target, and with the depths of the map's slices."""
    if not options.used:
        return writer
    depths = listed_numbers(options.depths, "DEPTHS")
    if len(depths) > MAX_SLICES:
        raise InputError(f"DEPTHS has {len(depths):,} values: give at most {MAX_SLICES:,} a run.")
    targets = writer.targets
    if targets:
        covariates = _target_depths(targets, options, depths, log)[:, None]
        targets = dataclasses.replace(targets, covariates=covariates)
    if not depths:
        median = np.median(writer.point_data.observations.samples.coords[:, 2])
        depths = [float(f"{median:.6g}")]
        if writer.output_grid:
            log.warn(f"No DEPTHS were given: the map is the slice at the median, {depths[0]:g}.")
    levels = tuple(
        MapLevel(depth, f"at {depth:g}" if len(depths) > 1 else "", {"DEPTH": f"{depth:.15g}"})
        for depth in depths
    )
    return dataclasses.replace(writer, targets=targets, levels=levels)


def _target_depths(
    layer: TargetLayer, options: DepthOptions, depths: list[float], log: Feedback
) -> FloatArray:
    found = layer.numbers(options.depth_field) if options.depth_field else layer.heights()
    if np.isfinite(found).any():
        return found
    if len(depths) != 1:
        lacking = f"numbers in a field '{options.depth_field}'" if options.depth_field else "Z"
        raise InputError(f"The targets have no {lacking}. Add their depth, or give one in DEPTHS.")
    log.info(f"The targets have no depth of their own, and are estimated at {depths[0]:g}.")
    return np.full(len(found), depths[0])
