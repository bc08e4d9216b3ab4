"""Cokriging: related variables help to map the primary one."""

from __future__ import annotations

import dataclasses
import functools
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...cokriging.benefit import benefit
from ...cokriging.coregionalisation import Coregionalisation
from ...cokriging.estimator import build_cokriger, settle_coregionalisation
from ...cokriging.fitted import FittedCokriger
from ...cokriging.leave_out import leaving_out
from ...errors import InputError
from ...estimation.estimator import Estimator
from ...estimation.method import KNOWN_MEAN, KrigingMethod
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback, WarnOnceFeedback, counted
from ...gis.sampling import Layers
from ...gis.staging import Stage
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import fit_recipe
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis
from ...validation.fitted import Fitted
from ...validation.leave_out import left_out
from ...validation.scores import Comparison
from ..base.job import Job
from ..base.options import group, listed_numbers
from ..pipeline import options as shared
from ..pipeline.depth import DepthOptions
from ..pipeline.estimators import warn_of_adjustments
from ..pipeline.linear_tool import LinearTool
from ..pipeline.map_job import KrigedMap, MapResult, run_map_job
from ..pipeline.model_options import LimitOptions, local_variance_option, transform_option
from ..pipeline.modelling import Modelling, open_layers
from ..pipeline.point_data import PointData
from .options import JointMeanOptions, JointModelOptions, SecondaryOptions
from .pages import JOINT, cokriging_page
from .storage import JointModelSpec, joint_model_spec, joint_recipe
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
    depth: DepthOptions = group(DepthOptions)


class CokrigingTool(LinearTool):
    """The primary is first kriged alone. That starts the joint fit, and shows what it gains."""

    def __init__(self, request: Cokriging, files: ExitStack, log: Feedback) -> None:
        check_secondaries(request.points, request.secondaries)
        self.joint = joint_model_spec(request.model)
        modelling = Modelling.of(request, files, log, self.joint.of_primary())
        if request.depth.used and request.secondaries.secondary_rasters:
            raise InputError(
                "A raster has no depth, so it cannot be a secondary variable in three dimensions. "
                "Give it among the COVARIATES."
            )
        if not (request.model.model or request.model.model_file):
            self.joint = JointModelSpec.opened(modelling.spec.model)  # with its vertical range
        self.means = listed_numbers(request.mean.means, "MEANS")
        if self.means:
            if request.mean.trend or request.mean.covariates or request.mean.categorical_covariates:
                raise InputError(
                    "MEANS conflicts with TREND and COVARIATES: give one or the other."
                )
            modelling = modelling.with_spec(method=KrigingMethod(KNOWN_MEAN, mean=self.means[0]))
            modelling = dataclasses.replace(modelling, rasters=(), layers=Layers())
        elif modelling.spec.method.degree == KNOWN_MEAN:
            self.means = list(self.joint.means)
        covariates = modelling.layers
        secondaries = open_layers(files, request.secondaries.secondary_rasters)
        layers = Layers(
            [*covariates.rasters, *secondaries.rasters],
            [*covariates.categorical, *secondaries.categorical],
        )
        super().__init__(request, dataclasses.replace(modelling, layers=layers))

    def read(self, log: Feedback) -> PointData:
        request = self.request
        self.data = load_variables(
            request.points.for_request(request),
            request.secondaries,
            request.depth,
            self.modelling.layers,
            log,
        )
        names = self.data.names
        self.joint.check(names, log)
        if self.means and len(self.means) != len(names):
            raise InputError(
                f"MEANS holds {counted(len(self.means), 'number')}. Give one for each of "
                f"{', '.join(names)}, in this order."
            )
        return self.data.each[0]

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        data, spec, observations = self.data, self.joint.model, point_data.observations
        recipe, self.alone = fit_recipe(
            self.modelling.recipe(point_data, log),
            self.modelling.spec.model,
            observations,
            search,
            WarnOnceFeedback(log, 0, 0.3),
        )
        warn_of_adjustments(point_data, self.alone.mean, recipe, log)
        transforms = transforms_of(data, self.alone.mean.transform, self.joint.saved, log)
        with_sills_of = functools.partial(
            variables_of, data, self.alone.mean, transforms, self.means, recipe.treatment, log
        )
        variables = with_sills_of(None)
        if not (isinstance(spec, Coregionalisation) and spec.complete):
            check_fitting(variables, data.names)
        self.model = settle_coregionalisation(variables, spec, self.alone.model, log.part(0.3, 1))
        log.info(f"Model of {', '.join(data.names)}: {self.model}")
        if self.means and any(transform.name != "none" for transform in transforms):
            variables = with_sills_of(self.model)
        self.estimator = cokriger = build_cokriger(variables, self.model, search, log)
        log.info(f"Neighbourhood: {cokriger.predictor.neighbourhood}.")
        self.fitted = FittedCokriger(cokriger, variables, observations, self.extras, self.level)
        return joint_recipe(recipe, self.model, data.names, transforms, self.means), self.fitted

    def metadata(self) -> dict[str, str]:
        return {**super().metadata(), "SECONDARIES": ", ".join(self.data.names[1:])}

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        """The verdict also says what the secondaries gain."""
        groups, quiet = self.fitted.groups, CancelOnlyFeedback(log)

        def compared(estimator: Estimator) -> Comparison:
            threads = self.modelling.threads
            return left_out(
                estimator, point_data.observations, checks.checked, quiet, threads
            ).compared()

        self.comparisons = {"The primary alone": compared(self.alone), JOINT: checks.comparison}
        if (groups[:, 1:] >= 0).any():
            keeping_secondaries = leaving_out(self.estimator, groups[:, :1])
            name = "Cokriging, where the secondaries are measured"
            self.comparisons[name] = compared(keeping_secondaries)
        shared_places = np.count_nonzero(groups >= 0, axis=0)
        counts = map(len, self.fitted.data.samples)
        spare = any(count > 1.1 * common for count, common in zip(counts, shared_places))
        gained = benefit(*self.comparisons.values(), spare=spare)
        return super().diagnose(checks, fitted, point_data, log).with_sentences(*gained)

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        return cokriging_page(made, self.data, self.fitted.data, self.model, self.comparisons, log)


def cokriging(request: Cokriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    """Run the job."""
    with ExitStack() as files:
        return run_map_job(CokrigingTool(request, files, log), stage, log).result()


JOB = Job(Cokriging, cokriging, MapResult)
