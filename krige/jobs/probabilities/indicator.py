"""Indicator kriging: the probability of exceeding thresholds, or of each class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...feedback import Feedback, RecordingFeedback, counted
from ...gis.raster import Raster, open_raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.polygons import Mask
from ...kriging.samples import Samples
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...probabilities.buffered import across_gaps
from ...probabilities.events import Classes, Events, Thresholds, shortest
from ...probabilities.gaps import models_to_try
from ...probabilities.indicator import IndicatorSurface, indicator_models
from ...probabilities.reliability import Forecasts
from ...report.page import Page
from ...validation.leave_out import left_out_in_parts, routine_points
from ..base.job import Job
from ..base.options import Kind, group, option, outcome
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.estimators import chosen_search
from ..pipeline.map_sample import map_sample
from ..pipeline.options import optional_points
from ..pipeline.output_grid import OutputGrid
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import titled
from ..pipeline.point_data import PointData
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from .events import classes_of, given_thresholds, load_indicators, thresholds_option
from .gaps import GapFiller, IndicatorCells, scan_raster, validate_filler, write_filled
from .models import (
    IndicatorModelOptions,
    IndicatorModelSpec,
    formulas,
    indicator_model_spec,
    save_models,
)
from .pages import add_reliability, probability_pictures, variogram_pictures

_ALSO_FOR_RASTERS = (
    *("thresholds", "categorical", "distance", "mask", "threads", "scheduler"),
    *("output", "output_model", "report"),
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


@dataclass(frozen=True)
class _IndicatorRun:
    """What the result and the report need from a finished run."""

    samples: Samples  # those that the models were fitted to
    models: Sequence[Model]
    unit: str
    forecasts: Forecasts
    raster: str | None
    point_data: PointData | None = None
    in_gaps: Forecasts | None = None


def indicator_kriging(
    request: IndicatorKriging, stage: Stage, log: RecordingFeedback
) -> IndicatorResult:
    gaps = request.gaps
    if bool(request.points.input) == bool(gaps.raster):
        raise InputError("Give either points as INPUT, or a RASTER whose gaps are to be filled.")
    given, spec = given_thresholds(request.thresholds, log), indicator_model_spec(request.model)
    if given and request.categorical:
        raise InputError("THRESHOLDS and CATEGORICAL conflict: classes have no order. Give one.")
    if gaps.raster:
        when = "with a RASTER, which is filled on its own grid"
        usable = (gaps, request.model, request.search)
        refuse_given(request, when, usable, _ALSO_FOR_RASTERS)
    check_outputs(request, log)
    if gaps.raster:
        with open_raster(gaps.raster, gaps.band, gaps.nodata) as raster:
            run = _fill(request, raster, given, spec, stage, log)
    else:
        run = _map(request, given, spec, stage, log)
    forecasts = run.forecasts
    verdict = forecasts.verdict("cell" if gaps.raster else "point", run.in_gaps)
    for sentence in verdict:
        log.info(sentence)
    log.conclude(verdict[0], forecasts.is_good(run.in_gaps))
    if request.output_model:
        save_models(stage.path(request.output_model), run.models, forecasts.events, run.unit)
    if request.report:
        write_report(stage.path(request.report), _page(request, run, verdict, log), request, log)
    return IndicatorResult(
        formulas(run.models), forecasts.rmse, forecasts.accuracy, (run.in_gaps or forecasts).rmse
    )


def _map(
    request: IndicatorKriging,
    given: Thresholds | None,
    spec: IndicatorModelSpec,
    stage: Stage,
    log: Feedback,
) -> _IndicatorRun:
    point_data, events = load_indicators(
        request.points, given, request.categorical, log.part(0, 0.05)
    )
    samples, frame = point_data.observations.samples, point_data.observations.frame
    writer = OutputWriter.of(request, point_data, stage, log)
    search = chosen_search(request.search, request.compute.threads, log)
    search.check(len(samples))
    requested = spec.of(events, frame.unit, log)
    models = indicator_models(samples, frame, events, requested, log.part(0.05, 0.25))
    metadata = _log_models(events, models, log)
    surface = IndicatorSurface.of(samples, frame, events, models, search, log)
    metadata["NEIGHBOURHOOD"] = str(surface.predictors[0].neighbourhood)
    log.info(f"Neighbourhood: {metadata['NEIGHBOURHOOD']}.")
    checked, threads = routine_points(len(samples)), request.compute.threads
    predicted = left_out_in_parts(surface.left_out, checked, log.part(0.25, 0.3), threads).estimate
    legend = events.legend if isinstance(events, Classes) else None
    geo_surface = GeoSurface(surface, point_data.space, legend=legend)
    raster = writer.write(geo_surface, metadata, log.part(0.3, 0.95))
    forecasts = Forecasts.of(events, predicted, samples.values[checked])
    cells, in_gaps = map_sample(point_data, writer.output_grid, writer.targets, log), None
    if buffered := across_gaps(surface, point_data.observations, cells):
        stated = buffered[0].probabilities(buffered[1], log).estimate
        in_gaps = Forecasts.of(events, stated, samples.values[buffered[2]])
    return _IndicatorRun(samples, models, frame.unit, forecasts, raster, point_data, in_gaps)


def _fill(
    request: IndicatorKriging,
    raster: Raster,
    given: Thresholds | None,
    spec: IndicatorModelSpec,
    stage: Stage,
    log: Feedback,
) -> _IndicatorRun:
    mask, threads = request.grid.mask, request.compute.threads
    output_grid = OutputGrid(raster.grid, Mask(mask, raster.grid.crs, log) if mask else None)
    overview = scan_raster(raster, output_grid, log.part(0, 0.1))
    log.info(f"'{raster.name}' has {counted(overview.gaps, 'cell')} to fill.")
    events: Events = given or classes_of(overview.distinct, raster.name)
    cells = IndicatorCells.of(raster.grid, events, request.points.distance)
    observations = cells.observed(overview.sample, log)
    samples, frame = observations.samples, observations.frame
    search, tried = chosen_search(request.search, 1, log), []
    if search.kind == "automatic":
        # Each tile sees only the cells around its gaps, so there is no system of all points.
        search = Search("patches")
    for n, requested in enumerate(models_to_try(spec.of(events, frame.unit, log), frame.oriented)):
        share = log.part(0.1 + 0.07 * n, 0.17 + 0.07 * n)
        filler = GapFiller(
            cells,
            overview.scattered,
            indicator_models(samples, frame, events, requested, share, 1),
            search,
        )
        tried.append((filler, validate_filler(filler, raster, output_grid, overview, threads, log)))
    # The likelihood finds some anisotropy in any raster, so it must also fill trial gaps better.
    filler, forecasts = tried[-1] if tried[-1][1].rmse < 0.99 * tried[0][1].rmse else tried[0]
    models, path = filler.models, stage.path(request.outputs.output or "")
    metadata = {"ALGORITHM": request.algorithm, **_log_models(events, models, log)}
    write_filled(path, filler, raster, output_grid, metadata, request.compute, log.part(0.25, 0.95))
    return _IndicatorRun(samples, models, frame.unit, forecasts, path)


def _events_by_formula(models: Sequence[Model]) -> dict[str, list[int]]:
    """Return each distinct formula, with the events that have it."""
    texts = [str(model) for model in models]
    return {text: [n for n, own in enumerate(texts) if own == text] for text in texts}


def _log_models(events: Events, models: Sequence[Model], log: Feedback) -> dict[str, str]:
    """Log the models, and return the map's metadata."""
    metadata = {"MODEL": formulas(models)}
    for text, numbers in _events_by_formula(models).items():
        log.info(f"Model for {', '.join(events.names[n] for n in numbers)}: {text}")
    if isinstance(events, Classes):
        metadata.update({f"CLASS_{shortest(c)}": n for c, n in zip(events.codes, events.names)})
        if events.legend:
            codes = ", ".join(f"{shortest(code)} is {name}" for code, name in events.legend.items())
            log.info(f"In the band 'class', {codes}.")
    return metadata


def _page(request: IndicatorKriging, run: _IndicatorRun, verdict: list[str], log: Feedback) -> Page:
    events, how = run.forecasts.events, "Each point was predicted from the others."
    if run.point_data:
        page = titled("Probabilities", run.point_data)
    else:
        name = request.gaps.raster.name if request.gaps.raster else ""
        page = Page(f"Filled gaps of {name}", "By indicator kriging")
        how = "Valid cells were hidden under shifted copies of the real gaps, and filled."
    page.verdict(*verdict)
    if run.raster:
        page.heading("The map")
        page.pictures(*probability_pictures(run.raster, events, 1, run.point_data))
    add_reliability(page, run.forecasts, how)
    page.heading("The models")
    by_formula = _events_by_formula(run.models)
    listed = [", ".join(events.names[n] for n in numbers) for numbers in by_formula.values()]
    page.table(["For", "Model"], list(zip(listed, by_formula)))
    # Only its shape counts, so a shared model is shown with the event that varies most.
    spreads = run.samples.values.var(axis=0)
    shown = [numbers[spreads[numbers].argmax()] for numbers in by_formula.values()]
    samples = run.samples.replace(values=run.samples.values[:, shown])
    captions = [
        f"The indicator of '{events.names[n]}' (dots), and its model (line)." for n in shown
    ]
    models = [run.models[n] for n in shown]
    page.pictures(*variogram_pictures(samples, models, captions, run.unit, log))
    return page


JOB = Job(IndicatorKriging, indicator_kriging, IndicatorResult)
