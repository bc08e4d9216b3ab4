"""Fills scattered gaps cell by cell, each from the four nearest valid cells in every quadrant.

No stencil fits between such gaps, so the likelihood of the neighbours chooses each region's model.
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
from .cell_by_cell import BATCH, CellKriging, Neighbours, solve
from .stencils import CandidateModel, candidate_model

_KRIGING = CellKriging(nearest=4, further=0, reach=18, region_weight=3, widen=1.25)
REGION = 64  # a model serves a square with this side
_SAMPLES = 5  # the model is fitted on a lattice of this many cells a side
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
# Anisotropies are coded as in `stencils`.
_ANISOTROPIES = np.array(
    [(0.0, 0.0)]
    + [(0.45 * math.cos(n * math.pi / 3), 0.45 * math.sin(n * math.pi / 3)) for n in range(6)]
    + [(math.cos((n + 0.5) * math.pi / 3), math.sin((n + 0.5) * math.pi / 3)) for n in range(6)]
)
_ANISOTROPY_COST = 8.0  # the gain in log L that an anisotropy needs, per squared strength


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
    width = heights.shape[1]
    valid = ~np.isnan(heights).ravel()
    cells = np.flatnonzero(wanted)
    rows, columns = np.divmod(cells, width)
    rows, columns = (rows + corner[0]) // REGION, (columns + corner[1]) // REGION
    across = int(columns.max()) + 1
    keys, region = np.unique(rows * across + columns, return_inverse=True)
    firsts = np.column_stack(np.divmod(keys, across)) * REGION
    steps = (np.arange(_SAMPLES) * 2 + 1) * REGION // (2 * _SAMPLES)
    samples = ((firsts - corner) @ (width, 1))[:, None] + (steps[:, None] * width + steps).ravel()
    shapes, anisotropies, scales = _fit(
        _KRIGING.neighbours(heights, valid, samples.ravel()), ground.proportions, feedback
    )
    models = shapes * len(_ANISOTROPIES) + anisotropies
    for model in np.unique(models).tolist():
        shape, anisotropy = divmod(model, len(_ANISOTROPIES))
        table = _table(shape, anisotropy, ground.proportions)
        with_model = models[region] == model
        chosen, usual = cells[with_model], scales[region[with_model]]
        fields = np.empty((2, len(chosen)))
        for part in chunks(len(chosen), 8 * BATCH):
            feedback.check()
            near = _KRIGING.neighbours(heights, valid, chosen[part])
            fields[:, part] = _KRIGING.fill(near, solve(near, table), usual[part])
        cell = ground.at(firsts[(models == model).argmax()])
        kernel = Kernel(candidate_model(_SHAPES[shape], _ANISOTROPIES[anisotropy], cell), cell)
        found = ~np.isnan(fields[0])
        yield RegionFill(
            chosen[found], fields[0, found], fields[1, found], kernel, float(usual.mean())
        )


def _fit(
    near: Neighbours, proportions: tuple[float, ...], feedback: Feedback
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return each region's shape, anisotropy and usual scale."""
    members = np.arange(len(near.found)).reshape(-1, _SAMPLES**2)

    def scored(regions: IntArray, shape: int, anisotropy: int) -> FloatArray:
        feedback.check()
        sampled = near.take(members[regions].ravel())
        _, _, squares, logs = solve(sampled, _table(shape, anisotropy, proportions))
        freedom = sampled.freedom.reshape(len(regions), -1)
        squares = squares.reshape(freedom.shape)
        logs = logs.reshape(freedom.shape)
        # Each neighbourhood has a scale of its own, so that a few steps do not decide.
        informative = (freedom > 0) & (squares > 0)
        log_scales = np.log(np.where(informative, squares, 1) / np.maximum(freedom, 1))
        misfit = (informative * (logs + freedom * log_scales / 2)).sum(axis=1)
        usual = np.exp(
            (informative * log_scales).sum(axis=1) / np.maximum(informative.sum(axis=1), 1)
        )
        cost = _ANISOTROPY_COST * (_ANISOTROPIES[anisotropy] ** 2).sum()
        return np.array([misfit + cost, usual * informative.any(axis=1)])

    every = np.arange(len(members))
    shapes = np.argmin([scored(every, shape, 0)[0] for shape in range(len(_SHAPES))], axis=0)
    scores = np.empty((len(_ANISOTROPIES), 2, len(every)))
    for shape in np.unique(shapes).tolist():
        for anisotropy, score in enumerate(scores):
            score[:, shapes == shape] = scored(every[shapes == shape], shape, anisotropy)
    best = scores[:, 0].argmin(axis=0)
    return shapes, best, scores[best, 1, every]


@functools.lru_cache(maxsize=256)
def _table(shape: int, anisotropy: int, proportions: tuple[float, ...]) -> FloatArray:
    cell = np.reshape(proportions, (2, 2))
    model = candidate_model(_SHAPES[shape], _ANISOTROPIES[anisotropy], cell)
    return _KRIGING.table(Kernel(model, cell))
