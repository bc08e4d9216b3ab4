"""Fills a DEM's holes, and writes the variance of every filled cell."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...gis.geotiff import provenance, storable
from ...gis.ground import ground_of
from ...gis.raster import Raster
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...holes.inventory import mean_variance
from ...holes.methods import METHODS, FillMethod
from ..base.common_options import ClusterOptions, report_option
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..base.tile_writer import RasterLayout, TileBands
from ..pipeline.model_options import ModelOptions, formula_option, model_file_option
from ..pipeline.modelling import model_spec
from .fill_page import fill_page
from .filling import FilledTile, Filling, report_unreached
from .modelling import ordinary_model
from .opening import opened, report_skipped_holes, scan_holes
from .options import DemOptions, HoleOptions
from .scan import hole_status
from .table import HoleTable


@dataclass(frozen=True)
class FillHoles(Request):
    """Fill the holes in a DEM, with a variance for every filled cell."""

    algorithm = "fillholes"
    command = "fill"

    dem: DemOptions = group(DemOptions)
    holes: HoleOptions = group(HoleOptions)
    method: str = option(
        Kind.CHOICE,
        "Method",
        "Automatic kriging fits a model to each hole's own surroundings, and is the most accurate "
        "on most terrain. Ordinary kriging uses one model for all holes.",
        choices=METHODS,
        default="automatic",
    )
    model: str | None = formula_option(
        "For ordinary kriging, such as: matern(sill=900, range=2000, smoothness=1.5). Values that "
        "are left out are fitted, and so is the whole model if this is blank."
    )
    model_file: str | None = model_file_option()
    compute: ClusterOptions = group(ClusterOptions)
    output: str = option(
        Kind.RASTER_OUTPUT,
        "Filled DEM",
        "A GeoTIFF on the DEM's grid. Band 1 is the height, band 2 its variance: 0 at valid cells.",
        required=True,
    )
    output_holes: str | None = option(
        Kind.FEATURES_OUTPUT, "Holes", "A polygon for each hole, with its size, model and error."
    )
    report: str | None = report_option()


@dataclass(frozen=True)
class FillResult:
    """The numbers of holes and cells that were filled or left empty."""

    holes_filled: int = outcome("Holes filled")
    holes_skipped: int = outcome("Holes left empty")
    cells_filled: int = outcome("Cells filled")


def fill_holes(request: FillHoles, stage: Stage, log: RecordingFeedback) -> FillResult:
    spec = model_spec(ModelOptions(model=request.model, model_file=request.model_file))
    if request.method != "ordinary" and (request.model or request.model_file):
        raise ModelError(
            f"{'MODEL' if request.model else 'MODEL_FILE'} is for ordinary kriging, and METHOD is "
            f"{METHODS[request.method].lower()}. Set METHOD to 1 (ordinary), or give no model."
        )
    with opened(request.dem, request.holes, stage, log) as (raster, dem):
        scan = scan_holes(dem, raster, log.part(0, 0.1))
        report_skipped_holes(scan, log)
        ground, method = ground_of(dem.grid), FillMethod(request.method)
        if request.method == "ordinary" and scan.holes["wanted"]:
            method = FillMethod("ordinary", ordinary_model(spec, scan, ground, log.part(0.1, 0.1)))
            log.info(f"Model: {method.model}")
        needs_table = bool(request.output_holes or request.report)
        hole_table = (
            HoleTable(dem, with_polygons=bool(request.output_holes)) if needs_table else None
        )
        filling = Filling(scan, scan.outlines(log.part(0.1, 0.12)), ground, (method,), needs_table)
        path = stage.path(request.output)
        cells = _write(path, filling, raster, hole_table, request.compute, log.part(0.12, 0.95))
        if hole_table and request.output_holes:
            features = _hole_features(hole_table, filling, log)
            write_features(stage.path(request.output_holes), features, log)
        if hole_table and request.report:
            page = fill_page(filling, hole_table, path, raster.unit, log)
            write_report(stage.path(request.report), page, request, log)
    filled = scan.holes["wanted"]
    return FillResult(filled, sum(scan.holes.values()) - filled, cells)


def _write(
    path: str,
    filling: Filling,
    raster: Raster,
    hole_table: HoleTable | None,
    compute: ClusterOptions,
    feedback: Feedback,
) -> int:
    """Write the filled DEM, and return how many cells were filled."""
    scan, (method,) = filling.scan, filling.methods
    dtype, variance_sum = scan.dtype, 0.0

    def bands_of(result: FilledTile) -> Iterator[TileBands]:
        nonlocal variance_sum
        heights, (fills,) = result.tile.heights, result.fills
        filled = ~np.isnan(fills.estimate)
        variance_sum += float(fills.variance[filled].sum())
        if hole_table:
            hole_table.add(result.tile, result.cells, fills)
        bands = (
            result.spread(storable(fills.estimate, dtype), heights),
            result.spread(storable(fills.variance, dtype), heights * 0 + 0.0),
        )
        counts = {"filled": int(filled.sum()), "unreached": int((~filled).sum())}
        yield TileBands(result.tile.window, bands, counts)

    about = {"METHOD": method.name, "MODEL": str(method.model or "per hole")}
    metadata = {**provenance(about), **raster.area_or_point}
    layout = RasterLayout(raster.grid, ("estimate", "variance"), metadata, dtype, unit=raster.unit)
    counts = filling.write(path, layout, bands_of, compute, feedback)
    report_unreached(counts, feedback)
    cells = counts["filled"]
    if cells:
        feedback.info(
            f"Filled {counted(cells, 'cell')} in {counted(scan.holes['wanted'], 'hole')} by "
            f"{METHODS[method.name].lower()}, with a root mean square standard error of "
            f"{number((variance_sum / cells) ** 0.5)}."
        )
    else:
        feedback.info("There was nothing to fill, so the DEM was copied.")
    if dtype == "float64":
        feedback.info("The output is Float64, because Float32 would change some valid heights.")
    return cells


def _hole_features(hole_table: HoleTable, filling: Filling, feedback: Feedback) -> Features:
    holes = hole_table.holes()
    status = hole_status(filling.scan.dem, holes)
    columns = {
        "status": np.where(status == "wanted", "filled", status),
        "filled": holes["filled"],
        "std_error": np.sqrt(mean_variance(holes)),
        "max_error": np.where(holes["filled"] > 0, np.sqrt(holes["max_variance"]), np.nan),
        "model": np.array([hole_table.formula(hole) for hole in holes], object),
    }
    return hole_table.features(holes, filling.ground, feedback).with_columns(columns)


JOB = Job(FillHoles, fill_holes, FillResult)
