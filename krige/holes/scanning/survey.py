"""Learns why a DEM's holes are there, from a sample of them and from trial holes beside them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Callable

import numpy as np

from ...arrays import IntArray, evenly
from ...feedback import Feedback
from ..causes import Causes, Switches
from ..chords import BEYOND, chords_through
from ..evidence import Evidence
from ..light import Light, find_light
from ..steps import WalledHole, bites, hides_ground, score_of, steps_in
from ..surroundings import COMPACT, MAX_RIM, Surroundings, surround, window_side
from ..water import REACH, water_around
from .long_holes import LongHoles
from .sample import SIZEABLE
from .scan import HoleScan
from .sites import Site, piece_at, site_of, trial_sites

_PIECES = 16  # pieces of long holes that are sampled
_TRIALS = 128  # enough to show a false find in one hole of fifty
_FEWEST_TRIALS = 32  # the trials do not stop early before this many
_BATCH = 16  # trial holes that are scored at once
_CELLS_FOR_LIGHT = 4  # cells sampled per root of a hole's size: about four on each chord


def survey(scan: HoleScan, long_holes: LongHoles, switches: Switches, feedback: Feedback) -> Causes:
    """Return the evidence for each special fill. It does not depend on the tiles."""
    if switches == Switches("off", "off", "off"):
        return Causes()
    rim = long_holes.rim_cells[evenly(len(long_holes.rim_cells), _PIECES)]
    pieces = [piece_at(scan, row, column) for row, column in rim.tolist()]
    pieces = [piece for piece in pieces if piece.hole.sum() >= SIZEABLE]
    whole = [site_of(scan, hole) for hole in scan.compact.holes]
    sizeable = [site for site in whole if site.hole.sum() >= SIZEABLE]
    # Trial holes are cut as they are needed, and both detectors get the same ones.
    for_water, for_steps = itertools.tee(trial_sites(scan, sizeable + pieces, feedback))

    water = Evidence(insists=True) if switches.water == "on" else None
    # There is no lake on a sea bed.
    if switches.water == "automatic" and not scan.below_sea:
        long = [hole.water.score if hole.water else 0.0 for hole in long_holes.by_first.values()]
        water = _evidence(long + _water_scores(sizeable), for_water, _water_scores)
    steps = Evidence(insists=True) if switches.steps == "on" else None
    if switches.steps == "automatic":
        steps = _evidence(_step_scores(sizeable + pieces), for_steps, _step_scores)
    feedback.check()
    light = None
    if switches.shadows != "off":
        light = _light(whole + pieces, certain=switches.shadows == "on")
    return Causes(water, steps, light)


def _evidence(
    real: list[float], sites: Iterator[Site], scores_of: Callable[[Sequence[Site]], list[float]]
) -> Evidence:
    """Score trial sites, until more of them could not give the real finds any more weight."""
    trials: list[float] = []
    while len(trials) < _TRIALS:
        at_best = Evidence(real, trials + [0.0] * (_TRIALS - len(trials))).share
        enough = len(trials) >= _FEWEST_TRIALS and Evidence(real, trials).share == at_best
        if not at_best or enough or not (batch := list(itertools.islice(sites, _BATCH))):
            break
        trials += scores_of(batch)
    return Evidence(tuple(map(float, real)), tuple(map(float, trials)))


def _water_scores(sites: Sequence[Site]) -> list[float]:
    found = (water_around(*site.cropped(REACH)) for site in sites)
    return [water.score if water else 0.0 for water in found]


def _step_scores(sites: Sequence[Site]) -> list[float]:
    """Return a score for each site, in any order."""
    scores = []
    for box in sorted({site.box for site in sites}):
        alike = [site for site in sites if site.box == box]
        side = window_side(box)
        # The windows are laid one below the other, as if they were one raster.
        heights = np.vstack([site.heights for site in alike])
        full = alike[0].window.width
        skip = (full - side) // 2
        corners = np.array([(n * full + skip, skip) for n in range(len(alike))])
        holes = np.array([site.hole[skip:-skip, skip:-skip] for site in alike])
        for around in surround(heights, corners, holes, 0, MAX_RIM):
            for step in steps_in(around, heights):
                if step.ground is not None:
                    scores.append(_step_score(alike[around.sites[step.site]], around, step))
    return scores + [0.0] * (len(sites) - len(scores))


def _step_score(site: Site, around: Surroundings, step: WalledHole) -> float:
    bitten = bites(around, step)
    if site.truth is not None:
        rows, columns = around.targets[step.site].T
        if hides_ground(around, step, bitten, site.truth[rows % len(site.truth), columns]):
            return 0.0
    return score_of(around, step, bitten)


def _light(sites: Sequence[Site], certain: bool) -> Light | None:
    if not sites:
        return None
    windows = [site.cropped(BEYOND + 1) for site in sites]
    # The windows are laid one below the other. Infinite heights between them stop the chords.
    fence = BEYOND + 1
    width = max(heights.shape[1] for heights, _ in windows) + 2 * fence
    board = np.full((sum(len(heights) + fence for heights, _ in windows) + fence, width), np.inf)
    cells: list[IntArray] = []
    top = fence
    random = np.random.default_rng(0)
    for heights, hole in windows:
        board[top : top + len(heights), fence : fence + heights.shape[1]] = heights
        in_hole = np.add(np.argwhere(hole), (top, fence)) @ (width, 1)
        cells.append(random.permutation(in_hole)[: int(_CELLS_FOR_LIGHT * math.sqrt(len(in_hole)))])
        top += len(heights) + fence
    holes = np.repeat(np.arange(len(cells)), [len(sampled) for sampled in cells])
    chords_at = functools.partial(chords_through, board, np.concatenate(cells), reach=COMPACT + 1)
    return find_light(chords_at, holes, certain)
