"""The fine grid of a coarse raster, and the data that are read for fitting and for each tile."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import TILE, Grid, Window
from ...downscaling.deconvolution import SIDE
from ...downscaling.downscaler import REACH, Downscaler
from ...downscaling.supports import NestedCells, coarsened
from ...errors import InputError
from ...feedback import Feedback
from ...gis.crs import transform
from ...gis.geotiff import storable
from ...gis.ground import ground_of
from ...gis.layout import MAX_CELLS
from ...gis.raster import Raster
from ...gis.sampling import Layers
from ..base.tile_writer import TileBands

USUAL_FACTOR = 4  # where neither the user nor a covariate sets one
MAX_FACTOR = 100  # a window's weights grow with the square of the factor
# A model is fitted to at most this many squares.
_SQUARES = 400
# With covariates there may be fewer squares, so that only about this many fine cells are read.
_SAMPLED_CELLS = 10_000_000
_REGION = 16  # squares along each side of one read


@dataclass(frozen=True)
class DownscaleTile:
    """The task of downscaling one tile. Its result depends only on these fields."""

    downscaler: Downscaler
    window: Window  # of fine cells
    coarse: FloatArray  # the coarse cells under it, with a margin
    covariates: FloatArray

    def run(self, feedback: Feedback) -> TileBands:
        """Return the estimate and the variance, and how many cells were valid or lacked data."""
        f, window = self.downscaler.factor, self.window
        top, left = window.row % f, window.column % f

        def cut(fine: FloatArray, rim: int = REACH * f) -> FloatArray:
            return fine[..., rim + top :, rim + left :][..., : window.height, : window.width]

        both = cut(np.array(self.downscaler.refine(self.coarse, self.covariates, feedback)), rim=0)
        valid = int(cut(np.isfinite(self.coarse).repeat(f, 0).repeat(f, 1)).sum())
        kriged = np.isfinite(both[0])
        patched = int((np.isnan(cut(self.covariates)).any(axis=0) & kriged).sum())
        tally = Counter(valid=valid, uncovered=valid - int(kriged.sum()), patched=patched)
        return TileBands(window, storable(both).astype(np.float32), tally)


@dataclass(frozen=True)
class Refinement:
    """The fine grid, and the covariates on it. Not thread-safe."""

    cells: NestedCells
    grid: Grid
    layers: Layers
    _means: dict[Window, FloatArray] = field(default_factory=dict)  # cached for all bands

    @classmethod
    def of(
        cls, coarse: Raster, factor: int | None, covariates: list[Raster], log: Feedback
    ) -> Refinement:
        """Lay the fine grid over a raster. Without a `factor`, it matches the finest covariate."""
        grid = coarse.grid
        factor = factor or _matching_factor(grid, covariates)
        x, a, b, y, d, e = grid.geotransform
        geotransform = (x, a / factor, b / factor, y, d / factor, e / factor)
        fine = Grid(geotransform, grid.width * factor, grid.height * factor, grid.crs)
        if fine.cells > MAX_CELLS:
            raise InputError(
                f"A FACTOR of {factor} makes {fine.cells:.2g} cells, and the limit is "
                f"{MAX_CELLS:.0e}. Lower it, or clip the raster first."
            )
        log.info(f"A factor of {factor} makes {fine.width:,} × {fine.height:,} fine cells.")
        for raster in covariates:
            if grid.crs and not raster.grid.crs:
                log.warn(f"'{raster.name}' has no CRS, and was taken to be in that of INPUT.")
        steps = ground_of(grid).middle
        return cls(NestedCells(steps, factor), fine, Layers(covariates, [False] * len(covariates)))

    @property
    def tile(self) -> int:
        """A tile's side in fine cells: larger for a high factor, whose margin is wide."""
        return TILE if self.cells.factor < 8 else 2 * TILE

    def tiles(self, band: Raster, downscaler: Downscaler) -> Iterator[DownscaleTile]:
        """Yield the task of each fine tile, with the data that it needs."""
        f = self.cells.factor
        for window in self.grid.tiles(self.tile):
            column, row = window.column // f, window.row // f
            width = math.ceil((window.column + window.width) / f) - column
            height = math.ceil((window.row + window.height) / f) - row
            under = Window(column, row, width, height).grown(REACH)
            yield DownscaleTile(downscaler, window, band.read(under), self._covariates(under))

    def squares(self, band: Raster, feedback: Feedback) -> FloatArray:
        """Return non-constant squares of cells from all over the band, for `deconvolve`."""
        count, rng = _SQUARES, np.random.default_rng(0)
        if self.layers.rasters:
            count = int(np.clip(_SAMPLED_CELLS / (SIDE * self.cells.factor) ** 2, 30, count))
        regions = list(band.grid.tiles(_REGION * SIDE))
        found: list[FloatArray] = []
        for index in rng.permutation(len(regions)):
            feedback.check()
            within = self._squares_in(band, regions[index], feedback)
            found += itertools.islice(within, max(4, math.ceil(count / len(regions))))
            if len(found) >= count:
                break
        return np.array(found).reshape(-1, SIDE**2, 1 + len(self.layers.rasters))

    def _squares_in(self, band: Raster, region: Window, feedback: Feedback) -> Iterator[FloatArray]:
        """Yield a region's squares, those with the fewest missing cells first."""
        values = band.read(Window(region.column, region.row, _REGION * SIDE, _REGION * SIDE))
        values = values.reshape(_REGION, SIDE, _REGION, SIDE).swapaxes(1, 2).reshape(-1, SIDE**2)
        varied = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        shuffled = np.random.default_rng([region.column, region.row]).random(len(values))
        order = np.lexsort((shuffled, np.isnan(values).sum(axis=1)))
        for index in order[varied[order]].tolist():
            feedback.check()
            row, column = divmod(index, _REGION)
            at = Window(region.column + column * SIDE, region.row + row * SIDE, SIDE, SIDE)
            means = self._means.get(at)
            if means is None:
                means = coarsened(self._covariates(at), self.cells.factor).reshape(-1, SIDE**2)
            square = np.vstack([values[index], means]).T
            if np.isfinite(square).all(axis=1).sum() > 1:
                self._means[at] = means
                yield square

    def _covariates(self, coarse: Window) -> FloatArray:
        """Return the fine cells under a coarse window, with shape (q, rows, columns)."""
        f = self.cells.factor
        fine = Window(f * coarse.column, f * coarse.row, f * coarse.width, f * coarse.height)
        return self.layers.cells(self.grid, fine).T.reshape(-1, *fine.shape)


def _matching_factor(grid: Grid, covariates: list[Raster]) -> int:
    """Return how many cells of the finest covariate lie along a side of the middle coarse cell."""
    if not covariates:
        return USUAL_FACTOR
    corners = grid.position(grid.width // 2 + np.r_[0, 1, 0], grid.height // 2 + np.r_[0, 0, 1])
    sides = (np.diff(r.grid.locate(transform(corners, grid.crs, r.grid.crs))) for r in covariates)
    factor = round(max(abs(np.linalg.det(np.nan_to_num(s))) for s in sides) ** 0.5)
    if factor < 2:
        raise InputError(
            "No covariate has finer cells than INPUT. Check that INPUT is the coarse raster, or "
            "give a FACTOR."
        )
    return min(int(factor), MAX_FACTOR)
