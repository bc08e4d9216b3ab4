"""Disjunctive kriging: an estimate, its variance and probabilities, all from one model."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, ModelError
from ...estimation.transforms import Transform
from ...feedback import Feedback, RecordingFeedback, number
from ...gis.staging import Stage
from ...kriging.covariance import Covariance
from ...kriging.samples import Samples
from ...neighbourhoods.declustering import declustering_weights
from ...probabilities.buffered import across_gaps
from ...probabilities.disjunctive import disjunctive_surface, score_model
from ...probabilities.hermite import Anamorphosis
from ...probabilities.reliability import Forecasts
from ...report import plots
from ...report.figures import BLUE, Picture, picture, plain
from ...validation.leave_out import left_out_in_parts, routine_points
from ...validation.scores import Comparison
from ..base.job import Job
from ..base.options import group, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.estimators import chosen_search
from ..pipeline.linear import KrigingResult
from ..pipeline.map_sample import map_sample
from ..pipeline.model_options import ModelOptions, formula_option
from ..pipeline.modelling import ModelSpec, check_unit, model_spec, save_model
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import map_pictures, scores_table, titled
from ..pipeline.point_data import PointData, load_point_data
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from .events import given_thresholds, settle_thresholds, thresholds_option
from .pages import add_reliability, probability_pictures, variogram_pictures


@dataclass(frozen=True)
class ScoreModelOptions(ModelOptions):
    """The model is that of the normal scores, whose variance is 1."""

    model: str | None = formula_option(
        "The model of the normal scores, whose sills add up to 1, such as: nugget(0.1) + "
        "spherical(sill=0.9, range=900). Values that are left out are fitted."
    )


@dataclass(frozen=True)
class DisjunctiveKriging(shared.MapRequest):
    """Map skewed values, their variance, and the probability of exceeding thresholds."""

    algorithm = "disjunctivekriging"
    command = "disjunctivekriging"

    points: shared.PointOptions = group(shared.PointOptions)
    thresholds: str | None = thresholds_option("Left blank: the quartiles.")
    model: ScoreModelOptions = group(ScoreModelOptions)


@dataclass(frozen=True)
class DisjunctiveResult(KrigingResult):
    """The same, with what is to be expected of the map's own cells."""

    map_rmse: float = outcome("Expected RMSE of the map")


def disjunctive_kriging(
    request: DisjunctiveKriging, stage: Stage, log: RecordingFeedback
) -> DisjunctiveResult:
    check_outputs(request, log)
    given, spec = given_thresholds(request.thresholds, log), model_spec(request.model)
    point_data = load_point_data(request.points, log.part(0, 0.05))
    _check_saved(spec, point_data, log)
    values, frame = point_data.observations.samples.values, point_data.observations.frame
    anamorphosis, scores = _normal_scores(point_data, log)
    thresholds = settle_thresholds(given, values, log)
    writer = OutputWriter.of(request, point_data, stage, log)
    search = chosen_search(request.search, request.compute.threads, log)
    search.check(len(values))
    model = score_model(scores, frame, spec.model, log.part(0.05, 0.15))
    log.info(f"Model of the normal scores: {model}")
    covariance = Covariance(model, frame.tolerance)
    surface = disjunctive_surface(scores, anamorphosis, thresholds, covariance, frame, search, log)
    neighbourhood = str(surface.predictors[0].neighbourhood)
    log.info(f"Neighbourhood: {neighbourhood}.")

    checked, threads = routine_points(len(values)), request.compute.threads
    kriged = left_out_in_parts(surface.left_out, checked, log.part(0.15, 0.2), threads)
    estimates = dataclasses.replace(kriged, estimate=kriged.estimate[:, 0])
    comparison = Comparison.of(values[checked], estimates, Transform())
    happened = thresholds.indicators(values[checked])
    forecasts = Forecasts.of(thresholds, kriged.estimate[:, 1:], happened)
    cells, in_gaps, on_map = (
        map_sample(point_data, writer.output_grid, writer.targets, log),
        None,
        [],
    )
    error = comparison.scores().rmse
    if buffered := across_gaps(surface, point_data.observations, cells):
        stated, held = buffered[0].kriged(buffered[1], log).estimate, values[buffered[2]]
        in_gaps = Forecasts.of(thresholds, stated[:, 1:], thresholds.indicators(held))
        error = float(np.sqrt(np.mean((stated[:, 0] - held) ** 2)))
        on_map = [f"Across gaps as wide as the map's, it misses them by {number(error)}."]
    verdict = forecasts.verdict(in_gaps=in_gaps) + _estimate_verdict(comparison) + on_map
    for sentence in verdict:
        log.info(sentence)
    log.conclude(verdict[0], forecasts.is_good(in_gaps))

    metadata = {"MODEL": str(model), "TRANSFORM": "normal score", "NEIGHBOURHOOD": neighbourhood}
    raster = writer.write(GeoSurface(surface, point_data.space), metadata, log.part(0.2, 0.95))
    if request.output_model:
        save_model(stage.path(request.output_model), model, anamorphosis.scores(), point_data)
    if request.report:
        page = titled("Disjunctive kriging", point_data)
        page.verdict(*verdict)
        if raster:
            page.heading("The map")
            probability_maps = probability_pictures(raster, thresholds, 3, point_data)
            page.pictures(*map_pictures(raster, point_data), *probability_maps)
        add_reliability(page, forecasts, "Each point was predicted from the others.")
        if len(forecasts):
            page.heading("How well the estimate predicts")
            scores_table(page, {"Leave-one-out": comparison})
            page.pictures(plots.scatter_plot(comparison, point_data.variable, np.empty(0, int)))
        page.heading("The model")
        page.code(str(model))
        caption = "The variogram of the normal scores (dots), and its model (line)."
        variogram = variogram_pictures(scores, [model], [caption], frame.unit, log)
        page.pictures(_anamorphosis_plot(anamorphosis, point_data.variable), *variogram)
        write_report(stage.path(request.report), page, request, log)
    result = comparison.scores()
    return DisjunctiveResult(str(model), result.rmse, result.coverage, error)


def _check_saved(spec: ModelSpec, point_data: PointData, log: Feedback) -> None:
    if spec.saved:
        check_unit(spec.saved.unit, point_data.space.unit, log)
        if spec.saved.transform != "normal_score":
            raise ModelError(
                "The saved model is not one of normal scores. Save one with this tool, or with "
                "the normal score as TRANSFORM."
            )


def _normal_scores(point_data: PointData, log: Feedback) -> tuple[Anamorphosis, Samples]:
    """Return the declustered anamorphosis, and the scores, whose mean is known to be 0."""
    raw = point_data.observations.samples
    anamorphosis = Anamorphosis.of(raw.values, declustering_weights(raw.coords))
    if len(anamorphosis.values) == 1:
        raise InputError(
            f"All values of '{point_data.variable}' are {raw.values[0]:g}, so they have no "
            "distribution to model. Check that this is the right field."
        )
    if (share := anamorphosis.shares.max()) > 0.5 and len(raw) >= 10:
        log.warn(
            f"{share:.0%} of the values are {anamorphosis.values[anamorphosis.shares.argmax()]:g}. "
            "Normal scores suit such data poorly: compare with indicator kriging."
        )
    mean = anamorphosis.shares @ anamorphosis.values
    log.info(f"With clusters weighed down, the mean is {mean:.5g}; plain, {raw.values.mean():.5g}.")
    transform = anamorphosis.scores()
    noise = transform.noise(raw.values, raw.noise) if raw.noise.any() else raw.noise
    scores = transform.scores[anamorphosis.steps]
    return anamorphosis, raw.replace(values=scores, noise=noise, drift=raw.drift[:, :0])


def _estimate_verdict(comparison: Comparison) -> list[str]:
    scores = comparison.scores()
    if scores.count < 10:
        return []
    return [
        f"The estimate misses points that are left out by {number(scores.rmse)} (RMSE), where the "
        f"values' own standard deviation is {number(comparison.observed.std(ddof=1))}. "
        f"{scores.coverage:.0%} of them lie within their 95% intervals."
    ]


def _anamorphosis_plot(anamorphosis: Anamorphosis, variable: str) -> Picture:
    transform, scores = anamorphosis.scores(), np.linspace(-3, 3, 400)

    def draw(axes: Any) -> None:
        axes.plot(scores, transform.inverse(scores), color=BLUE)
        axes.set(xlabel="Normal score", ylabel=plain(variable))

    return picture(draw, "The anamorphosis, which turns a normal score into a value.")


JOB = Job(DisjunctiveKriging, disjunctive_kriging, DisjunctiveResult)
