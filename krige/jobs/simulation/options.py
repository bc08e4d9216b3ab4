"""The options of simulation."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...gis.geotiff import provenance
from ...gis.sources import RasterSource, VectorSource
from ...simulation.summary import Summary
from ..base.common_options import ClusterOptions, report_option
from ..base.options import Kind, Request, declared_options, group, listed_numbers, option
from ..holes.options import DemOptions, HoleOptions
from ..pipeline import options as shared
from ..pipeline.area import points_or_model
from ..pipeline.barriers import barriers_option
from ..pipeline.depth import DepthOptions
from ..pipeline.kinds import OptionalTrend
from ..pipeline.model_options import (
    LimitOptions,
    ModelOptions,
    local_variance_option,
    transform_option,
)
from ..pipeline.options import OptionalPoints

# Each is a band or a field, and a GeoPackage takes under 2,000 fields.
MAX_REALISATIONS = 1000


@dataclass(frozen=True)
class DrawOptions:
    """The number of realisations, and the random seed."""

    realisations: int = option(
        Kind.INTEGER,
        "Number of realisations",
        "How many maps to draw. A few show the texture; probabilities need 100 or more.",
        default=20,
        minimum=1,
        maximum=MAX_REALISATIONS,
    )
    seed: int = option(
        Kind.INTEGER,
        "Seed",
        "The same seed and settings give the same maps, and another seed gives others.",
        default=0,
        minimum=0,
    )


@dataclass(frozen=True)
class SimulationMeanOptions:
    """The mean of the realisations, and whether they are conditional on the points."""

    mean: float | None = option(
        Kind.NUMBER,
        "Known mean (value units)",
        "In the value's units; with a transform, the median. Left blank, the points tell it, as in "
        "ordinary kriging. Without points it is 0, or 1 for a logarithm.",
        advanced=True,
    )
    unconditional: bool = option(
        Kind.FLAG,
        "Do not tie the maps to the points",
        "The points then give only the model, the transform and the mean or trend.",
        default=False,
        advanced=True,
    )


def _as_in_fill_holes(holder: type, name: str, **changes: Any) -> Any:
    """Declare an advanced copy of an option of 'Fill holes'."""
    (declared,) = (found for found in declared_options(holder) if found.name == name)
    label = f"DEM: {declared.label[0].lower()}{declared.label[1:]}"
    declared = dataclasses.replace(declared, label=label, advanced=True, **changes)
    return dataclasses.field(default=declared.default, metadata={"option": declared})


@dataclass(frozen=True)
class TerrainOptions:
    """A DEM in place of the points."""

    dem: RasterSource | None = option(
        Kind.RASTER,
        "DEM with holes, in place of points",
        "Each realisation is this DEM, with other terrain of the right roughness in its holes.",
    )
    band: int = _as_in_fill_holes(DemOptions, "band", parent="dem")
    nodata: float | None = _as_in_fill_holes(DemOptions, "nodata")
    voids: VectorSource | None = _as_in_fill_holes(HoleOptions, "voids")
    fill_edges: bool = _as_in_fill_holes(HoleOptions, "fill_edges")
    max_hole_cells: int | None = _as_in_fill_holes(HoleOptions, "max_hole_cells")


@dataclass(frozen=True)
class SummaryOptions:
    """What the summary holds beside the mean and the variance."""

    quantiles: str | None = option(
        Kind.TEXT,
        "Summary: quantiles (%)",
        "Percentages with commas between, such as 5, 50, 95.",
        advanced=True,
    )
    thresholds: str | None = option(
        Kind.TEXT,
        "Summary: thresholds (value units)",
        "Values with commas between. The summary gives the probability of exceeding each.",
        advanced=True,
    )

    def summary(self) -> Summary:
        """Read and check the quantiles and the thresholds."""
        percents = tuple(dict.fromkeys(listed_numbers(self.quantiles, "QUANTILES")))
        if not all(0 < percent < 100 for percent in percents):
            raise InputError("QUANTILES are percentages between 0 and 100, such as 5, 50, 95.")
        thresholds = tuple(dict.fromkeys(listed_numbers(self.thresholds, "THRESHOLDS")))
        return Summary(percents, thresholds)


@dataclass(frozen=True)
class SimulationOutputs:
    """Where the realisations and their summary go."""

    output: str | None = option(
        Kind.RASTER_OUTPUT,
        "Realisations",
        "A GeoTIFF with a band for each. It may be left out where there are targets.",
        by_default=True,
    )
    output_summary: str | None = option(
        Kind.RASTER_OUTPUT,
        "Summary",
        "A GeoTIFF of the realisations' mean and variance, then each quantile and probability.",
    )
    output_features: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Simulated targets",
        "The targets with their attributes, the summary, and a field for each realisation.",
    )


@dataclass(frozen=True)
class Simulate(Request):
    """Draw equally likely maps, from points, from a model, or inside a DEM's holes."""

    algorithm = "simulate"
    command = "simulate"
    single_bands = None  # it has no estimate

    points: OptionalPoints = points_or_model()
    terrain: TerrainOptions = group(TerrainOptions)
    draws: DrawOptions = group(DrawOptions)
    model: ModelOptions = group(ModelOptions, advanced=True)
    transform: str = transform_option()
    limits: LimitOptions = group(LimitOptions)
    level: SimulationMeanOptions = group(SimulationMeanOptions)
    drift: OptionalTrend = group(OptionalTrend, advanced=True)
    local_variance: str = local_variance_option()
    depth: DepthOptions = group(DepthOptions)
    barriers: VectorSource | None = barriers_option()
    search: shared.SearchOptions = group(shared.SearchOptions)
    grid: shared.GridOptions = group(shared.GridOptions)
    targets: VectorSource | None = shared.targets_option()
    statistics: SummaryOptions = group(SummaryOptions)
    compute: ClusterOptions = group(ClusterOptions)
    outputs: SimulationOutputs = group(SimulationOutputs)
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()

    def metadata(self, **more: str) -> dict[str, str]:
        """Return what the rasters say of themselves: the algorithm, the seed and `more`."""
        return provenance({"ALGORITHM": self.algorithm, "SEED": str(self.draws.seed), **more})
