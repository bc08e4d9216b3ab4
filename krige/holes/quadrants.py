"""Kriges scattered gaps cell by cell, each from the four nearest valid cells in every quadrant.

The systems are so small that thousands are factored at once, column by column. With the target as
the last point, the last row of the Cholesky factor holds its weights and its standard error. The
same factor gives the neighbours' restricted likelihood, which chooses each region's model, and
their mean squared standardised error, which scales the cell's variance.

A large constant and a large random slope in the covariance stand for an unknown plane.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..cells.ground import Ground, Kernel
from ..feedback import Feedback
from .stencils import CandidateModel, candidate_model

_EACH, _REACH = 4, 18
_POINTS = 4 * _EACH
_LEVEL, _SLOPE = 1e8, 100.0  # their variances, where the semivariance at one cell is 1
_BATCH = 1024
REGION, _SAMPLES = 64, 5  # a model serves a square of cells, and is fitted at so many a side
_SHAPES = tuple(
    CandidateModel(smoothness, length, nugget, 0)
    for smoothness, length, nuggets in (
        (1.0, 12, (0, 0.3)),
        (0.5, 64, (0, 0.7, 4)),
        (1.5, 12, (0, 0.06, 0.4, 3)),
        (2.0, 3, (0, 0.03)),
        (2.0, 12, (0.004,)),
    )
    for nugget in nuggets
)
# As in `stencils`. An anisotropy must gain this in log L, times its squared strength.
_ANISOTROPIES = np.array(
    [(0.0, 0.0)]
    + [(0.45 * math.cos(n * math.pi / 3), 0.45 * math.sin(n * math.pi / 3)) for n in range(6)]
    + [(math.cos((n + 0.5) * math.pi / 3), math.sin((n + 0.5) * math.pi / 3)) for n in range(6)]
)
_ANISOTROPY_COST = 8.0
# The region's usual scale counts as this many neighbours, and few neighbours leave it uncertain.
_REGION_WEIGHT, _WIDEN = 3, 1.25
# Neighbours that are this many times as rough as usual lie across a step.
_STEP = 9

_SPAN = 4 * _REACH + 3  # of the table of covariances, whose two ends are 0
_NOWHERE = _SPAN**2 * np.arange(1, _POINTS + 1, dtype=np.int32)[:, None]


class _Neighbours(NamedTuple):
    """By neighbour and cell. One that was not found lies too far off to have any weight."""

    places: IntArray  # in the table of covariances; the cell itself comes last
    heights: FloatArray  # above `base`
    base: FloatArray
    found: IntArray  # how many

    def take(self, cells: IntArray) -> _Neighbours:
        return _Neighbours(
            self.places[:, cells], self.heights[:, cells], self.base[cells], self.found[cells]
        )


class RegionFill(NamedTuple):
    """The results at the cells with one model, and that model with its usual scale."""

    cells: IntArray  # flat indices into the window
    estimate: FloatArray
    variance: FloatArray
    kernel: Kernel
    scale: float


def fill_scattered(
    heights: FloatArray, wanted: BoolArray, corner: IntArray, ground: Ground, feedback: Feedback
) -> Iterator[RegionFill]:
    """Fill the wanted cells that have a neighbour. They lie REGION + 18 cells inside the window."""
    width, valid = heights.shape[1], ~np.isnan(heights).ravel()
    cells = np.flatnonzero(wanted)
    rows, columns = ((own + first) // REGION for own, first in zip(np.divmod(cells, width), corner))
    across = int(columns.max()) + 1
    keys, region = np.unique(rows * across + columns, return_inverse=True)
    firsts = np.column_stack(np.divmod(keys, across)) * REGION
    steps = (np.arange(_SAMPLES) * 2 + 1) * REGION // (2 * _SAMPLES)
    samples = ((firsts - corner) @ (width, 1))[:, None] + (steps[:, None] * width + steps).ravel()
    shapes, anisotropies, scales = _fit(
        _neighbours(heights, valid, samples.ravel()), ground.proportions, feedback
    )
    models = shapes * len(_ANISOTROPIES) + anisotropies
    for model in np.unique(models).tolist():
        shape, anisotropy = divmod(model, len(_ANISOTROPIES))
        table, own = _table(shape, anisotropy, ground.proportions), models[region] == model
        chosen, usual = cells[own], scales[region[own]]
        fields = np.empty((2, len(chosen)))
        for part in chunks(len(chosen), 8 * _BATCH):
            feedback.check()
            fields[:, part] = _krige(_neighbours(heights, valid, chosen[part]), table, usual[part])
        cell = ground.at(firsts[(models == model).argmax()])
        kernel = Kernel(candidate_model(_SHAPES[shape], _ANISOTROPIES[anisotropy], cell), cell)
        found = ~np.isnan(fields[0])
        yield RegionFill(
            chosen[found], fields[0, found], fields[1, found], kernel, float(usual.mean())
        )


def _krige(near: _Neighbours, table: FloatArray, usual: FloatArray) -> FloatArray:
    estimate, variance, squares, _ = _solve(near, table)
    scale = (squares + _REGION_WEIGHT * usual) / (np.maximum(near.found - 3, 0) + _REGION_WEIGHT)
    bounded = np.clip(estimate, near.heights.min(axis=0), near.heights.max(axis=0))
    estimate = np.where((scale > _STEP * usual) | (near.found < _POINTS // 2), bounded, estimate)
    return np.where(near.found > 0, [near.base + estimate, _WIDEN * scale * variance], np.nan)


def _fit(
    near: _Neighbours, proportions: tuple[float, ...], feedback: Feedback
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return each region's shape, anisotropy and usual scale."""
    members = np.arange(len(near.found)).reshape(-1, _SAMPLES**2)

    def scored(regions: IntArray, shape: int, anisotropy: int) -> FloatArray:
        feedback.check()
        own = near.take(members[regions].ravel())
        _, _, squares, logs = _solve(own, _table(shape, anisotropy, proportions))
        freedom = np.maximum(own.found - 3, 0).reshape(len(regions), -1)
        squares, logs = squares.reshape(freedom.shape), logs.reshape(freedom.shape)
        # Each neighbourhood has a scale of its own, so that a few steps do not decide.
        telling = (freedom > 0) & (squares > 0)
        log_scales = np.log(np.where(telling, squares, 1) / np.maximum(freedom, 1))
        misfit = (telling * (logs + freedom * log_scales / 2)).sum(axis=1)
        usual = np.exp((telling * log_scales).sum(axis=1) / np.maximum(telling.sum(axis=1), 1))
        cost = _ANISOTROPY_COST * (_ANISOTROPIES[anisotropy] ** 2).sum()
        return np.array([misfit + cost, usual * telling.any(axis=1)])

    every = np.arange(len(members))
    shapes = np.argmin([scored(every, shape, 0)[0] for shape in range(len(_SHAPES))], axis=0)
    scores = np.empty((len(_ANISOTROPIES), 2, len(every)))
    for shape in np.unique(shapes).tolist():
        for anisotropy, score in enumerate(scores):
            score[:, shapes == shape] = scored(every[shapes == shape], shape, anisotropy)
    best = scores[:, 0].argmin(axis=0)
    return shapes, best, scores[best, 1, every]


def _solve(near: _Neighbours, table: FloatArray) -> FloatArray:
    """Return the estimate, its variance, the squared errors' sum and half of log det C."""
    results = np.empty((4, len(near.found)))
    for part in chunks(len(near.found), _BATCH):
        places = near.places[:, part]
        # Below the points and the target, one more row becomes L⁻¹z.
        lower = np.empty((_POINTS, _POINTS + 2, places.shape[1]))
        lower[:, -1], pivots = near.heights[:, part], np.empty((_POINTS, places.shape[1]))
        for j, column in enumerate(lower):
            table.take(places[j:] + (len(table) // 2 - places[j]), mode="clip", out=column[j:-1])
            column[j:] -= np.einsum("kib,kb->ib", lower[:j, j:], lower[:j, j])
            pivots[j] = np.sqrt(np.maximum(column[j], 1e-6))
            column[j + 1 :] /= pivots[j]
        weights, errors = lower[:, -2], lower[:, -1]
        results[:, part] = (
            (weights * errors).sum(axis=0),
            np.maximum(table[len(table) // 2] - (weights * weights).sum(axis=0), 0),
            (errors * errors).sum(axis=0),
            np.log(pivots.prod(axis=0)),
        )
    return results


def _neighbours(heights: FloatArray, valid: BoolArray, cells: IntArray) -> _Neighbours:
    places = np.zeros((_POINTS + 1, len(cells)), np.int32)
    values = np.empty((_POINTS, len(cells)))
    for first, offsets in zip(range(0, _POINTS, _EACH), _quadrants()):
        steps = offsets @ (heights.shape[1], 1)
        ranks = _first_valid(valid, cells, steps)
        own = slice(first, first + _EACH)
        places[own] = np.where(
            ranks < len(steps), (offsets @ (_SPAN, 1)).take(ranks, mode="clip"), _NOWHERE[own]
        )
        values[own] = heights.take(cells + steps.take(ranks, mode="clip"))
    found = places[:-1] < _SPAN**2
    base = values[found.argmax(axis=0), np.arange(len(cells))]
    return _Neighbours(places, np.where(found, values - base, 0), base, found.sum(axis=0))


def _first_valid(valid: BoolArray, cells: IntArray, steps: IntArray) -> IntArray:
    """Return the ranks of the first few steps that lead to valid cells; len(steps) for none."""
    ranks, seen = np.zeros((_EACH, len(cells)), np.int16), np.zeros(len(cells), np.uint8)
    counts = np.arange(1, _EACH + 1, dtype=np.uint8)[:, None]
    waiting: IntArray = np.arange(len(cells))
    for some in np.split(steps, [12, 28, 60, 124]):
        running = valid.take(some[:, None] + cells[waiting]).view(np.uint8)
        running[0] += seen
        for above, row in zip(running, running[1:]):
            row += above
        ranks[:, waiting] += (running[:, None] < counts).view(np.uint8).sum(axis=0, dtype=np.uint8)
        waiting, seen = waiting[running[-1] < _EACH], running[-1][running[-1] < _EACH]
        if not len(waiting):
            break
    return ranks


@functools.cache
def _quadrants() -> list[IntArray]:
    """Return the offsets in each quadrant, the nearest first."""
    offsets = np.add(np.argwhere(np.ones((_REACH, _REACH))), (0, 1))
    lengths = np.hypot(*offsets.T)
    offsets = offsets[np.argsort(lengths, kind="stable")][: np.count_nonzero(lengths < _REACH)]
    return [offsets @ np.linalg.matrix_power([[0, 1], [-1, 0]], turns) for turns in range(4)]


@functools.lru_cache(maxsize=256)
def _table(shape: int, anisotropy: int, proportions: tuple[float, ...]) -> FloatArray:
    cell = np.reshape(proportions, (2, 2))
    lags = np.argwhere(np.ones((_SPAN, _SPAN)))[: _SPAN**2 // 2 + 1] - _SPAN // 2
    half = Kernel(candidate_model(_SHAPES[shape], _ANISOTROPIES[anisotropy], cell), cell)(lags)
    half += _LEVEL - _SLOPE / 2 * (lags**2).sum(axis=1)
    half[0] = 0
    return np.concatenate([half, half[-2::-1]])
