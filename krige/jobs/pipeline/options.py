"""The options that the interpolators share: points, neighbourhood, grid, bands and outputs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ...gis.sources import Extent, RasterSource, VectorSource
from ...neighbourhoods.search import MAX_NEAREST, Search
from ..base.common_options import ClusterOptions, report_option
from ..base.options import POSITIVE, Kind, Request, group, option
from ..base.single_bands import SingleBands
from .purpose import Purpose


@dataclass(frozen=True)
class PointOptions:
    """Which points, which value, and how distances are measured."""

    input: VectorSource = option(
        Kind.POINTS,
        "Points",
        "A point layer, or a table with coordinate columns.",
        required=True,
    )
    field: str | None = option(
        Kind.FIELD, "Value field", "The value to krige. Points without one are skipped and counted."
    )
    use_z: bool = option(
        Kind.FLAG,
        "Use the points' Z",
        "Take the value from the geometry's Z, in place of a field.",
        default=False,
        advanced=True,
    )
    x_field: str | None = option(
        Kind.FIELD,
        "X column of a table",
        "Easting or longitude. Left blank, it is recognised by its name.",
        advanced=True,
    )
    y_field: str | None = option(
        Kind.FIELD,
        "Y column of a table",
        "Northing or latitude. Left blank, it is recognised by its name.",
        advanced=True,
    )
    source_crs: str | None = option(
        Kind.CRS,
        "CRS of the points",
        "For a table, or in place of the layer's own. Columns named as longitude and latitude "
        "are WGS 84 unless this says otherwise.",
        advanced=True,
    )
    error_field: str | None = option(
        Kind.FIELD,
        "Measurement error field",
        "Each point's error as a standard deviation, in the value's units. Uncertain points "
        "weigh less, and their error is filtered out of the map.",
        advanced=True,
    )
    distance: str = option(
        Kind.CHOICE,
        "Distances",
        "Automatic uses a projected CRS's plane where its scale is true to 0.5%, and the "
        "ellipsoid otherwise. Both are in metres; planar longitude and latitude are in degrees.",
        choices={"automatic": "Automatic", "planar": "Planar", "ellipsoid": "On the ellipsoid"},
        default="automatic",
        advanced=True,
    )
    decimal_mark: str = option(
        Kind.CHOICE,
        "Decimal mark in text",
        "Settles numbers such as 1,234 where the others in the table do not show what is meant.",
        choices={"automatic": "Automatic", "point": "Point", "comma": "Comma"},
        default="automatic",
        advanced=True,
    )
    missing_value: float | None = option(
        Kind.NUMBER,
        "Code for a missing value",
        "A number such as -9999 that stands for no value. Points with it are skipped and counted.",
        advanced=True,
    )
    non_detects: str = option(
        Kind.CHOICE,
        "Values below a detection limit",
        "For text such as <0.5, ND<10, n.d. or BDL, and also >20. A censored value may lie "
        "anywhere beyond its limit, and the points around it tell where. With half the limit, "
        ">20 counts as 20.",
        choices={"censored": "Censored", "half": "Half the limit", "skipped": "Skipped"},
        default="censored",
        added=True,
        advanced=True,
    )
    keep_outliers: bool = option(
        Kind.FLAG,
        "Keep outliers as they are",
        "Otherwise copied rows, and a few points that lie far from all others, are skipped. The "
        "automatic model also gives almost no weight to a value far beyond all its neighbours. The "
        "verdict counts them all.",
        added=True,
        default=False,
        advanced=True,
    )
    unit: str | None = option(
        Kind.TEXT,
        "Unit of the values",
        "Such as mg/kg. It is shown in the report, and changes no number.",
        advanced=True,
    )
    purpose: Purpose = dataclasses.field(default_factory=Purpose)  # no option of its own

    def for_request(self, request: Request) -> PointOptions:
        """Return these options with the purpose that the rest of a request gives them."""
        return dataclasses.replace(self, purpose=Purpose.of(request))


@dataclass(frozen=True)
class OptionalPoints(PointOptions):
    """The point options of a job that can run without points."""

    input: VectorSource | None = option(  # type: ignore[assignment]
        Kind.POINTS, "Points", "A point layer, or a table with coordinate columns."
    )


def optional_points(otherwise: str) -> Any:
    """Declare OptionalPoints, with a sentence on what to give in their place."""
    return group(OptionalPoints, input=otherwise)


@dataclass(frozen=True)
class SearchOptions:
    """The neighbourhood: which points are used for each target."""

    neighbourhood: str = option(
        Kind.CHOICE,
        "Neighbourhood",
        "Automatic gives the estimate from all points, however many, and a variance that is within "
        "a few percent of theirs. All points solves one dense system, which is slow for thousands. "
        "Nearest is the classic moving window.",
        choices={"automatic": "Automatic", "all": "All points", "nearest": "Nearest points"},
        default="automatic",
        advanced=True,
    )
    max_points: int = option(
        Kind.INTEGER,
        "Nearest: most points",
        "How many of the nearest points serve a target.",
        default=32,
        minimum=1,
        maximum=MAX_NEAREST,
        advanced=True,
    )
    min_points: int = option(
        Kind.INTEGER,
        "Nearest: fewest points",
        "A target with fewer points within the radius gets no value.",
        default=1,
        minimum=0,
        advanced=True,
    )
    radius: float | None = option(
        Kind.NUMBER,
        "Nearest: radius (metres, or map units without a CRS)",
        "Points further away are not used. Left blank, there is no limit.",
        minimum=POSITIVE,
        advanced=True,
    )
    sectors: int = option(
        Kind.INTEGER,
        "Nearest: sectors",
        "Take an equal share of the points from each of this many directions: 4 for quadrants, "
        "8 for octants.",
        default=1,
        minimum=0,
        maximum=16,
        advanced=True,
    )

    def search(self) -> Search:
        """Return these settings as the mathematics takes them."""
        radius = self.radius or math.inf
        return Search(self.neighbourhood, self.max_points, self.min_points, radius, self.sectors)


def template_option() -> Any:
    """Declare TEMPLATE."""
    return option(
        Kind.RASTER,
        "Template raster",
        "Its grid is copied exactly, in place of extent, cell size and output CRS.",
        advanced=True,
    )


@dataclass(frozen=True)
class GridOptions:
    """The output grid and its mask."""

    extent: Extent | None = option(
        Kind.EXTENT,
        "Extent",
        "The map's outer edges. Left blank: those of the boundary, or else of the points.",
    )
    cell_size: float | None = option(
        Kind.NUMBER,
        "Cell size (units of the output's CRS)",
        "Left blank: a round size that gives some 500 cells across.",
        minimum=POSITIVE,
    )
    mask: VectorSource | None = option(
        Kind.POLYGONS,
        "Boundary (polygons to map within)",
        "Polygons in any CRS. Cells outside them are nodata and cost no time.",
    )
    target_crs: str | None = option(
        Kind.CRS, "Output CRS", "Left blank: that of the points.", advanced=True
    )
    template: RasterSource | None = template_option()


def targets_option() -> Any:
    """Declare TARGETS."""
    return option(
        Kind.FEATURES,
        "Targets (points or polygons to estimate)",
        "Points to predict at, or polygons to average over. A polygon's total is its mean times "
        "its area.",
    )


@dataclass(frozen=True)
class BandOptions:
    """What is estimated, and which bands and fields are written."""

    block: bool = option(
        Kind.FLAG,
        "Estimate cell means",
        "Estimate each cell's mean rather than the value at its centre (block kriging).",
        default=False,
        advanced=True,
    )
    extra_bands: tuple[str, ...] = option(
        Kind.CHOICES,
        "Further bands",
        "Written after the estimate and the variance, in this order.",
        choices={
            "standard_error": "Standard error",
            "lower": "Lower bound of the interval",
            "upper": "Upper bound of the interval",
        },
        default=(),
        advanced=True,
    )
    confidence: float = option(
        Kind.NUMBER,
        "Confidence of the interval (%)",
        "The share of true values that should lie between the bounds.",
        default=95.0,
        minimum=1,
        maximum=99.999,
        advanced=True,
    )


@dataclass(frozen=True)
class MapOutputs:
    """The output paths of the map and the targets."""

    output: str | None = option(
        Kind.RASTER_OUTPUT,
        "Kriged map",
        "A GeoTIFF. It may be left out where there are targets.",
        by_default=True,
    )
    output_features: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Kriged targets",
        "The targets with their attributes, in their order, and a field for each band.",
    )


def output_outliers_option() -> Any:
    """Declare OUTPUT_OUTLIERS."""
    return option(
        Kind.FEATURES_OUTPUT,
        "Doubted points",
        "The points that were skipped for their place, weighed down, or kept though far from what "
        "their neighbours suggest, with the measured and the expected value.",
    )


def output_model_option() -> Any:
    """Declare OUTPUT_MODEL."""
    return option(
        Kind.FILE_OUTPUT, "Model", "The model, saved for use in later runs.", extension="json"
    )


@dataclass(frozen=True)
class MapRequest(Request):
    """The options that every interpolator ends with. Only some fill in `bands` and `depth`."""

    search: SearchOptions = group(SearchOptions)
    grid: GridOptions = group(GridOptions)
    targets: VectorSource | None = targets_option()
    bands: Any = None
    depth: Any = None
    compute: ClusterOptions = group(ClusterOptions)
    outputs: MapOutputs = group(MapOutputs)
    single_bands: Any = group(SingleBands)
    output_outliers: str | None = output_outliers_option()
    output_model: str | None = output_model_option()
    report: str | None = report_option()


MapRequest.last_fields = tuple(field.name for field in dataclasses.fields(MapRequest))
