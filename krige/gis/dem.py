"""A DEM as the hole filler sees it: heights, what is cut out of them, and what may be filled."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Array
from ..terrain.ground import Ground
from .crs import facts
from .grid import TILE, Grid, Window
from .space import choose_space

Reader = Callable[[Window], Array]

_ZONES = 64


def grown(window: Window, cells: int) -> Window:
    width, height = window.width + 2 * cells, window.height + 2 * cells
    return Window(window.column - cells, window.row - cells, width, height)


def in_blocks(inside: Reader) -> Reader:
    """Ask `inside` about fixed blocks only.

    Whether a cell's centre on a polygon's very edge is inside depends on rounding, and so on the
    window. Every pass over the DEM must see the same holes.
    """
    block = functools.lru_cache(maxsize=64)(inside)

    def read(window: Window) -> Array:
        rows, columns = (
            range(first - first % TILE, first + length, TILE)
            for first, length in zip((window.row, window.column), window.shape)
        )
        cells = np.block([[block(Window(c, r, TILE, TILE)) for c in columns] for r in rows])
        return cells[window.row % TILE :, window.column % TILE :][: window.height, : window.width]

    return read


@dataclass(frozen=True)
class Dem:
    """Heights, NaN in holes and beyond the edge, and the rules for filling. For one thread."""

    name: str
    grid: Grid
    original: Reader
    voids: Reader | None = None  # true where cells are to be cut out
    mask: Reader | None = None  # true where cells may be filled
    fill_edges: bool = False
    most_cells: int | None = None

    def read(self, window: Window) -> tuple[Array, Array]:
        """Return the heights without the voids, and which valid cells those took."""
        heights = self.original(window)
        cut = np.zeros(window.shape, bool)
        if self.voids is not None:
            cut = self.voids(window) & ~np.isnan(heights)
            if cut.any():
                cut &= self.allowed(window)
                heights[cut] = np.nan
        return heights, cut

    def allowed(self, window: Window) -> Array:
        return np.ones(window.shape, bool) if self.mask is None else self.mask(window)

    def at_edge(self, holes: Array) -> Array:
        first = (holes["top"] == 0) | (holes["left"] == 0)
        last = (holes["bottom"] == self.grid.height - 1) | (holes["right"] == self.grid.width - 1)
        return first | last

    def too_large(self, holes: Array) -> Array:
        return holes["cells"] > (self.most_cells or np.inf)

    def wholly_wanted(self, holes: Array) -> Array:
        """Tell which holes are filled wherever the mask allows."""
        return ~self.too_large(holes) & (self.fill_edges | ~self.at_edge(holes))

    def wanted(self, holes: Array) -> Array:
        """Tell which holes have cells to fill. A void on the shore is filled, but not the sea."""
        cut = (holes["cut"] > 0) & ~self.too_large(holes)
        return cut | (self.wholly_wanted(holes) & (holes["allowed"] > 0))


def ground_of(grid: Grid) -> Ground:
    """Measure the cells on the ground: in metres, or in map units where there is no CRS."""
    _, a, b, _, d, e = grid.geotransform
    plane = np.array([[b, e], [a, d]]) * (facts(grid.crs).unit if grid.crs else 1)
    middles = (np.arange(_ZONES) + 0.5) / _ZONES
    rows, columns = np.meshgrid(middles * grid.height, middles * grid.width, indexing="ij")
    rows, columns = rows.ravel(), columns.ravel()
    space = choose_space(grid.position(columns, rows), grid.crs)
    if space.planar:
        return Ground(plane[None, None], grid.height, grid.width)

    def step(down: float, across: float) -> Array:
        after, before = (
            space.place(grid.position(columns + sign * across, rows + sign * down), grid.crs)
            for sign in (0.01, -0.01)
        )
        return (after - before) * 50

    # Lengths come from the ellipsoid. North is the grid's own, as it is on a plane.
    steps = np.stack([step(1, 0), step(0, 1)], axis=1)
    east, north = np.moveaxis(np.linalg.inv(np.array([[b, e], [a, d]])) @ steps, 1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        north /= np.linalg.norm(north, axis=-1, keepdims=True)
        east -= north * (east * north).sum(axis=-1, keepdims=True)
        east /= np.linalg.norm(east, axis=-1, keepdims=True)
    zones = steps @ np.stack([east, north], axis=-1)
    placed = np.isfinite(zones).all(axis=(1, 2))
    zones[~placed] = np.median(zones[placed], axis=0) if placed.any() else plane
    return Ground(zones.reshape(_ZONES, _ZONES, 2, 2), grid.height, grid.width)
