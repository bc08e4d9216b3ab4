"""The mean of an area from clustered points, with its standard error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ...feedback import Feedback, RecordingFeedback, number
from ...fitting.automatic import Fixed
from ...fitting.choice import settle_model
from ...fitting.for_mean import model_for_mean
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...kriging.mean import kriged_mean
from ...models.model import Model
from ...report.plots import point_plot
from ..base.common_options import report_option
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import ModelSpec, model_spec, save_model
from ..pipeline.pages import titled
from ..pipeline.point_data import PointData, load_point_data


@dataclass(frozen=True)
class KrigingMean(Request):
    """Estimate the mean with its standard error, and weights that decluster the points."""

    algorithm = command = "krigingmean"

    points: shared.PointOptions = group(shared.PointOptions)
    model: ModelOptions = group(ModelOptions)
    output: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Declustering weights",
        "The points with their weights, which sum to 1. A point inside a cluster weighs little, "
        "or a little below 0.",
        by_default=True,
    )
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()


@dataclass(frozen=True)
class MeanResult:
    """The kriged mean with its error, and the arithmetic mean for comparison."""

    mean: float = outcome("Kriged mean")
    variance: float = outcome("Variance of the kriged mean")
    standard_error: float = outcome("Standard error of the kriged mean")
    plain_mean: float = outcome("Plain mean")
    formula: str = outcome("Model formula", Kind.TEXT)


def kriging_mean(request: KrigingMean, stage: Stage, log: RecordingFeedback) -> MeanResult:
    spec, point_data = model_spec(request.model), load_point_data(request.points, log.part(0, 0.2))
    transform = spec.transform("none", point_data, log)
    if transform.name != "none":
        raise ModelError("The saved model is for transformed values. Use one of the plain values.")
    samples, frame = point_data.observations.samples, point_data.observations.frame
    model = _model_for_mean(spec, point_data, log.part(0.2, 0.7))
    log.info(f"Model: {model}")
    result = kriged_mean(samples, frame, model, log)
    if result.groups < len(samples):
        log.warn(
            f"The points are too many to weigh singly: close ones form {result.groups:,} groups."
        )
    plain = float(np.average(samples.values, weights=samples.repeats))
    error = math.sqrt(result.variance)
    verdict = [
        f"The mean is {number(result.mean, 5)}, with a standard error of {number(error)}.",
        f"The plain mean of the points is {number(plain, 5)}. It gives clusters too much weight.",
        "This is the mean around which the values vary, here and beyond. For the mean of one "
        "field or catchment, which is known far better, krige with its polygon as TARGETS.",
    ]
    for sentence in verdict:
        log.info(sentence)
    if request.output:
        write_features(stage.path(request.output), point_data.features(weight=result.weights), log)
    if request.output_model:
        save_model(stage.path(request.output_model), model, transform, point_data)
    if request.report:
        page = titled("The mean", point_data)
        page.verdict(*verdict)
        page.code(str(model))
        weights = result.weights * len(samples)
        caption = "Each point's weight; the plain mean gives each 1."
        page.pictures(
            point_plot(point_data.places, weights, point_data.crs, "Relative weight", caption)
        )
        write_report(stage.path(request.report), page, request, log)
    return MeanResult(result.mean, result.variance, error, plain, str(model))


def _model_for_mean(spec: ModelSpec, point_data: PointData, log: Feedback) -> Model:
    """Fit the model, and allow for what a fitted range leaves unknown."""
    samples, frame = point_data.observations.samples, point_data.observations.frame
    model = settle_model(spec.model, samples, frame, 0, log)
    if isinstance(spec.model, Fixed):
        given = spec.model
        template = model.map(lambda s: s.replace(sill=given.nugget if s.white else given.sill))
        open_range = given.range is None
    else:
        template = spec.model.for_dimensions(frame.axes)
        open_range = any(s.values.get("range", 1) is None for s in template.structures())
    simple = all(len(term) == 1 for term in model.terms) and len(model.terms) == len(template.terms)
    if not (open_range and simple and model.spatial_terms) or model.order >= 0:
        return model
    model, beyond = model_for_mean(model, template, samples, frame, log)
    if beyond > 0.5:
        log.warn(
            "The values do not level off within the area, and tell little of a mean beyond it. "
            "The standard error allows for ranges of up to ten times its width. Give RANGE "
            "to choose."
        )
    return model


JOB = Job(KrigingMean, kriging_mean, MeanResult)
