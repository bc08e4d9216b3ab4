"""Disjunctive kriging: an estimate, its variance and probabilities, all from one model."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError, ModelError
from ...estimation.adjusting import likely_values
from ...estimation.transforms import Transform
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback
from ...gis.sources import VectorSource
from ...gis.staging import Stage
from ...kriging.covariance import Covariance
from ...kriging.samples import Samples
from ...neighbourhoods.declustering import declustering_weights
from ...neighbourhoods.search import Search
from ...probabilities.disjunctive import disjunctive_surface, score_model
from ...probabilities.events import Thresholds
from ...probabilities.fitted import FittedDisjunctive
from ...probabilities.hermite import Anamorphosis
from ...probabilities.multigaussian import FittedMultiGaussian
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor, fit_recipe
from ...recipes.storage import damaged
from ...report.figures import BLUE, Picture, picture, plain
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis, diagnose
from ...validation.fitted import Fitted
from ..base.job import Job
from ..base.options import group
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option
from ..pipeline.depth import DepthOptions
from ..pipeline.kinds import OptionalTrend
from ..pipeline.map_job import KrigedMap, MapResult, MapTool, run_map_job
from ..pipeline.model_options import ModelOptions, formula_option, local_variance_option
from ..pipeline.modelling import Modelling, model_spec
from ..pipeline.pages import (
    add_model,
    add_trend,
    add_validation,
    add_verdict,
    comparisons_of,
    describe_trend,
    map_pictures,
    titled,
)
from ..pipeline.point_data import PointData
from .events import (
    given_thresholds,
    saved_thresholds,
    settle_thresholds,
    thresholds_option,
    warn_of_straddled,
)
from .models import with_values_as_given, without_unusable_trend
from .pages import add_map_heading, add_reliability, probability_pictures, variogram_pictures


@dataclass(frozen=True)
class ScoreModelOptions(ModelOptions):
    """The model is that of the normal scores, whose variance is 1."""

    model: str | None = formula_option(
        "The model of the normal scores, whose sills add up to 1, such as: nugget(0.1) + "
        "spherical(sill=0.9, range=900). With a trend it is that of what the trend leaves, so "
        "its sills add up to less. Values that are left out are fitted."
    )


@dataclass(frozen=True)
class DisjunctiveKriging(shared.MapRequest):
    """Map skewed values, their variance, and the probability of exceeding thresholds."""

    algorithm = "disjunctivekriging"
    command = "disjunctivekriging"

    points: shared.PointOptions = group(shared.PointOptions)
    thresholds: str | None = thresholds_option(
        "Left blank: those of a saved model, or the quartiles."
    )
    model: ScoreModelOptions = group(ScoreModelOptions)
    drift: OptionalTrend = group(OptionalTrend, advanced=True)
    local_variance: str = local_variance_option(
        "Widens the variance and makes the probabilities more cautious where the ground is rough "
        "or the values are high, and does the opposite elsewhere. Automatic is on with the "
        "automatic model, off with a given one, and as it was with a saved one."
    )
    barriers: VectorSource | None = barriers_option()
    depth: DepthOptions = group(DepthOptions)


class ScoreTool(MapTool):
    """What disjunctive and multi-Gaussian kriging share: their bands, verdict and report.

    The verdict is on the estimate, and then says how well the probabilities hold.
    """

    method: str
    fitted: FittedDisjunctive | FittedMultiGaussian
    neighbourhood: str

    def __init__(
        self, request: DisjunctiveKriging, modelling: Modelling, given: Thresholds | None
    ) -> None:
        super().__init__(request, modelling)
        self.given = given

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        values = point_data.observations.samples.values
        if not np.ptp(values):
            raise InputError(
                f"All values of '{point_data.variable}' are {values[0]:g}, so they have no "
                "distribution to model. Check that this is the right field."
            )
        recipe = with_values_as_given(self.modelling.recipe(point_data, log))
        bounds = point_data.observations.bounds
        self.thresholds = settle_thresholds(self.given, values, bounds, log)
        self.likely = likely_values(point_data.observations, CancelOnlyFeedback(log))
        self.outcomes = self.thresholds.indicators(values)
        if bounds is not None and self.likely is not None:
            self.outcomes[point_data.observations.censored] = self.thresholds.chances(self.likely)
            warn_of_straddled(self.thresholds, bounds, log)
        recipe = self.fit_scores(recipe, point_data, search, log)
        log.info(f"Model of the normal scores: {recipe.model}")
        log.info(f"Neighbourhood: {self.neighbourhood}.")
        return recipe.replace(details={"events": list(self.thresholds.names)}), self.fitted

    @abstractmethod
    def fit_scores(
        self, recipe: Recipe, point_data: PointData, search: Search, log: Feedback
    ) -> Recipe:
        """Set `fitted` and `neighbourhood`, and return the recipe with its model."""

    def metadata(self) -> dict[str, str]:
        return {
            "METHOD": self.method,
            "TRANSFORM": "normal score",
            "NEIGHBOURHOOD": self.neighbourhood,
        }

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        threads, outcomes = self.modelling.threads, self.outcomes[checks.checked]
        self.forecasts = self.fitted.forecasts(checks.checked, outcomes, checks.local, threads, log)
        values = point_data.observations.samples.values
        diagnosis = diagnose(checks, values, cautions=point_data.cautions)
        if len(diagnosis.verdict) == 1:  # there was nothing to judge
            return diagnosis
        return diagnosis.with_sentences(*self.forecasts.calibration().sentences)

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data = made.point_data
        page = titled(self.method, point_data)
        add_verdict(page, made)
        if made.raster:
            add_map_heading(page, made)
            probability_maps = probability_pictures(made.raster, self.thresholds, 3, point_data)
            page.pictures(*map_pictures(made.raster, point_data), *probability_maps)
        add_reliability(page, self.forecasts, "Each point was predicted from the others.")
        add_validation(page, point_data, made.diagnosis, comparisons_of(made.checks))
        self.add_model(page, made, log)
        return page

    @abstractmethod
    def add_model(self, page: Page, made: KrigedMap, log: Feedback) -> None:
        """Add the model to the report."""


class DisjunctiveTool(ScoreTool):
    """Disjunctive kriging proper, for a constant mean and no barriers."""

    method = "Disjunctive kriging"

    def fit_scores(
        self, recipe: Recipe, point_data: PointData, search: Search, log: Feedback
    ) -> Recipe:
        observations, frame = point_data.observations, point_data.observations.frame
        self.anamorphosis, self.scores = _normal_scores(point_data, self.likely, log)
        model = score_model(self.scores, frame, self.modelling.spec.model, log)
        covariance = Covariance(model, frame.tolerance)
        surface = disjunctive_surface(
            self.scores, self.anamorphosis, self.thresholds, covariance, frame, search, log
        )
        self.fitted = FittedDisjunctive(surface, observations, model)
        self.neighbourhood = str(surface.predictors[0].neighbourhood)
        return recipe.replace(models=(model,))

    def add_model(self, page: Page, made: KrigedMap, log: Feedback) -> None:
        model, variable = made.recipe.model, made.point_data.variable
        page.heading("The model")
        page.code(str(model))
        caption = "The variogram of the normal scores (dots), and its model (line)."
        variogram = variogram_pictures(self.scores, [model], [caption], made.recipe.unit, log)
        page.pictures(_anamorphosis_plot(self.anamorphosis.scores(), variable), *variogram)


class MultiGaussianTool(ScoreTool):
    """Takes the place of disjunctive kriging where there is a trend or a barrier."""

    method = "Multi-Gaussian kriging"

    def fit_scores(
        self, recipe: Recipe, point_data: PointData, search: Search, log: Feedback
    ) -> Recipe:
        log.info(
            "Disjunctive kriging has no form with a trend, covariates or barriers, so "
            "multi-Gaussian kriging is used: the normal scores are kriged once, and all bands "
            "come from their normal distribution at each place."
        )
        observations, model = point_data.observations, self.modelling.spec.model
        recipe, self.estimator = fit_recipe(recipe, model, observations, search, log)
        self.coefficients = describe_trend(self.estimator, log)
        self.fitted = FittedMultiGaussian(self.estimator, observations, self.thresholds)
        self.neighbourhood = str(self.estimator.predictor.neighbourhood)
        return recipe

    def metadata(self) -> dict[str, str]:
        return {**super().metadata(), "TREND": ", ".join(self.estimator.mean.trend.names())}

    def add_model(self, page: Page, made: KrigedMap, log: Feedback) -> None:
        point_data = made.point_data
        add_model(page, point_data, self.estimator, log)
        page.pictures(_anamorphosis_plot(self.estimator.mean.transform, point_data.variable))
        add_trend(page, self.coefficients, point_data)


def disjunctive_kriging(
    request: DisjunctiveKriging, stage: Stage, log: RecordingFeedback
) -> MapResult:
    """Run the job, by multi-Gaussian kriging if it has a trend, covariates or barriers."""
    thresholds = given_thresholds(request.thresholds, log)
    spec = without_unusable_trend(model_spec(request.model), log)
    saved = spec.saved
    if saved and saved.transform != "normal_score":
        raise ModelError(
            "The saved model is not one of normal scores. Save one with this tool, or from "
            "'Ordinary kriging' with the normal score as its transform."
        )
    if saved and not thresholds and "events" in saved.details:
        names = saved.details["events"]
        if isinstance(names, list):
            thresholds = saved_thresholds([str(name) for name in names], log)
        if not thresholds:
            raise damaged(str(request.model.model_file), "its thresholds are not valid")
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log, spec)
        modelling = modelling.with_spec(transform="normal_score", floor=Floor.NEVER)
        tool: ScoreTool
        if modelling.barriers or modelling.spec.method.kind != "ordinary":
            tool = MultiGaussianTool(request, modelling, thresholds)
        else:
            tool = DisjunctiveTool(request, modelling, thresholds)
        return run_map_job(tool, stage, log).result()


def _normal_scores(
    point_data: PointData, likely: FloatArray | None, log: Feedback
) -> tuple[Anamorphosis, Samples]:
    """Return the declustered anamorphosis, and the scores, whose mean is known to be 0.

    `likely` has a row of equally likely values for each censored one.
    """
    raw = point_data.observations.samples
    weights = declustering_weights(raw.coords)
    if likely is None:
        anamorphosis = Anamorphosis.of(raw.values, weights)
    else:
        censored = point_data.observations.censored
        anamorphosis = Anamorphosis.with_censored(raw.values, weights, censored, likely)
    if (share := anamorphosis.shares.max()) > 0.5 and len(raw) >= 10:
        log.warn(
            f"{share:.0%} of the values are {anamorphosis.values[anamorphosis.shares.argmax()]:g}. "
            "Normal scores suit such data poorly: compare with indicator kriging."
        )
    mean = anamorphosis.shares @ anamorphosis.values
    log.info(f"With clusters weighed down, the mean is {mean:.5g}; plain, {raw.values.mean():.5g}.")
    transform = anamorphosis.scores()
    noise = transform.noise(raw.values, raw.noise) if raw.noise.any() else raw.noise
    scores = anamorphosis.at_samples(transform.scores)
    return anamorphosis, raw.replace(values=scores, noise=noise, drift=raw.drift[:, :0])


def _anamorphosis_plot(transform: Transform, variable: str) -> Picture:
    scores = np.linspace(-3, 3, 400)

    def draw(axes: Any) -> None:
        axes.plot(scores, transform.inverse(scores), color=BLUE)
        axes.set(xlabel="Normal score", ylabel=plain(variable))

    return picture(draw, "The anamorphosis, which turns a normal score into a value.")


JOB = Job(DisjunctiveKriging, disjunctive_kriging, MapResult)
