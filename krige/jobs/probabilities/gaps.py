"""Fills the gaps of a classified raster, tile by tile, so that memory does not grow with it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, BoolArray, FloatArray, IntArray, evenly
from ...cells.grid import TILE, Grid, Window
from ...estimation.estimator import Sites
from ...estimation.observations import Observations, observe
from ...feedback import CancelOnlyFeedback, Feedback, WarnOnceFeedback, counted
from ...gis.geotiff import provenance
from ...gis.raster import Raster
from ...gis.raster_points import raster_points
from ...gis.space import Space, choose_space
from ...models.model import Model
from ...neighbourhoods.pyramid import spacings
from ...neighbourhoods.search import Search
from ...parallel import threaded_map
from ...probabilities.events import MAX_EVENTS, Events
from ...probabilities.gaps import around_gaps, tile_shares, trial_gaps
from ...probabilities.indicator import IndicatorSurface
from ...probabilities.reliability import Forecasts
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from ..pipeline.output_grid import OutputGrid
from ..pipeline.tiles import report_problems

# A tile is kriged from the cells within this distance in cells, and from a sample of the rest.
_HALO = 64
# The models are fitted to at most this many cells.
_FITTED_CELLS = 40_000
# This many cells from all over the raster serve every tile, for the middle of wide gaps.
_SCATTERED_CELLS = 3000
# The filling is tried on at most this many tiles.
_TRIAL_TILES = 6
# In each of them, at most this many hidden cells are compared.
_TRIAL_CELLS = 4000


@dataclass(frozen=True)
class Overview:
    """A summary of the whole raster. Each cell is a row of (column, row, value)."""

    distinct: FloatArray  # the distinct values; at most MAX_EVENTS + 1
    sample: FloatArray  # the cells that models are fitted to
    scattered: FloatArray  # a few of them, spread evenly
    gaps: int
    tiles_with_gaps: list[Window]


def scan_raster(raster: Raster, output_grid: OutputGrid, log: Feedback) -> Overview:
    """Sample a raster's valid cells, and find its distinct values and its gaps."""
    grid = raster.grid
    points = raster_points(raster, WarnOnceFeedback(log, 0, 0.5), _FITTED_CELLS)
    rows, columns = np.divmod(points.ids, grid.width)
    sample: FloatArray = np.column_stack([columns, rows, points.values(None)])
    scattered = sample[np.argsort(-spacings(sample[:, :2]), kind="stable")[:_SCATTERED_CELLS]]
    distinct: FloatArray = np.empty(0)
    gaps, with_gaps = 0, []
    for done, window in enumerate(grid.tiles(), 1):
        log.check()
        values = raster.read(window)
        new = values[~np.isin(values, distinct) & ~np.isnan(values)]
        distinct = np.union1d(distinct, new)[: MAX_EVENTS + 1]
        if count := np.count_nonzero(_gaps_to_fill(values, output_grid.inside(window))):
            gaps += int(count)
            with_gaps.append(window)
        log.progress(0.5 + 0.5 * done / grid.tile_count())
    if not gaps:
        where = " in the MASK" if output_grid.mask else ""
        log.warn(
            f"'{raster.name}' has no gaps{where}. If a value "
            "such as the code for clouds marks them, give it as NODATA."
        )
    return Overview(distinct, sample, scattered, gaps, with_gaps)


def _gaps_to_fill(values: FloatArray, inside: BoolArray | None) -> BoolArray:
    return np.isnan(values) if inside is None else np.isnan(values) & inside


@dataclass(frozen=True)
class IndicatorCells:
    """Converts a raster's cells to indicator observations."""

    grid: Grid
    space: Space
    events: Events

    @classmethod
    def of(cls, grid: Grid, events: Events, distance: str) -> IndicatorCells:
        """Choose the space in which distances are measured, from places all over the grid."""
        steps = np.linspace(0, 1, 9)
        xy = grid.position(0.5 + steps * (grid.width - 1), 0.5 + steps[:, None] * (grid.height - 1))
        return cls(grid, choose_space(xy.reshape(-1, 2), grid.crs, distance), events)

    def places(self, columns: Array, rows: Array) -> FloatArray:
        """Return the positions of cell centres in the space."""
        return self.space.place(self.grid.position(columns + 0.5, rows + 0.5), self.grid.crs)

    def observed(self, cells: FloatArray, log: Feedback) -> Observations:
        """Return the observations for rows of column, row and value."""
        coords = self.places(cells[:, 0], cells[:, 1])
        placed = np.isfinite(coords[:, 0])
        frame = self.space.kriging_frame()
        return observe(
            coords[placed], self.events.indicators(cells[placed, 2]), frame, CancelOnlyFeedback(log)
        )


@dataclass(frozen=True)
class GapFiller:
    """Kriges gap cells from the cells around one tile, and a sample of those further away."""

    cells: IndicatorCells
    scattered: FloatArray  # see Overview
    models: Sequence[Model]
    search: Search

    def kriged(
        self, window: Window, values: FloatArray, columns: IntArray, rows: IntArray, log: Feedback
    ) -> FloatArray:
        """Return the probabilities at some cells, from the `values` in a tile's wider `window`."""
        probabilities = np.full((len(rows), len(self.models)), np.nan)
        if not len(rows):
            return probabilities
        cells, coords = self._data_cells(window, values), self.cells.places(columns, rows)
        placed = np.isfinite(coords[:, 0])
        if len(cells) >= max(self.search.min_points, 1) and placed.any():
            observations = self.cells.observed(cells, log)
            surface = IndicatorSurface.of(
                observations.samples,
                observations.frame,
                self.cells.events,
                self.models,
                self.search,
                log,
            )
            kriged = surface.probabilities(Sites.at(coords[placed]), log, True)
            probabilities[placed] = kriged.estimate
        return probabilities

    def _data_cells(self, window: Window, values: FloatArray) -> FloatArray:
        """Return the column, row and value of each cell to krige from."""
        grid, side = self.cells.grid, window.width
        left, top = window.column, window.row
        rows, columns = np.ogrid[top : top + side, left : left + side]
        within = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
        rows, columns = np.nonzero(around_gaps(~np.isnan(values), np.isnan(values) & within))
        near = np.column_stack([columns + left, rows + top, values[rows, columns]])
        offsets = self.scattered[:, :2] - [left, top]
        beyond = ((offsets < 0) | (offsets >= side)).any(axis=1)
        return np.vstack([near, self.scattered[beyond]])


@dataclass(frozen=True)
class GapTile:
    """The task of filling one tile. Near its edges, its neighbours' fills are blended in."""

    filler: GapFiller
    window: Window
    values: FloatArray
    gaps: BoolArray
    # For this tile and its neighbours: a wider window, its values, and its weight at each gap cell.
    sources: list[tuple[Window, FloatArray, FloatArray]]

    @classmethod
    def read(
        cls, filler: GapFiller, raster: Raster, window: Window, inside: BoolArray | None
    ) -> GapTile:
        """Read the tile, and the surroundings of each tile that has a share in its gaps."""
        values, grid = raster.read(window), raster.grid
        sources: list[tuple[Window, FloatArray, FloatArray]] = []
        rows, columns = np.nonzero(gaps := _gaps_to_fill(values, inside))
        if len(rows):
            for (left, across), (top, down) in itertools.product(
                tile_shares(columns + window.column, TILE, grid.width),
                tile_shares(rows + window.row, TILE, grid.height),
            ):
                if (shares := across * down).any():
                    wider = _with_halo(left, top)
                    sources.append((wider, raster.read(wider), shares))
        return cls(filler, window, values, gaps, sources)

    def run(self, feedback: Feedback) -> TileBands:
        """Return the tile's bands, with its gaps filled."""
        events, window = self.filler.cells.events, self.window
        rows, columns = np.nonzero(self.gaps)
        filled = np.zeros((len(rows), len(self.filler.models)))
        for wider, values, shares in self.sources:
            some = np.flatnonzero(shares)
            kriged = self.filler.kriged(
                wider, values, columns[some] + window.column, rows[some] + window.row, feedback
            )
            filled[some] += shares[some, None] * kriged
        probabilities = events.indicators(self.values.ravel())
        probabilities[np.isnan(self.values).ravel()] = np.nan
        probabilities[self.gaps.ravel()] = filled
        bands = np.array(events.shown(probabilities), np.float32).reshape(-1, *window.shape)
        return TileBands(
            window, bands, {"unserved": int(np.isnan(filled[:, 0]).sum()), "gaps": len(rows)}
        )


def write_filled(
    path: str,
    filler: GapFiller,
    raster: Raster,
    output_grid: OutputGrid,
    metadata: Mapping[str, str],
    compute: ComputeOptions,
    log: Feedback,
) -> None:
    """Write the raster's grid. A valid cell keeps its class, with a probability of 1."""
    grid, cells = raster.grid, filler.cells
    steps = (
        TileStep(GapTile.read(filler, raster, window, output_grid.inside(window)))
        for window in grid.tiles()
    )
    about = provenance({"DISTANCES": str(cells.space), **metadata})
    layout = RasterLayout(grid, cells.events.bands, {**raster.tags, **about})
    tally = write_tiles(path, layout, steps, grid.tile_count(), compute, log)
    report_problems(tally, "cell", log)
    log.info(f"Filled {counted(tally['gaps'] - tally['unserved'], 'cell')}.")


def validate_filler(
    filler: GapFiller,
    raster: Raster,
    output_grid: OutputGrid,
    overview: Overview,
    threads: int | None,
    log: Feedback,
) -> Forecasts:
    """Hide valid cells under copies of the real gaps, fill them, and compare with the truth."""
    events, windows = filler.cells.events, overview.tiles_with_gaps

    def attempt(
        task: tuple[Window, BoolArray | None], muted: Feedback
    ) -> tuple[FloatArray, FloatArray]:
        window, inside = task
        values = raster.read(window)
        hidden = trial_gaps(_gaps_to_fill(values, inside)) & ~np.isnan(values)
        some = evenly(int(np.count_nonzero(hidden)), _TRIAL_CELLS)
        rows, columns = (index[some] for index in np.nonzero(hidden))
        wider = _with_halo(window.column, window.row)
        around = raster.read(wider)
        around[_HALO:, _HALO:][np.nonzero(hidden)] = np.nan
        predicted = filler.kriged(wider, around, columns + window.column, rows + window.row, muted)
        return predicted, events.indicators(values[hidden][some])

    tried = (windows[number] for number in evenly(len(windows), _TRIAL_TILES))
    tasks = ((window, output_grid.inside(window)) for window in tried)
    none = np.empty((0, len(events.names)))
    predicted, true = zip((none, none), *threaded_map(attempt, tasks, threads, log))
    return Forecasts.of(events, np.vstack(predicted), np.vstack(true))


def _with_halo(column: int, row: int) -> Window:
    return Window(column, row, TILE, TILE).grown(_HALO)
