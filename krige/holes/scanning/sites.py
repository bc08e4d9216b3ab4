"""Reads the surroundings of some of a DEM's holes, and cuts trial holes like them nearby."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, BoolArray, FloatArray, squarable
from ...cells.grid import Window
from ...feedback import Feedback
from .. import inventory
from ..surroundings import BOXES, MAX_MARGIN
from .scan import HoleScan

_MARGIN = MAX_MARGIN + 1  # of a site's window: the slopes at its outermost data need one more cell
_PIECE = 48  # the side of a piece of a long hole
_TRIES = 512  # places at which a trial hole may be tried
_NEARBY = 64  # a trial hole lies up to so many cells from the real one, and its length more
_MOSTLY = 0.8  # a trial hole's share of valid cells must be this part of its window's share


class Site(NamedTuple):
    """A square window, with a hole or a piece of one at least _MARGIN cells from its sides."""

    window: Window
    heights: FloatArray
    gaps: BoolArray  # all missing cells of the raster but the scattered ones
    hole: BoolArray
    truth: FloatArray | None = None  # of a trial hole: the heights before it was cut

    @property
    def box(self) -> int:
        return self.window.width - 2 * _MARGIN

    def cropped(self, margin: int) -> tuple[FloatArray, BoolArray]:
        """Return the heights and the hole within a margin around the hole."""
        rows, columns = (np.flatnonzero(self.hole.any(axis=axis)) for axis in (1, 0))
        part = tuple(slice(lines[0] - margin, lines[-1] + 1 + margin) for lines in (rows, columns))
        return self.heights[part], self.hole[part]


def site_of(scan: HoleScan, hole: Array) -> Site:
    """Read the site of a compact hole."""
    top, left, bottom, right = (int(hole[side]) for side in ("top", "left", "bottom", "right"))
    box = int(BOXES[np.searchsorted(BOXES, max(bottom - top, right - left) + 1)])
    window = Window((left + right + 1 - box) // 2, (top + bottom + 1 - box) // 2, box, box)
    window = window.grown(_MARGIN)
    heights, gaps = _read(scan, window)
    labels = inventory.label(gaps)
    first = divmod(int(hole["first"]), scan.dem.grid.width)
    return Site(window, heights, gaps, labels == labels[tuple(np.subtract(first, window.corner))])


def piece_at(scan: HoleScan, row: int, column: int) -> Site:
    """Read the site of the piece of a long hole that lies around a cell."""
    window = Window(column - _PIECE // 2, row - _PIECE // 2, _PIECE, _PIECE).grown(_MARGIN)
    heights, gaps = _read(scan, window)
    return Site(window, heights, gaps, np.pad(gaps[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN], _MARGIN))


def _read(scan: HoleScan, window: Window) -> tuple[FloatArray, BoolArray]:
    heights, beyond = scan.data(window)
    return squarable(heights), np.isnan(heights) & ~beyond & ~scan.scattered(window)


def trial_sites(scan: HoleScan, sites: Sequence[Site], feedback: Feedback) -> Iterator[Site]:
    """Yield copies of the sites' gaps, cut into the ground at random places near them."""
    random = np.random.default_rng(0)
    grid = scan.dem.grid
    for site in itertools.islice(itertools.cycle(sites), _TRIES):
        feedback.check()
        corner = np.add(site.window.corner, _MARGIN)
        reach = site.box + _NEARBY
        last = np.subtract(grid.whole.shape, site.box)
        low, high = np.clip([corner - reach, corner + reach], 0, np.maximum(last, 0))
        row, column = random.integers(low, high, endpoint=True).tolist()
        window = Window(column, row, site.box, site.box).grown(_MARGIN)
        heights = squarable(scan.data(window)[0])
        valid = ~np.isnan(heights)
        if valid[site.hole].mean() > _MOSTLY * valid.mean():
            yield Site(window, np.where(site.gaps, np.nan, heights), site.gaps, site.hole, heights)
