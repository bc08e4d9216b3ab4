"""Writes a DEM's tiles as they are filled."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Callable

import numpy as np

from ...arrays import BoolArray
from ...feedback import Feedback, counted
from ...gis.geotiff import storable
from ...holes.scanning.filling import FilledTile, Filling, threads_for_filling
from ...holes.scanning.labelling import TileHoles
from ...holes.task import Fills
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles

BandMaker = Callable[[FilledTile], Iterable[TileBands]]


def filled_bands(filled: FilledTile, dtype: str) -> TileBands:
    """Return the heights with the first method's fill, their variance, and counts of cells."""
    tile = filled.tile
    fills = filled.fills[0]
    estimate = filled.spread(storable(fills.estimate, dtype), tile.heights)
    variance = filled.spread(storable(fills.variance, dtype), tile.heights * 0 + 0.0)
    done = int(np.count_nonzero(~np.isnan(fills.estimate)))
    counts = {"filled": done, "unreached": len(fills.estimate) - done}
    counts.update(guided=round(fills.guided), cut_off=fills.cut_off)
    if (at_edge := tile.holes["among"] > 0).any() and filled.cells.any():
        gaps = tile.cells_of(at_edge) & tile.allowed
        counts.update(
            among=int((gaps & filled.cells).sum()), outside=int((gaps & ~filled.cells).sum())
        )
    return TileBands(tile.window, (estimate, variance), counts)


def fill_steps(filling: Filling, bands_of: BandMaker) -> Iterator[TileStep]:
    """Yield a step for every tile, row by row, that writes what `bands_of` makes of it."""

    def finish(tile: TileHoles, cells: BoolArray, fills: list[Fills]) -> Iterable[TileBands]:
        return bands_of(FilledTile(tile, cells, fills))

    for tile, cells, task in filling.tasks():
        yield TileStep(task, functools.partial(finish, tile, cells))


def write_filling(
    filling: Filling,
    path: str | None,
    layout: RasterLayout,
    bands_of: BandMaker,
    compute: ComputeOptions,
    feedback: Feedback,
) -> Counter[str]:
    """Run the steps, and return the counts."""
    steps = fill_steps(filling, bands_of)
    count = len(filling.scan.windows)
    return write_tiles(path, layout, steps, count, for_filling(compute), feedback)


def for_filling(compute: ComputeOptions) -> ComputeOptions:
    """Return the options with no more threads than filling can use."""
    return replace(compute, threads=threads_for_filling(compute.threads))


def report_unreached(counts: Counter[str], feedback: Feedback) -> None:
    """Log which cells of the wanted holes were left empty."""
    if counts["unreached"]:
        cells = counted(counts["unreached"], "cell")
        feedback.warn(f"Left empty: {cells} too far from any valid one.")
    if counts["among"]:
        cells = counted(counts["among"], "cell")
        feedback.info(
            f"Gaps that reach the edge were filled where they lie among the data: {cells}."
        )
    if counts["outside"]:
        cells = counted(counts["outside"], "cell")
        feedback.warn(f"Left empty: {cells} outside the data. Set FILL_EDGES to fill those too.")
