"""The mean of an area from clustered points, with its standard error."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...estimation.mean import constant_mean
from ...estimation.method import adjusted_mean
from ...estimation.transforms import Transform
from ...feedback import RecordingFeedback, number
from ...fitting.choice import settle_model
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...kriging.mean import kriged_mean
from ...recipes.for_mean import widened_for_mean
from ...recipes.settling import Floor
from ...report.plots import point_plot
from ..base.common_options import report_option
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import Modelling, refuse_transformed, save_recipe
from ..pipeline.pages import titled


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
    """Run the job."""
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log, takes_trend=False)
    refuse_transformed(modelling.spec.saved, "this is the mean of the plain values")
    # A mean must count every value in full.
    modelling = modelling.with_spec(floor=Floor.NEVER, local_variance=False, outliers=False)
    point_data = modelling.load(request.points, log.part(0, 0.2))
    observations, spec = point_data.observations, modelling.spec.model
    recipe = modelling.recipe(point_data, log)
    mean = constant_mean(Transform())
    samples = adjusted_mean(observations, mean, recipe.treatment, None, log).samples(observations)
    frame = observations.frame
    model = settle_model(spec, samples, frame, 0, log.part(0.2, 0.4))
    model = widened_for_mean(spec, model, samples, frame, log.part(0.4, 0.7))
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
        "field or catchment, which is known far better, give its polygon to 'Ordinary kriging' "
        "as a target.",
    ]
    for sentence in verdict:
        log.info(sentence)
    if request.output:
        write_features(stage.path(request.output), point_data.features(weight=result.weights), log)
    if request.output_model:
        save_recipe(request.output_model, recipe.replace(models=(model,)), stage)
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


JOB = Job(KrigingMean, kriging_mean, MeanResult)
