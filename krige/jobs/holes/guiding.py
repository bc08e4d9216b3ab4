"""Prepares a second DEM for a job, and says how it agrees with the first."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Window
from ...cells.ground import cell_side
from ...feedback import CancelOnlyFeedback, Feedback, counted, number
from ...gis.ground import ground_of
from ...gis.output_checks import check_distinct
from ...gis.raster import open_raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...holes.methods import FillMethod
from ...holes.scanning.dem import Dem
from ...holes.scanning.filling import Filling
from ...holes.scanning.scan import HoleScan
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout
from .fill_tiles import filled_bands, write_filling
from .second_dem import SEARCH, SecondDem, part_to_use

# Where it explains less than this at every scale, a second DEM is of no use.
_USELESS = 0.2


def open_second_dem(
    source: RasterSource,
    scan: HoleScan,
    files: ExitStack,
    stage: Stage,
    compute: ComputeOptions,
    feedback: Feedback,
) -> SecondDem | None:
    """Open a second DEM, fill its voids and align it with the first. None if it is of no use."""
    path = stage.scratch("second.tif")
    quiet = CancelOnlyFeedback(feedback)
    with open_raster(source) as raster:
        check_distinct(list(stage.folders), raster.files[1:])
        second_scan = HoleScan(Dem(source.name, *part_to_use(raster, scan.dem.grid)), quiet)
        second_scan = _without_markers(second_scan, quiet, feedback)
        layout = RasterLayout(
            second_scan.dem.grid, ("estimate", "variance"), dtype=second_scan.dtype
        )
        filling = Filling.of(second_scan, ground_of(second_scan.dem.grid), (FillMethod(),), quiet)
        write_filling(
            filling,
            path,
            layout,
            lambda filled: [filled_bands(filled, second_scan.dtype)],
            compute,
            feedback,
        )
    if voids := second_scan.holes["wanted"]:
        feedback.info(f"Filled {counted(voids, 'hole')} of SECOND_DEM's own first.")
    bands = (files.enter_context(open_raster(RasterSource(path), band)) for band in (1, 2))
    second = SecondDem.aligned(source.name, next(bands), next(bands), scan, feedback)
    if max(second.agreement.explained.values(), default=0) < _USELESS:
        feedback.warn(
            f"SECOND_DEM '{source.name}' hardly resembles the DEM, and was not used. Check "
            f"that it shows the same ground, within {SEARCH} of its cells, and check both CRSs."
        )
        return None
    feedback.info(" ".join(alignment(second)))
    return second


def _without_markers(scan: HoleScan, quiet: Feedback, log: Feedback) -> HoleScan:
    """Take undeclared nodata for voids."""
    markers = {marker.value: marker.cells for marker in scan.markers}
    if not markers:
        return scan
    for value, count in markers.items():
        log.warn(
            f"SECOND_DEM has {value:.10g} in {counted(count, 'cell')}, which was taken for nodata."
        )

    def heights(window: Window) -> FloatArray:
        found = scan.dem.original(window)
        return np.where(np.isin(found, list(markers)), np.nan, found)

    return HoleScan(replace(scan.dem, original=heights), quiet)


def alignment(second: SecondDem) -> list[str]:
    """Return sentences on the shift and the bias."""
    found, cell = second.agreement, ground_of(second.grid).middle
    east, north = np.round(found.shift, 2) @ cell
    unit = _unit(second)
    gain = float(found.weights.sum())
    across = f"{number(abs(east))} {unit} to the {'east' if east >= 0 else 'west'}"
    along = f"{number(abs(north))} {unit} to the {'north' if north >= 0 else 'south'}"
    lines = [f"SECOND_DEM '{second.name}' has a shift of {across} and {along}, which was undone."]
    if math.isfinite(found.bias):
        way = "higher" if found.bias >= 0 else "lower"
        lines.append(f"Its vertical bias was removed: it lies {number(abs(found.bias))} {way}.")
    if gain > 0 and not 0.5 < gain < 2:
        lines.append(f"Its relief was multiplied by {number(gain)}, as if it had another unit.")
    return lines


def explained_by_scale(second: SecondDem) -> list[list[str]]:
    """Return a row for each scale, with the share of the DEM's relief that the second explains."""
    side = cell_side(ground_of(second.grid).middle)
    return [
        [f"{number(2 * lag * side)} {_unit(second)}", f"{share:.0%}"]
        for lag, share in second.agreement.explained.items()
    ]


def _unit(second: SecondDem) -> str:
    return "m" if second.grid.crs else "map units"
