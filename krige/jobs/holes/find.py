"""Finds a DEM's holes, as polygons."""

from __future__ import annotations

from dataclasses import dataclass

from ...feedback import RecordingFeedback
from ...gis.ground import ground_of
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from .opening import opened, scan_holes
from .options import DemOptions, HoleOptions
from .table import HoleTable


@dataclass(frozen=True)
class FindHoles(Request):
    """Outline the holes in a DEM."""

    algorithm = "findholes"
    command = "findholes"

    dem: DemOptions = group(DemOptions)
    output: str = option(
        Kind.FEATURES_OUTPUT,
        "Holes",
        "A polygon for each hole, with its cell count, its area and whether it touches the edge.",
        required=True,
    )


@dataclass(frozen=True)
class FindResult:
    """The numbers of holes and of their cells."""

    holes: int = outcome("Holes")
    holes_at_edge: int = outcome("Holes that touch the edge")
    cells_missing: int = outcome("Cells in holes")


def find_holes(request: FindHoles, stage: Stage, log: RecordingFeedback) -> FindResult:
    """Write a polygon for each hole of the DEM."""
    with opened(request.dem, HoleOptions(), stage, log) as (raster, dem):
        scan = scan_holes(dem, raster, log.part(0, 0.3))
        hole_table = HoleTable(dem, with_polygons=True)
        tracing = log.part(0.3, 0.8)
        for done, window in enumerate(scan.windows):
            tracing.check()
            tracing.progress(done / len(scan.windows))
            hole_table.add(scan.tile(window))
    features = hole_table.features(hole_table.holes(), ground_of(dem.grid), log)
    write_features(stage.path(request.output), features, log)
    return FindResult(len(features), scan.holes["edge"], sum(scan.cells.values()))


JOB = Job(FindHoles, find_holes, FindResult)
