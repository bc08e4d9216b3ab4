"""Disjunctive kriging: an estimate, its variance and probabilities, all from one model."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, ModelError
from ...estimation.adjusting import AS_GIVEN
from ...feedback import Feedback, RecordingFeedback
from ...gis.staging import Stage
from ...kriging.covariance import Covariance
from ...kriging.samples import Samples
from ...neighbourhoods.declustering import declustering_weights
from ...neighbourhoods.search import Search
from ...probabilities.disjunctive import disjunctive_surface, score_model
from ...probabilities.fitted import FittedDisjunctive
from ...probabilities.hermite import Anamorphosis
from ...probabilities.reliability import Forecasts
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor
from ...report.figures import BLUE, Picture, picture, plain
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis, diagnose
from ...validation.fitted import Fitted
from ..base.job import Job
from ..base.options import group
from ..pipeline import options as shared
from ..pipeline.map_job import KrigedMap, MapResult, MapTool, run_map_job
from ..pipeline.model_options import ModelOptions, formula_option
from ..pipeline.modelling import Modelling
from ..pipeline.pages import (
    add_validation,
    add_verdict,
    comparisons_of,
    map_pictures,
    titled,
)
from ..pipeline.point_data import PointData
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


class DisjunctiveTool(MapTool):
    """The verdict is on the estimate, and then says how well the probabilities hold."""

    def __init__(self, request: DisjunctiveKriging, files: ExitStack, log: Feedback) -> None:
        self.given = given_thresholds(request.thresholds, log)
        modelling = Modelling.of(request, files, log, takes_trend=False)
        saved = modelling.spec.saved
        if saved and saved.transform != "normal_score":
            raise ModelError(
                "The saved model is not one of normal scores. Save one with this tool, or from "
                "'Ordinary kriging' with the normal score as its transform."
            )
        super().__init__(request, modelling.with_spec(transform="normal_score", floor=Floor.NEVER))

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        observations, frame = point_data.observations, point_data.observations.frame
        recipe = self.modelling.recipe(point_data, log).replace(treatment=AS_GIVEN)
        self.anamorphosis, self.scores = _normal_scores(point_data, log)
        self.thresholds = settle_thresholds(self.given, observations.samples.values, log)
        model = score_model(self.scores, frame, self.modelling.spec.model, log)
        log.info(f"Model of the normal scores: {model}")
        covariance = Covariance(model, frame.tolerance)
        surface = disjunctive_surface(
            self.scores, self.anamorphosis, self.thresholds, covariance, frame, search, log
        )
        self.neighbourhood = str(surface.predictors[0].neighbourhood)
        log.info(f"Neighbourhood: {self.neighbourhood}.")
        return recipe.replace(models=(model,)), FittedDisjunctive(surface, observations, model)

    def metadata(self) -> dict[str, str]:
        return {"TRANSFORM": "normal score", "NEIGHBOURHOOD": self.neighbourhood}

    def main_checks(self, each: list[Checks]) -> Checks:
        self.forecasts = Forecasts.compared(self.thresholds, each[1:])
        return each[0]

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        diagnosis = diagnose(checks, point_data.observations.samples.values)
        if len(diagnosis.verdict) == 1:  # there was nothing to judge
            return diagnosis
        return diagnosis.with_sentences(*self.forecasts.calibration().sentences)

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        point_data, model = made.point_data, made.recipe.model
        page = titled("Disjunctive kriging", point_data)
        add_verdict(page, made)
        if made.raster:
            page.heading("The map")
            probability_maps = probability_pictures(made.raster, self.thresholds, 3, point_data)
            page.pictures(*map_pictures(made.raster, point_data), *probability_maps)
        add_reliability(page, self.forecasts, "Each point was predicted from the others.")
        add_validation(page, point_data, made.diagnosis, comparisons_of(made.checks))
        page.heading("The model")
        page.code(str(model))
        caption = "The variogram of the normal scores (dots), and its model (line)."
        variogram = variogram_pictures(self.scores, [model], [caption], made.recipe.unit, log)
        page.pictures(_anamorphosis_plot(self.anamorphosis, point_data.variable), *variogram)
        return page


def disjunctive_kriging(
    request: DisjunctiveKriging, stage: Stage, log: RecordingFeedback
) -> MapResult:
    """Run the job."""
    with ExitStack() as files:
        return run_map_job(DisjunctiveTool(request, files, log), stage, log).result()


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


def _anamorphosis_plot(anamorphosis: Anamorphosis, variable: str) -> Picture:
    transform, scores = anamorphosis.scores(), np.linspace(-3, 3, 400)

    def draw(axes: Any) -> None:
        axes.plot(scores, transform.inverse(scores), color=BLUE)
        axes.set(xlabel="Normal score", ylabel=plain(variable))

    return picture(draw, "The anamorphosis, which turns a normal score into a value.")


JOB = Job(DisjunctiveKriging, disjunctive_kriging, MapResult)
