"""Indicator kriging of a raster's gaps: fits the models, fills the gaps, and judges the result."""

from __future__ import annotations

import dataclasses

from ...feedback import Feedback, RecordingFeedback, counted
from ...gis.raster import Raster, open_raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.polygons import Mask
from ...neighbourhoods.search import Search
from ...probabilities.events import Events, Thresholds
from ...probabilities.gaps import models_to_try
from ...probabilities.indicator import indicator_models
from ...probabilities.reliability import wording_for
from ...recipes.settling import settle_recipe
from ...report.page import Page
from ...validation.diagnosis import diagnose
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..pipeline.modelling import chosen_search, save_recipe, warn_of_unused
from ..pipeline.output_grid import OutputGrid
from ..pipeline.targets import check_outputs
from .events import class_metadata, classes_of
from .gaps import GapFiller, IndicatorCells, scan_raster, validate_filler, write_filled
from .models import IndicatorModelSpec, indicator_model_spec, indicator_recipe, log_models
from .options import IndicatorKriging, IndicatorResult
from .pages import add_indicator_models, add_reliability, probability_pictures

# The options that apply to a raster, beside those of the gaps, the model and the neighbourhood.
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
# The likelihood finds some anisotropy in any raster. It is kept only if it also lowers the error
# in the trial gaps to this share.
_ANISOTROPY_GAIN = 0.99


def fill_gaps(
    request: IndicatorKriging, source: RasterSource, stage: Stage, log: RecordingFeedback
) -> IndicatorResult:
    """Refuse the options that only points can use, and fill the raster."""
    gaps = request.gaps
    when = "with a RASTER, whose gaps are filled on its own grid, from its own cells alone"
    refuse_given(request, when, (gaps, request.model, request.search), _ALSO_FOR_RASTERS)
    models = indicator_model_spec(request.model)
    thresholds = request.event_choice(models, log).thresholds
    _warn_of_saved_options(models, log)
    check_outputs(request, log)
    with open_raster(source, gaps.band, gaps.nodata) as raster:
        return _fill(request, models, thresholds, raster, stage, log)


def _warn_of_saved_options(models: IndicatorModelSpec, log: Feedback) -> None:
    saved = models.of_first().saved
    warn_of_unused(saved, log, user="the filling of a RASTER")
    if saved and saved.treatment.local_variance:
        log.warn("The saved model has LOCAL_VARIANCE on. A RASTER's gaps are filled without it.")


def _fill(
    request: IndicatorKriging,
    models: IndicatorModelSpec,
    thresholds: Thresholds | None,
    raster: Raster,
    stage: Stage,
    log: RecordingFeedback,
) -> IndicatorResult:
    mask, threads = request.grid.mask, request.compute.threads
    output_grid = OutputGrid(raster.grid, Mask(mask, raster.grid.crs, log) if mask else None)
    overview = scan_raster(raster, output_grid, log.part(0, 0.1))
    log.info(f"'{raster.name}' has {counted(overview.gaps, 'cell')} to fill.")
    events: Events = thresholds or classes_of(overview.distinct, raster.name)
    cells = IndicatorCells.of(raster.grid, events, request.points.distance)
    observations = cells.observed(overview.sample, log)
    samples, frame = observations.samples, observations.frame
    settled = settle_recipe(models.of_first().replace(local_variance=False), observations, log)

    search = _tile_search(request, log)
    tried = []
    for number, spec in enumerate(models_to_try(models.of(events), frame.oriented)):
        progress = log.part(0.1 + 0.07 * number, 0.17 + 0.07 * number)
        fitted = indicator_models(samples, frame, events, spec, progress, maximum=1)
        filler = GapFiller(cells, overview.scattered, fitted, search)
        tried.append((filler, validate_filler(filler, raster, output_grid, overview, threads, log)))
    errors = [forecasts.rmse for _, forecasts in tried]
    filler, forecasts = tried[-1] if errors[-1] < _ANISOTROPY_GAIN * errors[0] else tried[0]
    recipe = indicator_recipe(settled, filler.models, events)
    log_models(recipe, events, log)

    path = stage.path_or_scratch(request.outputs.output)
    metadata = {"ALGORITHM": request.algorithm, "MODEL": recipe.formula, **class_metadata(events)}
    write_filled(path, filler, raster, output_grid, metadata, request.compute, log.part(0.25, 0.95))

    checks, wording = forecasts.checks(), dataclasses.replace(wording_for(events), things="cell")
    diagnosis = diagnose(checks, forecasts.happened, wording, forecasts.calibration())
    diagnosis.tell(log)
    if request.output_model:
        save_recipe(request.output_model, recipe, stage)
    if request.report:
        page = Page(f"Filled gaps of {raster.name}", "By indicator kriging")
        page.verdict(*diagnosis.verdict, *diagnosis.advice)
        page.heading("The map")
        page.pictures(*probability_pictures(path, events, first_band=1, point_data=None))
        how = "Valid cells were hidden under shifted copies of the real gaps, and filled."
        add_reliability(page, forecasts, how)
        add_indicator_models(page, recipe, events, samples, log)
        write_report(stage.path(request.report), page, request, log)
    return IndicatorResult.of(recipe, forecasts, checks)


def _tile_search(request: IndicatorKriging, log: Feedback) -> Search:
    search = chosen_search(request.search, log)
    if search.kind == "automatic":
        # Each tile sees only the cells around its gaps, so there is no system of all points.
        return Search("patches")
    return dataclasses.replace(search, threads=1)
