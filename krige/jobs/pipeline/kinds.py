"""The options that are specific to each kind of linear kriging."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import InputError
from ...gis.sources import RasterSource
from ..base.options import Kind, borrowed, group, option


@dataclass(frozen=True)
class KnownMeanOptions:
    """Simple kriging's known mean."""

    mean: float | None = option(
        Kind.NUMBER,
        "Known mean (value units)",
        "Far from the points, the map returns to it. With a transform too, it is the mean of the "
        "values themselves. Left blank, the kriged mean of the points is used.",
    )
    mean_raster: RasterSource | None = option(
        Kind.RASTER,
        "Known mean as a raster",
        "In place of one number: a climatology or an earlier map, in any CRS and resolution.",
    )


@dataclass(frozen=True)
class TrendOptions:
    """The trend (drift) of universal kriging."""

    trend: int | None = option(
        Kind.INTEGER,
        "Degree of the trend",
        "0 for none, 1 for a plane, 2 for a curved surface. Left blank: 0 with covariates, and 1 "
        "without.",
        minimum=0,
        maximum=2,
    )
    covariates: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Covariates (rasters that the value follows)",
        "Rasters that the value follows, such as elevation, in any CRS and resolution. Band 1 is "
        "read bilinearly. Where one is nodata, so is the map.",
        default=(),
    )
    categorical_covariates: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Categorical covariates",
        "Rasters of class codes, such as soil types. Each class gets a mean of its own.",
        default=(),
        advanced=True,
    )
    trend_fit: str = option(
        Kind.CHOICE,
        "Fit the trend",
        "Only for the NEIGHBOURHOOD of nearest points, where automatic is external drift. With all "
        "points, these agree.",
        choices={
            "automatic": "Automatic",
            "local": "In each neighbourhood (external drift)",
            "regression": "Once for the whole map (regression kriging)",
        },
        default="automatic",
        advanced=True,
    )


@dataclass(frozen=True)
class OrderOptions:
    """Intrinsic kriging's order."""

    order: int | None = option(
        Kind.INTEGER,
        "Order",
        "The degree of the trends that are filtered out: 0, 1 or 2. Left blank, it is the one "
        "that predicts best.",
        minimum=0,
        maximum=2,
    )


@dataclass(frozen=True)
class KindOptions:
    """The kind of linear kriging, with the options of every kind."""

    kind: str = option(
        Kind.CHOICE,
        "Kind of kriging",
        "A known mean, a trend, covariates or an order also choose their kind by themselves.",
        choices={
            "ordinary": "Ordinary",
            "simple": "Simple",
            "universal": "Universal",
            "intrinsic": "Intrinsic",
        },
        default="ordinary",
    )
    known_mean: KnownMeanOptions = group(KnownMeanOptions, advanced=True)
    drift: TrendOptions = group(TrendOptions, advanced=True)
    filtered: OrderOptions = group(OrderOptions, advanced=True)

    def chosen_kind(self) -> str:
        """Return the kind that was named, or that the other options imply."""
        implied = {
            "simple": self.known_mean != KnownMeanOptions(),
            "universal": self.drift != TrendOptions(),
            "intrinsic": self.filtered != OrderOptions(),
        }
        kinds = sorted({self.kind, *(kind for kind in implied if implied[kind])} - {"ordinary"})
        if len(kinds) > 1:
            raise InputError(f"The settings mix {' and '.join(kinds)} kriging. Keep those of one.")
        if self.known_mean.mean_raster and self.known_mean.mean is not None:
            raise InputError("MEAN and MEAN_RASTER conflict. Give one, and leave the other blank.")
        return kinds[0] if kinds else "ordinary"


@dataclass(frozen=True)
class OptionalTrend:
    """The same trend, for a tool that has none unless it is asked for."""

    trend: int | None = option(
        Kind.INTEGER,
        "Degree of the trend",
        "0 for none, 1 for a plane, 2 for a curved surface. Left blank: none, or that of a saved "
        "model.",
        minimum=0,
        maximum=2,
    )
    covariates: tuple[RasterSource, ...] = borrowed(TrendOptions, "covariates")
    categorical_covariates: tuple[RasterSource, ...] = borrowed(
        TrendOptions, "categorical_covariates"
    )
