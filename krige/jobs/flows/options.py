"""The options of vector kriging."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import InputError
from ...gis.sources import VectorSource
from ..base.common_options import ClusterOptions, report_option
from ..base.options import Kind, Request, borrowed, build, group, option, values_by_name
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option
from ..pipeline.model_options import formula_option, local_variance_option, model_file_option

LAWS = {
    "automatic": "Automatic",
    "none": "None",
    "no_divergence": "No divergence",
    "no_curl": "No curl",
    "mixture": "A mixture of both",
}


@dataclass(frozen=True)
class VectorOptions:
    """The points, and which fields hold their vectors in which way."""

    input: VectorSource = borrowed(shared.PointOptions, "input")
    east_field: str | None = option(
        Kind.FIELD, "East component", "Positive towards the east. Give it with the north component."
    )
    north_field: str | None = option(Kind.FIELD, "North component", "Positive towards the north.")
    speed_field: str | None = option(
        Kind.FIELD, "Speed", "With a direction, in place of the two components."
    )
    direction_field: str | None = option(
        Kind.FIELD,
        "Direction",
        "In degrees clockwise from north, or as NNE or N30W. It may be empty where it is calm.",
    )
    direction_sense: str = option(
        Kind.CHOICE,
        "Directions tell",
        "Currents are usually given by where they flow to, and winds by where they blow from. The "
        "result's direction is given in the same way.",
        choices={"towards": "Where it goes to", "from": "Where it comes from (wind)"},
        default="towards",
    )
    north: str = option(
        Kind.CHOICE,
        "North is",
        "For the components and the directions, of the points and of the result. Correct "
        "magnetic bearings first.",
        choices={"true": "True north", "grid": "Grid north of the points' CRS"},
        default="true",
        advanced=True,
    )
    x_field: str | None = borrowed(shared.PointOptions, "x_field")
    y_field: str | None = borrowed(shared.PointOptions, "y_field")
    source_crs: str | None = borrowed(shared.PointOptions, "source_crs")
    error_field: str | None = option(
        Kind.FIELD,
        "Measurement error field",
        "The error of each component as a standard deviation, in the speed's units. Uncertain "
        "vectors weigh less, and their error is filtered out of the map.",
        advanced=True,
    )
    decimal_mark: str = borrowed(shared.PointOptions, "decimal_mark")
    missing_value: float | None = borrowed(shared.PointOptions, "missing_value")
    keep_outliers: bool = borrowed(shared.PointOptions, "keep_outliers")
    unit: str | None = borrowed(shared.PointOptions, "unit")

    @property
    def sign(self) -> int:
        return 1 if self.direction_sense == "towards" else -1

    def fields(self) -> tuple[str, str]:
        """Return the fields of east and north, or else of speed and direction."""
        given = self.east_field, self.north_field, self.speed_field, self.direction_field
        for (first, second), others in ((given[:2], given[2:]), (given[2:], given[:2])):
            if first and second and first != second and not any(others):
                return first, second
        raise InputError(
            "Give two fields: either EAST_FIELD and NORTH_FIELD, or SPEED_FIELD and "
            "DIRECTION_FIELD."
        )


@dataclass(frozen=True)
class VectorKriging(Request):
    """Map wind, currents or ground motion from vectors at points."""

    algorithm = command = "vectorkriging"
    bands = None
    single_bands = None

    vectors: VectorOptions = group(VectorOptions)
    law: str = option(
        Kind.CHOICE,
        "Law of the flow",
        "No divergence: nothing wells up or sinks, as in most currents and winds. No curl: it runs "
        "down a slope of pressure, as groundwater does. Automatic takes what predicts best.",
        choices=LAWS,
        default="automatic",
        advanced=True,
    )
    model: str | None = formula_option(
        "The model of each component, such as: nugget + matern(range=5000, smoothness=2.5). Values "
        "that are left out are fitted."
    )
    model_file: str | None = model_file_option()
    local_variance: str = local_variance_option()
    barriers: VectorSource | None = barriers_option()
    grid: shared.GridOptions = group(shared.GridOptions)
    targets: VectorSource | None = shared.targets_option()
    compute: ClusterOptions = group(ClusterOptions)
    outputs: shared.MapOutputs = group(shared.MapOutputs)
    output_arrows: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Arrows",
        "Points on a coarse lattice of the map, with all its bands. Those near the "
        "measurements load as arrows.",
        by_default=True,
    )
    output_outliers: str | None = shared.output_outliers_option()
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()

    @property
    def points(self) -> shared.PointOptions:
        """The options for reading the first of the two fields."""
        values = {**values_by_name(self.vectors), "field": self.vectors.fields()[0]}
        return build(shared.PointOptions, values)
