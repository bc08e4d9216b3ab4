"""Streams a DEM's tiles through the hole filler."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Callable, NamedTuple

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...cells.ground import Ground
from ...estimation.limits import Limits
from ...feedback import Feedback, counted
from ...gis.geotiff import storable
from ...gis.ground import ground_of
from ...holes.filler import HALO, LongHole
from ...holes.methods import FillMethod
from ...holes.task import Fills, FillTask, Guide
from ...parallel import all_cores
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from .labelling import TileHoles
from .long_holes import LongHoles
from .scan import HoleScan
from .second_dem import SecondDem

# Each thread holds a few tiles, and the many small numpy calls leave no work for more threads.
_MAX_THREADS = 8


class FilledTile(NamedTuple):
    """A tile with the estimate and variance of its `cells`, row by row."""

    tile: TileHoles
    cells: BoolArray
    fills: list[Fills]  # by method

    def spread(self, values: FloatArray, elsewhere: FloatArray | float) -> FloatArray:
        """Return a whole tile with `values` in the filled cells."""
        result = np.empty(self.cells.shape)
        result[...] = elsewhere
        result[self.cells] = values
        return result

    def bands(self, dtype: str) -> TileBands:
        """Return the heights with the first method's fill, their variance, and counts of cells."""
        heights, fills = self.tile.heights, self.fills[0]
        estimate = self.spread(storable(fills.estimate, dtype), heights)
        variance = self.spread(storable(fills.variance, dtype), heights * 0 + 0.0)
        filled = int(np.count_nonzero(~np.isnan(fills.estimate)))
        counts = {"filled": filled, "unreached": len(fills.estimate) - filled}
        counts.update(
            water=int(fills.water.sum()), guided=round(fills.guided), cut_off=fills.cut_off
        )
        if (at_edge := self.tile.holes["among"] > 0).any() and self.cells.any():
            gaps = self.tile.cells_of(at_edge) & self.tile.allowed
            counts.update(
                among=int((gaps & self.cells).sum()), outside=int((gaps & ~self.cells).sum())
            )
        return TileBands(self.tile.window, (estimate, variance), counts)


@dataclass(frozen=True)
class Filling:
    """A scanned DEM, and the methods with which to fill it."""

    scan: HoleScan
    long_holes: LongHoles
    ground: Ground
    methods: tuple[FillMethod, ...]
    with_formulas: bool = False
    limits: Limits = field(default_factory=Limits)
    second: SecondDem | None = None

    @classmethod
    def of(
        cls, scan: HoleScan, methods: tuple[FillMethod, ...], feedback: Feedback, **more: Any
    ) -> Filling:
        """Look over the long holes. `more` are the remaining fields."""
        return cls(scan, LongHoles(scan, feedback), ground_of(scan.dem.grid), methods, **more)

    def task(self, tile: TileHoles, cells: BoolArray) -> FillTask | None:
        """Return the task that fills a tile's cells, with only the part of the DEM it needs."""
        rows, columns = (np.flatnonzero(cells.any(axis=axis)).tolist() for axis in (1, 0))
        if not rows:
            return None
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        window = tile.window.part(box).grown(HALO)
        parts, keys = self.long_holes.in_tile(tile)
        low, high, scattered = (
            tile.holes["rim_low"],
            tile.holes["rim_high"],
            self.scan.scattered(window),
        )
        guide = None
        if self.second:
            found = ((number, self._less_guide(key)) for number, key in keys.items())
            heights, variance, cover = self.second.on(window)
            guide = Guide(
                heights, variance, cover, {number: hole for number, hole in found if hole}
            )
        return FillTask(
            heights=self.scan.dem.read(window)[0],
            corner=window.corner,
            scattered=scattered if scattered.any() else None,
            holes=np.where(cells, tile.labels, 0)[box],
            parts=parts[box],
            long_holes={number: self.long_holes.by_first[key] for number, key in keys.items()},
            levels=np.concatenate([[np.nan], np.where(low == high, low, np.nan)]),
            ground=self.ground,
            methods=self.methods,
            with_formulas=self.with_formulas,
            limits=self.limits,
            guide=guide,
        )

    @functools.cached_property
    def _less_guide(self) -> Callable[[int], LongHole | None]:
        second, holes = self.second, self.long_holes.by_first
        return functools.cache(lambda key: second.subtracted_from(holes[key]) if second else None)

    def steps(self, bands_of: Callable[[FilledTile], Iterable[TileBands]]) -> Iterator[TileStep]:
        """Yield a step for every tile, row by row, that writes what `bands_of` makes of it."""

        def finish(tile: TileHoles, cells: BoolArray, fills: list[Fills]) -> Iterable[TileBands]:
            return bands_of(FilledTile(tile, cells, fills))

        for window in self.scan.windows:
            tile = self.scan.tile(window)
            cells = self.scan.cells_to_fill(tile)
            task = self.task(tile, cells) or _NoHoles(len(self.methods))
            yield TileStep(task, functools.partial(finish, tile, cells))

    def write(
        self,
        path: str | None,
        layout: RasterLayout,
        bands_of: Callable[[FilledTile], Iterable[TileBands]],
        compute: ComputeOptions,
        feedback: Feedback,
    ) -> Counter[str]:
        """Run the steps, and return the counts."""
        steps, count = self.steps(bands_of), len(self.scan.windows)
        return write_tiles(path, layout, steps, count, for_filling(compute), feedback)


def for_filling(compute: ComputeOptions) -> ComputeOptions:
    """Return the options with no more threads than filling can use."""
    return replace(compute, threads=min(compute.threads or all_cores(), _MAX_THREADS))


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


@dataclass(frozen=True)
class _NoHoles:
    """The task of a tile without holes."""

    methods: int

    def run(self, feedback: Feedback) -> list[Fills]:
        return [Fills(np.zeros(0), np.zeros(0), np.zeros(0, bool), {})] * self.methods
