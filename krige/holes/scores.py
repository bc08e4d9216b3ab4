"""Adds up the errors of several fills, by the size of the hole."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from .inventory import SIZE_NAMES, size_class

ALL_SIZES = "all"
_Z95 = 1.959964  # standard errors to each side of a 95% interval


class Score(NamedTuple):
    """Errors are filled minus true. Coverage is NaN for a fill with no variance."""

    method: str
    size: str
    cells: int
    rmse: float
    bias: float
    coverage: float


class Scoreboard:
    """Running sums for each method and size class."""

    def __init__(self, methods: Sequence[str]) -> None:
        self._sums = {method: np.zeros((len(SIZE_NAMES), 4)) for method in methods}

    def add(
        self, method: str, hole_cells: IntArray, error: FloatArray, variance: FloatArray
    ) -> None:
        """Add cells, each with the size of its hole. Those whose error is NaN are skipped."""
        valid = ~np.isnan(error)
        error, variance = error[valid], variance[valid]
        sizes = size_class(hole_cells[valid])
        covered = np.where(np.isnan(variance), np.nan, np.abs(error) <= _Z95 * np.sqrt(variance))
        for column, values in enumerate((None, error**2, error, covered)):
            self._sums[method][:, column] += np.bincount(sizes, values, len(SIZE_NAMES))

    def scores(self) -> Iterator[Score]:
        """Yield the scores over all sizes, then those of each size that occurs."""
        for index, size in enumerate((ALL_SIZES, *SIZE_NAMES)):
            for method, sums in self._sums.items():
                cells, *totals = (sums[index - 1] if index else sums.sum(axis=0)).tolist()
                if cells:
                    squares, bias, coverage = (total / cells for total in totals)
                    yield Score(method, size, int(cells), math.sqrt(squares), bias, coverage)
