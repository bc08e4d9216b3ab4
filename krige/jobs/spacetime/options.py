"""The options of space-time kriging."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import evenly
from ...errors import InputError
from ...estimation.mean import Mean
from ...estimation.method import KrigingMethod, mean_of
from ...estimation.observations import Observations
from ...estimation.transforms import Transform
from ...feedback import Feedback
from ...gis.sources import RasterSource
from ...spacetime.covariance import TIME
from ...spacetime.trend import SeasonalTrend
from ..base.options import POSITIVE, Kind, group, option
from ..pipeline import options as shared
from ..pipeline.model_options import (
    FAMILIES,
    LimitOptions,
    formula_option,
    local_variance_option,
    model_file_option,
    transform_option,
)
from .realisations import HistoryOptions
from .timing import TimeOptions

# The variance of a sine over the records' times, which is 0.5 over a whole cycle.
_LEAST_OF_CYCLE = 0.02


@dataclass(frozen=True)
class SpaceTimeModelOptions:
    """The space-time model. Whatever is left blank is fitted."""

    form: str = option(
        Kind.CHOICE,
        "Space-time form",
        "How variation in space and in time combine. Automatic fits all, and takes the likeliest.",
        choices={
            "automatic": "Automatic",
            "separable": "Separable",
            "product_sum": "Product-sum",
            "metric": "Metric",
            "sum_metric": "Sum-metric",
        },
        default="automatic",
    )
    family: str = option(
        Kind.CHOICE,
        "Variogram family",
        "For each part of the form; it must have a sill. Automatic tries exponential and Matérn.",
        choices=FAMILIES,
        default="automatic",
        advanced=True,
    )
    model: str | None = formula_option(
        "In place of form and family, such as: separable(space=nugget(0.1) + exponential(sill=0.9, "
        "range=300000), time=spherical(sill=1, range=6), sill=120). Ranges in time are in days. "
        "Values that are left out are fitted."
    )
    model_file: str | None = model_file_option()


@dataclass(frozen=True)
class SpaceTimeTrendOptions:
    """What the mean follows."""

    trend: int = option(
        Kind.INTEGER,
        "Degree of the trend",
        "In the coordinates and the time: 0 for none, 1 for a steady rise, 2 for a curved one.",
        default=0,
        minimum=0,
        maximum=2,
        advanced=True,
    )
    period: float | None = option(
        Kind.NUMBER,
        "Length of a season's cycle (days, or the unit of the times)",
        "365.25 for the year, or 1 for the day. The mean then follows a sine of that period.",
        minimum=POSITIVE,
        advanced=True,
    )
    covariates: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Covariates (rasters that the value follows)",
        "Rasters that the value follows at all times, such as elevation.",
        default=(),
        advanced=True,
    )


def seasonal_mean(
    observations: Observations, method: KrigingMethod, transform: Transform, log: Feedback
) -> Mean:
    """Return the method's trend with its season. Refuse a cycle that the records hardly show."""
    mean, period = mean_of(observations, method, transform, log), method.period
    if period:
        times = observations.samples.coords[evenly(len(observations), 5000), TIME]
        angles = 2 * np.pi * times / period
        if np.linalg.eigvalsh(np.cov(np.sin(angles), np.cos(angles)))[0] < _LEAST_OF_CYCLE:
            raise InputError(
                f"The records show too little of a cycle of {period:g}: they span a small part of "
                "it, or repeat at its length. Check PERIOD, or leave it blank."
            )
    return dataclasses.replace(mean, trend=SeasonalTrend(**vars(mean.trend), period=period))


@dataclass(frozen=True)
class SpaceTimeKriging(shared.MapRequest):
    """Make maps for any times, and fill gaps in records, from stations with a time field."""

    algorithm = "spacetimekriging"
    command = "spacetimekriging"

    points: shared.PointOptions = group(shared.PointOptions)
    time: TimeOptions = group(TimeOptions)
    model: SpaceTimeModelOptions = group(SpaceTimeModelOptions)
    drift: SpaceTimeTrendOptions = group(SpaceTimeTrendOptions)
    histories: HistoryOptions = group(HistoryOptions)
    transform: str = transform_option()
    limits: LimitOptions = group(LimitOptions)
    local_variance: str = local_variance_option()
    bands: shared.BandOptions = group(shared.BandOptions)
