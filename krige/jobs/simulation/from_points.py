"""Realisations on a grid and at targets: conditional on points, or from a model alone."""

from __future__ import annotations

import math

from ...errors import InputError
from ...estimation.surface import AtDepth, Surface
from ...feedback import Feedback
from ...gis.staging import Stage
from ...simulation.summary import SummarisedSurface
from ..pipeline.map_job import KrigingResult
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.output_grid import EMPTY_MASK
from ..pipeline.targets import write_targets
from ..pipeline.tiles import GeoSurface, report_problems
from .options import Simulate
from .pages import simulation_page
from .preparation import Prepared, prepare_from_model, prepare_from_points
from .rasters import RealisationMaps, SimulationRun


def simulate_points(
    request: Simulate, modelling: Modelling, stage: Stage, log: Feedback
) -> SimulationRun:
    """Write the realisations of a request that has no DEM."""
    prepare = prepare_from_points if request.points.input else prepare_from_model
    prepared = prepare(request, modelling, stage, log)
    simulation, writer = prepared.simulation, prepared.writer
    count = request.draws.realisations
    metadata = _metadata(request, prepared)
    _write_at_targets(request, prepared, log.part(0.2, 0.3))
    raster = stage.path(request.outputs.output) if request.outputs.output else None
    if writer.output_grid and raster:
        space = writer.point_data.space
        maps = RealisationMaps(
            simulation, count, space, writer.output_grid, prepared.layers, writer.levels
        )
        part = log.part(0.3 if writer.targets else 0.2, 0.88)
        tally = maps.write(raster, metadata, request.compute, part)
        if not +tally:
            raise InputError(EMPTY_MASK)
        report_problems(tally, "cell", log)
    if request.output_model:
        save_recipe(request.output_model, prepared.recipe, stage)
    return SimulationRun(
        _result(prepared),
        grid=writer.output_grid.grid if writer.output_grid else None,
        metadata=metadata,
        page=simulation_page(prepared, raster, count, log) if request.report else None,
        levels=writer.levels,
    )


def _metadata(request: Simulate, prepared: Prepared) -> dict[str, str]:
    simulation, point_data = prepared.simulation, prepared.writer.point_data
    return request.metadata(
        VARIABLE=point_data.variable,
        MODEL=str(simulation.model),
        TRANSFORM=str(simulation.mean.transform),
        TREND=", ".join(simulation.mean.trend.names()) or "known mean",
        VARIANCE="local" if simulation.local else "the model's",
        DISTANCES=str(point_data.space),
        CONDITIONAL="yes" if simulation.conditional else "no",
    )


def _write_at_targets(request: Simulate, prepared: Prepared, log: Feedback) -> None:
    """Write the targets, if there are any, with the summary and a field for each realisation."""
    simulation, writer = prepared.simulation, prepared.writer
    if not (writer.targets and request.outputs.output_features):
        return
    threads, mesh = request.compute.threads, simulation.estimator.mesh
    drawn = simulation.draw(range(request.draws.realisations), log, threads)
    surface: Surface = SummarisedSurface(drawn, request.statistics.summary())
    if writer.levels:
        surface = AtDepth(surface, None)
    geo_surface = GeoSurface(
        surface, writer.point_data.space, prepared.layers, wet=mesh.wet if mesh else None
    )
    path = writer.stage.path(request.outputs.output_features)
    write_targets(path, geo_surface, writer.targets, writer.point_data, threads, log)


def _result(prepared: Prepared) -> KrigingResult:
    formula = str(prepared.simulation.model)
    if prepared.validated is None:
        return KrigingResult(formula, cv_rmse=math.nan, cv_coverage=math.nan)
    scores = prepared.validated.checks.comparison.scores()
    return KrigingResult(formula, cv_rmse=scores.rmse, cv_coverage=scores.coverage)
