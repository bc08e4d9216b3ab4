"""Areal kriging: from polygons to a map, or to other polygons."""

from __future__ import annotations

import dataclasses
import math
from contextlib import ExitStack

import numpy as np

from ...areal.fitted import FittedAreas
from ...areal.fitting import fit_to_areas
from ...areal.surface import ArealSurface
from ...errors import ModelError
from ...estimation.surface import Surface
from ...feedback import Feedback, RecordingFeedback, number
from ...fitting.automatic import Fixed
from ...fitting.choice import check_model, model_without_variation
from ...gis.staging import Stage
from ...models.formula import structure
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis, Wording, diagnose
from ...validation.fitted import Fitted
from ..base.job import Job
from ..pipeline.map_job import KrigedMap, MapResult, MapTool, run_map_job
from ..pipeline.modelling import Modelling, refuse_transformed
from ..pipeline.output_writer import OutputWriter
from ..pipeline.point_data import PointData
from ..pipeline.tiles import GeoSurface
from .options import ArealKriging
from .pages import areal_page
from .reading import AreaData, load_areas

# A departure from the polygons' means is worth a warning above this share of their range.
_NOTICEABLE = 0.005


class ArealTool(MapTool):
    """The polygons' values stand at their centres for the points."""

    wording = Wording(held="Polygons left out one at a time", things="polygon")

    def __init__(self, request: ArealKriging, files: ExitStack, log: Feedback) -> None:
        self.rates = bool(request.areas.population_field)
        modelling = Modelling.of(request, files, log, takes_trend=False)
        refuse_transformed(modelling.spec.saved, "a polygon's mean is one of plain values")
        modelling = modelling.with_spec(floor=Floor.NEVER, local_variance=False, outliers=False)
        super().__init__(request, modelling)

    def read(self, log: Feedback) -> PointData:
        self.data = load_areas(self.request.areas, log)
        return self.data.point_data

    def lay_out(self, point_data: PointData, stage: Stage, log: Feedback) -> OutputWriter:
        request = self.request
        grid = dataclasses.replace(request.grid, mask=request.grid.mask or request.areas.input)
        return OutputWriter.of(dataclasses.replace(request, grid=grid), point_data, stage, log)

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        observations = point_data.observations
        recipe = self.modelling.recipe(point_data, log)
        model = _model(self.modelling.spec.model, self.data, log.part(0, 0.6))
        log.info(f"Model of the points: {model}")
        limits = recipe.transform_for(observations).limits
        if self.rates and recipe.treatment.minimum is None:
            limits = dataclasses.replace(limits, minimum=0.0)
        surface = ArealSurface.of(
            model, observations.samples, self.data.areas, limits, search.threads, log.part(0.6, 1)
        )
        if surface.misfit > _NOTICEABLE * (np.ptp(observations.samples.values) or math.inf):
            log.warn(
                f"The map misses some polygons' means by up to {number(surface.misfit)}. Polygons "
                "that overlap may contradict each other: add 'error' to the MODEL."
            )
        return recipe.replace(models=(model,)), FittedAreas(surface, observations)

    def on_the_map(self, surface: Surface, fitted: Fitted, point_data: PointData) -> GeoSurface:
        return GeoSurface(surface, point_data.space, totals=not self.rates)

    def metadata(self) -> dict[str, str]:
        return {"SUPPORT": "cell centres"}

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        samples = point_data.observations.samples
        note = "The map keeps each polygon's mean."
        if self.rates and samples.values.var():
            share = min(samples.noise.mean() / samples.values.var(), 1)
            note = (
                f"Chance alone makes about {share:.0%} of the differences between the rates. No "
                "map can explain that part, and this one leaves it out."
            )
        inside = "The pattern within a polygon follows from its neighbours, and cannot be checked."
        return diagnose(checks, samples.values, self.wording).with_sentences(f"{note} {inside}")

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        return areal_page(made, self.data, self.request.areas)


def areal_kriging(request: ArealKriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    """Run the job."""
    with ExitStack() as files:
        return run_map_job(ArealTool(request, files, log), stage, log).result()


def _model(spec: Model | Fixed, data: AreaData, log: Feedback) -> Model:
    observations = data.point_data.observations
    samples, frame = observations.samples, observations.frame
    if isinstance(spec, Model):
        check_model(spec, samples, frame, 0)
        if not spec.spatial_terms:
            raise ModelError("A nugget averages out over a polygon. Add a structure to the MODEL.")
        if spec.complete:
            return spec
    if flat := model_without_variation(samples, log):
        extent = float(np.ptp(samples.coords)) or 1.0
        return Model.of(structure("exponential", sill=flat.nugget, range=float(f"{extent:.2g}")))
    return fit_to_areas(spec, samples, data.areas, frame.oriented, log)


JOB = Job(ArealKriging, areal_kriging, MapResult)
