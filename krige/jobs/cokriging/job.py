"""Cokriging: related variables help to map the primary one."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import evenly
from ...cokriging.benefit import benefit
from ...cokriging.estimator import (
    Cokriger,
    CollocatedSurface,
    Variables,
    build_cokriger,
    settle_coregionalisation,
)
from ...cokriging.leave_out import companions, leaving_out
from ...errors import InputError
from ...estimation.estimator import Estimator, Sites, build_estimator
from ...estimation.method import KNOWN_MEAN, KrigingMethod, fit_estimator
from ...estimation.solver import FIRST_TREND_POINTS
from ...estimation.surface import LinearSurface
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback, WarnOnceFeedback, counted
from ...gis.sampling import Layers
from ...gis.staging import Stage
from ...models.model import Model
from ...models.storage import Treatment
from ...neighbourhoods.search import Search
from ...validation.checks import Checks, check_estimator
from ...validation.leave_out import leave_one_out
from ...validation.scores import Comparison
from ..base.job import Job
from ..base.options import group, listed_numbers
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.estimators import chosen_search, covariates_of, judged, open_layers
from ..pipeline.linear import MapResult, linear_geo_surface
from ..pipeline.map_sample import map_sample
from ..pipeline.model_options import LimitOptions, local_variance_option, transform_option
from ..pipeline.output_writer import OutputWriter
from ..pipeline.point_data import PointData
from ..pipeline.targets import check_outputs
from ..pipeline.treatment import warn_of_adjustments
from .options import JointMeanOptions, JointModelOptions, SecondaryOptions
from .pages import JOINT, cokriging_page
from .storage import JointModelSpec, joint_model_spec, save_joint
from .variables import check_fitting, check_secondaries, load_variables, transforms_of, variables_of


@dataclass(frozen=True)
class Cokriging(shared.MapRequest):
    """Make a map from points, with the help of related variables."""

    algorithm = "cokriging"
    command = "cokriging"

    points: shared.PointOptions = group(shared.PointOptions)
    secondaries: SecondaryOptions = group(SecondaryOptions)
    mean: JointMeanOptions = group(JointMeanOptions, advanced=True)
    model: JointModelOptions = group(JointModelOptions, advanced=True)
    transform: str = transform_option()
    limits: LimitOptions = group(LimitOptions)
    local_variance: str = local_variance_option()
    bands: shared.BandOptions = group(shared.BandOptions)


def cokriging(request: Cokriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    check_secondaries(request.points, request.secondaries)
    check_outputs(request, log)
    spec = joint_model_spec(request.model)
    with ExitStack() as files:
        covariates = open_layers(
            files, request.mean.covariates, request.mean.categorical_covariates
        )
        rasters = open_layers(files, request.secondaries.secondary_rasters)
        layers = Layers(
            [*covariates.rasters, *rasters.rasters], [*covariates.categorical, *rasters.categorical]
        )
        return _cokrige(request, spec, layers, stage, log)


def _cokrige(
    request: Cokriging, spec: JointModelSpec, layers: Layers, stage: Stage, log: RecordingFeedback
) -> MapResult:
    variable_data = load_variables(request.points, request.secondaries, layers, log.part(0, 0.05))
    primary, names = variable_data.each[0], variable_data.names
    spec.check(names, log)
    method, means = _method(request.mean, layers, names)
    writer = OutputWriter.of(request, primary, stage, log)
    own = spec.of_primary().treated(primary, log, request.limits, request.local_variance)
    transforms = transforms_of(variable_data, spec, own, request.transform, log)
    threads, treatment = request.compute.threads, own.treatment
    search, fitting = chosen_search(request.search, threads, log), WarnOnceFeedback(log, 0.05, 0.1)
    primary_only = fit_estimator(
        primary.observations, method, spec.primary, transforms[0], search, fitting, treatment
    )
    warn_of_adjustments(primary, primary_only.mean, treatment, log)
    setup = variable_data, primary_only.mean, transforms, means, treatment
    variables = variables_of(*setup, None, log)
    if not (isinstance(spec.model, Model) and spec.model.complete):
        check_fitting(variables, names)
    model = settle_coregionalisation(variables, spec.model, primary_only.model, log.part(0.1, 0.22))
    log.info(f"Model of {', '.join(names)}: {model}")
    if means and any(transform.name != "none" for transform in transforms):
        variables = variables_of(*setup, model, log)
    cokriger = build_cokriger(variables, model, search, log)
    log.info(f"Neighbourhood: {cokriger.predictor.neighbourhood}.")
    cells = map_sample(primary, writer.output_grid, writer.targets, log, layers)
    checks, comparisons, gained = _cross_validate(
        primary, variables, (primary_only, cokriger), cells, treatment, threads, log.part(0.22, 0.3)
    )

    surface = CollocatedSurface if variable_data.rasters else LinearSurface
    geo_surface, metadata = linear_geo_surface(
        cokriger, request.bands, primary.space, layers, checks.local, surface
    )
    metadata.update(MODEL=str(model), SECONDARIES=", ".join(names[1:]))
    raster = writer.write(geo_surface, metadata, log.part(0.3, 0.95))
    diagnosis = judged(primary, primary_only, checks, writer.tally, log, first=gained).diagnosis
    if request.output_model:
        path = stage.path(request.output_model)
        save_joint(path, model, primary.space.unit, names, transforms, treatment)
    if request.report:
        page = cokriging_page(
            variable_data, variables, model, (diagnosis, comparisons), raster, log
        )
        write_report(stage.path(request.report), page, request, log)
    return MapResult.of(model, checks)


def _method(
    options: JointMeanOptions, layers: Layers, names: list[str]
) -> tuple[KrigingMethod, list[float]]:
    """Return the kriging method for the primary variable, and the known means if any."""
    means = listed_numbers(options.means, "MEANS")
    covariates = covariates_of(layers)[: len(options.covariates + options.categorical_covariates)]
    if not means:
        return KrigingMethod(options.trend, covariates), []
    if options.trend or covariates:
        raise InputError("MEANS conflicts with TREND and COVARIATES: give one or the other.")
    if len(means) != len(names):
        raise InputError(
            f"MEANS holds {counted(len(means), 'number')}. Give one for each of "
            f"{', '.join(names)}, in this order."
        )
    return KrigingMethod(KNOWN_MEAN, mean=means[0]), means


def _cross_validate(
    point_data: PointData,
    variables: Variables,
    estimators: tuple[Estimator, Cokriger],
    cells: Sites | None,
    treatment: Treatment,
    threads: int | None,
    log: Feedback,
) -> tuple[Checks, dict[str, Comparison], list[str]]:
    """Cross-validate with and without the secondary variables, and say what they gain."""
    (primary_only, cokriger), observations = estimators, point_data.observations
    groups = companions(variables)
    # Gaps are left out of the primary alone, under its part of the joint model.
    alone = build_estimator(
        observations.take(evenly(len(observations), FIRST_TREND_POINTS)),
        variables.mean,
        Model(cokriger.model.terms),
        Search("all"),
    )
    checks = check_estimator(
        leaving_out(cokriger, groups),
        observations,
        cells,
        treatment.local_variance,
        threads,
        log.part(0, 0.5),
        alone,
    )
    checked, share = checks.checked, log.part(0.5, 1)
    comparisons = {
        "The primary alone": leave_one_out(primary_only, observations, checked, share, threads),
        JOINT: checks.comparison,
    }
    if (groups[:, 1:] >= 0).any():
        comparisons["Cokriging, where the secondaries are measured"] = leave_one_out(
            leaving_out(cokriger, groups[:, :1]),
            observations,
            checked,
            CancelOnlyFeedback(log),
            threads,
        )
    shared_places = np.count_nonzero(groups >= 0, axis=0)
    spare = any(len(s) > 1.1 * count for s, count in zip(variables.samples, shared_places))
    return checks, comparisons, benefit(*comparisons.values(), spare=spare)


JOB = Job(Cokriging, cokriging, MapResult)
