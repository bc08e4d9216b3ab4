"""Sampling design: finds where new samples reduce the kriging variance most."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...design.planning import MAX_SAMPLES, Planner, SamplingPlan
from ...errors import InputError
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ..base.common_options import ComputeOptions, report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.area import method_for_model, points_or_model
from ..pipeline.kinds import OptionalTrend
from ..pipeline.model_options import ModelOptions, transform_option
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.options import OptionalPoints
from .pages import DesignRun, design_page, verdict
from .survey import first_survey, survey_with_points

# This many are placed if neither a number nor a target is given.
_DEFAULT_SAMPLES = 20
# With fewer cells for each sample, the cells' centres no longer stand for the whole area.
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
    drift: OptionalTrend = group(OptionalTrend, advanced=True)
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
        modelling = Modelling.of(request, files, log)
        modelling = modelling.with_spec(method=method_for_model(modelling.spec))
        read = survey_with_points if request.points.input else first_survey
        survey = read(
            request.points.for_request(request), request.grid, modelling, log.part(0, 0.25)
        )
    planner = Planner(survey.error_covariance, survey.area.sites, request.compute.threads)
    plan = _planned(request, planner, log.part(0.25, 0.9))
    features = _features(plan, survey.area.xy, survey.area.crs)
    write_features(stage.path(request.output), features, log)
    run = DesignRun(survey, planner, plan)
    lines = verdict(run, request.target_error)
    for line in lines:
        log.info(line)
    if request.output_model:
        save_recipe(request.output_model, survey.recipe, stage)
    if request.report:
        write_report(stage.path(request.report), design_page(run, lines, log), request, log)
    before, after = np.sqrt(plan.variances[[0, -1]]).tolist()
    return DesignResult(survey.recipe.formula, len(plan.places), before, after)


def _planned(request: SamplingDesign, planner: Planner, log: Feedback) -> SamplingPlan:
    """Return the plan. Refuse what cannot be planned, and warn of a target that is missed."""
    errors = planner.error_covariance
    model = errors.model
    target = request.target_error or 0.0
    if target and target**2 <= model.nugget and not request.samples:
        raise InputError(
            f"No number of samples reaches a TARGET_ERROR of {target:g}: the nugget alone leaves "
            f"{number(math.sqrt(model.nugget))}. Raise it. If the nugget is measurement error, "
            "write it as error(…) in the MODEL."
        )
    max_samples = request.samples or (MAX_SAMPLES if target else _DEFAULT_SAMPLES)
    if not errors.measured and max_samples < len(errors.trend):
        raise InputError(
            f"The trend has {len(errors.trend)} terms, and {counted(max_samples, 'sample')} cannot "
            f"determine them. Give at least {len(errors.trend)} SAMPLES, or a simpler trend."
        )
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
