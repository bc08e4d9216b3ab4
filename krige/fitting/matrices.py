"""The restricted likelihood of any covariance that can be written out for blocks of samples."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Callable

import numpy as np

from ..arrays import FloatArray, IntArray, even_runs, evenly
from ..blas import matmul
from ..kriging.samples import Samples
from .likelihood import Evaluation, Likelihood


def few_blocks(count: int, exact: int, size: int, number: int) -> list[IntArray]:
    """Return stacks of indices: all samples up to `exact`, and else runs and a thinned block.

    The samples must be ordered along a space-filling curve.
    """
    if count <= exact:
        return [np.arange(count)[None]]
    runs = even_runs(count, size * min(number, count // size), size)
    return [runs[: len(runs) // size * size].reshape(-1, size), evenly(count, exact // 2)[None]]


class MatrixLikelihood(Likelihood):
    """`among(model, stack)` gives C, with its diagonal, for one of the `stacks`."""

    step = 1e-4

    def __init__(
        self, stacks: Sequence[Samples], among: Callable[[Any, Samples], FloatArray]
    ) -> None:
        super().__init__(any(stack.noise.any() for stack in stacks))
        self._stacks, self._among = stacks, among

    def __call__(self, model: Any) -> Evaluation:
        matrices = ((stack, self._among(model, stack)) for stack in self._stacks)
        return Evaluation.of(model, ((stack, matrix.copy(), matrix) for stack, matrix in matrices))

    def _changes(
        self, at: Evaluation, nudged: Sequence[Any], weights: Iterable[FloatArray]
    ) -> Iterable[tuple[FloatArray, FloatArray]]:
        for stack, (_, alpha, matrix), weight in zip(self._stacks, at.solved, weights):
            changes = [self._among(model, stack) - matrix for model in nudged]
            slopes = np.array([np.vdot(weight, change) / 2 for change in changes])
            yield slopes, np.stack([matmul(change, alpha) for change in changes], axis=-1)
