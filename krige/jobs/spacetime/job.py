"""Space-time kriging: each estimate uses records from many times."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack

import numpy as np

from ...arrays import evenly
from ...errors import InputError, ModelError
from ...estimation.estimator import Estimator
from ...estimation.method import adjusted_mean
from ...estimation.transform_fit import transform_values
from ...feedback import Feedback, RecordingFeedback, number
from ...fitting.automatic import Fixed
from ...gis.sampling import Layers
from ...gis.staging import Stage
from ...gis.vectors.targets import TargetLayer
from ...models import storage
from ...neighbourhoods.buffers import on_the_ground
from ...neighbourhoods.pyramid import nearest, search_tree
from ...report.page import Page
from ...spacetime.covariance import TIME
from ...spacetime.estimation import CHECKED_RECORDS, leave_station_out, space_time_estimator
from ...spacetime.fitting import settle_space_time
from ...spacetime.model import FORMS, SpaceTimeModel, open_model, parse_space_time
from ...spacetime.network import Network
from ...validation.checks import Checks, MapCheck, scale_from
from ...validation.diagnosis import Wording
from ...validation.leave_out import left_out
from ...validation.scores import Comparison
from ..base.job import Job
from ..base.reporting import write_report, write_text
from ..pipeline.estimators import (
    ValidatedEstimator,
    chosen_search,
    judged,
    open_layers,
)
from ..pipeline.linear import MapResult, linear_geo_surface
from ..pipeline.modelling import ModelSpec, refuse_conflicts
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import (
    Coefficients,
    add_trend,
    add_validation,
    describe_trend,
    map_pictures,
    titled,
)
from ..pipeline.point_data import PointData, with_covariates
from ..pipeline.targets import check_outputs
from .options import SpaceTimeKriging, SpaceTimeModelOptions
from .plots import series_plot, variogram_in_time_plot
from .realisations import write_histories
from .time_axis import TimeAxis
from .timing import load_records, time_slices, with_times

_KIND = "space-time variogram"
_WORDING = Wording(held="Records left out one at a time", offers_trend=False)


def space_time_kriging(
    request: SpaceTimeKriging, stage: Stage, log: RecordingFeedback
) -> MapResult:
    with ExitStack() as files:
        return _krige(request, open_layers(files, request.drift.covariates), stage, log)


def _krige(
    request: SpaceTimeKriging, layers: Layers, stage: Stage, log: RecordingFeedback
) -> MapResult:
    candidates, saved, saved_unit = _candidates(request.model)
    if request.histories.output_simulated and not request.targets:
        raise InputError("OUTPUT_SIMULATED needs TARGETS: give the places to simulate.")
    if not request.histories or request.outputs.output_features:
        check_outputs(request, log)
    point_data, time_axis = load_records(request.points, request.time.time_field, log.part(0, 0.05))
    point_data = with_covariates(point_data, layers, log)
    if saved and saved_unit != time_axis.unit:
        raise ModelError(
            f"The saved model counts time in {saved_unit}s, and these records in "
            f"{time_axis.unit}s. Give the same kind of TIME_FIELD, or fit the model again."
        )
    simulated = request.histories.output_realisations, request.histories.output_simulated
    writer = OutputWriter.of(request, point_data, stage, log, *map(bool, simulated))
    writer, times = with_times(writer, point_data, time_axis, log)
    observations, search = (
        point_data.observations,
        chosen_search(request.search, request.compute.threads, log),
    )
    search.check(len(observations))
    threads, automatic = request.compute.threads, request.model == SpaceTimeModelOptions()
    spec = ModelSpec(Fixed() if automatic else candidates[0], saved)
    spec = spec.treated(point_data, log, request.limits, request.local_variance)
    transform = spec.transform(request.transform, point_data, log)
    mean = request.drift.mean(observations, layers, transform, log)
    mean = adjusted_mean(observations, mean, spec.treatment, threads, log)
    samples, network = mean.samples(observations), Network.of(observations.samples.coords)
    options = request.model
    smooth = options.family == "automatic" and not (options.model or saved)
    model = settle_space_time(candidates, smooth, samples, network, log.part(0.05, 0.2))
    log.info(f"Model: {model}")
    estimator, pace = space_time_estimator(observations, mean, model, network, search, log)
    paced = (
        f"; a {time_axis.unit} counts as {number(pace)} {point_data.space.unit}s" if pace else ""
    )
    log.info(f"Neighbourhood: {estimator.predictor.neighbourhood}{paced}.")
    coefficients = describe_trend(estimator, log)

    # Targets at the stations only fill gaps in their records.
    between = bool(writer.output_grid) or not _at_stations(writer.targets, point_data)
    checks, by_station = _checks(
        point_data,
        estimator,
        network,
        spec.treatment.local_variance,
        between,
        threads,
        log.part(0.2, 0.3),
    )

    geo_surface, metadata = linear_geo_surface(
        estimator, request.bands, point_data.space, layers, checks.local
    )
    geo_surface, slices = time_slices(geo_surface, time_axis, times)
    metadata["TIME_UNIT"] = time_axis.unit
    end = 0.6 if request.histories else 0.97
    raster = writer.write(geo_surface, metadata, log.part(0.3, end), slices)
    if request.histories:
        drawing = estimator, network, writer, layers, (time_axis, times)
        write_histories(request.histories, *drawing, log.part(end, 0.97))
    validated = judged(point_data, estimator, checks, writer.tally, log, _WORDING)
    if request.output_model:
        content = {
            "formula": str(model),
            "unit": point_data.space.unit,
            "time_unit": time_axis.unit,
            "transform": {"name": transform.name, **transform_values(transform)},
            "variable": point_data.variable,
            **spec.treatment.content(),
        }
        write_text(stage.path(request.output_model), storage.document(_KIND, content))
    if request.report:
        first = (raster, slices[0].label) if raster else None
        page = _page(validated, network, time_axis, by_station, first, coefficients, log)
        write_report(stage.path(request.report), page, request, log)
    return MapResult.of(model, checks)


def _candidates(
    options: SpaceTimeModelOptions,
) -> tuple[list[SpaceTimeModel], storage.SavedModel | None, str]:
    """Return the models to choose from, and a saved one with its unit of time."""
    refuse_conflicts(options)  # type: ignore[arg-type]
    if path := options.model_file:
        content = storage.read_document(path, _KIND)
        model = storage.saved_formula(path, content.get("formula"), parse_space_time)
        if content.get("time_unit") not in ("day", "time unit"):
            raise storage.damaged(path, "its unit of time is missing or unknown")
        transform = storage.saved_transform(path, content.get("transform"))
        return (
            [model],
            storage.SavedModel(
                model, content["unit"], *transform, "", storage.saved_treatment(path, content)
            ),
            content["time_unit"],
        )
    if options.model:
        return [parse_space_time(options.model)], None, ""
    family = options.family.replace("automatic", "exponential")
    forms = FORMS if options.form == "automatic" else [options.form]
    return [open_model(form, family) for form in forms], None, ""


def _at_stations(targets: TargetLayer | None, point_data: PointData) -> bool:
    if targets is None or targets.polygons:
        return False
    observations, space = point_data.observations, point_data.space
    xy = targets.xy[np.isfinite(targets.xy[:, 0])]
    places = space.place(xy[evenly(len(xy), 200)], targets.features.crs or space.crs)
    ground = on_the_ground(observations.samples.coords, observations.frame)
    places = places[np.isfinite(places[:, 0])]
    distances = nearest(search_tree(np.unique(ground, axis=0)), places, 1)[0]
    return bool(len(places) and np.median(distances) <= 1e-6 * np.ptp(ground, axis=0).max())


def _checks(
    point_data: PointData,
    estimator: Estimator,
    network: Network,
    local_variance: bool,
    between_stations: bool,
    threads: int | None,
    log: Feedback,
) -> tuple[Checks, Comparison | None]:
    """Leave out records, and whole stations. A map between the stations is judged by these."""
    observations = point_data.observations
    checked, local = evenly(len(observations), CHECKED_RECORDS), None
    held = left_out(estimator, observations, checked, log, threads)
    stations = leave_station_out(estimator, observations, network, log) if network.fixed else None
    if local_variance:
        local = scale_from(held, np.delete(np.eye(observations.samples.coords.shape[1]), TIME, 1))
    comparison = held.compared(local)
    found = MapCheck.of(comparison, len(observations), buffered=False)
    by_station = stations.compared(local) if stations else None
    if by_station and by_station.scores().count:
        scores = by_station.scores()
        log.info(
            f"With a whole station left out, as for the map between them, the RMSE is "
            f"{number(scores.rmse)}, and {scores.coverage:.0%} lie within their intervals."
        )
        found = MapCheck.of(by_station, len(observations)) if between_stations else found
    return Checks(checked, comparison, found, local), by_station


def _page(
    validated: ValidatedEstimator,
    network: Network,
    time_axis: TimeAxis,
    by_station: Comparison | None,
    first_map: tuple[str, str] | None,
    coefficients: Coefficients,
    log: Feedback,
) -> Page:
    point_data, estimator = validated.point_data, validated.estimator
    page = titled("Space-time kriging", point_data)
    page.verdict(*validated.diagnosis.verdict, *validated.diagnosis.advice)
    if first_map:
        page.heading(f"The map of {first_map[1]}")
        stations = np.unique(point_data.places, axis=0)
        rows = point_data.observations.replace(rows=np.arange(len(stations)))
        shown = dataclasses.replace(point_data, xy=stations, observations=rows)
        page.pictures(*map_pictures(first_map[0], shown))
    page.heading("The model")
    page.code(str(estimator.model))
    pictures = [variogram_in_time_plot(estimator, network, point_data.space.unit, time_axis.unit)]
    if network.fixed:
        pictures.append(
            series_plot(
                estimator, point_data.observations, network, time_axis, point_data.variable, log
            )
        )
    page.pictures(*pictures)
    add_trend(page, coefficients, point_data)
    comparisons = {"A record left out": validated.comparison}
    if by_station:
        comparisons["Its whole station left out"] = by_station
    add_validation(page, point_data, validated.diagnosis, comparisons)
    return page


JOB = Job(SpaceTimeKriging, space_time_kriging, MapResult)
