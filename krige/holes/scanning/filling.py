"""Streams a DEM's tiles through the hole filler."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Callable, NamedTuple, Protocol

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...cells.grid import Window
from ...cells.ground import Ground
from ...estimation.limits import Limits
from ...feedback import Feedback
from ...parallel import all_cores, threaded_map
from ..causes import TREATMENTS, Causes, Switches
from ..filler import HALO, LongHole
from ..methods import FillMethod
from ..task import Fills, FillTask, Guide
from .labelling import TileHoles
from .long_holes import LongHoles
from .scan import HoleScan
from .survey import survey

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


class GuidingDem(Protocol):
    """A second DEM that has been aligned with the first."""

    def on(self, window: Window) -> FloatArray: ...

    def subtracted_from(self, hole: LongHole) -> LongHole | None: ...


@dataclass(frozen=True)
class Filling:
    """A scanned DEM, and the methods with which to fill it."""

    scan: HoleScan
    long_holes: LongHoles
    ground: Ground
    methods: tuple[FillMethod, ...]
    causes: Causes
    with_formulas: bool = False
    limits: Limits = field(default_factory=Limits)
    second: GuidingDem | None = None

    @classmethod
    def of(
        cls,
        scan: HoleScan,
        ground: Ground,
        methods: tuple[FillMethod, ...],
        feedback: Feedback,
        switches: Switches | None = None,
        **more: Any,
    ) -> Filling:
        """Look over the long holes, and find the causes. `more` are the remaining fields."""
        switches = switches or Switches()
        causes = Causes()
        long_holes = LongHoles(scan, feedback, all_water=switches.water == "on")
        if scan.holes["wanted"] and any(method.name == "automatic" for method in methods):
            causes = survey(scan, long_holes, switches, feedback)
        return cls(scan, long_holes, ground, methods, causes, **more)

    def task(self, tile: TileHoles, cells: BoolArray) -> FillTask | None:
        """Return the task that fills a tile's cells, with only the part of the DEM it needs."""
        rows, columns = (np.flatnonzero(cells.any(axis=axis)).tolist() for axis in (1, 0))
        if not rows:
            return None
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        window = tile.window.part(box).grown(HALO)
        parts, keys = self.long_holes.in_tile(tile)
        low, high = tile.holes["rim_low"], tile.holes["rim_high"]
        scattered = self.scan.scattered(window)
        guide = None
        if self.second:
            found = ((number, self._minus_guide(key)) for number, key in keys.items())
            guiding, variance, cover = self.second.on(window)
            guide = Guide(
                guiding, variance, cover, {number: hole for number, hole in found if hole}
            )
        heights, beyond = self.scan.data(window)
        return FillTask(
            heights=heights,
            beyond=beyond,
            corner=window.corner,
            scattered=scattered if scattered.any() else None,
            holes=np.where(cells, tile.labels, 0)[box],
            parts=parts[box],
            long_holes={number: self.long_holes.by_first[key] for number, key in keys.items()},
            levels=np.concatenate([[np.nan], np.where(low == high, low, np.nan)]),
            ground=self.ground,
            methods=self.methods,
            causes=self.causes,
            with_formulas=self.with_formulas,
            limits=self.limits,
            guide=guide,
        )

    @functools.cached_property
    def _minus_guide(self) -> Callable[[int], LongHole | None]:
        second, holes = self.second, self.long_holes.by_first
        return functools.cache(lambda key: second.subtracted_from(holes[key]) if second else None)

    def tasks(self) -> Iterator[tuple[TileHoles, BoolArray, FillTask | _NoHoles]]:
        """Yield every tile, row by row, with the cells to fill and the task that fills them."""
        for window in self.scan.windows:
            tile = self.scan.tile(window)
            cells = self.scan.cells_to_fill(tile)
            yield tile, cells, self.task(tile, cells) or _NoHoles(len(self.methods))

    def tiles(self, threads: int | None, feedback: Feedback) -> Iterator[FilledTile]:
        """Fill every tile on this machine."""
        return threaded_map(
            lambda work, cancel_only: FilledTile(work[0], work[1], work[2].run(cancel_only)),
            self.tasks(),
            threads_for_filling(threads),
            feedback,
        )


def threads_for_filling(threads: int | None) -> int:
    """Return how many of these threads, or of all cores, filling can use."""
    return min(threads or all_cores(), _MAX_THREADS)


@dataclass(frozen=True)
class _NoHoles:
    """The task of a tile without holes."""

    methods: int

    def run(self, feedback: Feedback) -> list[Fills]:
        return [Fills(np.zeros(0), np.zeros(0), np.zeros((len(TREATMENTS), 0)), {})] * self.methods
