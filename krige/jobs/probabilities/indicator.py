"""Indicator kriging: the probability of exceeding thresholds, or of each class."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...estimation.surface import Surface
from ...feedback import Feedback, RecordingFeedback, counted
from ...gis.raster import Raster, open_raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.polygons import Mask
from ...kriging.samples import Samples
from ...neighbourhoods.search import Search
from ...probabilities.events import Classes, Events, shortest
from ...probabilities.fitted import FittedIndicators
from ...probabilities.gaps import models_to_try
from ...probabilities.indicator import IndicatorSurface, indicator_models
from ...probabilities.reliability import Forecasts
from ...recipes.recipe import Recipe
from ...recipes.settling import settle_recipe
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis, Wording, diagnose
from ...validation.fitted import Fitted
from ..base.job import Job
from ..base.options import Kind, group, option, outcome
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.map_job import KrigedMap, MapTool, run_map_job
from ..pipeline.modelling import Modelling, chosen_search, save_recipe
from ..pipeline.options import optional_points
from ..pipeline.output_grid import OutputGrid
from ..pipeline.pages import add_verdict, titled
from ..pipeline.point_data import PointData
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from .events import classes_of, given_thresholds, load_indicators, thresholds_option
from .gaps import GapFiller, IndicatorCells, scan_raster, validate_filler, write_filled
from .models import IndicatorModelOptions, indicator_model_spec, indicator_recipe
from .pages import add_reliability, probability_pictures, variogram_pictures

# Outcomes of 0 or 1 leave more unexplained than measured values do, so the grades start lower.
_WORDING = Wording(subject="The map of probabilities", grade_limits=(0.2, 0.4, 0.7))
_ALSO_FOR_RASTERS = (
    "thresholds",
    "categorical",
    "distance",
    "mask",
    "threads",
    "scheduler",
    "output",
    "output_model",
    "report",
)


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

    points: shared.OptionalPoints = optional_points("Leave it out to fill a raster's gaps.")
    thresholds: str | None = thresholds_option(
        "Left blank: the classes of a field of text or of a few whole numbers, else the quartiles."
    )
    categorical: bool = option(
        Kind.FLAG,
        "The field holds classes",
        "Take each distinct value for a class, however many there are.",
        default=False,
    )
    gaps: GapOptions = group(GapOptions)
    model: IndicatorModelOptions = group(IndicatorModelOptions, advanced=True)
    single_bands: Any = None  # it has no estimate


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


class IndicatorTool(MapTool):
    """The points are read as a column of 0 and 1 for each threshold or class."""

    wording = _WORDING

    def __init__(self, request: IndicatorKriging, files: ExitStack, log: Feedback) -> None:
        self.thresholds = given_thresholds(request.thresholds, log)
        if self.thresholds and request.categorical:
            raise InputError(
                "THRESHOLDS and CATEGORICAL conflict: classes have no order. Give one."
            )
        self.models = indicator_model_spec(request.model)
        modelling = Modelling.of(request, files, log, self.models.of_first(), takes_trend=False)
        super().__init__(request, modelling)

    def read(self, log: Feedback) -> PointData:
        request = self.request
        point_data, self.events = load_indicators(
            request.points.for_request(request), self.thresholds, request.categorical, log
        )
        return point_data

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        observations, events = point_data.observations, self.events
        samples, frame = observations.samples, observations.frame
        settled = self.modelling.recipe(point_data, log)
        models = indicator_models(samples, frame, events, self.models.of(events), log)
        recipe = indicator_recipe(settled, models, events)
        _log_models(recipe, events, log)
        self.surface = IndicatorSurface.of(samples, frame, events, models, search, log)
        log.info(f"Neighbourhood: {self.surface.predictors[0].neighbourhood}.")
        return recipe, FittedIndicators(self.surface, observations, models)

    def on_the_map(self, surface: Surface, fitted: Fitted, point_data: PointData) -> GeoSurface:
        legend = self.events.legend if isinstance(self.events, Classes) else None
        return dataclasses.replace(super().on_the_map(surface, fitted, point_data), legend=legend)

    def metadata(self) -> dict[str, str]:
        neighbourhood = str(self.surface.predictors[0].neighbourhood)
        return {"NEIGHBOURHOOD": neighbourhood, **_class_names(self.events)}

    def main_checks(self, each: list[Checks]) -> Checks:
        self.forecasts = Forecasts.compared(self.events, each)
        return super().main_checks(each)

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        values = point_data.observations.samples.values
        return diagnose(
            checks, values, self.wording, self.forecasts.calibration(), point_data.cautions
        )

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data = made.point_data
        page = titled("Probabilities", point_data)
        add_verdict(page, made)
        if made.raster:
            page.heading("The map")
            page.pictures(*probability_pictures(made.raster, self.events, 1, point_data))
        add_reliability(page, self.forecasts, "Each point was predicted from the others.")
        _add_models(page, made.recipe, self.events, point_data.observations.samples, log)
        return page


def indicator_kriging(
    request: IndicatorKriging, stage: Stage, log: RecordingFeedback
) -> IndicatorResult:
    """Run the job, on points or on a raster's gaps."""
    gaps = request.gaps
    if bool(request.points.input) == bool(gaps.raster):
        raise InputError("Give either points as INPUT, or a RASTER whose gaps are to be filled.")
    with ExitStack() as files:
        tool = IndicatorTool(request, files, log)
        if not gaps.raster:
            made = run_map_job(tool, stage, log)
            return IndicatorResult.of(made.recipe, tool.forecasts, made.checks)
        when = "with a RASTER, which is filled on its own grid"
        refuse_given(request, when, (gaps, request.model, request.search), _ALSO_FOR_RASTERS)
        check_outputs(request, log)
        raster = files.enter_context(open_raster(gaps.raster, gaps.band, gaps.nodata))
        return _fill(tool, raster, stage, log)


def _fill(
    tool: IndicatorTool, raster: Raster, stage: Stage, log: RecordingFeedback
) -> IndicatorResult:
    request = tool.request
    mask, threads = request.grid.mask, request.compute.threads
    output_grid = OutputGrid(raster.grid, Mask(mask, raster.grid.crs, log) if mask else None)
    overview = scan_raster(raster, output_grid, log.part(0, 0.1))
    log.info(f"'{raster.name}' has {counted(overview.gaps, 'cell')} to fill.")
    events: Events = tool.thresholds or classes_of(overview.distinct, raster.name)
    cells = IndicatorCells.of(raster.grid, events, request.points.distance)
    observations = cells.observed(overview.sample, log)
    samples, frame = observations.samples, observations.frame
    settled = settle_recipe(tool.modelling.spec, observations, log)
    search = dataclasses.replace(chosen_search(request.search, log), threads=1)
    if search.kind == "automatic":
        # Each tile sees only the cells around its gaps, so there is no system of all points.
        search = Search("patches")
    tried = []
    for n, requested in enumerate(models_to_try(tool.models.of(events), frame.oriented)):
        share = log.part(0.1 + 0.07 * n, 0.17 + 0.07 * n)
        models = indicator_models(samples, frame, events, requested, share, maximum=1)
        filler = GapFiller(cells, overview.scattered, models, search)
        tried.append((filler, validate_filler(filler, raster, output_grid, overview, threads, log)))
    # The likelihood finds some anisotropy in any raster, so it must also fill trial gaps better.
    filler, forecasts = tried[-1] if tried[-1][1].rmse < 0.99 * tried[0][1].rmse else tried[0]
    recipe = indicator_recipe(settled, filler.models, events)
    _log_models(recipe, events, log)
    path = stage.path(request.outputs.output)
    metadata = {"ALGORITHM": request.algorithm, "MODEL": recipe.formula, **_class_names(events)}
    write_filled(path, filler, raster, output_grid, metadata, request.compute, log.part(0.25, 0.95))
    checks, wording = forecasts.checks(), dataclasses.replace(_WORDING, things="cell")
    diagnosis = diagnose(checks, forecasts.happened, wording, forecasts.calibration())
    diagnosis.tell(log)
    if request.output_model:
        save_recipe(request.output_model, recipe, stage)
    if request.report:
        page = Page(f"Filled gaps of {raster.name}", "By indicator kriging")
        page.verdict(*diagnosis.verdict, *diagnosis.advice)
        page.heading("The map")
        page.pictures(*probability_pictures(path, events, 1, None))
        how = "Valid cells were hidden under shifted copies of the real gaps, and filled."
        add_reliability(page, forecasts, how)
        _add_models(page, recipe, events, samples, log)
        write_report(stage.path(request.report), page, request, log)
    return IndicatorResult.of(recipe, forecasts, checks)


def _events_by_formula(recipe: Recipe) -> dict[str, list[int]]:
    """Return each distinct formula, with the events that have it."""
    events: dict[str, list[int]] = {}
    for number, model in enumerate(recipe.models):
        events.setdefault(str(model), []).append(number)
    return events


def _log_models(recipe: Recipe, events: Events, log: Feedback) -> None:
    for text, numbers in _events_by_formula(recipe).items():
        log.info(f"Model for {', '.join(events.names[n] for n in numbers)}: {text}")
    if isinstance(events, Classes) and events.legend:
        codes = ", ".join(f"{shortest(code)} is {name}" for code, name in events.legend.items())
        log.info(f"In the band 'class', {codes}.")


def _class_names(events: Events) -> dict[str, str]:
    if not isinstance(events, Classes):
        return {}
    return {f"CLASS_{shortest(code)}": name for code, name in zip(events.codes, events.names)}


def _add_models(
    page: Page, recipe: Recipe, events: Events, samples: Samples, log: Feedback
) -> None:
    page.heading("The models")
    by_formula = _events_by_formula(recipe)
    listed = [", ".join(events.names[n] for n in numbers) for numbers in by_formula.values()]
    page.table(["For", "Model"], list(zip(listed, by_formula)))
    # Only its shape counts, so a shared model is shown with the event that varies most.
    spreads = samples.values.var(axis=0)
    shown = [numbers[spreads[numbers].argmax()] for numbers in by_formula.values()]
    samples = samples.replace(values=samples.values[:, shown])
    captions = [
        f"The indicator of '{events.names[n]}' (dots), and its model (line)." for n in shown
    ]
    models = [recipe.models[n] for n in shown]
    page.pictures(*variogram_pictures(samples, models, captions, recipe.unit, log))


JOB = Job(IndicatorKriging, indicator_kriging, IndicatorResult)
