"""Turns weights at the points into a Sum, by the passes of the fast multipole method.

The weights of each box of points are reduced to their moments Σ αᵢ·T(xᵢ). These pass up the tree,
across to the boxes of targets, and down to the leaves.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks, ranges_joined, transposed
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..parallel import interruptible, threaded_map
from .couplings import Coupling
from .polynomials import basis, degrees, terms_at, to_children
from .sums import LeafBatch, Leaves, Sum, in_boxes
from .tree import TOP_LEVEL, Level, Tree

# Arrays that do not depend on the weights are kept between sums, up to this size.
_KEPT_BYTES = 300_000_000


class Summation:
    """Sums over one set of points, for any weights."""

    def __init__(
        self,
        points: FloatArray,
        covariance: Covariance,
        projection: FloatArray,
        tolerance: float,
        threads: int | None,
        feedback: Feedback,
    ) -> None:
        """`covariance` has no nugget, and `points @ projection` makes it nearly isotropic.

        With a `tolerance` of 0, every term is summed directly.
        """
        self._tree = Tree.of(points, covariance, projection, tolerance, feedback)
        self._leaves = interruptible(lambda: Leaves.of(self._tree, covariance), feedback)
        self._threads = threads
        self._dimensions = points.shape[1]
        self._direct = not tolerance
        self._kept: dict[tuple[int, bool], list[LeafBatch]] = {}
        self._kept_terms: dict[tuple[int, int], FloatArray] = {}

    def of(self, weights: FloatArray, feedback: Feedback, quick: bool = False) -> Sum:
        """Return the sum for weights of shape (points, columns). `quick` allows float32."""
        tree = self._tree
        ordered = np.vstack([weights.take(tree.order, axis=0), 0 * weights[:1]])
        dtype = np.float32 if quick else np.float64
        moments = self._moments(ordered, dtype, feedback)
        coefficients = []
        proxies = (tree.points, ordered[:-1]) if self._direct else self._proxies(moments[TOP_LEVEL])
        columns = weights.shape[1]
        inherited: FloatArray = np.zeros_like(moments.pop(0))
        for depth, level in enumerate(tree.levels):
            if depth:
                above = tree.levels[depth - 1]
                inherited = _times(
                    inherited, to_children(above.order, level.order, self._dimensions)
                )
                self._couple(inherited, level, _by_parent(moments.pop(0), above), feedback)
                inherited = inherited.reshape(columns, len(level.keys), -1)
            leaves = inherited.compress(~level.split, axis=1)
            coefficients.append(np.ascontiguousarray(leaves.swapaxes(0, 1)))
            inherited = inherited.compress(level.split, axis=1)
        return Sum(self._leaves, ordered, coefficients, *proxies)

    def at_points(self, total: Sum, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return a sum at the points, with shape (points, columns). `quick` allows float32."""
        tree = self._tree
        result = np.empty(total.weights[:-1].shape)

        def add(some: slice, feedback: Feedback) -> None:
            points, order = tree.points[some], tree.order[some]
            blocks = self._kept.get((some.start, quick))
            if blocks is None:
                blocks = list(self._leaves.blocks(points, tree.root.inside(points), quick))
                size = sum(b.covariances.nbytes + b.terms.nbytes for b in blocks)
                if size * len(result) <= _KEPT_BYTES * len(points):
                    self._kept[some.start, quick] = blocks
            for block in blocks:
                feedback.check()
                result[order[block.targets]] = transposed(
                    block.values(total.weights, total.coefficients)
                )

        for _ in threaded_map(add, chunks(len(result), 16_384), self._threads, feedback):
            pass
        return result

    def forget(self) -> None:
        """Free what was kept for further sums at the points."""
        self._kept.clear()

    def _couple(
        self, coefficients: FloatArray, level: Level, moments: FloatArray, feedback: Feedback
    ) -> None:
        """Add what a level's distant boxes contribute. Both arrays have a row for each parent."""

        def product(task: tuple[Coupling, slice], _: Feedback) -> tuple[IntArray, FloatArray]:
            (targets, sources, matrix), some = task
            gathered = moments.take(sources[some], axis=1)
            return targets[some], _times(gathered.reshape(*gathered.shape[:2], -1), matrix)

        tasks = [
            (coupling, some)
            for coupling in level.couplings
            for some in chunks(
                len(coupling.targets), 200_000 // (len(coupling.matrix) * len(moments)) + 16
            )
        ]
        threads = self._threads if len(tasks) > len(level.couplings) + 1 else 1
        for targets, values in threaded_map(product, tasks, threads, feedback):
            coefficients[:, targets] += values

    def _moments(self, weights: FloatArray, dtype: Any, feedback: Feedback) -> list[FloatArray]:
        """Return Σ α·T for each box of points, by depth, with shape (columns, boxes, terms)."""
        tree = self._tree
        found: list[FloatArray] = []
        for depth, level in reversed(list(enumerate(tree.levels))):
            count = len(degrees(level.order, self._dimensions))
            of_level: FloatArray = np.zeros((weights.shape[1], len(level.children), count))
            if found:
                up = to_children(level.order, tree.levels[depth + 1].order, self._dimensions).T
                of_level = _times(_by_parent(found[-1], level)[:, :-1], up)
                found[-1] = found[-1].astype(dtype, copy=False)
            whole = np.flatnonzero((level.children < 0).all(axis=1))
            parts = [whole[some] for some in chunks(len(whole), 4000)]
            work = partial(self._of_boxes, weights, depth)
            threads = self._threads if len(parts) > 1 else 1
            for boxes, moments in zip(parts, threaded_map(work, parts, threads, feedback)):
                of_level[:, boxes] = moments
            found.append(of_level)
        found[-1] = found[-1].astype(dtype, copy=False)
        return found[::-1]

    def _of_boxes(
        self, weights: FloatArray, depth: int, boxes: IntArray, _: Feedback
    ) -> list[FloatArray]:
        """Return each column's moments in boxes that have no children."""
        tree = self._tree
        level = self._tree.levels[depth]
        starts, stops = level.ranges[:, boxes]
        index = ranges_joined(starts, stops)
        terms = self._kept_terms.get((depth, int(boxes[0])))
        if terms is None:
            places = in_boxes(tree.root.inside(tree.points.take(index, axis=0)), depth)
            terms = np.ascontiguousarray(terms_at(level.order, places).T)
            if 8 * len(weights) * terms.shape[1] <= _KEPT_BYTES / 4:
                self._kept_terms[depth, int(boxes[0])] = terms
        columns = np.arange(len(index))
        row_starts = np.append(0, np.cumsum(stops - starts))
        return [
            sparse.csr((values, columns, row_starts)) @ terms
            for values in weights.take(index, axis=0).T
        ]

    def _proxies(self, moments: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return nodes in the largest boxes of points, with weights of the same moments."""
        tree = self._tree
        side = 2.0**-TOP_LEVEL
        level = tree.levels[TOP_LEVEL]
        chebyshev = basis(level.order, self._dimensions)
        low = tree.root.inside(tree.points[level.ranges[0]]).T // side
        nodes = tree.root.lags(side * (low[:, None] + (chebyshev.nodes + 1) / 2)) + tree.root.origin
        return np.vstack(list(nodes)), _times(moments, chebyshev.fit).reshape(len(moments), -1).T


def _by_parent(moments: FloatArray, parents: Level) -> FloatArray:
    """Return the children's moments side by side, for each parent and for a last, empty one."""
    padded = np.pad(moments, ((0, 0), (0, 1), (0, 0)))
    children = np.pad(parents.children, ((0, 1), (0, 0)), constant_values=-1)
    return padded.take(children, axis=1).reshape(len(moments), len(children), -1)


def _times(stack: FloatArray, matrix: FloatArray) -> FloatArray:
    """Return `stack @ matrix`, as one product in the stack's precision."""
    return matmul(stack.reshape(-1, len(matrix)), matrix.astype(stack.dtype, copy=False)).reshape(
        *stack.shape[:-1], matrix.shape[1]
    )
