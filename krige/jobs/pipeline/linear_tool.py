"""What the tools with one linear estimator share: their bands, their metadata and their report."""

from __future__ import annotations

from ...estimation.estimator import Estimator
from ...feedback import Feedback
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...report.page import Page
from ...validation.fitted import Fitted, FittedEstimator
from .estimators import fit_linear
from .map_job import KrigedMap, MapTool
from .pages import (
    Coefficients,
    add_model,
    add_summary,
    add_trend,
    add_validation,
    add_verdict,
    comparisons_of,
    describe_trend,
    map_pictures,
    titled,
)
from .point_data import PointData


class LinearTool(MapTool):
    """Ordinary, simple, universal or intrinsic kriging. Other linear tools change its `fit`."""

    estimator: Estimator
    coefficients: Coefficients

    @property
    def extras(self) -> tuple[str, ...]:
        """The bands after the estimate and the variance, in their fixed order."""
        wanted = self.request.bands.extra_bands
        return tuple(name for name in ("standard_error", "lower", "upper") if name in wanted)

    @property
    def level(self) -> float:
        """The probability that the bounds hold the truth."""
        return float(self.request.bands.confidence / 100)

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        recipe, self.estimator = fit_linear(self.modelling, point_data, search, log)
        self.coefficients = describe_trend(self.estimator, log)
        observations = point_data.observations
        return recipe, FittedEstimator(self.estimator, observations, self.extras, self.level)

    def metadata(self) -> dict[str, str]:
        bands, mean = self.request.bands, self.estimator.mean
        metadata = {
            "TRANSFORM": str(mean.transform),
            "TREND": ", ".join(mean.trend.names()) or "known mean",
            "NEIGHBOURHOOD": str(self.estimator.predictor.neighbourhood),
            "SUPPORT": "cell means" if bands.block else "cell centres",
        }
        if {"lower", "upper"} & set(self.extras):
            metadata["CONFIDENCE"] = f"{bands.confidence:g}%"
        return metadata

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data = made.point_data
        page = titled("Kriged map", point_data)
        add_verdict(page, made)
        if made.raster:
            page.heading("The map")
            page.pictures(*map_pictures(made.raster, point_data))
        add_summary(page, point_data, made.raster)
        add_model(page, point_data, self.estimator, log)
        add_trend(page, self.coefficients, point_data)
        add_validation(page, point_data, made.diagnosis, comparisons_of(made.checks))
        return page
