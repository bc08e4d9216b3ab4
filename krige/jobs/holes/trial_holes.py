"""Cuts trial holes into a DEM's valid terrain, and runs GDAL's filler for comparison."""

from __future__ import annotations

import dataclasses
import math
from typing import Optional

import numpy as np
from scipy import ndimage

from ...arrays import BoolArray, FloatArray, IntArray, evenly
from ...cells.grid import Window
from ...errors import InputError
from ...feedback import Feedback, counted, number
from ...gis.library import gdal, guarded
from ...holes import inventory
from ...holes.cutting import Relief, TrialHole, cut_alike, lobed
from ...holes.scanning.dem import Dem
from ...holes.scanning.scan import HoleScan

_MAX_HOLES = 300  # real holes that are copied from the random sample
_MIN_HOLES = 60  # fewer real holes are copied several times
_FEWEST_HOLES = 8  # if fewer find terrain like their own, any terrain will do
_SINGLE_CELLS = 1500  # valid cells that are left out among scattered gaps
_ALIKE = 0.25  # two reliefs are alike if their logarithms differ by less
_AROUND = 8  # cells that are read around a real hole, to measure its relief
_LONGEST = 200  # a longer hole is not copied
_MAX_TILES = 9  # tiles in which trial holes are cut
_MAX_CUT = 0.1  # of a tile's valid cells: more would leave too little around the holes
_GDAL_REACH = 100  # the default of gdal_fillnodata

# A trial hole, with the tile of the real one.
_Copy = tuple[Optional[Window], TrialHole]


def with_trial_holes(scan: HoleScan, seed: int, feedback: Feedback) -> Dem:
    """Return the DEM with trial holes cut into it, and only those to be filled."""
    dem = scan.dem
    rng = np.random.default_rng(seed)
    windows = _tiles_for_trials(scan, feedback)
    holes = _copies_of_holes(scan, feedback)
    trials = _single_cells(scan, windows, rng, feedback)
    kind = "shaped like the DEM's own and in terrain like theirs"
    if holes:
        holes *= math.ceil(_MIN_HOLES / len(holes))
    elif not trials:
        kind = "with lobed outlines, as the DEM has no enclosed holes to copy"
        widest = min(20, max(min(dem.grid.whole.shape) / 12, 1))
        radii = np.geomspace(0.8, widest, 2 * _MIN_HOLES)
        holes = [(None, TrialHole(lobed(radius, rng))) for radius in radii]
    found, misses = _placed(scan, windows, holes, _ALIKE, rng, feedback)
    if len(misses) < min(_FEWEST_HOLES, len(holes)):
        found, misses = _placed(scan, windows, holes, math.inf, rng, feedback)
    if not (misses or trials):
        raise InputError(
            f"'{dem.name}' has no stretch of valid, uneven terrain that is wide enough for a trial "
            "hole. Use a larger DEM, or give a REFERENCE."
        )
    if misses:
        feedback.info(f"Cut {counted(len(misses), 'trial hole')} into valid terrain, {kind}.")
    if misses and (ratio := math.exp(-np.mean(misses))) > math.exp(_ALIKE):
        feedback.warn(
            f"The real holes lie in terrain {number(ratio, 2)} times as rough as any that was free "
            "for trial holes. Expect their errors to be that much larger."
        )
    cells = np.concatenate(trials + found)

    def inside(window: Window) -> BoolArray:
        result = np.zeros(window.shape, bool)
        local = cells - (window.row, window.column)
        result[tuple(local[((local >= 0) & (local < window.shape)).all(axis=1)].T)] = True
        return result

    return dataclasses.replace(dem, voids=inside, mask=inside)


def _single_cells(
    scan: HoleScan, windows: list[Window], rng: np.random.Generator, feedback: Feedback
) -> list[IntArray]:
    """Return valid cells to leave out among scattered gaps. They lie as those gaps do."""
    trials = []
    for window in windows if scan.coverage.has_scattered else ():
        feedback.check()
        gaps = scan.scattered(window)
        beside = ndimage.maximum_filter(gaps, 3) & ~np.isnan(scan.dem.read(window)[0])
        cells = np.add(np.argwhere(beside), window.corner)
        if count := min(len(cells) // 20, _SINGLE_CELLS // len(windows)):
            trials.append(rng.choice(cells, count, replace=False))
    if trials:
        left_out = counted(sum(map(len, trials)), "valid cell")
        feedback.info(f"Left out {left_out} at random, as a trial for the scattered gaps.")
    return trials


def _placed(
    scan: HoleScan,
    windows: list[Window],
    holes: list[_Copy],
    tolerance: float,
    rng: np.random.Generator,
    feedback: Feedback,
) -> tuple[list[IntArray], list[float]]:
    """Return the cells that were cut in each window, and how each hole's relief differs."""
    shares: dict[Window | None, list[TrialHole]] = {window: [] for window in windows}
    for index, (home, hole) in enumerate(sorted(holes, key=lambda copy: -copy[1].shape.size)):
        shares.get(home, shares[windows[index % len(windows)]]).append(hole)
    trials, misses = [], []
    for window in windows:
        feedback.check()
        heights, to_cut = scan.dem.read(window)[0], shares[window]
        taken = np.isnan(heights) & ~scan.scattered(window)
        max_cut = _MAX_CUT * np.count_nonzero(~taken)
        while len(to_cut) > 1 and sum(np.count_nonzero(hole.shape) for hole in to_cut) > max_cut:
            to_cut = to_cut[1::2]
        numbers, off = cut_alike(heights, taken, to_cut, rng, tolerance)
        trials.append(np.add(np.argwhere(numbers), window.corner))
        misses += off
    return trials, misses


def _copies_of_holes(scan: HoleScan, feedback: Feedback) -> list[_Copy]:
    """Return a random sample of the holes, and the largest, which matter most."""
    holes = np.concatenate([scan.sample[:_MAX_HOLES], scan.largest])
    holes = holes[np.unique(holes["first"], return_index=True)[1]]
    width = scan.dem.grid.width
    copies: list[_Copy] = []
    too_long = 0
    for first, *sides in holes[["first", "top", "left", "bottom", "right"]].tolist():
        feedback.check()
        box = Window.between(*sides)
        cell = divmod(first, width)
        if scan.scattered(Window(cell[1], cell[0], 1, 1))[0, 0]:
            continue
        if max(box.shape) > _LONGEST:
            too_long += 1
            continue
        heights = scan.dem.read(box.grown(_AROUND))[0]
        labels = inventory.label(np.isnan(heights[_AROUND:-_AROUND, _AROUND:-_AROUND]))
        relief = Relief(heights).around(np.full((1, 2), _AROUND), box.shape)[0]
        row, column = np.floor_divide(cell, scan.tile_size)
        home = scan.windows[row * math.ceil(width / scan.tile_size) + column]
        copies.append((home, TrialHole(labels == labels[0, cell[1] - box.column], relief)))
    if too_long:
        feedback.warn(
            f"Holes over {_LONGEST} cells long are not copied for the trial, and the DEM has at "
            f"least {too_long:,}. Expect larger errors in those."
        )
    return copies


def _tiles_for_trials(scan: HoleScan, feedback: Feedback) -> list[Window]:
    """Return tiles with much uneven terrain, from among those with holes if there are any."""
    rows, columns = np.divmod(scan.sample["first"], scan.dem.grid.width)
    across = math.ceil(scan.dem.grid.width / scan.tile_size)
    with_holes = np.unique(rows // scan.tile_size * across + columns // scan.tile_size)
    spread = evenly(len(scan.windows), 8 * _MAX_TILES)
    terrain = {}
    for index in dict.fromkeys([*with_holes[evenly(len(with_holes), _MAX_TILES)], *spread]):
        feedback.check()
        heights = scan.dem.read(scan.windows[index])[0]
        terrain[index] = np.count_nonzero(np.diff(heights[~np.isnan(heights)]))
    suitable = [index for index, cells in terrain.items() if cells >= max(terrain.values()) / 4]
    near = [index for index in suitable if index in with_holes]
    others = [index for index in suitable if index not in with_holes]
    more = max(0, (_MAX_TILES // 2 if near else _MAX_TILES) - len(near))
    chosen = near[:_MAX_TILES] + [others[index] for index in evenly(len(others), more)]
    return [scan.windows[index] for index in chosen]


def gdal_fill(dem: Dem, window: Window) -> FloatArray:
    """Return a window as gdal_fillnodata fills it by default; NaN where that does not reach."""
    around = dem.grid.clipped(window.grown(_GDAL_REACH))
    with np.errstate(over="ignore"):
        heights = dem.read(around)[0].astype(np.float32)
    with guarded("GDAL's own filler failed. Check that the folder for temporary files has room."):
        raster = gdal.GetDriverByName("MEM").Create("", *around.shape[::-1], 1, gdal.GDT_Float32)
        band = raster.GetRasterBand(1)
        band.SetNoDataValue(math.nan)
        band.WriteRaster(0, 0, around.width, around.height, heights.tobytes())
        gdal.FillNodata(band, None, _GDAL_REACH, 0, ["TEMP_FILE_DRIVER=MEM"])
        left, top = window.column - around.column, window.row - around.row
        data = band.ReadRaster(left, top, window.width, window.height)
    return np.frombuffer(data, np.float32).reshape(window.shape).astype(float)
