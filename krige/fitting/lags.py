"""The restricted likelihood of a covariance that is tabulated by lag.

On a grid, or at stations with regular times, large matrices contain few distinct lags. Each model
is then evaluated once per lag, and several columns of values may share one matrix. The formula and
its limits are those of likelihood.py. Scattered points gain nothing from this.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..arrays import Array, FloatArray, IntArray, diagonals
from ..blas import matmul
from ..kriging.samples import Samples
from .likelihood import Evaluation, Likelihood


@dataclass(frozen=True)
class Blocks:
    """Independent blocks of one size."""

    samples: Samples  # a stack, with values of shape (blocks, n, k)
    lags: IntArray  # (blocks, n, n): each pair's place in the list of lags


class LagLikelihood(Likelihood):
    """`listed(model)` gives the covariance at each lag; `white(model, samples)` the diagonal's."""

    def __init__(
        self,
        blocks: Sequence[Blocks],
        listed: Callable[[Any], FloatArray],
        white: Callable[[Any, Samples], FloatArray],
    ) -> None:
        super().__init__(any(block.samples.noise.any() for block in blocks))
        self.blocks, self._listed, self._white = blocks, listed, white

    def __call__(self, model: Any) -> Evaluation:
        table = self._listed(model)
        stacks = ((b.samples, self._matrix(b, table, model), None) for b in self.blocks)
        return Evaluation.of(model, stacks)

    def _changes(
        self, at: Evaluation, nudged: Sequence[Any], weights: Iterable[FloatArray]
    ) -> Iterable[tuple[FloatArray, FloatArray]]:
        table = self._listed(at.model)
        changes = [self._listed(model) - table for model in nudged]
        for block, (_, alpha, _), weight in zip(self.blocks, at.solved, weights):
            white = self._white(at.model, block.samples)
            slopes, products = [], []
            for model, change in zip(nudged, changes):
                matrix = change.take(block.lags)
                diagonals(matrix)[...] += self._white(model, block.samples) - white
                slopes.append(np.vdot(weight, matrix) / 2)
                products.append(matmul(matrix, alpha))
            yield np.array(slopes), np.stack(products, axis=-1)

    def _matrix(self, block: Blocks, table: FloatArray, model: Any) -> FloatArray:
        matrix = table.take(block.lags)
        diagonals(matrix)[...] += self._white(model, block.samples)
        return matrix


def distinct_rows(rows: Array) -> tuple[Array, IntArray]:
    """Return a table's distinct rows and each row's index in them, faster than `np.unique`."""
    order = np.lexsort(rows.T)
    first = np.concatenate([[True], np.diff(rows[order], axis=0).any(axis=1)])
    index = np.empty(len(rows), np.intp)
    index[order] = np.cumsum(first) - 1
    return rows[order[first]], index


def listed_blocks(samples: Samples, stacks: Sequence[IntArray]) -> tuple[list[Blocks], FloatArray]:
    """Return the blocks with these stacks of indices, and the distinct lags within them."""
    taken, lags = [samples.take(index) for index in stacks], [0 * samples.coords[:1]]
    uppers = [np.triu_indices(index.shape[1], 1) for index in stacks]
    for stack, (first, second) in zip(taken, uppers):
        lags.append(np.vstack(list(stack.coords[:, first] - stack.coords[:, second])))
    distinct, inverse = distinct_rows(np.vstack(lags))
    zero, *pairs = np.split(inverse, np.cumsum([len(some) for some in lags[:-1]]))
    blocks = []
    for stack, (first, second), lag_numbers in zip(taken, uppers, pairs):
        count, n = stack.coords.shape[:2]
        places = np.full((count, n, n), zero[0])
        places[:, first, second] = places[:, second, first] = lag_numbers.reshape(count, -1)
        blocks.append(Blocks(stack, places))
    return blocks, distinct
