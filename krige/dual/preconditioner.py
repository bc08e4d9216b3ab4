"""An approximate inverse of C: Vecchia's (1988), in blocks, from coarse to fine (Guinness 2018).

    C⁻¹ ≈ RᵀR

Each row of R gives a point's standardised error when it is kriged from some earlier points. The
first few hundred points use all earlier ones. Under heavy noise, or with a very smooth model, near
points screen the others poorly, and the solve takes more steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.spatial import cKDTree

from .. import sparse
from ..arrays import Array, FloatArray, IntArray, chunks, diagonals, transposed
from ..blas import invert_lower, matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.factors import cholesky, orthonormalise
from ..kriging.samples import Samples
from ..neighbourhoods.pyramid import nearest, search_tree, spacings
from ..parallel import interruptible, threaded_map

# This many points come first, and use all earlier ones.
_FIRST_POINTS = 400
# The later points are kriged in blocks of this size,
_BLOCK = 16
# from this many earlier points,
_NEIGHBOURS = 40
# which are chosen among this many nearest to each of the block's points. Those nearest to its
# centre alone would take three times as many steps.
_NEAREST_TO_EACH = 10
# The drift of a model without a sill gets a variance of this many times the covariances.
_DIFFUSE = 1e3
# A block lies well within the range if its correlations are above this.
_WITHIN_RANGE = 0.6
# To save memory, R is kept in 16 bits beyond this many points.
_ROUNDED_POINTS = 400_000
# Beyond five times as many, a block has only this many neighbours.
_FEWER_NEIGHBOURS = 28


class AnyPreconditioner(Protocol):
    """An approximate inverse of C."""

    @property
    def low_variance(self) -> float:
        """About the variance with which the best-predicted points are predicted."""

    @property
    def high_variance(self) -> float:
        """The same for the worst-predicted point."""

    def times(self, residuals: FloatArray, feedback: Feedback) -> FloatArray:
        """Return about C⁻¹·residuals, for a shape of (points, columns)."""


@dataclass(frozen=True)
class Rows:
    """The rows of R for a stack of blocks."""

    members: IntArray  # (blocks, points): each block's neighbours, then its own points
    matrices: Array  # (blocks, rows, points)
    # Where the matrices hold integers: each row's step, and its exact sum.
    rounding: tuple[FloatArray, FloatArray] | None = None

    @classmethod
    def of(cls, members: IntArray, matrices: FloatArray, rounded: bool = False) -> Rows:
        """Keep a copy of the rows, in 16 bits if they may be `rounded`."""
        if not rounded:
            return cls(members, matrices.copy())
        steps = np.abs(matrices).max(axis=-1, keepdims=True) / np.iinfo(np.int16).max
        sums = matrices.sum(axis=-1, keepdims=True)
        return cls(members, np.rint(matrices / steps).astype(np.int16), (steps, sums))

    def pivots(self) -> FloatArray:
        """Return one over the standard error with which each of the own points is predicted."""
        diagonal = diagonals(self.matrices[:, :, -self.matrices.shape[1] :])
        return (diagonal * self.rounding[0][..., 0] if self.rounding else diagonal).ravel()

    def in_float64(self) -> FloatArray:
        """Return the matrices, with any rounding to integers undone."""
        rows = self.matrices
        if self.rounding:
            # A row nearly cancels a constant, and must go on doing so after rounding.
            rows = rows * self.rounding[0]
            rows[..., -1:] += self.rounding[1] - rows.sum(axis=-1, keepdims=True)
        return rows

    def times(self, residuals: FloatArray) -> FloatArray:
        """Return these rows' part of RᵀR·residuals, with a row for each of the members."""
        rows = self.in_float64()
        errors = matmul(rows, residuals.take(self.members, axis=0))
        return matmul(transposed(rows), errors).reshape(-1, residuals.shape[1])


@dataclass(frozen=True)
class Preconditioner:
    """The rows of R."""

    parts: list[Rows]
    # The variances with which the best and the worst of the points are predicted.
    low_variance: float
    high_variance: float
    threads: int | None

    @classmethod
    def of(
        cls,
        samples: Samples,
        covariance: Covariance,
        projection: FloatArray,
        threads: int | None,
        feedback: Feedback,
    ) -> Preconditioner:
        """The samples' drift is the part that the model needs."""
        variables, sizes = covariance.variables(samples.coords), _stage_sizes(len(samples))
        flat = samples.coords[:, : len(projection)] @ projection
        order = interruptible(lambda: _coarse_to_fine(flat, variables, sizes), feedback)
        flat, first = flat[order], order[None, : sizes[0]]
        many = len(samples) > _ROUNDED_POINTS
        neighbours = (
            (_FEWER_NEIGHBOURS if len(samples) > 5 * _ROUNDED_POINTS else _NEIGHBOURS)
            * (2 + (flat.shape[1] > 2) + bool(variables.any()))
            // 2
        )

        def tasks() -> Iterator[tuple[IntArray, cKDTree, cKDTree]]:
            coarser = search_tree(flat[: sizes[0]])
            for size in sizes[1:]:
                tree = interruptible(partial(search_tree, flat[: coarser.n + size]), feedback)
                for some in chunks(size, 128 * _BLOCK):
                    yield coarser.n + np.arange(some.start, some.stop), tree, coarser
                coarser = tree

        def rows(task: tuple[IntArray, cKDTree, cKDTree], _: Feedback) -> Rows:
            blocks = task[0].reshape(-1, _BLOCK)
            members = order[np.hstack([_earlier(blocks, *task[1:], neighbours), blocks])]
            return Rows.of(members, _rows(samples, covariance, members, _BLOCK), many)

        parts = [Rows.of(first, _rows(samples, covariance, first, sizes[0]))]
        parts += threaded_map(rows, tasks(), threads, feedback)
        pivots = np.concatenate([part.pivots() for part in parts])
        return cls(
            parts,
            float(np.quantile(pivots, 0.9)) ** -2,
            float(pivots[samples.drift.shape[1] :].min()) ** -2,
            threads,
        )

    def times(self, residuals: FloatArray, feedback: Feedback) -> FloatArray:
        """Return about C⁻¹·residuals, for a shape of (points, columns)."""
        result = np.zeros(residuals.shape)

        def products(some: slice, _: Feedback) -> tuple[IntArray, FloatArray]:
            parts = self.parts[some]
            members = np.concatenate([part.members.ravel() for part in parts])
            return members.astype(np.intp), np.concatenate([p.times(residuals) for p in parts])

        # Adding a batch to the result takes a pass over all points, so batches must be few.
        batches = list(chunks(len(self.parts), 8 + len(self.parts) // 60))
        threads = self.threads if len(batches) > 2 else 1
        for members, values in threaded_map(products, batches, threads, feedback):
            for column, of_members in zip(result.T, values.T):
                column += np.bincount(members, of_members, len(result))
        return result

    def gram(self, columns: Any, feedback: Feedback) -> FloatArray:
        """Return XᵀRᵀRX for a sparse matrix X, which has a row for each point."""
        count, width = columns.shape
        total = np.zeros((width, width))
        for part in self.parts:
            feedback.check()
            rows = part.in_float64()
            members = np.broadcast_to(part.members[:, None], rows.shape).ravel()
            starts = np.arange(0, rows.size + 1, rows.shape[-1])
            whitened = (
                sparse.csr((rows.ravel(), members, starts), (len(starts) - 1, count)) @ columns
            )
            product = (whitened.T @ whitened).tocoo()
            total[product.row, product.col] += product.data
        return total


def _coarse_to_fine(flat: FloatArray, variables: IntArray, sizes: list[int]) -> IntArray:
    """Order the points by falling spacing, and those of each stage into compact blocks."""
    spacing = np.empty(len(flat), np.float32)
    for variable in np.unique(variables):
        chosen = variables == variable
        spacing[chosen] = spacings(flat[chosen])
    shuffled = np.random.default_rng(0).permutation(len(flat)).astype(np.int32)
    order = shuffled[np.argsort(-spacing[shuffled], kind="stable")]
    for stage in np.split(order, np.cumsum(sizes)[:-1])[1:]:
        stage[:] = stage[cKDTree(flat[stage], _BLOCK).indices]
    return order


def _stage_sizes(count: int) -> list[int]:
    """Return the size of the first stage, then sizes that halve evenly into blocks."""
    sizes: list[int] = []
    while count > _FIRST_POINTS:
        sizes.insert(0, 1 << ((count // 2).bit_length() - 1))
        count -= sizes[0]
    return [count, *sizes]


def _earlier(blocks: IntArray, tree: cKDTree, coarser: cKDTree, count: int) -> IntArray:
    """Return earlier points for each block: its points' nearest, then those of coarser stages."""
    places = tree.data[blocks]
    closest = nearest(
        tree, places.reshape(-1, tree.m), 1 + _NEAREST_TO_EACH * count // _NEIGHBOURS
    )[1][:, 1:]
    by_rank = transposed(closest.reshape(*blocks.shape, -1)).reshape(len(blocks), -1)
    found = np.hstack([by_rank, nearest(coarser, places.mean(axis=1), count)[1]])
    by_index = np.argsort(found, axis=1, kind="stable")
    repeated = np.diff(np.take_along_axis(found, by_index, 1), prepend=-1) == 0
    unusable = np.empty(found.shape, bool)
    np.put_along_axis(unusable, by_index, repeated, 1)
    unusable |= found >= blocks[:, :1]
    return np.take_along_axis(found, np.argsort(unusable, axis=1, kind="stable")[:, :count], 1)


def _rows(samples: Samples, covariance: Covariance, members: IntArray, count: int) -> FloatArray:
    """Return the rows of R for the last `count` members of each block."""
    stack = samples.take(members)
    matrix = covariance.among(stack)
    magnitude = np.maximum(np.abs(matrix[:, -1]).max(axis=-1), 1e-300)
    diffuse = _DIFFUSE * magnitude[:, None, None]
    if covariance.model.order >= 0:
        basis = orthonormalise(stack.drift)[0]
        matrix += diffuse * members.shape[1] * matmul(basis, transposed(basis))
    elif len(covariance.target()) == 1 and count < members.shape[1]:
        # Under noise, simple kriging leaves a little of the long waves in every row, and that adds
        # up. Well within the range, ordinary kriging cancels them.
        small = matrix[:, -1].min(axis=-1) > _WITHIN_RANGE * covariance.model.partial_sill
        matrix += diffuse * small[:, None, None]
    return invert_lower(cholesky(matrix, magnitude)[0])[:, -count:]
