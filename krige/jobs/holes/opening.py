"""Opens a DEM, counts its holes, and says what was found."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...estimation.limits import Limits
from ...feedback import Feedback, counted
from ...gis.output_checks import check_distinct
from ...gis.raster import Raster, open_raster
from ...gis.sources import VectorSource
from ...gis.staging import Stage
from ...gis.vectors.polygons import Mask
from ...holes.scanning.dem import Dem, MaskReader, in_blocks
from ...holes.scanning.scan import HoleScan
from ..pipeline.model_options import LimitOptions
from .options import DemOptions, HoleOptions

_MAX_CLASSES = 12  # a raster with no more distinct whole numbers may hold classes


@contextmanager
def opened(
    source: DemOptions, holes: HoleOptions, stage: Stage, feedback: Feedback
) -> Iterator[tuple[Raster, Dem]]:
    """Open a DEM, and yield its raster and a Dem with the voids and the mask applied."""
    with open_raster(source.input, source.band, source.nodata) as raster:
        # The tiles of a mosaic are inputs too.
        check_distinct(list(stage.folders), raster.files[1:])

        def area(polygons: VectorSource | None) -> MaskReader | None:
            if polygons is None:
                return None
            mask = Mask(polygons, raster.grid.crs, feedback)
            return in_blocks(functools.partial(mask.inside, raster.grid))

        dem = Dem(
            raster.name,
            raster.grid,
            raster.read,
            voids=area(holes.voids),
            mask=area(holes.mask),
            fill_edges=holes.fill_edges,
            max_cells=holes.max_hole_cells,
        )
        yield raster, dem


def scan_holes(dem: Dem, raster: Raster, feedback: Feedback) -> HoleScan:
    """Find and count the holes, and warn of values that look like undeclared nodata."""
    scan = HoleScan(dem, feedback)
    holes, cells = sum(scan.holes.values()), sum(scan.cells.values())
    size = f"'{dem.name}' has {dem.grid.width:,} × {dem.grid.height:,} cells"
    found = f"{counted(holes, 'hole')} of {counted(cells, 'cell')} in all" if holes else "no holes"
    feedback.info(f"{size}, and {found}.")
    for value, count, remote in scan.markers:
        stored = (value - raster.offset) / raster.scale
        text = f"{stored:.10g}" if abs(stored) < 1e300 else repr(stored)
        done = (
            "It was kept, but no hole is filled from it" if remote else "It was taken as a height"
        )
        feedback.warn(
            f"The value {text}, in {counted(count, 'cell')}, lies far from all others and looks "
            f"like undeclared nodata. {done}. If it marks holes, set NODATA to {text}."
        )
    return scan


def warn_of_classes(scan: HoleScan, raster: Raster, feedback: Feedback) -> bool:
    """Warn, and return True, if the cells seem to hold classes, which cannot be interpolated."""
    values = scan.some_values
    distinct = np.unique(values)
    few = 1 < len(distinct) <= min(_MAX_CLASSES, len(values) / 50) and not (distinct % 1).any()
    classes = bool(scan.holes["wanted"]) and (raster.has_classes or few)
    if classes:
        sign = "a palette or categories" if raster.has_classes else f"only {len(distinct)} values"
        feedback.warn(
            f"'{scan.dem.name}' has {sign}. If its cells are classes, such as land use, the values "
            "that are filled in between them mean nothing: use indicator kriging."
        )
    return classes


def limits_of(given: LimitOptions, scan: HoleScan, automatic: bool, feedback: Feedback) -> Limits:
    """Return the given limits. The automatic method gets a floor of 0 if values pile there."""
    limits = given.limits()
    if automatic and scan.holes["wanted"] and scan.has_floor(limits):
        feedback.info(
            "Many cells lie at or near 0 and none is lower, so the fill has a floor of 0. Give "
            "MINIMUM for another."
        )
        return replace(limits, minimum=0.0)
    return limits


def report_skipped_holes(scan: HoleScan, feedback: Feedback) -> None:
    """Log which holes stay empty and why, and how many cells were cut out."""
    dem = scan.dem
    if dem.voids and not scan.cut_cells:
        feedback.warn(
            "VOIDS covers the centre of no valid cell, so nothing was cut. Check its CRS."
        )
    elif dem.voids:
        feedback.info(f"VOIDS cut out {counted(scan.cut_cells, 'cell')}.")
    reasons = {
        "edge": "at the raster's edge, outside the data. Set FILL_EDGES to fill such gaps too",
        "large": f"over MAX_HOLE_CELLS ({dem.max_cells or 0:,}). Raise it to fill such holes too",
        "masked": "outside the MASK" + ("" if scan.holes["wanted"] else ". Check its CRS"),
    }
    for status, reason in reasons.items():
        if holes := scan.holes[status]:
            cells = counted(scan.cells[status], "cell")
            feedback.warn(f"Left empty: {counted(holes, 'hole')} ({cells}) {reason}.")
    if scan.lost_cells:
        feedback.warn(
            f"VOIDS cut {counted(scan.lost_cells, 'cell')} out of holes over MAX_HOLE_CELLS, "
            "where nothing is filled. Raise the limit to have them filled."
        )
