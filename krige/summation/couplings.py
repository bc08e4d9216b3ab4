"""Fits polynomials to the covariance between distant boxes (Fong and Darve 2009).

    C(x − y) ≈ T(x)ᵀ·M·T(y)

T holds the Chebyshev terms, and M depends only on the boxes' size and offset, so any covariance
will do. Each M is tested. Boxes whose M misses the tolerance are left to their children, which
takes care of anisotropy and of the crease at a spherical model's range.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from .polynomials import basis, corners, degrees
from .root import Root

# The orders to choose from, by the number of dimensions.
ORDERS = {1: (4, 6, 8, 12, 16), 2: (3, 4, 5, 6, 7, 8, 10, 12, 14), 3: (3, 4, 5, 6, 7)}
# One level may take this many multiplications for each point, by the number of dimensions.
_POINT_WORK = {1: 3000, 2: 4000, 3: 50_000}
_FREE_WORK = 3e7  # and this many more, however few the points are
# Large boxes lie in gaps, where the surface is so smooth that a tiny step would show. They get this
# order wherever it costs little.
_SMOOTH_ORDER = 7
_OFFSETS_AT_ONCE = 9  # offsets whose matrices are stacked for one product

Offset = tuple[int, ...]
# The boxes of targets and of points that lie at some offset from each other, by number.
Pairs = tuple[IntArray, IntArray]


class Coupling(NamedTuple):
    """What the children of some boxes of targets get from the children of boxes of points."""

    targets: IntArray  # (boxes,)
    sources: IntArray  # (boxes, offsets), padded with −1
    matrix: FloatArray  # from all these children's moments, side by side, to coefficients


def child_offsets(offset: Offset) -> list[list[Offset]]:
    """Return the offsets between two boxes' children: a row for each child with points."""
    places = corners(len(offset))
    steps = 2 * np.array(offset) + places[:, None] - places
    return [list(map(tuple, row)) for row in steps.tolist()]


@dataclass(frozen=True)
class Fitter:
    """Fits the covariance between the boxes of a root that holds `count` points."""

    covariance: Covariance
    root: Root
    count: int

    def couple(
        self, pairs: dict[Offset, Pairs], depth: int, tolerance: float, feedback: Feedback
    ) -> tuple[int, list[Coupling], set[Offset]]:
        """Return the order for the pairs' children, their couplings, and the offsets served."""
        order = self._order(pairs, depth, tolerance)
        tables = {offset: child_offsets(offset) for offset in pairs}
        every = {child for table in tables.values() for row in table for child in row}
        # The matrix of the opposite offset is the transpose.
        apart = sorted({max(o, _opposite(o)) for o in every if tolerance and max(map(abs, o)) > 1})
        served = set()
        matrices = {}
        for some in chunks(len(apart), 16):
            feedback.check()
            for offset, matrix, error in zip(apart[some], *self._fit(order, apart[some], depth)):
                if error <= tolerance:
                    served |= {offset, _opposite(offset)}
                    if np.abs(matrix).max() > 1e-3 * tolerance:
                        matrices[offset] = matrix.T
                        matrices[_opposite(offset)] = matrix
        zero = np.zeros((len(degrees(order, len(self.root.origin))),) * 2)
        used = [o for o in sorted(pairs) if any(matrices.keys() & set(row) for row in tables[o])]
        couplings = []
        for some in chunks(len(used), _OFFSETS_AT_ONCE):
            feedback.check()
            targets = np.unique(np.concatenate([pairs[offset][0] for offset in used[some]]))
            sources = np.full((len(targets), len(used[some])), -1, np.int32)
            for column, offset in zip(sources.T, used[some]):
                column[np.searchsorted(targets, pairs[offset][0])] = pairs[offset][1]
            rows = [row for offset in used[some] for row in tables[offset]]
            matrix = np.vstack([np.hstack([matrices.get(o, zero) for o in row]) for row in rows])
            couplings.append(Coupling(targets, sources, matrix))
        return order, couplings, served

    def _order(self, pairs: dict[Offset, Pairs], depth: int, tolerance: float) -> int:
        """Return the lowest order that serves the closest boxes, or the highest affordable one."""
        dimensions = len(self.root.origin)
        work = _FREE_WORK + _POINT_WORK[dimensions] * self.count if tolerance else 0
        count = 4**dimensions * sum(len(targets) for targets, _ in pairs.values())
        closest = [tuple(offset) for offset in 2 * np.eye(dimensions, dtype=int)]
        orders = ORDERS[dimensions]
        for order, higher in zip(orders, orders[1:]):
            if count * len(degrees(higher, dimensions)) ** 2 > work:
                return order
            if (
                higher <= _SMOOTH_ORDER
                and count * len(degrees(higher, dimensions)) ** 2 < _FREE_WORK
            ):
                continue
            if self._fit(order, closest, max(depth, 2))[1].max() <= tolerance:
                return order
        return orders[-1]

    def _fit(self, order: int, offsets: list[Offset], depth: int) -> tuple[FloatArray, FloatArray]:
        """Return M for each offset, and its root mean square error."""
        chebyshev = basis(order, len(offsets[0]))
        side = 2.0**-depth
        sources = self.root.lags(side * (chebyshev.nodes / 2 + np.array(offsets)[:, None]))
        targets = np.broadcast_to(self.root.lags(side * chebyshev.nodes / 2), sources.shape)
        exact = self.covariance.continuous(targets, sources)
        matrices = matmul(matmul(chebyshev.fit, exact), chebyshev.fit.T)
        misfit = matmul(matmul(chebyshev.at_nodes, matrices), chebyshev.at_nodes.T) - exact
        rounding = 1e-14 * np.abs(exact).max(axis=(1, 2))
        return matrices, np.sqrt(np.mean(misfit**2, axis=(1, 2))) - rounding


def _opposite(offset: Offset) -> Offset:
    return tuple(-step for step in offset)
