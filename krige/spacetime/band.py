"""Sums a covariance directly over the pairs of records that are close enough in time to matter.

With the records in the order of time, those pairs form a band of the matrix. This serves any
covariance in any number of dimensions, but its cost grows with the records times the band's width.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, FloatArray, IntArray, chunks
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..parallel import threaded_map
from ..summation.sums import direct_sum
from .covariance import TIME

# Pairs are left out where their covariance is below this share of the error that is allowed.
_NEGLIGIBLE = 0.01
# Records in one strip of the band, and the most that one block of a strip reaches.
_STRIP = 128
_BLOCK = 2048
# Up to this much of the band is kept from one product to the next.
_KEPT_BYTES = 300_000_000
# It is kept in float32 if the error allowed is at least this share of the sill.
_FLOAT32_ERROR = 1e-6


@dataclass(frozen=True)
class TimeBand:
    """The records in the order of time, and the longest time lag that matters."""

    kernel: Covariance
    coords: FloatArray
    order: IntArray  # from the records as they were given to the order of time
    reach: float

    @classmethod
    def of(cls, coords: FloatArray, kernel: Covariance, tolerance: float) -> TimeBand:
        """Find the band that keeps every entry to within a tolerance."""
        order = np.argsort(coords[:, TIME], kind="stable")
        duration = float(np.ptp(coords[:, TIME])) or 1.0
        lags = np.zeros((2000, coords.shape[1]))
        lags[:, TIME] = duration * np.geomspace(1e-7, 100, len(lags))
        at_one_place = np.abs(kernel.continuous(0 * lags[None, :1], lags[None])[0, 0])
        first_negligible = (
            np.flatnonzero(at_one_place >= _NEGLIGIBLE * tolerance).max(initial=-1) + 1
        )
        reach = np.append(lags[:, TIME], np.inf)[first_negligible]
        return cls(kernel, coords[order], order, float(reach))

    def later(self) -> IntArray:
        """Return for each record the number of the first one that is too late to matter."""
        times = self.coords[:, TIME]
        return np.searchsorted(times, times + self.reach, side="right")

    def pairs(self) -> int:
        """Count the pairs in the band."""
        return int((self.later() - np.arange(len(self.coords))).sum(dtype=np.int64))

    def at(self, weights: FloatArray, coords: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the sums at targets, with shape (columns, targets)."""
        total = np.empty((weights.shape[1], len(coords)))
        times, by_time = self.coords[:, TIME], np.argsort(coords[:, TIME], kind="stable")
        # A target's result must not depend on the others, so each time has its own records.
        for chosen in np.split(by_time, np.flatnonzero(np.diff(coords[by_time, TIME])) + 1):
            moment = coords[chosen[0], TIME]
            near = slice(*np.searchsorted(times, [moment - self.reach, moment + self.reach]))
            total[:, chosen] = direct_sum(
                self.kernel, self.coords[near], weights[self.order[near]], coords[chosen], feedback
            )
        return total


class BandMatrix:
    """Multiplies by a band, whose blocks it keeps as far as memory allows."""

    def __init__(self, band: TimeBand, tolerance: float, threads: int | None) -> None:
        self._band, self._threads = band, threads
        self._later = band.later()
        sill = float(band.kernel.at(band.coords))
        self._dtype = np.dtype(np.float32 if tolerance >= _FLOAT32_ERROR * sill else np.float64)
        self._kept: dict[tuple[int, int], Array] = {}
        widths = self._later - np.arange(len(self._later)) + _STRIP // 2
        sizes = np.cumsum(widths, dtype=np.int64) * self._dtype.itemsize
        self._last_kept = np.searchsorted(sizes, _KEPT_BYTES)

    def times(self, weights: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the matrix times weights of shape (records, columns)."""
        ordered = weights[self._band.order]

        def products(rows: slice, feedback: Feedback) -> FloatArray:
            """Return what a strip and its mirror image add, from the strip's first record on."""
            height, width = rows.stop - rows.start, self._later[rows.stop - 1] - rows.start
            added = np.zeros((width, ordered.shape[1]))
            for part in chunks(width, _BLOCK):
                feedback.check()
                columns = slice(rows.start + part.start, rows.start + part.stop)
                block = self._block(rows, columns)
                added[:height] += matmul(block, ordered[columns])
                mirrored = matmul(block.T, ordered[rows])
                if not part.start:
                    mirrored[:height] = 0  # the square on the diagonal is its own mirror image
                added[part] += mirrored
            return added

        total, strips = np.zeros(weights.shape), list(chunks(len(weights), _STRIP))
        for rows, added in zip(strips, threaded_map(products, strips, self._threads, feedback)):
            total[self._band.order[rows.start : rows.start + len(added)]] += added
        return total

    def forget(self) -> None:
        """Free the blocks that were kept."""
        self._kept.clear()

    def _block(self, rows: slice, columns: slice) -> FloatArray:
        key, coords = (rows.start, columns.start), self._band.coords
        block = self._kept.get(key)
        if block is None:
            block = self._band.kernel.continuous(coords[None, rows], coords[None, columns])[0]
            block = block.astype(self._dtype, copy=False)
            if rows.start <= self._last_kept:
                self._kept[key] = block
        return block.astype(np.float64, copy=False)
