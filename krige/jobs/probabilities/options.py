"""The options and the results of indicator kriging, on points and on a raster's gaps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...feedback import Feedback
from ...gis.sources import RasterSource, VectorSource
from ...probabilities.reliability import Forecasts
from ...recipes.recipe import Recipe
from ...validation.checks import Checks
from ..base.options import Kind, group, option, outcome
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option
from ..pipeline.depth import DepthOptions
from ..pipeline.kinds import OptionalTrend
from ..pipeline.model_options import local_variance_option
from .events import given_thresholds, saved_thresholds, thresholds_option
from .models import IndicatorModelOptions, IndicatorModelSpec
from .reading import EventChoice


@dataclass(frozen=True)
class GapOptions:
    """A raster in place of the points."""

    raster: RasterSource | None = option(
        Kind.RASTER,
        "Or a classified raster with gaps",
        "In place of points. Its nodata cells, within any boundary, are filled on its own grid.",
    )
    band: int = option(
        Kind.BAND,
        "Band",
        "The band that holds the classes.",
        parent="raster",
        default=1,
        advanced=True,
    )
    nodata: float | None = option(
        Kind.NUMBER,
        "Another value that counts as missing",
        "One more value that marks the raster's gaps, such as the code for clouds.",
        advanced=True,
    )


@dataclass(frozen=True)
class IndicatorKriging(shared.MapRequest):
    """Map the probability of exceeding thresholds or of each class, or fill a class raster."""

    algorithm = "indicatorkriging"
    command = "indicatorkriging"

    points: shared.OptionalPoints = shared.optional_points("Leave it out to fill a raster's gaps.")
    thresholds: str | None = thresholds_option(
        "Left blank: those of a saved model, or the classes of a field of text or of a few whole "
        "numbers, or else the quartiles."
    )
    categorical: bool = option(
        Kind.FLAG,
        "The field holds classes",
        "Take each distinct value for a class, however many there are.",
        default=False,
    )
    gaps: GapOptions = group(GapOptions)
    model: IndicatorModelOptions = group(IndicatorModelOptions, advanced=True)
    drift: OptionalTrend = group(OptionalTrend, advanced=True)
    local_variance: str = local_variance_option(
        "Makes the probabilities bolder where the points around are predicted better than the "
        "model expects, and more cautious where worse. On real surveys that gains nothing on "
        "average, so automatic is off, or as it was with a saved model."
    )
    barriers: VectorSource | None = barriers_option()
    depth: DepthOptions = group(DepthOptions)
    single_bands: Any = None  # it has no estimate

    def event_choice(self, models: IndicatorModelSpec, log: Feedback) -> EventChoice:
        """Return what is known of the events before any values are read."""
        thresholds = given_thresholds(self.thresholds, log)
        if thresholds and self.categorical:
            raise InputError(
                "THRESHOLDS and CATEGORICAL conflict: classes have no order. Give one."
            )
        if not (thresholds or self.categorical):
            thresholds = saved_thresholds(models.names, log)
        saved_classes = bool(models.names) and not thresholds
        return EventChoice(thresholds, self.categorical, saved_classes)


@dataclass(frozen=True)
class IndicatorResult:
    """The models that were used, and their cross-validation scores."""

    formula: str = outcome("Model formulas", Kind.TEXT)
    cv_rmse: float = outcome("Cross-validated RMSE of the probabilities")
    cv_accuracy: float = outcome("Share of points in the likeliest class, or on the likelier side")
    map_rmse: float = outcome("Expected RMSE of the map's probabilities")
    map_support: float = outcome("Share of the map that the points support well")

    @classmethod
    def of(cls, recipe: Recipe, forecasts: Forecasts, checks: Checks) -> IndicatorResult:
        """Return the figures of a finished run."""
        return cls(
            recipe.formula,
            cv_rmse=forecasts.rmse,
            cv_accuracy=forecasts.accuracy,
            map_rmse=checks.map.rmse,
            map_support=checks.map.supported,
        )
