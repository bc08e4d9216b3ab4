"""Evaluates a surface tile by tile, and streams the tiles to a GeoTIFF."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...cells.grid import TILE, Grid, Window
from ...errors import InputError
from ...estimation.estimator import Sites
from ...estimation.limits import Limits
from ...estimation.quadrature import GAUSS_ORDER, gauss_nodes
from ...estimation.subset import Blank, subset_near
from ...estimation.surface import Surface
from ...estimation.transforms import Transform
from ...feedback import Feedback, counted
from ...gis.geotiff import provenance, storable
from ...gis.sampling import NO_LAYERS, Layers
from ...gis.space import Space
from ...kriging.lattice import HALO, STRIDE, NodeLattice
from ...remedies import advised, if_unset
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from .output_grid import EMPTY_MASK, OutputGrid

# Cells are evaluated in squares of this side, which share a neighbourhood.
_SQUARE_SIDE = 4
# From this many tiles on, they can be larger and still keep all cores busy.
_MANY_TILES = 60
# Covariates are read at no more than this many nodes along a cell's side.
_MAX_COVARIATE_ORDER = 32
# The same in a whole tile, which bounds its memory.
_MAX_COVARIATE_NODES = 1 << 22
# A standard error below this share of the values' range is rounding.
_ROUNDING = 1e-5
# Each message follows a count, such as "1 cell" or "12 targets".
_PROBLEMS = {
    "unplaced": "lie{s} outside what the CRS covers, and {have} no value.",
    "unknown": "lack{s} something that the estimate needs, such as a covariate, and {have} no "
    "value.",
    "unserved": "{have} fewer than MIN_POINTS points within RADIUS, and {have} no value.",
    "cut_off": "{have} no point on the same side of the barriers, and show{s} only the points' "
    "mean or trend. Sample there, or check that the barriers leave a way through.",
    "regularised": "had a nearly singular system, which was regularised with a tiny nugget.",
    "reduced": "had neighbours that cannot tell all terms of the trend apart: too few, on a line, "
    "or with a constant covariate. The whole data's coefficients stood in for those terms.",
    "negative": "{have} a negative estimate, though no value is negative.",
    "positive": "{have} a positive estimate, though no value is positive.",
    "held": "would pass twice the highest value, and {have} been held there: the transform "
    "magnifies a trend or a variance far from the points.",
}
# The limit that would prevent each of these problems, if it were 0.
_LIMITS = {"negative": "MINIMUM", "positive": "MAXIMUM"}


@dataclass(frozen=True)
class GeoSurface:
    """A surface, with the space and the covariate rasters needed to evaluate it on a map."""

    surface: Surface
    space: Space
    layers: Layers = NO_LAYERS
    block: bool = False
    legend: Mapping[float, str] | None = None  # class names, by their code in the band 'class'
    level: float = 0.95  # of the interval of a polygon's total
    # It shapes that interval.
    transform: Transform = dataclasses.field(default_factory=Transform)
    wet: Callable[[FloatArray], BoolArray] | None = None  # tells which coordinates are off the land
    totals: bool = True  # whether a polygon's mean times its area has a meaning
    limits: Limits = dataclasses.field(default_factory=Limits)  # at which estimates are counted


@dataclass(frozen=True)
class Slice:
    """One of several maps in a file, such as that of one time."""

    geo_surface: GeoSurface
    label: str  # appended to the name of each of its bands
    metadata: Mapping[str, str]  # of each of its bands


@dataclass(frozen=True)
class Tile:
    """The task of evaluating one tile. Its result depends only on these fields."""

    surface: Surface
    space: Space
    grid: Grid
    window: Window
    inside: BoolArray | None
    covariates: FloatArray
    block: bool = False
    first_band: int = 1
    limits: Limits = dataclasses.field(default_factory=Limits)

    def sites(self) -> tuple[Sites, IntArray, Counter[str]]:
        """Return the cells that can have a value, their flat indices, and a count of the others."""
        index = _by_squares(*self.window.shape)
        if self.inside is not None:
            index = index[self.inside.ravel()[index]]
        halves = None
        if self.block:
            sides = [self._cells(*step) - self._cells(*-step) for step in 0.5 * np.eye(2)]
            halves = np.stack(sides, axis=1) / 2
        lattice = None if self.block else self._lattice()
        all_sites = Sites(self._cells(0, 0), self.covariates, _SQUARE_SIDE**2, halves, lattice)
        sites, kept, tally = evaluable(all_sites.take(index))
        return sites, index[kept], tally

    def run(self, feedback: Feedback) -> TileBands:
        """Return the tile's bands, and the number of cells with each problem."""
        bands = np.full((len(self.surface.bands), *self.window.shape), np.nan, np.float32)
        if self.inside is not None and not self.inside.any():
            return TileBands(self.window, bands, {}, self.first_band)
        sites, index, tally = self.sites()
        if len(sites):
            tally.update(self._evaluate(sites, index, bands, feedback), cells=len(sites))
        return TileBands(self.window, bands, tally, self.first_band)

    def _evaluate(
        self, sites: Sites, index: IntArray, bands: FloatArray, feedback: Feedback
    ) -> Counter[str]:
        """Fill `bands` at the cells with these flat indices, and count the problems."""
        results, problems = self.surface.evaluate(sites, feedback, True)
        for band, values in zip(bands, results):
            band.ravel()[index] = storable(values)
        problems.update(count_at_limits(dict(zip(self.surface.bands, results)), self.limits))
        return problems

    def subset(self, feedback: Feedback) -> Tile:
        """Return this tile with only the points that it needs."""
        empty = self.inside is not None and not self.inside.any()
        sites = None if empty else self.sites()[0]
        if sites is None or not len(sites):
            blank: Any = Blank(self.surface.bands)
            return dataclasses.replace(self, surface=blank)
        return dataclasses.replace(self, surface=subset_near(self.surface, sites, feedback))

    def _lattice(self) -> NodeLattice:
        """Return coarse nodes aligned to the CRS's origin, so that the extent cannot move them."""
        grid, window = self.grid, self.window
        origin = np.round(grid.locate(np.zeros(2))).astype(np.int64)
        left, top = ((window.column, window.row) - origin) % STRIDE
        across = (left + window.width - 1) // STRIDE + 1
        down = (top + window.height - 1) // STRIDE + 1
        reach = HALO * STRIDE + (STRIDE - 1) / 2
        x, a, b, y, d, e = grid.shifted(
            window.column - left - reach, window.row - top - reach
        ).geotransform
        coarse = Grid(
            (x, a * STRIDE, b * STRIDE, y, d * STRIDE, e * STRIDE),
            width=across + 2 * HALO + 1,
            height=down + 2 * HALO + 1,
            crs=grid.crs,
        )
        cells = (
            (top + np.arange(window.height))[:, None] * across * STRIDE
            + left
            + np.arange(window.width)
        )
        return NodeLattice(self.space.cells(coarse, coarse.whole), cells.ravel())

    def _cells(self, columns: float, rows: float) -> FloatArray:
        coords = self.space.cells(self.grid.shifted(columns, rows), self.window)
        return coords.reshape(-1, coords.shape[-1])


def evaluable(sites: Sites) -> tuple[Sites, BoolArray | slice, Counter[str]]:
    """Drop sites without coordinates or covariates. Return the rest, their index and counts."""
    arrays = (sites.coords, sites.covariates, np.zeros(0) if sites.halves is None else sites.halves)
    if all(np.isfinite(array).all() for array in arrays):
        return sites, slice(None), Counter()
    placed, covered = (
        np.isfinite(a.reshape(len(sites), a[0].size)).all(axis=1) for a in arrays[:2]
    )
    if sites.halves is not None:
        placed &= np.isfinite(sites.halves).all(axis=(1, 2))
    tally = Counter(unplaced=int((~placed).sum()), unknown=int((placed & ~covered).sum()))
    kept = np.asarray(placed & covered)
    return sites.take(kept), kept, tally


def count_at_limits(bands: Mapping[str, FloatArray], limits: Limits) -> Counter[str]:
    """Count the estimates that were cut off at each limit."""
    if limits.unbounded or not {"estimate", "variance"} <= bands.keys():
        return Counter()
    # An estimate with no error is a measurement, which may well equal a limit.
    span = np.nan_to_num(limits.measured[1] - limits.measured[0], posinf=0)
    estimates = bands["estimate"][bands["variance"] > (_ROUNDING * span) ** 2]
    return Counter(
        at_minimum=int(np.count_nonzero(estimates <= limits.minimum)),
        at_maximum=int(np.count_nonzero(estimates >= limits.maximum)),
    )


def write_map(
    path: str,
    geo_surface: GeoSurface,
    output_grid: OutputGrid,
    metadata: Mapping[str, str],
    compute: ComputeOptions,
    feedback: Feedback,
) -> None:
    """Write a surface's bands. Each key of `metadata` gets the prefix KRIGE_."""
    write_slices(path, [Slice(geo_surface, "", {})], output_grid, metadata, compute, feedback)


def write_slices(
    path: str | None,
    slices: Sequence[Slice],
    output_grid: OutputGrid,
    metadata: Mapping[str, str],
    compute: ComputeOptions,
    feedback: Feedback,
) -> Counter[str]:
    """Write the bands of several maps into one file, and return the counts of their cells."""
    grid, first = output_grid.grid, slices[0].geo_surface
    bands = first.surface.bands
    layout = RasterLayout(
        grid,
        [f"{band} {part.label}".strip() for part in slices for band in bands],
        provenance({"DISTANCES": str(first.space), **metadata}),
        band_metadata=[part.metadata for part in slices for _ in bands],
    )
    steps = (
        TileStep(tile)
        for number, part in enumerate(slices)
        for tile in _tiles(part.geo_surface, output_grid, number * len(bands) + 1)
    )
    tally = write_tiles(
        path,
        layout,
        steps,
        len(slices) * grid.tile_count(_tile_size(grid, first)),
        compute,
        feedback,
    )
    if not +tally:
        raise InputError(EMPTY_MASK)
    report_problems(tally, "cell", feedback)
    return tally


def report_problems(tally: Counter[str], noun: str, feedback: Feedback) -> None:
    """Warn of each kind of problem, with the number of cells or targets that had it."""
    if tally["on_land"]:
        feedback.info(
            f"Left empty, as lying inside the barriers: {counted(tally['on_land'], noun)}."
        )
    for key, message in _PROBLEMS.items():
        if tally[key]:
            verbs = {"s": "s", "have": "has"} if tally[key] == 1 else {"s": "", "have": "have"}
            problem = f"{counted(tally[key], noun)} {message.format(**verbs)}"
            limit = _LIMITS.get(key)
            remedy = if_unset(limit, f"set {limit} to 0") if limit else None
            feedback.warn(advised(problem, remedy, when="If none can be"))


def _tiles(geo_surface: GeoSurface, output_grid: OutputGrid, first_band: int) -> Iterator[Tile]:
    grid, layers, block = output_grid.grid, geo_surface.layers, geo_surface.block
    offsets = gauss_nodes(_covariate_order(layers, grid) if block else GAUSS_ORDER)[0]
    for window in grid.tiles(_tile_size(grid, geo_surface)):
        inside = output_grid.inside(window)
        covariates: FloatArray = np.empty(0)
        if inside is None or inside.any():
            covariates = centre = layers.cells(grid, window)
            if block:
                nodes = [layers.cells(grid.shifted(*node / 2), window) for node in offsets]
                # A cell has a value wherever its centre has.
                covariates = np.stack(
                    [np.where(np.isnan(n), centre, n) + 0 * centre for n in nodes], 1
                )
        yield Tile(
            geo_surface.surface,
            geo_surface.space,
            grid,
            window,
            inside,
            covariates,
            block=block,
            first_band=first_band,
            limits=geo_surface.limits,
        )


def _tile_size(grid: Grid, geo_surface: GeoSurface) -> int:
    """Larger tiles cost less for each cell, but a small map must still keep all cores busy."""
    # These can take much memory for each cell.
    heavy = geo_surface.block or any(geo_surface.layers.categorical) or geo_surface.legend
    return TILE * (2 if grid.tile_count() >= _MANY_TILES and not heavy else 1)


def _covariate_order(layers: Layers, grid: Grid) -> int:
    """Return at how many nodes along a cell's side to read the rasters, for the cell's mean."""
    order, cells = GAUSS_ORDER, math.prod(next(iter(grid.tiles())).shape)
    across = min(layers.cells_across(grid), _MAX_COVARIATE_ORDER)
    while order < across and 4 * order**2 * cells <= _MAX_COVARIATE_NODES:
        order *= 2
    return order


@functools.lru_cache(maxsize=8)
def _by_squares(height: int, width: int) -> IntArray:
    """Return a window's flat indices ordered by small squares, which share a neighbourhood."""
    rows, columns = np.divmod(np.arange(height * width), width)
    return np.lexsort((rows, columns, rows // _SQUARE_SIDE))
