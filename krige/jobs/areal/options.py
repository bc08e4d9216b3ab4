"""The options of areal kriging."""

from __future__ import annotations

from dataclasses import dataclass

from ...gis.sources import VectorSource
from ..base.common_options import ClusterOptions, report_option
from ..base.options import POSITIVE, Kind, Request, borrowed, group, option
from ..base.single_bands import SingleBands
from ..pipeline import options as shared
from ..pipeline.model_options import LimitOptions, formula_option, model_file_option


@dataclass(frozen=True)
class AreaOptions:
    """The polygons and their values."""

    input: VectorSource = option(
        Kind.POLYGONS,
        "Polygons",
        "Districts, fields or catchments. They may overlap.",
        required=True,
    )
    field: str = option(
        Kind.FIELD,
        "Value field",
        "Each polygon's mean, such as a density or a yield, and not its total. With a population, "
        "it is a count.",
        required=True,
    )
    population_field: str | None = option(
        Kind.FIELD,
        "Population field",
        "The map then shows the rate: the count for each person. Small populations count for less.",
    )
    per: float = option(
        Kind.NUMBER,
        "Rate per so many people",
        "With a population. Give 1000 for a rate per thousand.",
        default=1.0,
        minimum=POSITIVE,
    )
    missing_value: float | None = borrowed(shared.PointOptions, "missing_value")
    unit: str | None = borrowed(shared.PointOptions, "unit")


@dataclass(frozen=True)
class ArealKriging(Request):
    """Make a smooth map, or values for other polygons, from the means or the rates of polygons."""

    algorithm = command = "arealkriging"
    bands = None

    areas: AreaOptions = group(AreaOptions)
    model: str | None = formula_option(
        "The model of points, and not of the polygons, such as: exponential(range=50000). Values "
        "that are left out are fitted."
    )
    model_file: str | None = model_file_option()
    limits: LimitOptions = group(LimitOptions)
    grid: shared.GridOptions = group(
        shared.GridOptions, mask="Left blank: the polygons themselves."
    )
    targets: VectorSource | None = shared.targets_option()
    compute: ClusterOptions = group(ClusterOptions)
    outputs: shared.MapOutputs = group(shared.MapOutputs)
    single_bands: SingleBands = group(SingleBands)
    output_outliers: str | None = shared.output_outliers_option()
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()

    @property
    def points(self) -> shared.PointOptions:
        """What the reader of the targets needs."""
        return shared.PointOptions(self.areas.input, self.areas.field)
