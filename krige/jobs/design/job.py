"""Sampling design: finds where new samples reduce the kriging variance most."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...design.error_covariance import MAX_POINTS, ErrorCovariance
from ...design.planning import MAX_SAMPLES, PLACES, Planner, SamplingPlan
from ...errors import InputError
from ...estimation.method import ORDINARY, KrigingMethod, mean_of
from ...estimation.transforms import Transform
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...fitting.choice import check_model
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.model import Model
from ..base.common_options import ComputeOptions, report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.area import (
    complete_model,
    constant_point_data,
    empty_area,
    points_or_model,
    spread_cells,
)
from ..pipeline.estimators import fit_linear, validate_estimator
from ..pipeline.map_sample import map_sample
from ..pipeline.model_options import ModelOptions, transform_option
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.options import OptionalPoints
from ..pipeline.output_grid import grid_for_points
from ..pipeline.point_data import load_point_data
from .pages import DesignRun, design_page, verdict

_DEFAULT_SAMPLES = 20
_MIN_CELLS_PER_SAMPLE = 10


@dataclass(frozen=True)
class SamplingDesign(Request):
    """Find where new samples lower the map's error most."""

    algorithm = "samplingdesign"
    command = "samplingdesign"

    points: OptionalPoints = points_or_model()
    samples: int | None = option(
        Kind.INTEGER,
        "Number of new samples",
        f"How many to place. Left blank: as many as reach the target error, or {_DEFAULT_SAMPLES}.",
        minimum=1,
        maximum=MAX_SAMPLES,
    )
    target_error: float | None = option(
        Kind.NUMBER,
        "Target standard error (value units)",
        "Stop once the root mean square of the map's standard error is this low. In the value's "
        "units, or with a transform in the transformed ones.",
        minimum=POSITIVE,
    )
    model: ModelOptions = group(ModelOptions)
    transform: str = transform_option()
    grid: shared.GridOptions = group(shared.GridOptions)
    compute: ComputeOptions = group(ComputeOptions)
    output: str = option(
        Kind.FEATURES_OUTPUT,
        "New samples",
        "Points with their rank, the mean variance and its root once each is taken, and its gain.",
        required=True,
    )
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()


@dataclass(frozen=True)
class DesignResult:
    """The model, and the map's error before and after the new samples."""

    formula: str = outcome("Model formula", Kind.TEXT)
    samples_placed: int = outcome("Samples placed")
    error_before: float = outcome("Root mean kriging variance today")
    error_after: float = outcome("Root mean kriging variance with the new samples")


def sampling_design(request: SamplingDesign, stage: Stage, log: RecordingFeedback) -> DesignResult:
    """Run the job."""
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log, takes_trend=False)
    # The trend is a constant, or what a model such as the spline needs.
    modelling = modelling.with_spec(method=KrigingMethod(None))
    spec, threads, validated = modelling.spec, request.compute.threads, None
    if request.points.input:
        point_data = load_point_data(request.points.for_request(request), log.part(0, 0.05))
        output_grid, space = grid_for_points(request.grid, point_data, log), point_data.space
    else:
        model = complete_model(spec)
        output_grid, space = empty_area(request.points, request.grid, log)
        point_data = constant_point_data(output_grid, space, 1.0)
    if not (request.grid.mask or request.grid.extent or request.grid.template):
        log.warn("There is no MASK, so samples may fall anywhere in the box around the points.")
    xy, area = spread_cells(output_grid, space, PLACES, log)
    if request.points.input:
        search = modelling.search(point_data, log)
        recipe, estimator = fit_linear(modelling, point_data, search, log.part(0.05, 0.2))
        validated = validate_estimator(
            point_data,
            estimator,
            log.part(0.2, 0.25),
            local_variance=recipe.treatment.local_variance,
            cells=map_sample(point_data, output_grid, None, log),
            threads=threads,
        )
        model, transform = estimator.model, estimator.mean.transform
        error_covariance = ErrorCovariance.after(estimator, area[:5000], log)
    else:
        placeholder = point_data.observations
        recipe = modelling.recipe(point_data, log).replace(models=(model,), method=ORDINARY)
        transform = recipe.transform_for(placeholder)
        check_model(model, placeholder.samples, placeholder.frame, model.order)
        log.info(f"Model: {model}")
        trend = mean_of(placeholder, KrigingMethod(max(model.order, 0)), Transform(), log).trend
        error_covariance = ErrorCovariance.before_any(model, trend, area)
    if error_covariance.exact:
        log.info(
            f"Today's error comes from all points. How far a new sample's gain reaches comes from "
            f"{MAX_POINTS:,} of them, so the gains are approximate."
        )
    planner = Planner(error_covariance, area, threads)
    plan = _planned(request, planner, model, log.part(0.25, 0.9))
    write_features(stage.path(request.output), _features(plan, xy, output_grid.grid.crs), log)
    run = DesignRun(planner, plan, xy, output_grid, validated, str(transform))
    lines = verdict(run, request.target_error)
    for line in lines:
        log.info(line)
    if request.output_model:
        save_recipe(request.output_model, recipe, stage)
    if request.report:
        write_report(stage.path(request.report), design_page(run, lines, log), request, log)
    before, after = np.sqrt(plan.variances[[0, -1]]).tolist()
    return DesignResult(str(model), len(plan.places), before, after)


def _planned(
    request: SamplingDesign, planner: Planner, model: Model, log: Feedback
) -> SamplingPlan:
    target = request.target_error or 0.0
    if target and target**2 <= model.nugget and not request.samples:
        raise InputError(
            f"No number of samples reaches a TARGET_ERROR of {target:g}: the nugget alone leaves "
            f"{number(math.sqrt(model.nugget))}. Raise it. If the nugget is measurement error, "
            "write it as error(…) in the MODEL."
        )
    max_samples = request.samples or (MAX_SAMPLES if target else _DEFAULT_SAMPLES)
    plan = planner.plan(max_samples, target**2, log)
    if len(planner.area) < _MIN_CELLS_PER_SAMPLE * len(plan.places):
        log.warn(
            f"The area has only {counted(len(planner.area), 'cell')}, and samples lie at their "
            "centres, one a cell at most. The error is too low, as it is known there alone. Use a "
            "smaller CELL_SIZE."
        )
    if target and not plan.variances[-1] <= target**2:
        remedy = (
            "Raise SAMPLES, or leave it blank" if max_samples < MAX_SAMPLES else "Plan in stages"
        )
        log.warn(
            f"{counted(len(plan.places), 'sample')} reach an error of "
            f"{number(math.sqrt(plan.variances[-1]))}, and not the TARGET_ERROR of {target:g}. "
            f"{remedy}."
        )
    return plan


def _features(plan: SamplingPlan, xy: FloatArray, crs: str | None) -> Features:
    after = plan.variances[1:]
    columns = {
        "rank": np.arange(1, len(after) + 1),
        "variance": after,
        "std_error": np.sqrt(after),
        "gain": -np.diff(plan.variances),
    }
    return Features.points(xy[plan.places], crs).with_columns(columns)


JOB = Job(SamplingDesign, sampling_design, DesignResult)
