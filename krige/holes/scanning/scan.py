"""Counts a DEM's holes and values, and decides which cells are to be filled."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np

from ...arrays import Array, BoolArray, FloatArray
from ...cells.grid import Window
from ...errors import InputError
from ...estimation.limits import Limits, pile_size
from ...feedback import CancelOnlyFeedback, Feedback
from .. import inventory
from ..coverage import MARGIN, Coverage
from .dem import Dem
from .edge_gaps import INSIDE, depth_in, mark_edge_gaps
from .labelling import Labelling, TileHoles
from .markers import Extremes, Marker, find_markers
from .sample import HoleSample

TILE_SIZE = 512
_SAMPLE = 400  # holes that are kept as a random sample
_LARGEST = 12  # the largest holes are kept too
_KEPT_VALUES = 20_000  # about this many heights are kept as a sample
_NEAR_ZERO = 0.005  # a height under this share of the 99th percentile counts as 0


class HoleScan:
    """Statistics of a DEM and its holes, which do not depend on `tile_size`."""

    def __init__(self, dem: Dem, feedback: Feedback, tile_size: int = TILE_SIZE) -> None:
        self.dem = dem
        self.tile_size = tile_size
        self.windows = list(dem.grid.tiles(tile_size))
        # Holes and their cells, by status: wanted, edge, large or masked.
        self.holes: Counter[str] = Counter()
        self.cells: Counter[str] = Counter()
        self.cut_cells = self.lost_cells = self.valid_cells = 0
        self.sample = self.largest = np.zeros(0, inventory.HOLE)  # of the wanted holes
        self.highest = Extremes()
        self.negated_lowest = Extremes()
        self.fits_float32 = True
        self.coverage = Coverage(dem.grid.whole.shape)
        self.compact = HoleSample(dem)
        self._values: list[FloatArray] = []
        self.labelling = Labelling(dem, self.windows, feedback, self._note)
        if not self.valid_cells:
            where = " outside VOIDS" if self.cut_cells else ""
            raise InputError(
                f"'{dem.name}' has no valid cell{where}. Check its band and its nodata value."
            )
        if not dem.fill_edges:
            mark_edge_gaps(dem, self.labelling, self.coverage, self.valid_cells, feedback)
        self._count(self.labelling.kept)
        # The holes that remain without the scattered gaps.
        self.parts = self.labelling
        if self.coverage.has_scattered:
            self.compact = HoleSample(dem)
            self.parts = Labelling(
                dem,
                self.windows,
                CancelOnlyFeedback(feedback),
                seen=lambda _, finished: self.compact.add(finished),
                ignored=self.scattered,
            )
        self.compact.add(self.parts.kept)

    @property
    def dtype(self) -> str:
        """The smallest type of a result that leaves every valid height unchanged."""
        return "float32" if self.fits_float32 else "float64"

    @property
    def some_values(self) -> FloatArray:
        """The valid values on a lattice of about 20,000 cells."""
        return np.concatenate(self._values)

    @cached_property
    def markers(self) -> list[Marker]:
        """The values that look like undeclared nodata."""
        return find_markers(self.highest, self.negated_lowest, self.some_values)

    @property
    def below_sea(self) -> bool:
        """Whether no height lies above 0, as on a sea bed."""
        markers = [marker.value for marker in self.markers]
        return all(value <= 0 or value in markers for value, _ in self.highest.counts)

    def data(self, window: Window) -> tuple[FloatArray, BoolArray]:
        """Return the heights that holes are filled from, and the cells that count as no raster.

        Those lie beyond its edge, or hold a remote marker. Both are NaN.
        """
        heights = self.dem.read(window)[0]
        beyond = ~self.dem.grid.holds(window)
        if remote := [marker.value for marker in self.markers if marker.remote]:
            beyond |= np.isin(heights, remote)
            heights[beyond] = np.nan
        return heights, beyond

    def has_floor(self, given: Limits) -> bool:
        """Tell whether the values pile up at 0, and the given limits leave the minimum open."""
        values = self.some_values
        # The ground of a canopy height model is near 0, and not at it.
        near_zero = np.count_nonzero(values <= _NEAR_ZERO * np.quantile(np.append(values, 0), 0.99))
        piled = self.negated_lowest.value <= 0 and pile_size(len(values)) <= near_zero < len(values)
        return bool(piled) and given.minimum == -math.inf and given.maximum > 0

    def tile(self, window: Window) -> TileHoles:
        """Read one of `windows` again."""
        return self.labelling.tile(window)

    def parts_of(self, tile: TileHoles) -> TileHoles:
        """Return the tile with the holes that remain without the scattered gaps."""
        return tile if self.parts is self.labelling else self.parts.tile(tile.window)

    def scattered(self, window: Window) -> BoolArray:
        """Tell which of a window's cells are scattered gaps."""
        if not self.coverage.has_scattered:
            return np.zeros(window.shape, bool)
        around = window.grown(MARGIN)
        found = self.coverage.scattered(~np.isnan(self.dem.read(around)[0]), around.corner)
        return found[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def cells_to_fill(self, tile: TileHoles) -> BoolArray:
        """Tell which of a tile's cells are to be filled."""
        if not len(tile.holes):
            return np.zeros(tile.window.shape, bool)
        wholly = self.dem.wholly_wanted(tile.holes)
        cells = tile.cells_of(wholly)
        if (narrow := ~wholly & (tile.holes["among"] > 0) & self.dem.wanted(tile.holes)).any():
            cells |= tile.cells_of(narrow) & self._among_data(tile)
        return (cells & tile.allowed) | (tile.cut & tile.cells_of(self.dem.wanted(tile.holes)))

    def _among_data(self, tile: TileHoles) -> BoolArray:
        cells = depth_in(self.dem, self.coverage, tile.window) > INSIDE
        if self.parts is not self.labelling:
            # Scattered gaps show where the data end, also in a bay that is narrow.
            parts = self.parts_of(tile)
            sea = np.argwhere(cells & parts.cells_of(self.dem.at_edge(parts.holes)))
            cells[tuple(sea.T)] = ~self.coverage.among_scattered(sea + tile.window.corner)
        return cells

    def _note(self, tile: TileHoles, finished: Array) -> None:
        heights, corner = tile.heights, tile.window.corner
        self._count(finished)
        self.compact.add(finished)
        self.coverage.add(~np.isnan(tile.bordered), corner)
        step = int((self.dem.grid.cells / _KEPT_VALUES) ** 0.5) | 1
        some = heights[-corner[0] % step :: step, -corner[1] % step :: step]
        self._values.append(some[~np.isnan(some)])
        valid = heights[~np.isnan(heights)]
        if len(valid):
            self.valid_cells += len(valid)
            self.highest.add(valid)
            self.negated_lowest.add(-valid)
            with np.errstate(over="ignore"):
                self.fits_float32 = self.fits_float32 and (valid.astype("f4") == valid).all()

    def _count(self, holes: Array) -> None:
        status = hole_status(self.dem, holes)
        for name in np.unique(status).tolist():
            self.holes[name] += int(np.count_nonzero(status == name))
            self.cells[name] += int(holes["cells"][status == name].sum())
        wanted = status == "wanted"
        self.cut_cells += int(holes["cut"].sum())
        self.lost_cells += int(holes["cut"][~wanted].sum())
        self.sample = inventory.drawn(np.concatenate([self.sample, holes[wanted]]), _SAMPLE)
        self.largest = inventory.largest(np.concatenate([self.largest, holes[wanted]]), _LARGEST)


def hole_status(dem: Dem, holes: Array) -> Array:
    """Return 'wanted' for a hole to fill, or why it is skipped: 'masked', 'edge' or 'large'."""
    at_edge = dem.at_edge(holes) & (not dem.fill_edges) & (holes["cut"] + holes["among"] == 0)
    reasons = [dem.wanted(holes), holes["allowed"] == 0, at_edge]
    return np.select(reasons, ["wanted", "masked", "edge"], "large")
