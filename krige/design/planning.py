"""Chooses the places of new samples that minimise the mean kriging variance, and ranks them.

A greedy choice of the best place leaves gaps of the wrong size, and can be worse than a plain grid.
So that start, and one that is spread evenly, are each improved by moving one sample at a time to
its best place. The better design is then refined among more closely spaced candidates.

The result is a local optimum for the whole number of samples. It takes the model as known and
ignores the measured values, so it seeks no hot spots and adds no close pairs for the variogram.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..estimation.estimator import Sites
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from .covering import Cover
from .error_covariance import ErrorCovariance
from .gains import Design

MAX_SAMPLES = 1000
# More than this many of an area's cells do not improve the plan.
PLACES = 60_000
# The search has this many candidates for each sample, within the two limits below.
_CANDIDATES_FOR_A_SAMPLE = 25
_FEWEST_CANDIDATES = 1200
_MOST_CANDIDATES = 3000
# The last step moves the samples among about this many places next to them.
_FINER_CANDIDATES = 900
# It also has this many places from all over, for samples that a goal may still need.
_SPARE_CANDIDATES = 200
# The search takes the mean variance over this many nodes for each candidate.
_NODES_FOR_A_CANDIDATE = 3
# The variances that are reported are means over this many nodes.
_RANKING_NODES = 20_000
# Moves in one search: each takes a time that grows with the number of samples.
_MAX_MOVES = 2500


@dataclass(frozen=True)
class SamplingPlan:
    """New samples, the most useful first."""

    places: IntArray  # indices into the area's
    variances: FloatArray  # the current mean kriging variance, and that after each sample


@dataclass(frozen=True)
class Planner:
    """Plans samples in an area, whose places are ordered so that both ends cover it evenly."""

    error_covariance: ErrorCovariance
    area: Sites
    threads: int | None = None

    def plan(self, maximum: int, goal: float, feedback: Feedback) -> SamplingPlan:
        """Return `maximum` samples, or as few as bring the mean variance down to `goal`."""
        maximum = min(maximum, len(self.area))
        # For a goal, a small search tells how large a one is needed.
        size = _FEWEST_CANDIDATES if goal else _candidate_count(maximum)
        design, baseline = self._greedy(size, maximum, goal, feedback.part(0, 0.2))
        if goal and _candidate_count(len(design.chosen)) > 1.3 * size:
            size = _candidate_count(len(design.chosen))
            design, baseline = self._greedy(size, maximum, goal, feedback.part(0.2, 0.3))
        if not design.chosen:
            return SamplingPlan(np.empty(0, int), np.array([baseline]))
        _improve(design, feedback.part(0.3, 0.45))
        cover = Cover.of(self.area.coords, self.error_covariance)
        spread = design.of(cover.evened(design.chosen, size, feedback))
        _improve(spread, feedback.part(0.45, 0.6))
        design = design if design.gain > spread.gain else spread
        if goal:
            design = _without_spare_samples(design, baseline, goal, feedback.part(0.6, 0.6))
        # Candidates are too coarse to form a true grid, which can be best where nothing is known.
        designs = [np.array(design.chosen), np.array(cover.gridded(design.chosen, feedback))]
        chosen = designs[int(self.curves(designs, feedback.part(0.6, 0.7))[:, -1].argmin())]
        return self._finished(chosen, size, maximum, goal, feedback.part(0.7, 1))

    def curves(self, designs: list[IntArray], feedback: Feedback) -> FloatArray:
        """Return the mean variance before any and after each place, for designs of one size."""
        empty, baseline = self._design(np.concatenate(designs), _RANKING_NODES, feedback)
        gains = np.zeros((len(designs), len(designs[0]) + 1))
        for row, candidates in zip(gains, np.arange(gains[:, 1:].size).reshape(len(designs), -1)):
            design = empty.of([])
            for count, candidate in enumerate(candidates.tolist(), 1):
                feedback.check()
                design.add(candidate)
                row[count] = design.gain
        return self._variances(baseline - gains)

    def _variances(self, curves: FloatArray) -> FloatArray:
        """Clip at 0, and give NaN while there are too few samples to estimate the drift."""
        curves = np.maximum(curves, 0)
        if not self.error_covariance.measured:
            curves[..., : len(self.error_covariance.trend)] = np.nan
        return curves

    def _design(self, places: IntArray, nodes: int, feedback: Feedback) -> tuple[Design, float]:
        """Return an empty design with these candidates, and today's mean variance."""
        # Nodes come from the other end, as a sample on a node would seem to gain too much.
        covariance, gram, baseline = self.error_covariance.matrices(
            self.area.take(places), self.area.take(slice(-nodes, None)), self.threads, feedback
        )
        return Design(covariance, gram, min(len(places), MAX_SAMPLES)), baseline

    def _greedy(
        self, size: int, maximum: int, goal: float, feedback: Feedback
    ) -> tuple[Design, float]:
        """Choose the best of `size` candidates, again and again. Also return today's variance."""
        places = np.arange(min(size, len(self.area)))
        design, baseline = self._design(
            places, _NODES_FOR_A_CANDIDATE * size, feedback.part(0, 0.8)
        )
        _fill(
            design,
            min(maximum, len(places)),
            baseline - goal if goal else math.inf,
            feedback.part(0.8, 1),
        )
        return design, baseline

    def _finished(
        self, chosen: IntArray, size: int, maximum: int, goal: float, feedback: Feedback
    ) -> SamplingPlan:
        """Move each sample among the places next to it, and rank them on more nodes."""
        neighbours = int(np.clip(_FINER_CANDIDATES // len(chosen), 3, 2 * PLACES // size))
        finer = self.area.coords[: size * neighbours // 2]
        near = nearest(search_tree(finer), self.area.coords[chosen], neighbours)[1]
        # With covariates, the best place may be far from where an even design has put a sample.
        needs_spare = goal or self.error_covariance.trend.features
        spare = min(_SPARE_CANDIDATES if needs_spare else 0, len(finer))
        places = np.unique(np.concatenate([chosen, near.ravel(), np.arange(spare)]))
        nodes = _RANKING_NODES if len(places) < 2000 else _RANKING_NODES // 2
        design, baseline = self._design(places, nodes, feedback.part(0, 0.5))
        design = design.of(np.searchsorted(places, chosen).tolist())
        _improve(design, feedback.part(0.5, 0.9))
        if goal:
            _fill(design, min(maximum, len(places)), baseline - goal, feedback.part(0.9, 0.9))
        ranked, variances = design.of([]), [baseline]
        for _ in design.chosen:
            feedback.check()
            ranked.add(design.chosen[int(ranked.gains()[design.chosen].argmax())])
            variances.append(baseline - ranked.gain)
            if goal and variances[-1] <= goal:
                break
        return SamplingPlan(places[ranked.chosen], self._variances(np.array(variances)))


def _candidate_count(samples: int) -> int:
    return int(np.clip(_CANDIDATES_FOR_A_SAMPLE * samples, _FEWEST_CANDIDATES, _MOST_CANDIDATES))


def _fill(design: Design, maximum: int, enough: float, feedback: Feedback) -> None:
    """Add the best place until there are `maximum`, or until they gain `enough`."""
    while len(design.chosen) < maximum and design.gain < enough:
        feedback.check()
        design.add(int(design.gains().argmax()))
        feedback.progress(len(design.chosen) / maximum)


def _without_spare_samples(
    design: Design, baseline: float, goal: float, feedback: Feedback
) -> Design:
    """Drop as many samples as the goal allows, now that the others are in better places."""
    while len(design.chosen) > 1 and baseline - design.gain < goal:
        fewer = design.of(design.chosen)
        fewer.remove(int(fewer.losses().argmin()))
        while len(fewer.chosen) > 1 and baseline - fewer.gain + 2 * fewer.losses().min() < goal:
            feedback.check()
            fewer.remove(int(fewer.losses().argmin()))
        _improve(fewer, feedback, sweeps=2)
        if baseline - fewer.gain > goal:
            break
        design = fewer
    return design


def _improve(design: Design, feedback: Feedback, sweeps: int = 30) -> None:
    """Move each sample in turn to where it gains most, until none moves."""
    sweeps = min(sweeps, max(1, _MAX_MOVES // len(design.chosen)))
    for sweep in range(sweeps):
        before = list(design.chosen)
        for candidate in before:
            feedback.check()
            design.remove(design.chosen.index(candidate))
            gains = design.gains()
            best = int(gains.argmax())
            design.add(best if gains[best] > gains[candidate] * (1 + 1e-6) else candidate)
        feedback.progress((sweep + 1) / sweeps)
        if set(before) == set(design.chosen):
            return
