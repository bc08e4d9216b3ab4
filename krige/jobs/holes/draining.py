"""Looks at each hole of a filled DEM for streams that it dams, and drains them if asked to."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import Array, FloatArray, squarable
from ...estimation.limits import Limits
from ...feedback import Feedback, counted, number
from ...gis.geotiff import reopened
from ...gis.grid import Window
from ...holes import inventory
from ...holes.drainage import Pond, drained, pond_behind
from .filling import FilledTile
from .scan import HoleScan

_MARGIN, _LONGEST = 24, 1200
# Smaller holes and smaller ponds are many, and no deeper than the noise of a DEM.
_DRAINED_CELLS, _COUNTED_CELLS, _POND_CELLS = 3, 20, 3
_COUNTED_HOLES = 500


def _noise(heights: FloatArray) -> float:
    """Return how far a cell usually lies from the mean of its neighbours."""
    bends = np.abs(ndimage.laplace(heights)) / 4
    return float(np.median(bends[np.isfinite(bends)])) if np.isfinite(bends).any() else 0.0


class Streams:
    """The holes that may dam a stream: not water, and not the scattered gaps."""

    def __init__(self, scan: HoleScan, drain: bool) -> None:
        self._scan, self._drain = scan, drain
        self._holes = np.zeros(0, inventory.HOLE)
        self._water: set[int] = set()
        self.ponds: dict[int, Pond] = {}  # by a hole's first cell; as they are in the end

    def add(self, filled: FilledTile) -> None:
        """Note a tile's holes."""
        tile, scan = filled.tile, self._scan
        if not filled.cells.any():
            return
        water = np.unique(tile.labels[filled.cells][filled.fills[0].water]) - 1
        self._water.update(tile.holes["first"][water].tolist())
        large = tile.holes["cells"] >= (_DRAINED_CELLS if self._drain else _COUNTED_CELLS)
        holes = tile.holes[large & scan.dem.wanted(tile.holes)]
        firsts = np.column_stack(np.divmod(holes["first"], scan.dem.grid.width))
        # Among scattered gaps, only a solid hole counts.
        box = (holes["bottom"] - holes["top"] + 1.0) * (holes["right"] - holes["left"] + 1)
        solid = (holes["cells"] >= 100) & (holes["cells"] > box / 3) & ~scan.dem.at_edge(holes)
        holes = holes[~scan.coverage.among_scattered(firsts) | solid]
        holes = np.concatenate([self._holes, holes[~np.isin(holes["first"], self._holes["first"])]])
        self._holes = holes if self._drain else inventory.largest(holes, _COUNTED_HOLES)

    def follow(self, path: str, limits: Limits, feedback: Feedback) -> None:
        """Go through the finished raster's holes, from the lowest up, and log what was found."""
        holes = self._holes[~np.isin(self._holes["first"], list(self._water))]
        short = inventory.longest_side(holes) <= _LONGEST
        holes, opened = np.sort(holes[short], order=["rim_low", "first"]), 0
        with reopened(path, self._drain) as (file, estimates, variances):
            for done, row in enumerate(holes):
                feedback.check()
                feedback.progress(done / len(holes))
                window = self._around(row)
                heights = squarable(estimates.read(window))
                missing = np.isnan(self._scan.dem.read(window)[0])
                labels = inventory.label(missing)
                first = np.subtract(
                    divmod(int(row["first"]), self._scan.dem.grid.width), window.corner
                )
                hole = (labels == labels[tuple(first)]) & ~np.isnan(heights)
                pond = pond_behind(heights, hole)
                if self._drain and hole.any():
                    changed = drained(heights, np.sqrt(variances.read(window)), hole, feedback)
                    changed = np.where(hole, limits.clip(changed), estimates.read(window))
                    if (changed != heights)[hole].any():
                        file.overwrite(window, changed)
                        opened += pond.cells > 0
                        pond = pond_behind(squarable(estimates.read(window)), hole)
                if pond.cells >= _POND_CELLS and pond.depth > _noise(heights):
                    self.ponds[int(row["first"])] = pond
        self._report(opened, int(np.count_nonzero(~short)), feedback)

    def _around(self, hole: Array) -> Window:
        box = Window.between(*(int(hole[side]) for side in ("top", "left", "bottom", "right")))
        return self._scan.dem.grid.clipped(box.grown(_MARGIN + max(box.shape) // 4))

    def _report(self, opened: int, too_long: int, feedback: Feedback) -> None:
        if self._drain:
            feedback.info(f"DRAIN opened a way for the water through {counted(opened, 'hole')}.")
        if self._drain and too_long:
            feedback.warn(
                f"DRAIN left out {counted(too_long, 'hole')} over {_LONGEST:,} cells long. Breach "
                "those with a tool for hydrology, or fill a coarser DEM."
            )
        if not self.ponds:
            return
        some = "at least " * (not self._drain and len(self._holes) == _COUNTED_HOLES)
        depth = number(max(pond.depth for pond in self.ponds.values()))
        holes = counted(len(self.ponds), "hole")
        found = f"In {some}{holes} the fill ponds a stream, up to {depth} deep."
        if self._drain:
            feedback.warn(
                f"{found} DRAIN could not open these: fill the sinks before routing flow."
            )
        else:
            feedback.info(f"{found} If the DEM is for flow or catchments, set DRAIN.")
