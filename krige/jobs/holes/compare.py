"""Compares methods of filling holes against true heights, on the user's own DEM."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray, IntArray
from ...errors import InputError
from ...feedback import Feedback, RecordingFeedback, counted
from ...fitting.automatic import Fixed
from ...gis.bands import warn_of_other_bands
from ...gis.geotiff import storable
from ...gis.ground import ground_of
from ...gis.raster import open_raster
from ...gis.sampling import Layers
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.features import Column, Features
from ...gis.vectors.writing import write_features
from ...holes.inventory import label
from ...holes.methods import METHODS, FillMethod
from ...holes.scanning.dem import HeightReader
from ...holes.scanning.filling import FilledTile, Filling
from ...holes.scanning.scan import HoleScan
from ...holes.scores import ALL_SIZES, Score, Scoreboard
from ..base.common_options import ClusterOptions, ComputeOptions
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..base.tile_writer import RasterLayout, TileBands
from ..pipeline.model_options import LimitOptions
from ..pipeline.modelling import ModelSpec
from .comparison_page import ExampleHole, comparison_page, example_of, fillers_of, summary
from .fill_tiles import write_filling
from .guiding import open_second_dem
from .modelling import ordinary_model
from .opening import limits_of, opened, report_skipped_holes, scan_holes, warn_of_classes
from .options import DemOptions, HoleOptions, second_dem_option
from .trial_holes import gdal_fill, with_trial_holes


@dataclass(frozen=True)
class CompareFills(Request):
    """Learn which way of filling holes is best on a DEM, and how wrong it will be."""

    algorithm = "comparefills"
    command = "comparefills"

    dem: DemOptions = group(DemOptions)
    reference: RasterSource | None = option(
        Kind.RASTER,
        "Reference DEM",
        "The true heights in the DEM's own holes, on any grid and in the same height unit and "
        "datum. Left blank, trial holes are cut into the DEM's valid terrain.",
    )
    second_dem: RasterSource | None = second_dem_option()
    seed: int = option(
        Kind.INTEGER,
        "Seed",
        "Another number puts the trial holes in other places.",
        default=0,
        minimum=0,
        advanced=True,
    )
    compute: ClusterOptions = group(ClusterOptions)
    report: str | None = option(
        Kind.FILE_OUTPUT,
        "Report",
        "One self-contained HTML page: the best method, errors by hole size, and hillshades.",
        extension="html",
        by_default=True,
    )
    output: str | None = option(
        Kind.RASTER_OUTPUT,
        "Filled minus true",
        "A GeoTIFF on the DEM's grid, with a band for each method.",
        by_default=True,
    )
    output_table: str | None = option(
        Kind.FEATURES_OUTPUT, "Scores", "RMSE, bias and coverage, by method and size of hole."
    )


@dataclass(frozen=True)
class ComparisonResult:
    """The best method, and its scores."""

    best_method: str = outcome("The method with the lowest RMSE", Kind.TEXT)
    rmse: float = outcome("Its RMSE")
    coverage: float = outcome("The share of true heights within its 95% intervals")


def compare_fills(request: CompareFills, stage: Stage, log: RecordingFeedback) -> ComparisonResult:
    """Fill the same holes by every method, and score each against the true heights."""
    with ExitStack() as stack:
        raster, dem = stack.enter_context(opened(request.dem, HoleOptions(), stage, log))
        scan = scan_holes(dem, raster, log.part(0, 0.05))
        warn_of_other_bands(raster, log)
        warn_of_classes(scan, raster, log)
        limits = limits_of(LimitOptions(), scan, automatic=True, feedback=log)
        if request.reference:
            truth = _reference(request.reference, scan, stack, log)
        else:
            truth = dem.original
            scan = HoleScan(with_trial_holes(scan, request.seed, log), log.part(0.05, 0.1))
        ground = ground_of(dem.grid)
        model = ordinary_model(ModelSpec(Fixed()), scan, ground, log.part(0.1, 0.15))
        log.info(f"Ordinary kriging's model: {model}")
        methods = tuple(FillMethod(name, model if name == "ordinary" else None) for name in METHODS)
        second = None
        if request.second_dem:
            second = open_second_dem(
                request.second_dem, scan, stack, stage, request.compute, log.part(0.15, 0.15)
            )
            if second:
                methods += (FillMethod(guided=True),)
        filling = Filling.of(
            scan, ground, methods, log.part(0.15, 0.15), second=second, limits=limits
        )
        layout = RasterLayout(dem.grid, fillers_of(filling)).derived_from(raster)
        path = stage.path(request.output) if request.output else None
        scores, example = _score(
            filling, truth, path, layout, request.compute, log.part(0.15, 0.95)
        )
    best = min((score for score in scores if score.size == ALL_SIZES), key=lambda s: s.rmse)
    for line in summary(scores):
        log.info(line)
    if request.output_table:
        columns = tuple(Column.of(name, values) for name, *values in zip(Score._fields, *scores))
        write_features(stage.path(request.output_table), Features(columns), log)
    if request.report:
        page = comparison_page(dem.name, scores, example, bool(request.reference), log)
        write_report(stage.path(request.report), page, request, log)
    return ComparisonResult(best.method, best.rmse, best.coverage)


def _reference(
    source: RasterSource, scan: HoleScan, stack: ExitStack, log: Feedback
) -> HeightReader:
    layers = Layers([stack.enter_context(open_raster(source))], [False])
    if not scan.holes["wanted"]:
        raise InputError(
            f"'{scan.dem.name}' has no enclosed holes to hold against the REFERENCE. Leave that "
            "blank, to have trial holes cut."
        )
    report_skipped_holes(scan, log)
    return lambda window: layers.cells(scan.dem.grid, window).reshape(window.shape)


def _score(
    filling: Filling,
    truth: HeightReader,
    path: str | None,
    layout: RasterLayout,
    compute: ComputeOptions,
    log: Feedback,
) -> tuple[list[Score], ExampleHole]:
    """Score every method on the same cells, and keep the largest hole as an example."""
    board = Scoreboard(layout.bands)
    example: ExampleHole | None = None

    def bands_of(filled: FilledTile) -> Iterator[TileBands]:
        nonlocal example
        window = filled.tile.window
        errors = np.zeros((len(layout.bands), 0))
        counts = {}
        if filled.cells.any():
            true = truth(window)
            estimates, variances = map(np.array, zip(*_fills(filling, filled)))
            errors = estimates - true[filled.cells]
            scored = ~np.isnan(errors).any(axis=0)
            unknown = np.isnan(true[filled.cells])
            counts["with no reference height"] = int(unknown.sum())
            counts["that GDAL left empty"] = int((~scored & ~unknown).sum())
            labels, sizes = _holes_of(filled)
            for name, error, variance in zip(layout.bands, errors, variances):
                board.add(name, sizes[scored], error[scored], variance[scored])
            if scored.any():
                found = example_of(filling, filled, labels, true, estimates, scored)
                example = max(example or found, found, key=lambda e: e.cells)
        yield TileBands(window, [filled.spread(storable(e), np.nan) for e in errors], counts)

    left_out = write_filling(filling, path, layout, bands_of, compute, log)
    if example is None:
        raise InputError(
            "The REFERENCE has no height in any of the DEM's holes. Check its CRS and its extent."
        )
    for reason, cells in (+left_out).items():
        log.warn(f"Left out of every method's score: {counted(cells, 'cell')} {reason}.")
    return list(board.scores()), example


def _holes_of(filled: FilledTile) -> tuple[IntArray, IntArray]:
    """Return labels for a tile, and the size of each filled cell's hole.

    A trial hole counts without the scattered gaps that it joins.
    """
    if filled.tile.cut.any():
        labels = label(filled.cells)
        return labels, np.bincount(labels.ravel())[labels[filled.cells]]
    labels = filled.tile.labels
    return labels, filled.tile.holes["cells"][labels[filled.cells] - 1]


def _fills(filling: Filling, filled: FilledTile) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the estimate and variance of each filler."""
    ours = [(fills.estimate, fills.variance) for fills in filled.fills]
    yield from ours[: len(METHODS)]
    estimate = gdal_fill(filling.scan.dem, filled.tile.window)[filled.cells]
    yield estimate, np.full(len(estimate), np.nan)
    yield from ours[len(METHODS) :]


JOB = Job(CompareFills, compare_fills, ComparisonResult)
