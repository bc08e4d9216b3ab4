"""Fills a DEM's holes, and writes the variance of every filled cell."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, ModelError
from ...feedback import Feedback, RecordingFeedback, counted
from ...gis.band_export import BandStyle
from ...gis.bands import open_bands, warn_of_other_bands
from ...gis.ground import ground_of
from ...gis.raster import Raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...holes.inventory import mean_variance
from ...holes.methods import METHODS, FillMethod
from ...holes.scanning.dem import Dem
from ...holes.scanning.filling import FilledTile, Filling
from ...holes.scanning.scan import hole_status
from ...recipes.settling import ModelSpec
from ..base.common_options import ClusterOptions, report_option
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..base.single_bands import SingleBands
from ..pipeline.model_options import LimitOptions, ModelOptions, formula_option, model_file_option
from ..pipeline.modelling import model_spec
from .draining import Ponds
from .fill_page import FilledRaster, fill_page
from .fill_writer import conclude, write_fills
from .guiding import open_second_dem
from .modelling import ordinary_model
from .opening import limits_of, opened, report_skipped_holes, scan_holes, warn_of_classes
from .options import CauseOptions, DemOptions, HoleOptions, second_dem_option
from .table import HoleTable
from .treatments import treatment_of


@dataclass(frozen=True)
class FillHoles(Request):
    """Fill the holes in a DEM, with a variance for every filled cell."""

    algorithm = "fillholes"
    command = "fill"

    dem: DemOptions = group(DemOptions)
    holes: HoleOptions = group(HoleOptions)
    second_dem: RasterSource | None = second_dem_option()
    drain: bool = option(
        Kind.FLAG,
        "Keep streams flowing through the holes",
        "For flow and catchments. A fill can dam a valley: this lowers a way through it.",
        default=False,
        added=True,
    )
    all_bands: bool = option(
        Kind.FLAG,
        "Fill all bands",
        "The output then has each band's estimate, and then each band's variance.",
        default=False,
        advanced=True,
        added=True,
    )
    causes: CauseOptions = group(CauseOptions)
    limits: LimitOptions = group(LimitOptions)
    method: str = option(
        Kind.CHOICE,
        "Method",
        "Automatic kriging fits a model to each hole's own surroundings, and is the most accurate "
        "on most terrain. Ordinary kriging uses one model for all holes.",
        choices=METHODS,
        default="automatic",
        advanced=True,
    )
    model: str | None = formula_option(
        "For ordinary kriging, such as: matern(sill=900, range=2000, smoothness=1.5). Values that "
        "are left out are fitted, and so is the whole model if this is blank."
    )
    model_file: str | None = model_file_option()
    compute: ClusterOptions = group(ClusterOptions)
    output: str | None = option(
        Kind.RASTER_OUTPUT,
        "Filled DEM",
        "A GeoTIFF on the DEM's grid. Band 1 is the height, band 2 its variance: 0 at valid cells.",
        by_default=True,
    )
    single_bands: SingleBands = group(SingleBands)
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
    """Fill the holes of one band or of all, and write the outputs that are asked for."""
    spec = model_spec(ModelOptions(model=request.model, model_file=request.model_file))
    _refuse_conflicts(request)
    with ExitStack() as files:
        raster, dem = files.enter_context(opened(request.dem, request.holes, stage, log))
        bands = [raster]
        if request.all_bands:
            bands = open_bands(files, request.dem.input, request.dem.nodata)
        else:
            warn_of_other_bands(raster, log, "Set ALL_BANDS to fill them all.")
        request.single_bands.check(dem.grid, len(bands), stage)
        shares = [
            log.part(0.1 * n / len(bands), 0.1 * (n + 1) / len(bands)) for n in range(len(bands))
        ]
        fillings = [_filling(request, spec, band, dem, share) for band, share in zip(bands, shares)]
        classes = [
            warn_of_classes(filling.scan, band, log) for filling, band in zip(fillings, bands)
        ]
        faults = ["the cells seem to hold classes"] if any(classes) else []
        # The layer of holes and the report describe one band.
        shown = next((n for n, band in enumerate(bands) if band.number == raster.number), 0)
        filling = fillings[shown]
        hole_table = None
        if request.output_holes or request.report:
            hole_table = HoleTable(filling.scan.dem, with_polygons=bool(request.output_holes))
            filling = replace(filling, with_formulas=True)
        if request.second_dem and filling.scan.holes["wanted"]:
            second = open_second_dem(
                request.second_dem, filling.scan, files, stage, request.compute, log.part(0.1, 0.15)
            )
            guided = FillMethod(request.method, guided=True)
            filling = replace(filling, second=second, methods=(guided,))
        fillings[shown] = filling
        ponds = Ponds(filling.scan, request.drain)
        # Ponds are slow to find, and only DRAIN and the layer of holes need them.
        measured = request.drain or (request.output_holes and not filling.scan.below_sea)
        with_ponds = bool(measured) and len(bands) == 1
        path = stage.path_or_scratch(request.output)

        def seen(filled: FilledTile) -> None:
            if with_ponds:
                ponds.add(filled)
            if hole_table:
                hole_table.add(filled.tile, filled.cells, filled.fills[0])

        written = write_fills(
            path, fillings, bands, {shown: seen}, request.compute, log.part(0.15, 0.9)
        )
        if with_ponds:
            ponds.follow(path, filling.limits, log.part(0.9, 0.97))
        if request.drain and ponds.depths:
            faults.append(f"DRAIN left a pond at {counted(len(ponds.depths), 'hole')}")
        conclude(fillings, written, raster.unit, faults, log)
        request.single_bands.write(path, stage, log, BandStyle.of(raster))
        if hole_table and request.output_holes:
            features = _hole_features(hole_table, filling, ponds, log)
            write_features(stage.path(request.output_holes), features, log)
        if hole_table and request.report:
            result = FilledRaster(path, shown + 1, len(bands) + shown + 1, raster.unit)
            page = fill_page(filling, hole_table, written.treated[shown], result, log)
            write_report(stage.path(request.report), page, request, log)
    holes = sum((filling.scan.holes for filling in fillings), Counter[str]())
    left = sum(holes.values()) - holes["wanted"]
    return FillResult(holes["wanted"], left, written.counts["filled"])


def _refuse_conflicts(request: FillHoles) -> None:
    if not (request.output or request.single_bands):
        raise InputError("There is nothing to write. Give OUTPUT or OUTPUT_ESTIMATE.")
    if request.method != "ordinary" and (request.model or request.model_file):
        raise ModelError(
            f"{'MODEL' if request.model else 'MODEL_FILE'} is for ordinary kriging, and METHOD is "
            f"{METHODS[request.method].lower()}. Set METHOD to 1 (ordinary), or give no model."
        )
    if request.method == "ordinary" and request.second_dem:
        raise ModelError(
            "With a SECOND_DEM each hole needs a model of its own, and ordinary kriging has one "
            "for all. Set METHOD to 0 (automatic)."
        )
    insisted = [name for name, switch in vars(request.causes).items() if switch == "on"]
    if insisted and request.method != "automatic":
        raise InputError(
            f"{insisted[0].upper()} is on, and only automatic kriging has that fill. Set METHOD to "
            f"0 (automatic), or leave {insisted[0].upper()} as it was."
        )
    if request.all_bands and (request.second_dem or request.drain):
        raise InputError(
            f"{'DRAIN' if request.drain else 'SECOND_DEM'} is for one band of heights. Leave out "
            "ALL_BANDS, and choose the BAND."
        )


def _filling(request: FillHoles, spec: ModelSpec, band: Raster, dem: Dem, log: Feedback) -> Filling:
    """Scan one band, and settle its method and its limits."""
    scan = scan_holes(replace(dem, name=band.name, original=band.read), band, log.part(0, 0.8))
    report_skipped_holes(scan, log)
    method = FillMethod(request.method)
    ground = ground_of(dem.grid)
    if request.method == "ordinary" and scan.holes["wanted"]:
        model = ordinary_model(spec, scan, ground, log.part(0.8, 0.8))
        method = FillMethod("ordinary", model)
        log.info(f"Model: {model}")
    limits = limits_of(request.limits, scan, request.method == "automatic", log)
    switches = request.causes.switches()
    return Filling.of(scan, ground, (method,), log.part(0.8, 1), switches, limits=limits)


def _hole_features(
    hole_table: HoleTable, filling: Filling, ponds: Ponds, feedback: Feedback
) -> Features:
    holes = hole_table.holes()
    status = hole_status(filling.scan.dem, holes)
    treatment, weight = treatment_of(holes)
    columns = {
        "status": np.where(status == "wanted", "filled", status),
        "filled": holes["filled"],
        "std_error": np.sqrt(mean_variance(holes)),
        "max_error": np.where(holes["filled"] > 0, np.sqrt(holes["max_variance"]), np.nan),
        "model": np.array([hole_table.formula(hole) for hole in holes], object),
        "surface": np.select(
            [2 * holes["water"] > holes["filled"], holes["filled"] > 0], ["water", "terrain"], ""
        ),
        "pond_depth": np.array([ponds.depths.get(key, 0.0) for key in holes["first"].tolist()]),
        "treatment": np.where(holes["filled"] > 0, treatment, ""),
        "weight": weight,
    }
    return hole_table.features(holes, filling.ground, feedback).with_columns(columns)


JOB = Job(FillHoles, fill_holes, FillResult)
