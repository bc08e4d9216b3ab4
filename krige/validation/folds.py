"""K-fold cross-validation, with random folds or with spatial blocks (Roberts et al. 2017).

Random folds leave close neighbours in the data, so with clustered points they understate the error
of a map. Blocks test prediction across gaps, and overstate the error if they are larger than the
gaps that the map has to fill.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import InputError
from ..feedback import Feedback
from ..kriging.samples import Prediction

# Blocks along the longest side, by default.
_BLOCKS_ACROSS = 8


def random_folds(count: int, folds: int) -> IntArray:
    """Return each point's fold. They are of equal size, and the same on every run."""
    return np.random.default_rng(0).permutation(count) % min(folds, count)


def block_folds(coords: FloatArray, folds: int, size: float | None) -> tuple[IntArray, float]:
    """Return each point's fold, which is that of its square block, and the blocks' size."""
    if not size:
        longest_side = float(np.ptp(coords, axis=0).max())
        # The factor keeps the furthest point inside the last block.
        size = longest_side / _BLOCKS_ACROSS * (1 + 1e-9) or 1.0
    cells = np.floor((coords - coords.min(axis=0)) / size)
    blocks = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    if not blocks.max():
        raise InputError(f"One block of {size:g} holds all the points. Use a smaller BLOCK_SIZE.")
    return random_folds(blocks.max() + 1, folds)[blocks], size


def by_folds(
    folds: IntArray, predict: Callable[[IntArray, IntArray], Prediction], feedback: Feedback
) -> Prediction:
    """Call `predict(kept, held)` with the indices of each fold, and put the results in order."""
    count = int(folds.max()) + 1
    parts = []
    for fold in range(count):
        parts.append(predict(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)))
        feedback.progress((fold + 1) / count)
    order_of_results = np.argsort(folds, kind="stable")
    return Prediction.joined(parts).take(np.argsort(order_of_results))
