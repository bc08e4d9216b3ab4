"""A sparse Cholesky factor by nested dissection (George 1973), which also gives variances.

scipy can solve sparse systems, but not give entries of the inverse. Those on the matrix's own
pattern follow from the factor at about twice its cost (Takahashi, Fagan and Chin 1973). The graph
is halved again and again, and the nodes between two halves form one dense block.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import triu

from .. import sparse
from ..arrays import FloatArray, IntArray
from ..blas import cholesky, invert_lower, matmul
from ..feedback import Feedback

# A part of the mesh with at most this many nodes is not split further.
_LEAF = 96


class Front(NamedTuple):
    """A block of consecutive unknowns, with the later ones that it is coupled to."""

    unknowns: slice
    later: IntArray
    entries: slice  # its rows' entries, in the upper triangle
    places: IntArray  # where those lie in the block's rows, flattened
    children: list[tuple[int, IntArray]]  # each with where its later unknowns lie in this block


class Dissection:
    """The order of elimination for symmetric matrices with one `pattern`."""

    def __init__(self, pattern: Any, places: FloatArray, feedback: Feedback) -> None:
        pattern, self.size = abs(sparse.csr(pattern)), pattern.shape[0]
        blocks: list[tuple[IntArray, list[int]]] = []
        _split(pattern, places, np.arange(self.size), np.zeros(self.size), blocks, feedback)
        self.order = np.concatenate([unknowns for unknowns, _ in blocks])
        self._rank = np.argsort(self.order).astype(np.int64)
        entries = pattern.tocoo()
        self._keys = np.sort(self.keys(entries.row, entries.col)[entries.row <= entries.col])
        self.fronts: list[Front] = []
        start = 0
        for unknowns, children in blocks:
            self.fronts.append(self._front(slice(start, start + len(unknowns)), children))
            start += len(unknowns)

    def keys(self, rows: IntArray, columns: IntArray) -> IntArray:
        """Return numbers that sort entries by their rows in the order of elimination."""
        first, second = self._rank[rows], self._rank[columns]
        return np.minimum(first, second) * self.size + np.maximum(first, second)

    def positions(self, rows: IntArray, columns: IntArray) -> IntArray:
        """Return where entries of the pattern are stored."""
        return np.searchsorted(self._keys, self.keys(rows, columns))

    def stored(self, matrix: Any) -> FloatArray:
        """Return the upper triangle of a matrix in the order of storage."""
        upper = triu(matrix)
        positions = self.positions(upper.row, upper.col)
        return np.asarray(np.bincount(positions, upper.data, len(self._keys)), float)

    def _front(self, unknowns: slice, children: list[int]) -> Front:
        entries = slice(
            *np.searchsorted(self._keys, [unknowns.start * self.size, unknowns.stop * self.size])
        )
        rows, columns = np.divmod(self._keys[entries], self.size)
        later = np.unique(np.concatenate([columns, *(self.fronts[c].later for c in children)]))
        later = later[later >= unknowns.stop]
        every = np.concatenate([np.arange(unknowns.start, unknowns.stop), later])
        places = (rows - unknowns.start) * len(every) + np.searchsorted(every, columns)
        within: list[tuple[int, IntArray]] = [
            (child, np.searchsorted(every, self.fronts[child].later)) for child in children
        ]
        return Front(unknowns, later, entries, places, within)


def _split(
    pattern: Any,
    places: FloatArray,
    nodes: IntArray,
    marks: FloatArray,
    blocks: list[tuple[IntArray, list[int]]],
    feedback: Feedback,
) -> list[int]:
    """Append the blocks of these nodes, children first, and return the numbers of the top ones."""
    children: list[int] = []
    if len(nodes) > _LEAF:
        feedback.check()
        ordered = np.sort(places[nodes], axis=0)
        # The middle half decides, as a few coarse nodes lie far out.
        axis = np.argmax(ordered[3 * len(nodes) // 4] - ordered[len(nodes) // 4])
        left, right = np.array_split(nodes[np.argsort(places[nodes, axis], kind="stable")], 2)
        marks[right] = 1
        between = pattern[left] @ marks > 0
        marks[right] = 0
        for half in (left[~between], right):
            children += _split(pattern, places, half, marks, blocks, feedback)
        nodes = left[between]
    if not len(nodes):
        return children
    blocks.append((nodes, children))
    return [len(blocks) - 1]


class SparseFactor:
    """The factor of a positive definite matrix. Raises LinAlgError for any other."""

    def __init__(self, dissection: Dissection, matrix: Any, feedback: Feedback) -> None:
        self._dissection, self.log_determinant = dissection, 0.0
        # For each front: W, the inverse of its own factor, and W times its coupling to later ones.
        self._blocks: list[tuple[FloatArray, FloatArray]] = []
        values = dissection.stored(matrix)
        updates: dict[int, FloatArray] = {}
        for number, front in enumerate(dissection.fronts):
            feedback.check()
            size = front.unknowns.stop - front.unknowns.start
            block = np.zeros((size + len(front.later),) * 2)
            block.ravel()[front.places] = values[front.entries]
            for child, at in front.children:
                block.ravel()[(at[:, None] * len(block) + at).ravel()] += updates.pop(child).ravel()
            lower = cholesky(np.ascontiguousarray(block[None, :size, :size].swapaxes(1, 2)))
            if np.isnan(lower).any():
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            self.log_determinant += 2 * float(np.log(lower[0].diagonal()).sum())
            inverse = invert_lower(lower)[0]
            coupling = matmul(inverse, block[:size, size:])
            updates[number] = block[size:, size:] - matmul(coupling.T, coupling)
            self._blocks.append((inverse, coupling))

    def solve(self, right: FloatArray) -> FloatArray:
        """Solve for columns of shape (size, k)."""
        order, steps = self._dissection.order, list(zip(self._dissection.fronts, self._blocks))
        values = right[order]
        for front, (inverse, coupling) in steps:
            values[front.unknowns] = reduced = matmul(inverse, values[front.unknowns])
            values[front.later] -= matmul(coupling.T, reduced)
        for front, (inverse, coupling) in reversed(steps):
            reduced = values[front.unknowns] - matmul(coupling, values[front.later])
            values[front.unknowns] = matmul(inverse.T, reduced)
        solution = np.empty_like(values)
        solution[order] = values
        return solution

    def inverse_at(self, rows: IntArray, columns: IntArray, feedback: Feedback) -> FloatArray:
        """Return entries of the inverse. They must belong to the pattern."""
        fronts = self._dissection.fronts
        values = np.empty(fronts[-1].entries.stop)
        among_later: dict[int, FloatArray] = {}
        for number, front in reversed(list(enumerate(fronts))):
            feedback.check()
            inverse, coupling = self._blocks[number]
            later = among_later.pop(number, np.zeros((0, 0)))
            regression = matmul(inverse.T, coupling)
            across = -matmul(regression, later)
            within = matmul(inverse.T, inverse) - matmul(across, regression.T)
            block = np.block([[within, across], [across.T, later]])
            values[front.entries] = block.ravel()[front.places]
            for child, at in front.children:
                among_later[child] = block[at][:, at]
        return values[self._dissection.positions(rows, columns)]
