"""Space-time kriging: each estimate uses records from many times."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from typing import cast

import numpy as np

from ...errors import InputError, ModelError
from ...estimation.method import adjusted_mean
from ...feedback import Feedback, RecordingFeedback, number
from ...gis.staging import Stage
from ...neighbourhoods.search import Search
from ...recipes.recipe import SPACE_TIME, Recipe
from ...recipes.settling import ModelSpec
from ...recipes.storage import damaged, load_recipe
from ...report.page import Page
from ...spacetime.estimation import space_time_estimator
from ...spacetime.fitted import FittedRecords
from ...spacetime.fitting import settle_space_time
from ...spacetime.model import FORMS, SpaceTimeModel, open_model, parse_space_time
from ...spacetime.network import Network
from ...validation.diagnosis import Wording
from ...validation.fitted import Fitted
from ..base.job import Job
from ..pipeline.linear_tool import LinearTool
from ..pipeline.map_job import KrigedMap, MapResult, run_map_job
from ..pipeline.modelling import Modelling, refuse_conflicts
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import (
    add_trend,
    add_validation,
    add_verdict,
    comparisons_of,
    describe_trend,
    map_pictures,
    titled,
)
from ..pipeline.point_data import PointData
from .options import SpaceTimeKriging, SpaceTimeModelOptions, seasonal_mean
from .plots import series_plot, variogram_in_time_plot
from .realisations import write_histories
from .timing import load_records, with_times


class SpaceTimeTool(LinearTool):
    """Linear kriging with the time as a third coordinate, and a model of its own kind."""

    wording = Wording(held="Records left out one at a time")

    def __init__(self, request: SpaceTimeKriging, files: ExitStack, log: Feedback) -> None:
        self.candidates, saved = _candidates(request.model)
        if request.histories.output_simulated and not request.targets:
            raise InputError("OUTPUT_SIMULATED needs TARGETS: give the places to simulate.")
        automatic = request.model == SpaceTimeModelOptions()
        spec = ModelSpec() if automatic else ModelSpec(self.candidates[0], saved)
        super().__init__(request, Modelling.of(request, files, log, spec))
        self.needs_grid = bool(request.histories.output_realisations)
        self.needs_targets = bool(request.histories.output_simulated)

    def read(self, log: Feedback) -> PointData:
        request, saved = self.request, self.modelling.spec.saved
        points = request.points.for_request(request)
        point_data, self.time_axis = load_records(points, request.time.time_field, log)
        if saved and saved.details["time_unit"] != self.time_axis.unit:
            raise ModelError(
                f"The saved model counts time in {saved.details['time_unit']}s, and these records "
                f"in {self.time_axis.unit}s. Give the same kind of TIME_FIELD, or fit the model "
                "again."
            )
        return self.modelling.attach(point_data, log)

    def lay_out(self, point_data: PointData, stage: Stage, log: Feedback) -> OutputWriter:
        writer = super().lay_out(point_data, stage, log)
        return with_times(writer, self.request.time, self.time_axis, log)

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        observations, options = point_data.observations, self.request.model
        recipe = self.modelling.recipe(point_data, log)
        mean = seasonal_mean(observations, recipe.method, recipe.transform_for(observations), log)
        mean = adjusted_mean(observations, mean, recipe.treatment, search.threads, log)
        self.network = network = Network.of(observations.samples.coords)
        tries_smooth = options.family == "automatic" and not (options.model or options.model_file)
        samples = mean.samples(observations)
        model = settle_space_time(self.candidates, tries_smooth, samples, network, log)
        log.info(f"Model: {model}")
        self.estimator, pace = space_time_estimator(observations, mean, model, network, search, log)
        neighbourhood = str(self.estimator.predictor.neighbourhood)
        if pace:
            unit = point_data.space.unit
            neighbourhood += f"; a {self.time_axis.unit} counts as {number(pace)} {unit}s"
        log.info(f"Neighbourhood: {neighbourhood}.")
        self.coefficients = describe_trend(self.estimator, log)
        if network.fixed:
            self.wording = dataclasses.replace(self.wording, gaps="whole stations")
        details = {"time_unit": self.time_axis.unit}
        recipe = recipe.replace(kind=SPACE_TIME, models=(model,), details=details)
        return recipe, FittedRecords(self.estimator, observations, network, self.extras, self.level)

    def metadata(self) -> dict[str, str]:
        return {**super().metadata(), "TIME_UNIT": self.time_axis.unit}

    def write_more(self, made: KrigedMap, log: Feedback) -> None:
        if histories := self.request.histories:
            layers = self.modelling.layers
            write_histories(
                histories, self.estimator, made.checks.local, self.network, made.writer, layers, log
            )

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data, estimator, network = made.point_data, self.estimator, self.network
        page = titled("Space-time kriging", point_data)
        add_verdict(page, made)
        if made.raster:
            page.heading(f"The map of {made.writer.levels[0].label}")
            stations = np.unique(point_data.places, axis=0)
            rows = point_data.observations.replace(rows=np.arange(len(stations)))
            shown = dataclasses.replace(point_data, xy=stations, observations=rows)
            page.pictures(*map_pictures(made.raster, shown))
        page.heading("The model")
        page.code(made.recipe.formula)
        unit = point_data.space.unit
        pictures = [variogram_in_time_plot(estimator, network, unit, self.time_axis.unit)]
        comparisons = comparisons_of(made.checks, "A record left out")
        if network.fixed:
            observations, variable = point_data.observations, point_data.variable
            pictures.append(
                series_plot(estimator, observations, network, self.time_axis, variable, log)
            )
            comparisons = comparisons_of(
                made.checks, "A record left out", "Its whole station left out"
            )
        page.pictures(*pictures)
        add_trend(page, self.coefficients, point_data)
        add_validation(page, point_data, made.diagnosis, comparisons)
        return page


def space_time_kriging(
    request: SpaceTimeKriging, stage: Stage, log: RecordingFeedback
) -> MapResult:
    """Run the job."""
    with ExitStack() as files:
        return run_map_job(SpaceTimeTool(request, files, log), stage, log).result()


def _candidates(options: SpaceTimeModelOptions) -> tuple[list[SpaceTimeModel], Recipe | None]:
    """Return the models to choose from, and the saved recipe if there is one."""
    refuse_conflicts(options)
    if path := options.model_file:
        saved = load_recipe(path, {SPACE_TIME: lambda text: (parse_space_time(text),)})
        if saved.details.get("time_unit") not in ("day", "time unit"):
            raise damaged(path, "its unit of time is missing or unknown")
        return [cast(SpaceTimeModel, saved.model)], saved
    if options.model:
        return [parse_space_time(options.model)], None
    family = options.family.replace("automatic", "exponential")
    forms = FORMS if options.form == "automatic" else [options.form]
    return [open_model(form, family) for form in forms], None


JOB = Job(SpaceTimeKriging, space_time_kriging, MapResult)
