"""Looks at each hole of a filled DEM for ponds that its fill holds back, and may drain them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import Array, BoolArray, FloatArray, squarable
from ...cells.grid import Window
from ...estimation.limits import Limits
from ...feedback import Feedback, counted, number
from ...gis.geotiff import reopened
from ...holes import inventory
from ...holes.drainage import drained, pond_behind
from ...holes.scanning.filling import FilledTile
from ...holes.scanning.scan import HoleScan
from .treatments import places_of

_MARGIN = 24  # cells around a hole in which water is followed, plus a quarter of its length
_LONGEST = 1200  # cells: a longer hole's window would take too much memory
# Smaller holes are many, and their ponds no deeper than the noise of a DEM.
_DRAINED_CELLS = 3  # the smallest hole that is drained
_COUNTED_CELLS = 20  # without DRAIN, the smallest hole whose pond is measured
_COUNTED_HOLES = 500  # without DRAIN, only the largest are measured
_SLIM = 0.05  # a long hole is measured only if it covers this share of the square around it
_NAMED = 5  # holes whose places the log gives


def _noise(heights: FloatArray) -> float:
    """Return how far a cell usually lies from the mean of its neighbours."""
    bends = np.abs(ndimage.laplace(heights)) / 4
    return float(np.median(bends[np.isfinite(bends)])) if np.isfinite(bends).any() else 0.0


class Ponds:
    """The holes that may dam a stream: not water, and not the scattered gaps."""

    def __init__(self, scan: HoleScan, drain: bool) -> None:
        self._scan = scan
        self._drain = drain
        self._holes = np.zeros(0, inventory.HOLE)
        # Holes are known by their first cells.
        self._owners: dict[int, int] = {}  # the whole hole that each part belongs to
        self.depths: dict[int, float] = {}  # of the ponds that remain, by whole hole

    def add(self, filled: FilledTile) -> None:
        """Note a tile's holes."""
        if not filled.cells.any():
            return
        parts = self._scan.parts_of(filled.tile)
        labels, first = np.unique(parts.labels[filled.cells], return_index=True)
        first, holes = first[labels > 0], parts.holes[labels[labels > 0].astype(int) - 1]
        large = holes["cells"] >= (_DRAINED_CELLS if self._drain else _COUNTED_CELLS)
        if not self._drain:
            # A stripe is slow to follow, and too narrow to dam much. Most reach the edge.
            large &= ~self._scan.dem.at_edge(holes)
            large &= (
                holes["cells"] >= _SLIM * np.maximum(inventory.longest_side(holes) - 200.0, 0) ** 2
            )
        new = large & ~filled.fills[0].water[first] & ~np.isin(holes["first"], self._holes["first"])
        owners = filled.tile.holes["first"][filled.tile.labels[filled.cells][first[new]] - 1]
        self._owners.update(zip(holes["first"][new].tolist(), owners.tolist()))
        holes = np.concatenate([self._holes, holes[new]])
        self._holes = holes if self._drain else inventory.largest(holes, _COUNTED_HOLES)

    def follow(self, path: str, limits: Limits, feedback: Feedback) -> None:
        """Go through the finished raster's holes, from the lowest up, and log what was found."""
        short = inventory.longest_side(self._holes) <= _LONGEST
        holes = np.sort(self._holes[short], order=["rim_low", "first"])
        cuts = []
        depths = np.zeros(len(holes))
        with reopened(path, self._drain) as (file, estimates, variances):
            for done, row in enumerate(holes):
                feedback.check()
                feedback.progress(done / len(holes))
                window = self._around(row)
                key = int(row["first"])
                stored = estimates.read(window)
                heights = squarable(stored)
                hole = self._cells_of(key, window) & ~np.isnan(heights)
                pond = pond_behind(heights, hole)
                if self._drain and hole.any():
                    changed = drained(heights, np.sqrt(variances.read(window)), hole, feedback)
                    changed = limits.clip(changed)
                    if (changed != heights)[hole].any():
                        file.overwrite(window, np.where(hole, changed, stored))
                        before = pond
                        pond = pond_behind(squarable(estimates.read(window)), hole)
                        if pond.cells < before.cells:
                            cuts.append(float((heights - changed)[hole].max()))
                if pond.cells and pond.depth > 2 * _noise(heights):
                    depths[done] = pond.depth
                    owner = self._owners[key]
                    self.depths[owner] = max(pond.depth, self.depths.get(owner, 0))
        if self._drain:
            deepest = holes[np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]]
            self._report(cuts, deepest, int(np.count_nonzero(~short)), feedback)

    def _cells_of(self, first: int, window: Window) -> BoolArray:
        scan = self._scan
        labels = inventory.label(np.isnan(scan.dem.read(window)[0]) & ~scan.scattered(window))
        return (
            labels == labels[tuple(np.subtract(divmod(first, scan.dem.grid.width), window.corner))]
        )

    def _around(self, hole: Array) -> Window:
        box = Window.between(*(int(hole[side]) for side in ("top", "left", "bottom", "right")))
        return self._scan.dem.grid.clipped(box.grown(_MARGIN + max(box.shape) // 4))

    def _report(self, cuts: list[float], ponded: Array, too_long: int, feedback: Feedback) -> None:
        """Log what DRAIN did. `ponded` are the holes that keep a pond, the deepest first."""
        deepest = f", and lowered the fill by up to {number(max(cuts))}" if cuts else ""
        feedback.info(f"DRAIN opened a way through {counted(len(cuts), 'hole')}{deepest}.")
        if too_long:
            feedback.warn(
                f"DRAIN left out {counted(too_long, 'hole')} over {_LONGEST:,} cells long. Breach "
                "those with a tool for hydrology, or fill a coarser DEM."
            )
        if self.depths:
            places = ", ".join(places_of(ponded[:_NAMED], self._scan.dem.grid))
            feedback.warn(
                f"DRAIN left a pond at {counted(len(self.depths), 'hole')}, up to "
                f"{number(max(self.depths.values()))} deep, "
                f"{'the deepest at' if len(ponded) > _NAMED else 'at'} {places}. Any way out "
                "would lie deeper than the fill's variance makes likely, so these may be real "
                "sinks. If they are not, breach them with a tool for hydrology."
            )
