"""Streams realisations to a GeoTIFF, some at a time, and summarises such a file."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...arrays import FloatArray, IntArray, chunks
from ...cells.grid import Grid, Window
from ...errors import InputError, OutputError
from ...estimation.estimator import Sites
from ...estimation.surface import AtDepth
from ...feedback import Feedback, counted
from ...gis.crs import same
from ...gis.geotiff import storable, units_of
from ...gis.library import gdal, gdal_path, guarded, present
from ...gis.sampling import Layers
from ...gis.space import Space
from ...report.page import Page
from ...simulation.fields import GROUP
from ...simulation.noise import keys_of
from ...simulation.realisations import Realisations, Simulation, band_names
from ...simulation.summary import Summary
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from ..pipeline.map_job import KrigingResult
from ..pipeline.output_grid import OutputGrid
from ..pipeline.output_writer import MapLevel
from ..pipeline.tiles import Tile

# Few programs cope with a file of more bands.
_MAX_BANDS = 20_000
# Realisations that are drawn together share their kriging systems.
_DRAWN_TOGETHER = 2 * GROUP
# Below this share of a tile, the cells inside a mask are quicker one by one than as a lattice.
_SPARSE = 0.1
# A tile of many realisations is large, so it is summarised in parts.
_SUMMARY_PARTS = 16
# No usual grid has its origin at this fraction of a cell, so rounding cannot change a cell's key.
_OFF_THE_EDGES = 0.37
_NOT_READ = "The raster could not be read back. Check that its disk has room."


@dataclass(frozen=True)
class SimulationRun:
    """What the summary and the report need, once the realisations are written."""

    result: KrigingResult
    grid: Grid | None
    metadata: Mapping[str, str]
    page: Page | None
    unit: str = ""
    levels: Sequence[MapLevel] = ()  # the depths of the slices


def groups(count: int, size: int = GROUP) -> Iterator[range]:
    """Yield the realisations' numbers in batches that fit in memory."""
    return (range(count)[part] for part in chunks(count, size))


def check_band_count(realisations: int, levels: int, noun: str, parameter: str) -> None:
    """Refuse too many bands. The `parameter` lists the levels, and a `noun` names one."""
    if realisations * levels > _MAX_BANDS:
        raise InputError(
            f"{counted(realisations, 'realisation')} at {counted(levels, noun)} make over "
            f"{_MAX_BANDS:,} bands. Give fewer REALISATIONS or {parameter}."
        )


@dataclass(frozen=True)
class RealisationMaps:
    """Realisations on a grid. With depths or times as `levels`, there are bands for each level."""

    simulation: Simulation
    count: int
    space: Space
    output_grid: OutputGrid
    layers: Layers
    levels: Sequence[MapLevel]

    def write(
        self, path: str, metadata: Mapping[str, str], compute: ComputeOptions, feedback: Feedback
    ) -> Counter[str]:
        """Write the file, and return how many cells had each problem."""
        grid = self.output_grid.grid
        layout = _layout(grid, band_names(range(self.count)), self.levels, metadata)
        batches = list(groups(self.count, _DRAWN_TOGETHER))
        steps = (
            step
            for numbers in batches
            for step in self._steps(self.simulation.draw(numbers, feedback, compute.threads))
        )
        step_count = len(batches) * max(len(self.levels), 1) * grid.tile_count()
        return write_tiles(path, layout, steps, step_count, compute, feedback)

    def _steps(self, drawn: Realisations) -> Iterator[TileStep]:
        grid, first = self.output_grid.grid, drawn.numbers.start
        slices: list[Realisations | AtDepth] = [AtDepth(drawn, at.value) for at in self.levels]
        for window in grid.tiles():
            inside = self.output_grid.inside(window)
            is_masked = inside is not None and not inside.any()
            covariates = np.empty(0) if is_masked else self.layers.cells(grid, window)
            for number, surface in enumerate(slices or [drawn]):
                first_band = number * self.count + first + 1
                tile = _RealisationTile(
                    surface, self.space, grid, window, inside, covariates, first_band=first_band
                )
                # Every batch has the same problems, so only the first one's are counted.
                yield TileStep(tile, _uncounted) if first else TileStep(tile)


def _uncounted(bands: TileBands) -> list[TileBands]:
    return [bands._replace(counts={})]


def _layout(
    grid: Grid,
    bands: Sequence[str],
    levels: Sequence[MapLevel],
    metadata: Mapping[str, str],
    unit: str = "",
) -> RasterLayout:
    """Return the layout of a file that has these bands for each level, or once without levels."""
    names = [f"{band} {level.label}".strip() for level in levels for band in bands] or bands
    return RasterLayout(
        grid,
        names,
        metadata,
        band_metadata=[level.metadata for level in levels for _ in bands],
        units=units_of(names, unit),
    )


@dataclass(frozen=True)
class _RealisationTile(Tile):
    """A tile of realisations, or of a slice through them."""

    def _evaluate(
        self, sites: Sites, index: IntArray, bands: FloatArray, feedback: Feedback
    ) -> Counter[str]:
        # In row order, a full tile's bands can be assigned without indexing.
        sites, index = sites.take(np.argsort(index)), np.sort(index)
        cells_used = slice(None) if len(index) == bands[0].size else index
        if isinstance(self.surface, AtDepth):
            drawn = cast(Realisations, self.surface.volume)
            sites = self.surface.lowered(sites)
            keys = keys_of(sites.coords)
        else:
            drawn = cast(Realisations, self.surface)
            keys = _cell_keys(self.grid, self.window, index)
        is_lattice = self.space.planar and same(self.grid.crs, self.space.crs)
        if is_lattice and len(sites) > _SPARSE * bands[0].size:
            scores = np.ascontiguousarray(self._field_by_fft(drawn, feedback)[:, cells_used])
        else:
            scores = drawn.field.at(sites.coords, feedback)
        problems = drawn.condition(scores, sites, keys, feedback, quick=True)
        for band, values in zip(bands, drawn.in_units(scores, sites, feedback, quick=True)):
            band.ravel()[cells_used] = values if values.dtype == np.float32 else storable(values)
        return problems

    def _field_by_fft(self, drawn: Realisations, feedback: Feedback) -> FloatArray:
        """Return the unconditional field at all the tile's cells."""
        cells = self.space.cells(self.grid, self.window)
        if isinstance(self.surface, AtDepth):
            cells = np.insert(cells, 2, cast(float, self.surface.depth), axis=-1)
        return drawn.field.on_lattice(cells[:, 0], cells[0] - cells[0, 0], feedback)


def _cell_keys(grid: Grid, window: Window, index: IntArray) -> IntArray:
    """Return a key for each cell from its offset to the CRS's origin, whatever the tiling."""
    column, row = np.floor(np.array(grid.locate(np.zeros(2))) + _OFF_THE_EDGES)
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
    """Write the summary of a finished file of realisations, for each of its slices."""
    slices = max(len(run.levels), 1)
    parts: list[FloatArray] = []

    def collect(window: Window, first_band: int, part: FloatArray) -> Iterator[TileBands]:
        parts.append(part)
        if len(parts) == _SUMMARY_PARTS:
            yield TileBands(window, storable(np.hstack(parts)), first_band=first_band)
            parts.clear()

    def steps() -> Iterator[TileStep]:
        for window, number, values in _read_tiles(realisations, grid, slices, feedback):
            finish = functools.partial(collect, window, number * len(summary.bands) + 1)
            for some in np.array_split(values, _SUMMARY_PARTS, axis=1):
                yield TileStep(_SummaryTask(summary, some.copy()), finish)

    layout = _layout(grid, summary.bands, run.levels, run.metadata, run.unit)
    step_count = _SUMMARY_PARTS * slices * grid.tile_count()
    write_tiles(path, layout, steps(), step_count, compute, feedback)


@dataclass(frozen=True)
class _SummaryTask:
    summary: Summary
    values: FloatArray

    def run(self, feedback: Feedback) -> FloatArray:
        return self.summary.of(self.values)


def _read_tiles(
    path: str, grid: Grid, slices: int, feedback: Feedback
) -> Iterator[tuple[Window, int, FloatArray]]:
    """Yield each tile of each slice: its window, the slice's number, and a row for each band."""
    with guarded(_NOT_READ, OutputError):
        dataset = present(gdal.Open(gdal_path(path)))
    try:
        dtype = gdal.GetDataTypeName(dataset.GetRasterBand(1).DataType).lower()
        count = dataset.RasterCount // slices
        for window, number in itertools.product(grid.tiles(), range(slices)):
            values = np.empty((count, window.width * window.height), dtype)
            for band, row in enumerate(values, number * count + 1):
                feedback.check()
                row[:] = np.frombuffer(_read_band(dataset, band, window), dtype)
            yield window, number, values
    finally:
        dataset = None


def _read_band(dataset: Any, number: int, window: Window) -> bytes:
    with guarded(_NOT_READ, OutputError):
        band = dataset.GetRasterBand(number)
        data = present(band.ReadRaster(window.column, window.row, window.width, window.height))
        band.FlushCache()
    return cast(bytes, data)
