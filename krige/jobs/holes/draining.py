"""Looks at each hole of a filled DEM for streams that it dams, and drains them if asked to."""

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

_MARGIN, _LONGEST = 24, 1200
# Smaller holes and smaller ponds are many, and no deeper than the noise of a DEM.
_DRAINED_CELLS, _COUNTED_CELLS, _POND_CELLS = 3, 20, 3
_COUNTED_HOLES, _SLIM = 500, 0.05


def _noise(heights: FloatArray) -> float:
    """Return how far a cell usually lies from the mean of its neighbours."""
    bends = np.abs(ndimage.laplace(heights)) / 4
    return float(np.median(bends[np.isfinite(bends)])) if np.isfinite(bends).any() else 0.0


class Streams:
    """The holes that may dam a stream: not water, and not the scattered gaps."""

    def __init__(self, scan: HoleScan, drain: bool) -> None:
        self._scan, self._drain = scan, drain
        self._holes = np.zeros(0, inventory.HOLE)
        self._owners: dict[int, int] = {}  # the whole hole that each belongs to, by first cells
        self.depths: dict[int, float] = {}  # of the ponds that remain, by that

    def add(self, filled: FilledTile) -> None:
        """Note a tile's holes."""
        if not filled.cells.any():
            return
        parts = self._scan.parts_of(filled.tile)
        labels, first = np.unique(parts.labels[filled.cells], return_index=True)
        first, holes = first[labels > 0], parts.holes[labels[labels > 0].astype(int) - 1]
        large = holes["cells"] >= (_DRAINED_CELLS if self._drain else _COUNTED_CELLS)
        if not self._drain:
            # A stripe is slow to follow, and too narrow to dam much.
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
        holes, cuts = np.sort(self._holes[short], order=["rim_low", "first"]), []
        with reopened(path, self._drain) as (file, estimates, variances):
            for done, row in enumerate(holes):
                feedback.check()
                feedback.progress(done / len(holes))
                window, key = self._around(row), int(row["first"])
                heights = squarable(stored := estimates.read(window))
                hole = self._cells_of(key, window) & ~np.isnan(heights)
                pond = pond_behind(heights, hole)
                if self._drain and hole.any():
                    changed = drained(heights, np.sqrt(variances.read(window)), hole, feedback)
                    changed = limits.clip(changed)
                    if (changed != heights)[hole].any():
                        file.overwrite(window, np.where(hole, changed, stored))
                        cuts += [float((heights - changed)[hole].max())] * (pond.cells > 0)
                        pond = pond_behind(squarable(estimates.read(window)), hole)
                if pond.cells >= _POND_CELLS and pond.depth > 2 * _noise(heights):
                    owner = self._owners[key]
                    self.depths[owner] = max(pond.depth, self.depths.get(owner, 0))
        self._report(cuts, int(np.count_nonzero(~short)), feedback)

    def _cells_of(self, first: int, window: Window) -> BoolArray:
        scan = self._scan
        labels = inventory.label(np.isnan(scan.dem.read(window)[0]) & ~scan.scattered(window))
        return (
            labels == labels[tuple(np.subtract(divmod(first, scan.dem.grid.width), window.corner))]
        )

    def _around(self, hole: Array) -> Window:
        box = Window.between(*(int(hole[side]) for side in ("top", "left", "bottom", "right")))
        return self._scan.dem.grid.clipped(box.grown(_MARGIN + max(box.shape) // 4))

    def _report(self, cuts: list[float], too_long: int, feedback: Feedback) -> None:
        if self._drain:
            deepest = f", and lowered the fill by up to {number(max(cuts))}" if cuts else ""
            feedback.info(f"DRAIN opened a way through {counted(len(cuts), 'hole')}{deepest}.")
        if self._drain and too_long:
            feedback.warn(
                f"DRAIN left out {counted(too_long, 'hole')} over {_LONGEST:,} cells long. Breach "
                "those with a tool for hydrology, or fill a coarser DEM."
            )
        if not self.depths:
            return
        some = "at least " * (not self._drain and len(self._holes) == _COUNTED_HOLES)
        depth = number(max(self.depths.values()))
        holes = counted(len(self.depths), "hole")
        found = f"In {some}{holes} the fill ponds a stream, up to {depth} deep."
        if self._drain:
            feedback.warn(
                f"{found} DRAIN could not open these: fill the sinks before routing flow."
            )
        else:
            feedback.info(f"{found} If the DEM is for flow or catchments, set DRAIN.")
