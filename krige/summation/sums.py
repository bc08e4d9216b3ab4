"""Evaluates Σ αᵢ·C(x − xᵢ) at any places, from the leaves of a tree of boxes.

The sum in a leaf is one polynomial, for all distant points, plus the terms of a few near ones.
Errors are the tree's tolerance times the weights, and jump at the edges of boxes.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks, ranges_joined, transposed
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from .polynomials import corners, terms_at
from .root import Root, z_keys
from .tree import Tree

# Elements of one temporary array: small enough for the cache, large enough to release the GIL.
_BLOCK = 1 << 17


class LeafBatch(NamedTuple):
    """Some leaves of one level, each with equally many targets and near points, by padding."""

    depth: int
    rows: IntArray  # (leaves,): their rows among the level's coefficients
    targets: IntArray  # (leaves, m), padded by repeating the last
    sources: IntArray  # (leaves, n), padded with −1
    covariances: FloatArray  # (leaves, n, m)
    terms: FloatArray  # (leaves, terms, m)

    def values(self, weights: FloatArray, coefficients: list[FloatArray]) -> FloatArray:
        """Return the sums, with shape (leaves, columns, m). The last row of `weights` is 0."""
        dtype = self.covariances.dtype
        near = transposed(weights.take(self.sources, axis=0)).astype(dtype, copy=False)
        far = coefficients[self.depth].take(self.rows, axis=0).astype(dtype, copy=False)
        return _products(near, self.covariances) + _products(far, self.terms)


@dataclass(frozen=True)
class Leaves:
    """The boxes that are not halved, in Z order, with the points that each sums directly."""

    root: Root
    covariance: Covariance
    points: FloatArray
    orders: tuple[int, ...]  # by depth
    keys: IntArray  # of each one's first box at the greatest depth
    depths: IntArray
    rows: IntArray
    bounds: IntArray  # leaf i has the ranges of points from bounds[i] to bounds[i + 1]
    ranges: IntArray  # (2, ranges)

    @classmethod
    def of(cls, tree: Tree, covariance: Covariance) -> Leaves:
        """Collect the leaves from all levels of a tree."""
        dimensions = tree.points.shape[1]
        parts = []
        for depth, level in enumerate(tree.levels):
            keys = level.keys << (dimensions * (len(tree.levels) - 1 - depth))
            leaf_keys = keys[~level.split]
            depths = np.full(len(leaf_keys), depth)
            rows = np.arange(len(leaf_keys))
            owners = keys[level.near[0]]
            parts.append((leaf_keys, depths, rows, owners, level.ranges[:, level.near[1]]))
        keys, depths, rows, owners, ranges = (np.concatenate(p, axis=-1) for p in zip(*parts))
        order, by_owner = np.argsort(keys), np.argsort(owners, kind="stable")
        bounds = np.append(np.searchsorted(owners[by_owner], keys[order]), len(owners))
        orders = tuple(level.order for level in tree.levels)
        return cls(
            tree.root,
            covariance,
            tree.points,
            orders,
            keys=keys[order],
            depths=depths[order],
            rows=rows[order],
            bounds=bounds,
            ranges=ranges[:, by_owner],
        )

    def locate(self, positions: FloatArray) -> IntArray:
        """Return the leaf of each position in the root."""
        return np.searchsorted(self.keys, z_keys(positions, len(self.orders) - 1), "right") - 1

    def touching(self, low: FloatArray, high: FloatArray) -> IntArray:
        """Return the leaves that overlap a box, given by its corners' positions in the root."""
        bottom, sides = len(self.orders) - 1, 2.0**-self.depths
        overlaps = np.ones(len(sides), bool)
        for axis in range(len(low)):
            bits = ((self.keys >> (bit * len(low) + axis) & 1) << bit for bit in range(bottom))
            start = sum(bits) * 2.0**-bottom
            overlaps &= (start <= high[axis]) & (start + sides >= low[axis])
        return np.flatnonzero(overlaps)

    def sources(self, leaves: IntArray) -> tuple[IntArray, IntArray]:
        """Return the near points of some leaves, end to end, and how many each has."""
        first, last = self.bounds[leaves], self.bounds[leaves + 1]
        starts, stops = self.ranges[:, ranges_joined(first, last)]
        ends = np.append(0, np.cumsum(stops - starts))[np.cumsum(last - first)]
        return ranges_joined(starts, stops), np.diff(ends, prepend=0)

    def blocks(self, coords: FloatArray, positions: FloatArray, quick: bool) -> Iterator[LeafBatch]:
        """Yield all that does not depend on the weights, for places in the root."""
        leaf = self.locate(positions)
        order = np.argsort(leaf, kind="stable")
        firsts = np.flatnonzero(np.diff(leaf[order], prepend=-1))
        leaves = leaf[order[firsts]]
        counts = np.diff(firsts, append=len(leaf))
        sources, sizes = self.sources(leaves)
        starts = np.cumsum(sizes) - sizes
        sources = np.append(sources, -1)
        # A leaf with many targets is cut into pieces. Pieces of like size then share a block.
        pieces = -(-counts // np.maximum(_BLOCK // (sizes + 32), 32))
        owner = np.repeat(np.arange(len(leaves)), pieces)
        piece_size = -(-counts // pieces)[owner]
        first = firsts[owner] + piece_size * ranges_joined(0 * pieces, pieces)
        last = (firsts + counts - 1)[owner]
        kind = self.depths[leaves[owner]] * 64 + np.ceil(2 * np.log2(piece_size)).astype(np.int64)
        by_kind = np.lexsort((sizes[owner], kind))
        between = self.covariance.quickly_between if quick else self.covariance.continuous
        axes = np.ascontiguousarray(coords.T)
        for alike in np.split(by_kind, np.flatnonzero(np.diff(kind[by_kind])) + 1):
            depth = int(kind[alike[0]]) // 64
            width = int(piece_size[alike].max())
            for some in chunks(len(alike), _BLOCK // (width * (sizes[owner[alike[-1]]] + 16))):
                chosen, owners = alike[some], owner[alike[some]]
                targets = order[
                    np.minimum(first[chosen, None] + np.arange(width), last[chosen, None])
                ]
                steps = np.arange(max(sizes[owners[-1]], 1))
                near = sources[
                    np.where(steps < sizes[owners, None], starts[owners, None] + steps, -1)
                ]
                places = axes.take(targets, axis=1).transpose(1, 2, 0)
                # Padding repeats a point, as one far away would cost float32 its digits.
                points = self.points.take(np.where(near < 0, near[:, :1], near), axis=0)
                c = between(points, places)
                within = in_boxes(positions.take(targets, axis=1), depth).astype(c.dtype)
                terms = terms_at(self.orders[depth], within).swapaxes(0, 1)
                yield LeafBatch(depth, self.rows[leaves[owners]], targets, near, c, terms)


def _products(rows: FloatArray, matrices: FloatArray) -> FloatArray:
    """Multiply stacks. For a few rows, one call beats a call to BLAS for each small matrix."""
    if rows.shape[1] > 3 or len(rows) < 4 or matrices.shape[-1] < 64:
        return matmul(rows, matrices)
    products: FloatArray = np.einsum("lcn,lnm->lcm", rows, matrices)
    return products


def in_boxes(positions: FloatArray, depth: int) -> FloatArray:
    """Return positions in the root as positions, from −1 to 1, in their boxes at a depth."""
    scaled = positions * 2.0**depth
    within: FloatArray = 2 * (scaled - np.floor(scaled)) - 1
    return within


@dataclass(frozen=True)
class Sum:
    """Σ αᵢ·C(x − xᵢ) for some columns of weights α. Threads may share it."""

    leaves: Leaves
    weights: FloatArray  # (points + 1, columns), in the leaves' order, with a last row of 0
    coefficients: list[FloatArray]  # by depth: (leaves, columns, terms)
    # Points and weights that have the same sum outside the root.
    proxies: FloatArray
    proxy_weights: FloatArray

    def at(self, coords: FloatArray, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return the sums, with shape (columns, places). `quick` allows float32."""
        result = np.empty((self.weights.shape[1], len(coords)), np.float32 if quick else float)
        for some in chunks(len(coords), 1 << 17):
            sums, places = result[:, some], coords[some]
            positions = self.leaves.root.inside(places)
            if positions.min() < 0 or positions.max() >= 1:
                inside = ((positions >= 0) & (positions < 1)).all(axis=0)
                sums[:, ~inside] = direct_sum(
                    self.leaves.covariance,
                    self.proxies,
                    self.proxy_weights,
                    places[~inside],
                    feedback,
                )
                sums[:, inside] = self.at(places[inside], feedback, quick)
                continue
            for block in self.leaves.blocks(places, positions, quick):
                feedback.check()
                sums[:, block.targets] = block.values(self.weights, self.coefficients).swapaxes(
                    0, 1
                )
        return result

    def combined(self, matrix: FloatArray) -> Sum:
        """Return the sum whose columns are those of this one, times a matrix."""
        coefficients = [
            np.einsum("lct,cd->ldt", of_level, matrix) for of_level in self.coefficients
        ]
        weights, proxy_weights = matmul(self.weights, matrix), matmul(self.proxy_weights, matrix)
        return Sum(self.leaves, weights, coefficients, self.proxies, proxy_weights)

    def within(self, low: FloatArray, high: FloatArray) -> Sum:
        """Return the part of this that gives the same sums in a box, given by its corners."""
        leaves = self.leaves
        positions = leaves.root.inside(np.where(corners(len(low)), high, low))
        kept = leaves.touching(positions.min(axis=1) - 1e-12, positions.max(axis=1) + 1e-12)
        first, last = leaves.bounds[kept], leaves.bounds[kept + 1]
        ranges = leaves.ranges[:, ranges_joined(first, last)]
        used = np.union1d(ranges_joined(*np.unique(ranges, axis=1)), [0])
        depths = leaves.depths[kept]
        rows = np.empty(len(kept), int)
        coefficients = []
        for depth, of_level in enumerate(self.coefficients):
            coefficients.append(of_level[leaves.rows[kept[depths == depth]]])
            rows[depths == depth] = np.arange(len(coefficients[-1]))
        part = dataclasses.replace(
            leaves,
            points=leaves.points[used],
            keys=leaves.keys[kept],
            depths=depths,
            rows=rows,
            bounds=np.append(0, np.cumsum(last - first)),
            ranges=np.searchsorted(used, ranges),
        )
        weights = self.weights[np.append(used, -1)]
        return Sum(part, weights, coefficients, self.proxies, self.proxy_weights)


def direct_sum(
    covariance: Covariance,
    points: FloatArray,
    weights: FloatArray,
    coords: FloatArray,
    feedback: Feedback,
) -> FloatArray:
    """Return the sums term by term, with shape (columns, places)."""
    total = np.zeros((weights.shape[1], len(coords)))
    for places in chunks(len(coords), 512):
        for some in chunks(len(points), _BLOCK // (places.stop - places.start)):
            feedback.check()
            c = covariance.continuous(points[None, some], coords[None, places])[0]
            total[:, places] += matmul(weights[some].T, c)
    return total
