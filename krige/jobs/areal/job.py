"""Areal kriging: from polygons to a map, or to other polygons."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...areal.fitting import fit_to_areas
from ...areal.surface import ArealSurface
from ...arrays import FloatArray
from ...errors import ModelError
from ...estimation.limits import Limits
from ...estimation.transforms import Transform
from ...feedback import Feedback, RecordingFeedback, number
from ...fitting.automatic import Fixed
from ...fitting.choice import check_model, model_without_variation
from ...gis.staging import Stage
from ...models.formula import parse, structure
from ...models.model import Model
from ...validation.checks import MapCheck
from ...validation.diagnosis import Diagnosis, Wording, plain_diagnosis
from ...validation.scores import Comparison
from ..base.job import Job
from ..base.reporting import write_report
from ..pipeline.linear import KrigingResult
from ..pipeline.output_writer import OutputWriter
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from .options import ArealKriging
from .pages import areal_page
from .reading import AreaData, load_areas

_WORDING = Wording(held="Polygons left out one at a time", things="polygon")
# A departure from the polygons' means is worth a warning above this share of their range.
_NOTICEABLE = 0.005


def areal_kriging(request: ArealKriging, stage: Stage, log: RecordingFeedback) -> KrigingResult:
    spec = parse(request.model) if request.model else Fixed()
    check_outputs(request, log)
    data = load_areas(request.areas, log.part(0, 0.1))
    point_data, rates = data.point_data, bool(request.areas.population_field)
    grid = dataclasses.replace(request.grid, mask=request.grid.mask or request.areas.input)
    writer = OutputWriter.of(dataclasses.replace(request, grid=grid), point_data, stage, log)
    samples, model = point_data.observations.samples, _model(spec, data, log.part(0.1, 0.35))
    log.info(f"Model of the points: {model}")
    limits = Limits.between(request.limits.minimum, request.limits.maximum)
    if rates and request.limits.minimum is None:
        limits = dataclasses.replace(limits, minimum=0.0)
    limits = dataclasses.replace(limits, measured=(samples.values.min(), samples.values.max()))
    setup = samples, data.areas, limits, request.compute.threads
    surface = ArealSurface.of(model, *setup, log.part(0.35, 0.5))
    if surface.misfit > _NOTICEABLE * (np.ptp(samples.values) or math.inf):
        log.warn(
            f"The map misses some polygons' means by up to {number(surface.misfit)}. Polygons "
            "that overlap may contradict each other: add 'error' to the MODEL."
        )
    metadata = {"MODEL": str(model), "SUPPORT": "cell centres"}
    geo_surface = GeoSurface(surface, point_data.space, totals=not rates)
    raster = writer.write(geo_surface, metadata, log.part(0.5, 0.97))
    comparison = Comparison.of(samples.values, surface.left_out, Transform())
    diagnosis = _diagnosis(comparison, samples.noise, rates, writer.tally["coarse"] > 0)
    diagnosis.tell(log)
    if request.report:
        page = areal_page(data, model, comparison, diagnosis, raster, request.areas)
        write_report(stage.path(request.report), page, request, log)
    scores = comparison.scores()
    return KrigingResult(str(model), scores.rmse, scores.coverage)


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


def _diagnosis(comparison: Comparison, noise: FloatArray, rates: bool, coarse: bool) -> Diagnosis:
    found = MapCheck.of(comparison, len(noise), buffered=False)
    diagnosis = plain_diagnosis(
        comparison, dataclasses.replace(found, coarse=coarse), len(noise), _WORDING
    )
    if rates and comparison.observed.var():
        share = min(noise.mean() / comparison.observed.var(), 1)
        note = (
            f"Chance alone makes about {share:.0%} of the differences between the rates. No map "
            "can explain that part, and this one leaves it out."
        )
    else:
        note = "The map keeps each polygon's mean."
    inside = "The pattern within a polygon follows from its neighbours, and cannot be checked."
    return dataclasses.replace(diagnosis, verdict=[*diagnosis.verdict, f"{note} {inside}"])


JOB = Job(ArealKriging, areal_kriging, KrigingResult)
