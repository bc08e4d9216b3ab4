"""Streams realisations to a GeoTIFF, some at a time, and summarises such a file."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray, IntArray, chunks
from ...cells.grid import Grid, Window
from ...errors import InputError
from ...estimation.estimator import Sites
from ...estimation.surface import AtDepth
from ...feedback import Feedback
from ...gis.crs import same
from ...gis.geotiff import storable, units_of
from ...gis.space import Space
from ...report.page import Page
from ...simulation.fields import GROUP
from ...simulation.noise import keys_of
from ...simulation.realisations import Realisations, Simulation, band_names
from ...simulation.summary import Summary
from ...spacetime.covariance import TIME
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from ..pipeline.map_job import KrigingResult
from ..pipeline.output_grid import EMPTY_MASK, OutputGrid
from ..pipeline.tiles import Tile, report_problems
from .stack import stacked_tiles

# Below this share of a tile, the cells inside a mask are quicker one by one than as a lattice.
_SPARSE = 0.1
# A tile of many realisations is large, so it is summarised in parts.
_SUMMARY_PARTS = 16


@dataclass(frozen=True)
class SimulationRun:
    """What the summary and the report need, once the realisations are written."""

    result: KrigingResult
    grid: Grid | None
    metadata: Mapping[str, str]
    page: Page | None
    unit: str = ""


def groups(count: int, size: int = GROUP) -> Iterator[range]:
    """Yield the realisations' numbers in batches that fit in memory."""
    return (range(count)[part] for part in chunks(count, size))


def write_realisations(
    path: str,
    simulation: Simulation,
    count: int,
    space: Space,
    output_grid: OutputGrid,
    metadata: Mapping[str, str],
    compute: ComputeOptions,
    feedback: Feedback,
) -> None:
    """Write one band for each realisation."""
    # Realisations that are drawn together share their kriging systems.
    grid, batches = output_grid.grid, list(groups(count, 2 * GROUP))

    def steps() -> Iterator[TileStep]:
        for numbers in batches:
            drawn = simulation.draw(numbers, feedback, compute.threads)
            for window in grid.tiles():
                inside = output_grid.inside(window)
                no_covariates = np.empty((window.width * window.height, 0))
                tile = RealisationTile(
                    drawn, space, grid, window, inside, no_covariates, False, numbers.start + 1
                )
                # Every batch has the same problems, so only the first one's are counted.
                yield TileStep(tile, _uncounted) if numbers.start else TileStep(tile)

    layout = RasterLayout(grid, band_names(range(count)), metadata)
    tally = write_tiles(path, layout, steps(), len(batches) * grid.tile_count(), compute, feedback)
    if not +tally:
        raise InputError(EMPTY_MASK)
    report_problems(tally, "cell", feedback)


def _uncounted(bands: TileBands) -> list[TileBands]:
    return [bands._replace(counts={})]


@dataclass(frozen=True)
class RealisationTile(Tile):
    """A tile of realisations, whose field is summed by FFT where the cells form a lattice."""

    surface: Realisations
    time: float | None = None  # for realisations in space and time

    def subset(self, feedback: Feedback) -> Tile:
        return super().subset(feedback) if self.time is None else self

    def _evaluate(
        self, sites: Sites, index: IntArray, bands: FloatArray, feedback: Feedback
    ) -> Counter[str]:
        drawn, window, grid, space = self.surface, self.window, self.grid, self.space
        # In row order, a full tile's bands can be assigned without indexing.
        sites, index = sites.take(np.argsort(index)), np.sort(index)
        cells_used = slice(None) if len(index) == bands[0].size else index
        keys = _keys(grid, window, index)
        if self.time is not None:
            sites = AtDepth(drawn, self.time).lowered(sites)
            keys = keys_of(sites.coords)
        if space.planar and same(grid.crs, space.crs) and len(sites) > _SPARSE * bands[0].size:
            cells = space.cells(grid, window)
            cells = cells if self.time is None else np.insert(cells, TIME, self.time, axis=-1)
            values = drawn.field.on_lattice(cells[:, 0], cells[0] - cells[0, 0], feedback)
            values = np.ascontiguousarray(values[:, cells_used])
        else:
            values = drawn.field.at(sites.coords, feedback)
        problems = drawn.condition(values, sites, keys, feedback, True)
        for band, own in zip(bands, drawn.in_units(values, sites)):
            band.ravel()[cells_used] = own if own.dtype == np.float32 else storable(own)
        return problems


def _keys(grid: Grid, window: Window, index: IntArray) -> IntArray:
    """Return a key for each cell from its offset to the CRS's origin, whatever the tiling."""
    column, row = np.floor(np.array(grid.locate(np.zeros(2))) + 0.37)
    rows, columns = np.divmod(index, window.width)
    return keys_of(np.column_stack([columns + window.column - column, rows + window.row - row]))


def write_summary(
    path: str,
    realisations: str,
    grid: Grid,
    summary: Summary,
    run: SimulationRun,
    compute: ComputeOptions,
    feedback: Feedback,
) -> None:
    """Write the summary of a finished file of realisations."""
    parts: list[FloatArray] = []

    def collect(window: Window, part: FloatArray) -> Iterator[TileBands]:
        parts.append(part)
        if len(parts) == _SUMMARY_PARTS:
            yield TileBands(window, storable(np.hstack(parts)))
            parts.clear()

    steps = (
        TileStep(_SummaryTask(summary, some.copy()), functools.partial(collect, window))
        for window, values in stacked_tiles(realisations, grid, feedback)
        for some in np.array_split(values, _SUMMARY_PARTS, axis=1)
    )
    layout = RasterLayout(
        grid, summary.bands, run.metadata, units=units_of(summary.bands, run.unit)
    )
    write_tiles(path, layout, steps, _SUMMARY_PARTS * grid.tile_count(), compute, feedback)


@dataclass(frozen=True)
class _SummaryTask:
    summary: Summary
    values: FloatArray

    def run(self, feedback: Feedback) -> FloatArray:
        return self.summary.of(self.values)
