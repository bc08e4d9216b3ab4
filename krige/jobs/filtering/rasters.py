"""Streams a raster through the filter."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...cells.grid import Grid, Window
from ...cells.ground import Ground
from ...errors import InputError
from ...feedback import Feedback
from ...filtering.parts import Part
from ...filtering.stencil import HALO, Stencil
from ...gis.geotiff import storable
from ...gis.ground import ground_of
from ...gis.raster import Raster
from ...gis.space import Space
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from ..pipeline.output_grid import OutputGrid

# Twice the usual side, because each tile is read with a wide halo.
_TILE = 512
# Tiles whose cells differ by less than this fraction of their side share one stencil.
_SAME_CELLS = 0.01


@dataclass
class ExampleTile:
    """The tile with the most filtered cells, for the report."""

    cells: int = 0
    window: Window = Window(0, 0, 0, 0)
    before: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    after: FloatArray = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class FilterTile:
    """One tile's values with their halo, and the stencil for its cells."""

    window: Window
    values: FloatArray
    inside: BoolArray | None
    stencil: Stencil

    def run(self, feedback: Feedback) -> FloatArray:
        """Return the estimate and the variance."""
        bands = np.array(self.stencil.filter(self.values, feedback))
        if self.inside is not None:
            bands[:, ~self.inside] = np.nan
        return bands


def write_filtered(
    path: str,
    raster: Raster,
    output_grid: OutputGrid,
    ground: Ground,
    part: Part,
    metadata: Mapping[str, str],
    compute: ComputeOptions,
    feedback: Feedback,
) -> ExampleTile:
    """Write a part's estimate and variance at the valid cells, on the raster's own grid."""
    grid, example = raster.grid, ExampleTile()
    # Where Float32 would round the values, the parts would not add up to them.
    dtype = "float32" if np.can_cast(raster.stored_type, np.float32) else "float64"

    def finish(tile: FilterTile, bands: FloatArray) -> Iterator[TileBands]:
        nonlocal example
        if (cells := int(np.isfinite(bands[0]).sum())) > example.cells:
            before = tile.values[HALO:-HALO, HALO:-HALO]
            example = ExampleTile(cells, tile.window, before, bands[0])
        yield TileBands(tile.window, storable(bands, dtype))

    tiles = _tasks(raster, output_grid, ground, part)
    steps = (TileStep(tile, functools.partial(finish, tile)) for tile in tiles)
    layout = RasterLayout(grid, ("estimate", "variance"), metadata, dtype).derived_from(raster)
    write_tiles(path, layout, steps, grid.tile_count(_TILE), compute, feedback)
    if not example.cells:
        raise InputError("The MASK covers the centre of no valid cell. Check its CRS.")
    return example


def _tasks(
    raster: Raster, output_grid: OutputGrid, ground: Ground, part: Part
) -> Iterator[FilterTile]:
    middle = ground.middle
    step = _SAME_CELLS * np.abs(middle).max()

    @functools.lru_cache(maxsize=8)
    def stencil(steps: tuple[float, ...]) -> Stencil:
        cell = middle + step * np.reshape(steps, (2, 2))
        return Stencil.of(part, cell)

    for window in raster.grid.tiles(_TILE):
        inside = output_grid.inside(window)
        values = np.full(np.add(window.shape, 2 * HALO), np.nan)
        if inside is None or inside.any():
            values = raster.read(window.grown(HALO))
        cell = ground.at(np.array([window.row, window.column]) + np.array(window.shape) // 2)
        steps = tuple(np.round((cell - middle) / step).ravel())
        yield FilterTile(window, values, inside, stencil(steps))


def ground_in(space: Space, grid: Grid) -> Ground:
    """Return the cells' sizes in the space in which the model's distances are measured."""
    if not space.planar:
        return ground_of(grid)
    corners = grid.position(columns=np.array([0.0, 0, 1]), rows=np.array([0.0, 1, 0]))
    corner, below, beside = space.place(corners, grid.crs)
    return Ground(np.array([[[below - corner, beside - corner]]]), grid.height, grid.width)
