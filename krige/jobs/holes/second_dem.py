"""Reads a second DEM as a guide to the first: aligned, filtered, and with its own voids filled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...arrays import FloatArray, IntArray, evenly, squarable
from ...cells.blending import ramp
from ...cells.grid import Grid, Window
from ...errors import InputError
from ...feedback import Feedback
from ...gis.cell_centres import map_cells
from ...gis.crs import same, transform
from ...gis.raster import Raster
from ...gis.sampling import cell_positions
from ...holes.agreement import REACH, Agreement, SharedGround, agreement_of, smoothed, spline_at
from ...holes.filler import LongHole
from ...holes.interior import Outline
from ...holes.scanning.dem import HeightReader
from ...holes.scanning.scan import HoleScan

_SIDE = 192  # of the windows in which the two DEMs are compared
_OVERLAPS = 8  # this many such windows are enough
_TRIED = 60  # windows that are tried near holes, and as many elsewhere
_MIN_CELLS = 100  # a window is used if both DEMs have heights in this many of its cells
SEARCH = 6  # the largest shift that is looked for, in cells of the second DEM
_LEAST_SEARCH = 16  # the search goes at least this far, in cells of the first
_READ = 4_000_000  # cells that are read at once


@dataclass(frozen=True)
class SecondDem:
    """The two bands of a filled second DEM, and how it agrees with the first, on `grid`."""

    name: str
    heights: Raster
    variance: Raster
    grid: Grid
    agreement: Agreement  # in the grid's cells

    @classmethod
    def aligned(
        cls, name: str, heights: Raster, variance: Raster, scan: HoleScan, feedback: Feedback
    ) -> SecondDem:
        """Compare the DEMs near some holes, and at other places."""
        grid = scan.dem.grid
        ratio = 1 / cells_across(grid, heights.grid)
        step = max(int(ratio // 4), 1)
        coarse = grid.coarsened(step)
        read = averaged(lambda window: scan.dem.read(window)[0], step)
        margin = max(math.ceil(SEARCH * ratio / step), _LEAST_SEARCH)
        overlaps = []
        for window in _windows(scan, coarse, step):
            feedback.check()
            places = _places(coarse, window.grown(margin), heights.grid)
            first = squarable(read(window))
            if (under := _under(places, heights.grid)) is None:
                continue
            second = np.where(variance.read(under) == 0, squarable(heights.read(under)), np.nan)
            places = np.nan_to_num(places - np.reshape(under.corner, (2, 1, 1)), nan=-9)
            inner = places[:, margin:-margin, margin:-margin]
            both = first + ndimage.map_coordinates(second, inner, order=0, cval=np.nan)
            if np.count_nonzero(~np.isnan(both)) >= _MIN_CELLS:
                overlaps.append(SharedGround(first, places, second))
            if len(overlaps) == _OVERLAPS:
                break
        if not overlaps:
            raise _no_overlap(name)
        found = agreement_of(overlaps, ratio / step, feedback)
        explained = {lag * step: share for lag, share in found.explained.items()}
        found = found._replace(shift=found.shift * step, explained=explained)
        return cls(name, heights, variance, grid, found)

    def on(self, window: Window) -> FloatArray:
        """Return the guide's heights, their variance, and its cover of each cell, from 0 to 1."""
        return self._at(_places(self._shifted, window, self.heights.grid))

    def subtracted_from(self, hole: LongHole) -> LongHole | None:
        """Return a long hole with the guide subtracted from its outline.

        Return None if the guide covers less than half of the outline.
        """
        if not hole.outline:
            return hole
        points = hole.outline.points
        guide = np.empty((3, len(hole.outline.points)))
        xy = self._shifted.position(points[:, 1] + 0.5, points[:, 0] + 0.5)
        places = _locate(xy, self.grid, self.heights.grid).T
        squares = points // 512 @ (1 << 32, 1)
        for square in np.unique(squares):
            guide[:, squares == square] = self._at(places[:, squares == square])
        if (covered := guide[2] > 0).mean() < 0.5:
            return None
        return LongHole(
            Outline.of(points[covered], (hole.outline.heights - guide[0])[covered]), None
        )

    @property
    def _shifted(self) -> Grid:
        return self.grid.shifted(*self.agreement.shift[::-1])

    def _at(self, places: FloatArray) -> FloatArray:
        under = _under(places, self.heights.grid)
        if under is None or np.isnan(heights := squarable(self.heights.read(under))).all():
            return np.zeros((3, *places.shape[1:]))
        weights = self.agreement.weights
        corner = np.reshape(under.corner, (2, *[1] * (places.ndim - 1)))
        places = np.nan_to_num(places - corner, nan=-9)
        guide = spline_at(np.tensordot(weights, smoothed(heights), 1), places)
        variance = np.nan_to_num(self.variance.read(under)) * weights.sum() ** 2
        # The cover fades out, or a scarp would mark where the second DEM ends.
        cover = np.pad(~np.isnan(heights), 1).astype(float)
        cover = ramp(ndimage.uniform_filter(cover, 7, mode="constant") * 2.5 - 1.45) * cover
        cover = ndimage.map_coordinates(cover, places + 1, order=1)
        return np.array(
            [guide, spline_at(variance, places) if variance.any() else 0 * guide, cover]
        )


def _no_overlap(name: str) -> InputError:
    """Return the error for a second DEM that cannot be compared with the first."""
    return InputError(
        f"SECOND_DEM '{name}' has heights at too few of the DEM's valid cells to be compared with "
        "it. Check its CRS, its extent and its nodata value."
    )


def part_to_use(second: Raster, grid: Grid) -> tuple[Grid, HeightReader]:
    """Return the part of a second DEM around a grid, averaged if its cells are much finer."""
    step = max(int(cells_across(grid, second.grid) + 0.01), 1)
    coarse = second.grid.coarsened(step)
    lattice = np.linspace(0, 1, 33)
    xy = grid.position(lattice * grid.width, lattice[:, None] * grid.height).reshape(-1, 2)
    part = _under(_locate(xy, grid, coarse).T, coarse, 3 * REACH)
    if part is None:
        raise _no_overlap(second.name)
    cropped = coarse.cropped(part)
    read = averaged(second.read, step)

    def heights(window: Window) -> FloatArray:
        moved = replace(window, column=window.column + part.column, row=window.row + part.row)
        return np.where(cropped.holds(window), read(moved), np.nan)

    return cropped, heights


def cells_across(grid: Grid, other: Grid) -> float:
    """Return how many cells of the other grid span one of this, at its middle."""
    corners = grid.position(grid.width / 2 + np.eye(3)[1], grid.height / 2 + np.eye(3)[2])
    origin, *ends = _locate(corners, grid, other)
    (a, b), (c, d) = ends - origin
    return float(np.nan_to_num(math.sqrt(abs(a * d - b * c)))) or 1.0


def averaged(read: HeightReader, step: int) -> HeightReader:
    """Return a reader of the means of `step` cells a side."""

    def means(window: Window) -> FloatArray:
        result = np.empty(window.shape)
        rows = max(_READ // (window.width * step**2), 1)
        for top in range(0, window.height, rows):
            part = result[top : top + rows]
            fine = Window(*(n * step for n in (window.column, window.row + top, *part.shape[::-1])))
            blocks = read(fine).reshape(len(part), step, -1, step)
            counts = (~np.isnan(blocks)).sum(axis=(1, 3))
            part[...] = np.nansum(blocks, axis=(1, 3)) / np.where(counts, counts, np.nan)
        return result

    return read if step == 1 else means


def _windows(scan: HoleScan, coarse: Grid, step: int) -> Iterator[Window]:
    windows = list(coarse.tiles(_SIDE))
    across = math.ceil(coarse.width / _SIDE)
    rows, columns = np.divmod(
        np.concatenate([scan.largest, scan.sample])["first"], scan.dem.grid.width
    )
    with_holes: IntArray = rows // step // _SIDE * across + columns // step // _SIDE
    spread = np.random.default_rng(0).permutation(evenly(len(windows), _TRIED))
    chosen = [*dict.fromkeys(with_holes.tolist())][:_TRIED] + spread.tolist()
    return (windows[index] for index in dict.fromkeys(chosen))


def _locate(xy: FloatArray, grid: Grid, other: Grid) -> FloatArray:
    """Return the other grid's rows and columns, which are whole at its cells' centres."""
    return np.column_stack(cell_positions(other, transform(xy, grid.crs, other.crs))[::-1]) - 0.5


def _places(grid: Grid, window: Window, other: Grid) -> FloatArray:
    places = map_cells(lambda xy: _locate(xy, grid, other), grid, window, same(grid.crs, other.crs))
    return np.moveaxis(places, -1, 0)


def _under(places: FloatArray, grid: Grid, margin: int = REACH) -> Window | None:
    """Return the window around these rows and columns, or None if they miss the grid."""
    places = places.reshape(2, -1)
    places = places[:, np.isfinite(places).all(axis=0)].clip(-1e9, 1e9)
    if not places.size:
        return None
    box = Window.between(*np.floor([*places.min(axis=1), *places.max(axis=1)]).astype(int).tolist())
    window = grid.clipped(box.grown(margin))
    return window if min(window.shape) > 0 else None
