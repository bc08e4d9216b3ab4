"""Gaussian simulation: from points, from a model alone, or inside a DEM's holes."""

from __future__ import annotations

import math
from contextlib import ExitStack

from ...errors import InputError
from ...feedback import RecordingFeedback
from ...fitting.automatic import Fixed
from ...gis.bands import warn_of_other_bands
from ...gis.ground import ground_of
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...holes.methods import FillMethod
from ...holes.scanning.filling import Filling
from ...recipes.settling import ModelSpec
from ...simulation.summary import Summary
from ..base.job import Job
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..holes.modelling import ordinary_model
from ..holes.opening import limits_of, opened, report_skipped_holes, scan_holes, warn_of_classes
from ..holes.options import DemOptions, HoleOptions
from ..pipeline.map_job import KrigingResult
from ..pipeline.modelling import model_spec
from ..pipeline.targets import check_outputs
from .from_points import simulate_points
from .in_holes import write_terrains
from .options import Simulate
from .pages import add_summary, terrain_page, terrain_verdict
from .preparation import modelling_of
from .rasters import SimulationRun, write_summary


def simulate(request: Simulate, stage: Stage, log: RecordingFeedback) -> KrigingResult:
    """Run the job."""
    outputs, summary = request.outputs, request.statistics.summary()
    check_outputs(request, log)
    if outputs.output_summary and not outputs.output:
        raise InputError("OUTPUT_SUMMARY is made from the realisations: give OUTPUT too.")
    if summary != Summary() and not (outputs.output_summary or outputs.output_features):
        log.warn("QUANTILES and THRESHOLDS were not used: give OUTPUT_SUMMARY to have them mapped.")
    if request.terrain.dem:
        run = _in_holes(request, request.terrain.dem, model_spec(request.model), stage, log)
    else:
        refuse_given(request.terrain, "without a DEM")
        with ExitStack() as files:
            run = simulate_points(request, modelling_of(request, files, log), stage, log)
    if run.grid and outputs.output and outputs.output_summary:
        path, source = stage.path(outputs.output_summary), stage.path(outputs.output)
        write_summary(path, source, run.grid, summary, run, request.compute, log.part(0.88, 0.99))
        if run.page:
            add_summary(run.page, path, summary)
    if run.page and request.report:
        write_report(stage.path(request.report), run.page, request, log)
    return run.result


def _in_holes(
    request: Simulate, source: RasterSource, spec: ModelSpec, stage: Stage, log: RecordingFeedback
) -> SimulationRun:
    """Write the realisations of a DEM."""
    given, draws = request.terrain, request.draws
    usable = (given, draws, request.model, request.limits, request.statistics, request.compute)
    others = ("mask", "output", "output_summary", "report")
    refuse_given(request, "with a DEM, which gives the grid and the heights", usable, others)
    holes = HoleOptions(given.voids, request.grid.mask, given.fill_edges, given.max_hole_cells)
    with opened(DemOptions(source, given.band, given.nodata), holes, stage, log) as (raster, dem):
        scan = scan_holes(dem, raster, log.part(0, 0.05))
        report_skipped_holes(scan, log)
        warn_of_other_bands(raster, log)
        warn_of_classes(scan, raster, log)
        ground, method = ground_of(dem.grid), FillMethod()
        if spec.model != Fixed() and scan.holes["wanted"]:
            method = FillMethod(
                "ordinary", ordinary_model(spec, scan, ground, log.part(0.05, 0.05))
            )
            log.info(f"Model: {method.model}")
        limits = limits_of(request.limits, scan, not method.model, log)
        filling = Filling.of(
            scan, ground, (method,), log.part(0.05, 0.08), with_formulas=True, limits=limits
        )
        formula = str(method.model or "per hole")
        metadata = {**raster.tags, **request.metadata(MODEL=formula)}
        path = stage.path(request.outputs.output or "")
        roughness = write_terrains(
            path, filling, draws, metadata, raster.unit, request.compute, log.part(0.08, 0.88)
        )
    lines = terrain_verdict(filling, roughness, draws.realisations)
    for line in lines:
        log.info(line)
    page = terrain_page(filling, roughness, lines) if request.report else None
    result = KrigingResult(formula, cv_rmse=math.nan, cv_coverage=math.nan)
    return SimulationRun(result, dem.grid, metadata, page, unit=raster.unit)


JOB = Job(Simulate, simulate, KrigingResult)
