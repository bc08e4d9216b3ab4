"""Numbers a DEM's holes tile by tile. Only long holes and those on tile borders stay in memory."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ... import sparse
from ...arrays import Array, BoolArray, FloatArray, IntArray
from ...cells.grid import Window
from ...feedback import Feedback
from .. import inventory
from ..surroundings import COMPACT
from .dem import Dem, MaskReader


class TileHoles(NamedTuple):
    """A tile, and the holes that have cells in it."""

    window: Window
    bordered: FloatArray  # its heights, with one more cell all round
    cut: BoolArray
    allowed: BoolArray
    labels: IntArray
    holes: Array  # by label, from 1

    @property
    def heights(self) -> FloatArray:
        return self.bordered[1:-1, 1:-1]

    def cells_of(self, holes: BoolArray) -> BoolArray:
        """Tell which cells belong to some of the holes."""
        return np.concatenate([[False], holes])[self.labels]


class Labelling:
    """The holes in these windows, from one pass. Cells that are `ignored` belong to no hole.

    `seen` is called with each tile, and with its holes that are short and lie wholly inside it.
    """

    def __init__(
        self,
        dem: Dem,
        windows: list[Window],
        feedback: Feedback,
        seen: Callable[[TileHoles, Array], None] | None = None,
        ignored: MaskReader | None = None,
    ) -> None:
        self._dem = dem
        self._ignored = ignored
        self._kept: dict[Window, tuple[IntArray, int]] = {}  # labels, and where their parts start
        seams = _Seams(dem.grid.width)
        parts = [np.zeros(0, inventory.HOLE)]
        total = 0
        for done, window in enumerate(windows):
            feedback.check()
            feedback.progress(done / len(windows))
            tile = self._labelled(window)
            labels = tile.labels
            sides = [side.astype(int) for side in (labels[0], labels[-1], *labels[:, [0, -1]].T)]
            kept = np.concatenate([[False], inventory.longest_side(tile.holes) > COMPACT])
            kept[np.concatenate(sides)] = True
            kept[0] = False
            numbers = np.where(kept, total + np.cumsum(kept), 0)
            seams.add(window, *(numbers[side] for side in sides))
            if seen:
                seen(tile, tile.holes[~kept[1:]])
            if kept.any():
                self._kept[window] = np.flatnonzero(kept), total
                parts.append(tile.holes[kept[1:]])
                total += len(parts[-1])
        self._owners = seams.groups(total)
        self.kept = inventory.merged(self._owners, np.concatenate(parts))

    def tile(self, window: Window) -> TileHoles:
        """Read one of the windows again. Each row describes a whole hole, also beyond the tile."""
        tile = self._labelled(window)
        if window in self._kept:
            labels, rows = self.kept_in(window)
            tile.holes[labels - 1] = self.kept[rows]
        return tile

    def kept_in(self, window: Window) -> tuple[IntArray, IntArray]:
        """Return the labels of a window's kept holes, and their rows in `kept`."""
        labels, start = self._kept[window]
        return labels, self._owners[start : start + len(labels)]

    def windows_with(self, holes: BoolArray) -> list[Window]:
        """Return the windows that hold any of these `kept` holes."""
        return [window for window in self._kept if holes[self.kept_in(window)[1]].any()]

    def _labelled(self, window: Window) -> TileHoles:
        bordered, cut = self._dem.read(window.grown(1))
        missing = np.isnan(bordered[1:-1, 1:-1])
        cut = cut[1:-1, 1:-1]
        if self._ignored and missing.any():
            missing &= ~self._ignored(window)
        if not missing.any():
            no_labels = missing.view(np.uint8)
            return TileHoles(window, bordered, cut, missing, no_labels, np.zeros(0, inventory.HOLE))
        labels = inventory.label(missing)
        allowed = self._dem.allowed(window)
        width = self._dem.grid.width
        holes = inventory.measure(labels, bordered, window.corner, width, allowed=allowed, cut=cut)
        return TileHoles(window, bordered, cut, allowed, labels, holes)


class _Seams:
    """Records which numbered parts of holes touch across tile borders. Add tiles row by row."""

    def __init__(self, width: int) -> None:
        self._above, self._below = np.zeros((2, width + 2), int)
        self._left: Any = None
        self._pairs = [np.zeros((0, 2), int)]

    def add(
        self, window: Window, top: IntArray, bottom: IntArray, left: IntArray, right: IntArray
    ) -> None:
        if window.column:
            self._join(left, np.pad(self._left, 1))
        else:
            self._above, self._below = self._below, self._above
        self._join(top, self._above[window.column : window.column + window.width + 2])
        self._below[window.column + 1 : window.column + window.width + 1] = bottom
        self._left = right

    def _join(self, side: IntArray, facing: IntArray) -> None:
        pairs = np.vstack([np.column_stack([side, facing[s : s + len(side)]]) for s in range(3)])
        if len(pairs := pairs[pairs.all(axis=1)]):
            self._pairs.append(np.unique(pairs, axis=0) - 1)

    def groups(self, parts: int) -> IntArray:
        """Return the hole that each part belongs to, numbered from 0."""
        if not parts:
            return np.zeros(0, int)
        a, b = np.concatenate(self._pairs).T
        links = sparse.coo((np.ones(len(a), bool), (a, b)), shape=(parts, parts))
        return connected_components(links, directed=False)[1]
