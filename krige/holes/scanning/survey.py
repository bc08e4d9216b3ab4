"""Learns why a DEM's holes are there, from a sample of them and from trial holes beside them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Callable, NamedTuple

import numpy as np

from ...arrays import Array, BoolArray, FloatArray, IntArray, evenly, squarable
from ...cells.grid import Window
from ...feedback import Feedback
from .. import inventory
from ..causes import Causes, Switches
from ..chords import BEYOND, chords_through
from ..evidence import Evidence
from ..light import Light, find_light
from ..steps import WalledHole, bites, hides_ground, score_of, steps_in
from ..surroundings import BOXES, COMPACT, MAX_MARGIN, MAX_RIM, Surroundings, surround, window_side
from ..water import REACH, water_around
from .long_holes import LongHoles
from .sample import SIZEABLE
from .scan import HoleScan

_MARGIN = MAX_MARGIN + 1  # of a site's window: the slopes at its outermost data need one more cell
_PIECE = 48  # the side of a piece of a long hole
_PIECES = 16
_TRIALS = 128
_BATCH = 16
_TRIES = 4  # for each trial hole that is wanted
_NEARBY = 64  # a trial hole lies up to so many cells from the real one, and its length more
_MOSTLY = 0.8  # its cells must be valid at least this often, for each time that its window's are
_CELLS_FOR_LIGHT = 4  # of a hole, times the root of its size: about four on each chord


class _Site(NamedTuple):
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
        part = tuple(slice(own[0] - margin, own[-1] + 1 + margin) for own in (rows, columns))
        return self.heights[part], self.hole[part]


def survey(scan: HoleScan, long_holes: LongHoles, switches: Switches, feedback: Feedback) -> Causes:
    """Return what speaks for each special fill. Nothing in it depends on the tiles."""

    @functools.cache
    def sites() -> tuple[list[_Site], list[_Site]]:
        rim = long_holes.rim_cells[evenly(len(long_holes.rim_cells), _PIECES)]
        pieces = [_piece_at(scan, row, column) for row, column in rim.tolist()]
        whole = [_site_of(scan, hole) for hole in scan.compact.holes]
        return whole, [piece for piece in pieces if piece.hole.any()]

    def sizeable() -> list[_Site]:
        return [site for site in itertools.chain(*sites()) if site.hole.sum() >= SIZEABLE]

    # Trial holes are cut as they are needed, and both detectors get the same ones.
    def trials() -> Iterator[_Site]:
        yield from _trial_sites(scan, sizeable(), feedback)

    for_water, for_steps = itertools.tee(trials())

    def water() -> Evidence | None:
        # There is no lake on a sea bed.
        if scan.below_sea:
            return None
        long = [hole.water.score if hole.water else 0.0 for hole in long_holes.by_first.values()]
        whole = [site for site in sites()[0] if site.hole.sum() >= SIZEABLE]
        return _evidence(long + _water_scores(whole), for_water, _water_scores)

    def steps() -> Evidence:
        return _evidence(_step_scores(sizeable()), for_steps, _step_scores)

    def switched(switch: str, automatic: Callable[[], Evidence | None]) -> Evidence | None:
        feedback.check()
        if switch == "automatic":
            return automatic()
        return Evidence(insists=True) if switch == "on" else None

    light = None
    if switches.shadows != "off":
        light = _light(list(itertools.chain(*sites())), certain=switches.shadows == "on")
    return Causes(switched(switches.water, water), switched(switches.steps, steps), light)


def _evidence(
    real: list[float], sites: Iterator[_Site], scores_of: Callable[[Sequence[_Site]], list[float]]
) -> Evidence:
    """Score trial sites, for as long as the real finds could still stand up to them."""
    trials: list[float] = []
    while (left := _TRIALS - len(trials)) and Evidence(real, trials + [0.0] * left).convincing:
        if not (batch := list(itertools.islice(sites, min(_BATCH, left)))):
            break
        trials += scores_of(batch)
    return Evidence(tuple(real), tuple(trials))


def _site_of(scan: HoleScan, hole: Array) -> _Site:
    top, left, bottom, right = (int(hole[side]) for side in ("top", "left", "bottom", "right"))
    box = int(BOXES[np.searchsorted(BOXES, max(bottom - top, right - left) + 1)])
    window = Window((left + right + 1 - box) // 2, (top + bottom + 1 - box) // 2, box, box)
    window = window.grown(_MARGIN)
    heights, gaps = _read(scan, window)
    labels, first = inventory.label(gaps), divmod(int(hole["first"]), scan.dem.grid.width)
    return _Site(window, heights, gaps, labels == labels[tuple(np.subtract(first, window.corner))])


def _piece_at(scan: HoleScan, row: int, column: int) -> _Site:
    window = Window(column - _PIECE // 2, row - _PIECE // 2, _PIECE, _PIECE).grown(_MARGIN)
    heights, gaps = _read(scan, window)
    return _Site(window, heights, gaps, np.pad(gaps[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN], _MARGIN))


def _read(scan: HoleScan, window: Window) -> tuple[FloatArray, BoolArray]:
    heights, beyond = scan.data(window)
    return squarable(heights), np.isnan(heights) & ~beyond & ~scan.scattered(window)


def _trial_sites(scan: HoleScan, sites: Sequence[_Site], feedback: Feedback) -> Iterator[_Site]:
    """Yield copies of the sites' gaps, cut into the ground at random places near them."""
    random, grid = np.random.default_rng(0), scan.dem.grid
    for site in itertools.islice(itertools.cycle(sites), _TRIES * _TRIALS):
        feedback.check()
        corner, reach = np.add(site.window.corner, _MARGIN), site.box + _NEARBY
        last = np.subtract(grid.whole.shape, site.box)
        low, high = np.clip([corner - reach, corner + reach], 0, np.maximum(last, 0))
        row, column = random.integers(low, high, endpoint=True).tolist()
        window = Window(column, row, site.box, site.box).grown(_MARGIN)
        heights = squarable(scan.data(window)[0])
        valid = ~np.isnan(heights)
        if valid[site.hole].mean() > _MOSTLY * valid.mean():
            yield _Site(window, np.where(site.gaps, np.nan, heights), site.gaps, site.hole, heights)


def _water_scores(sites: Sequence[_Site]) -> list[float]:
    found = (water_around(*site.cropped(REACH)) for site in sites)
    return [water.score if water else 0.0 for water in found]


def _step_scores(sites: Sequence[_Site]) -> list[float]:
    """Return a score for each site, in any order."""
    scores = []
    for box in sorted({site.box for site in sites}):
        alike, side = [site for site in sites if site.box == box], window_side(box)
        # The windows are laid one below the other, as if they were one raster.
        heights, full = np.vstack([site.heights for site in alike]), box + 2 * _MARGIN
        skip = (full - side) // 2
        corners = np.array([(n * full + skip, skip) for n in range(len(alike))])
        holes = np.array([site.hole[skip:-skip, skip:-skip] for site in alike])
        for around in surround(heights, corners, holes, 0, MAX_RIM):
            for step in steps_in(around, heights):
                if step.ground is not None:
                    scores.append(_step_score(alike[around.sites[step.site]], around, step))
    return scores + [0.0] * (len(sites) - len(scores))


def _step_score(site: _Site, around: Surroundings, step: WalledHole) -> float:
    bitten = bites(around, step)
    if site.truth is not None:
        rows, columns = around.targets[step.site].T
        if hides_ground(around, step, bitten, site.truth[rows % len(site.truth), columns]):
            return 0.0
    return score_of(around, step, bitten)


def _light(sites: Sequence[_Site], certain: bool) -> Light | None:
    if not sites:
        return None
    windows = [site.cropped(BEYOND + 1) for site in sites]
    # The windows are laid one below the other. Infinite heights between them stop the chords.
    fence = BEYOND + 1
    width = max(heights.shape[1] for heights, _ in windows) + 2 * fence
    board = np.full((sum(len(heights) + fence for heights, _ in windows) + fence, width), np.inf)
    cells: list[IntArray] = []
    top, random = fence, np.random.default_rng(0)
    for heights, hole in windows:
        board[top : top + len(heights), fence : fence + heights.shape[1]] = heights
        own = np.add(np.argwhere(hole), (top, fence)) @ (width, 1)
        cells.append(random.permutation(own)[: int(_CELLS_FOR_LIGHT * math.sqrt(len(own)))])
        top += len(heights) + fence
    holes = np.repeat(np.arange(len(cells)), [len(own) for own in cells])
    chords_at = functools.partial(chords_through, board, np.concatenate(cells), reach=COMPACT + 1)
    return find_light(chords_at, holes, certain)
