"""What cokriging adds to the interpolators' options."""

from __future__ import annotations

from dataclasses import dataclass

from ...gis.sources import RasterSource, VectorSource
from ..base.options import Kind, option
from ..pipeline.kinds import TrendOptions
from ..pipeline.model_options import ModelOptions, formula_option


@dataclass(frozen=True)
class SecondaryOptions:
    """The secondary variables."""

    secondary: VectorSource | None = option(
        Kind.POINTS,
        "Secondary points (may be the same layer)",
        "The layer that holds the secondary fields, in any CRS. Left blank: the points above, "
        "whose rows count even where the primary field is empty.",
    )
    secondary_fields: tuple[str, ...] = option(
        Kind.FIELDS,
        "Secondary fields",
        "Variables that are related to the primary one. Each may be empty in any row. To choose "
        "them from a list, select their layer as the secondary points.",
        parent="secondary",
        default=(),
    )
    secondary_rasters: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Secondary rasters",
        "Variables that are known everywhere. Each counts at the primary's points and at the "
        "target itself (collocated cokriging).",
        default=(),
    )


@dataclass(frozen=True)
class JointMeanOptions(TrendOptions):
    """The model of the means. With the defaults, this is ordinary cokriging."""

    trend: int = option(
        Kind.INTEGER,
        "Degree of the trend",
        "For universal cokriging: 1 is a plane, 2 a curved surface. Each variable has its own.",
        default=0,
        minimum=0,
        maximum=2,
    )
    trend_fit: str = "automatic"  # not offered
    means: str | None = option(
        Kind.TEXT,
        "Known means (value units)",
        "For simple cokriging: one for each variable, with commas between, in the data's units. "
        "The order is the primary, the secondary fields, the secondary rasters.",
    )


@dataclass(frozen=True)
class JointModelOptions(ModelOptions):
    """The nugget and the partial sill are the primary's; the family and range are shared."""

    model: str | None = formula_option(
        "A model whose sills are matrices, row by row up to the diagonal, with the primary first: "
        "nugget([0.05; 0.04, 0.05]) + spherical(sill=[0.59; 0.5, 0.54], range=897). Whatever is "
        "left out is fitted."
    )
