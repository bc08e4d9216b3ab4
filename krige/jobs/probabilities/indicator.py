"""Indicator kriging: the probability of exceeding thresholds, or of each class."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack

from ...errors import InputError
from ...estimation.method import mean_of
from ...estimation.surface import Surface
from ...estimation.transforms import Transform
from ...feedback import Feedback, RecordingFeedback
from ...gis.staging import Stage
from ...neighbourhoods.search import Search
from ...probabilities.events import Classes
from ...probabilities.fitted import FittedIndicators
from ...probabilities.indicator import IndicatorSurface, indicator_models
from ...probabilities.reliability import Forecasts, wording_for
from ...recipes.recipe import Recipe
from ...recipes.settling import describe_method
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis, diagnose
from ...validation.fitted import Fitted
from ..base.job import Job
from ..pipeline.map_job import KrigedMap, MapTool, run_map_job
from ..pipeline.modelling import Modelling
from ..pipeline.pages import titled
from ..pipeline.point_data import PointData
from ..pipeline.tiles import GeoSurface
from .events import class_metadata
from .filling import fill_gaps
from .models import indicator_model_spec, indicator_recipe, log_models, without_unusable_trend
from .options import IndicatorKriging, IndicatorResult
from .pages import add_indicator_models, add_map_heading, add_reliability, probability_pictures
from .reading import load_indicators


class IndicatorTool(MapTool):
    """The points are read as a column of 0 and 1 for each threshold or class."""

    def __init__(self, request: IndicatorKriging, files: ExitStack, log: Feedback) -> None:
        models = indicator_model_spec(request.model)
        self.choice = request.event_choice(models, log)
        spec = without_unusable_trend(models.of_first(), log)
        modelling = Modelling.of(request, files, log, spec)
        if modelling.spec.local_variance is None and not spec.saved:
            # On real surveys it raises the Brier score about as often as it lowers it.
            modelling = modelling.with_spec(local_variance=False)
        self.models = models.with_first(modelling.spec.model)
        super().__init__(request, modelling)

    def read(self, log: Feedback) -> PointData:
        point_data, self.events = load_indicators(
            self.request.points.for_request(self.request), self.modelling.depth, self.choice, log
        )
        return self.modelling.attach(point_data, log)

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        observations, events = point_data.observations, self.events
        settled = self.modelling.recipe(point_data, log)
        mean = mean_of(observations, settled.method, Transform(), log)
        self.samples, frame = mean.samples(observations), observations.frame
        if len(mean.trend) > 1:
            log.info(f"Each indicator is kriged with {describe_method(settled.method)}.")
        models = indicator_models(
            self.samples,
            frame,
            events,
            self.models.of(events),
            log,
            trend=mean.trend,
            search=search,
        )
        recipe = indicator_recipe(settled, models, events)
        log_models(recipe, events, log)
        self.surface = IndicatorSurface.of(
            self.samples, frame, events, models, search, log.part(1, 1), mean.trend
        )
        log.info(f"Neighbourhood: {self.surface.predictors[0].neighbourhood}.")
        return recipe, FittedIndicators(self.surface, observations, models)

    def on_the_map(self, surface: Surface, fitted: Fitted, point_data: PointData) -> GeoSurface:
        legend = self.events.legend if isinstance(self.events, Classes) else None
        return dataclasses.replace(super().on_the_map(surface, fitted, point_data), legend=legend)

    def metadata(self) -> dict[str, str]:
        return {
            "TREND": ", ".join(self.surface.trend.names()),
            "NEIGHBOURHOOD": str(self.surface.predictors[0].neighbourhood),
            **class_metadata(self.events),
        }

    def main_checks(self, each: list[Checks]) -> Checks:
        self.forecasts = Forecasts.compared(self.events, each)
        return super().main_checks(each)

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        values = point_data.observations.samples.values
        wording, calibration = wording_for(self.events), self.forecasts.calibration()
        return diagnose(checks, values, wording, calibration, point_data.cautions)

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data = made.point_data
        page = titled("Probabilities", point_data)
        # The values' unit is not that of the errors, which are probabilities.
        page.verdict(*made.diagnosis.verdict, *made.diagnosis.advice)
        if made.raster:
            add_map_heading(page, made)
            page.pictures(*probability_pictures(made.raster, self.events, 1, point_data))
        add_reliability(page, self.forecasts, "Each point was predicted from the others.")
        add_indicator_models(page, made.recipe, self.events, self.samples, log)
        return page


def indicator_kriging(
    request: IndicatorKriging, stage: Stage, log: RecordingFeedback
) -> IndicatorResult:
    """Run the job, on points or on a raster's gaps."""
    raster = request.gaps.raster
    if bool(request.points.input) == bool(raster):
        raise InputError("Give either points as INPUT, or a RASTER whose gaps are to be filled.")
    if raster:
        return fill_gaps(request, raster, stage, log)
    with ExitStack() as files:
        tool = IndicatorTool(request, files, log)
        made = run_map_job(tool, stage, log)
        return IndicatorResult.of(made.recipe, tool.forecasts, made.checks)


JOB = Job(IndicatorKriging, indicator_kriging, IndicatorResult)
