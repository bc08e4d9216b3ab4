"""Validation that holds groups of points back: random folds, or blocks of space."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..feedback import Feedback
from ..kriging.samples import Prediction

# Blocks along the longest side, by default.
_BLOCKS_ACROSS = 8


def random_folds(count: int, folds: int) -> Array:
    """Return each point's fold. They are of equal size, and the same on every run."""
    return np.random.default_rng(0).permutation(count) % min(folds, count)


def block_folds(coords: Array, folds: int, size: float | None) -> tuple[Array, float]:
    """Return each point's fold, which is that of its square block, and the blocks' size."""
    size = size or float(np.ptp(coords, axis=0).max()) / _BLOCKS_ACROSS * (1 + 1e-9) or 1.0
    cells = np.floor((coords - coords.min(axis=0)) / size)
    blocks = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    if not blocks.max():
        raise InputError(f"One block of {size:g} holds all the points. Use a smaller BLOCK_SIZE.")
    return random_folds(blocks.max() + 1, folds)[blocks], size


def by_folds(
    folds: Array, predict: Callable[[Array, Array], Prediction], feedback: Feedback
) -> Prediction:
    """Call `predict(kept, held)` with the indices of each fold, and put the results in order."""
    count, parts = int(folds.max()) + 1, []
    for fold in range(count):
        parts.append(predict(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)))
        feedback.progress((fold + 1) / count)
    return Prediction.joined(parts).take(np.argsort(np.argsort(folds, kind="stable")))
