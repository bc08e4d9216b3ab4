"""Areas as weighted nodes, and the covariances between their means (Kyriakidis 2004).

    C(A, B) = ΣΣ aₖ·bₗ·C(uₖ − vₗ)

The nugget averages out over an area, however small.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..blas import matmul
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..models.model import Model

# An area's nodes, of shape (count, d), and their weights, which sum to 1.
Area = tuple[FloatArray, FloatArray]


def reduced(area: Area, count: int) -> Area:
    """Return `count` nodes, a power of two, with the area's centroid and spread.

    The area is halved across its longest axis, again and again.
    """
    nodes, weights = area
    if len(nodes) < count:
        copies = -(-count // len(nodes))
        nodes, weights = np.tile(nodes, (copies, 1)), np.tile(weights, copies) / copies
    centre, parts = weights @ nodes, np.zeros(len(nodes), int)
    offsets = nodes - centre
    for level in range(count.bit_length() - 1):
        local = offsets - _means(offsets, weights, parts)[parts]
        x, y = local[:, 0], local[:, 1]
        xx, yy, xy = (np.bincount(parts, weights * moment) for moment in (x * x, y * y, x * y))
        angle = (np.arctan2(2 * xy, xx - yy) / 2)[parts]
        order = np.lexsort((x * np.cos(angle) + y * np.sin(angle), parts))
        sizes = np.bincount(parts, minlength=2**level)
        ranks = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        parts[order] = 2 * parts[order] + (2 * ranks >= np.repeat(sizes, sizes))
    means, shares = _means(offsets, weights, parts), np.bincount(parts, weights).astype(float)
    spread = weights @ (offsets**2).sum(axis=1) / (shares @ (means**2).sum(axis=1) + 1e-300)
    return centre + means * np.sqrt(min(spread, 2)), shares


def _means(nodes: FloatArray, weights: FloatArray, parts: IntArray) -> FloatArray:
    sums = np.column_stack([np.bincount(parts, weights * axis) for axis in nodes.T])
    return sums / (np.bincount(parts, weights)[:, None] + 1e-300)


@dataclass(frozen=True)
class Supports:
    """Areas that have the same number of nodes."""

    nodes: FloatArray  # (areas, q, d)
    weights: FloatArray  # (areas, q)

    @classmethod
    def of(cls, areas: Sequence[Area], count: int, feedback: Feedback = SILENT) -> Supports:
        """Reduce each area to `count` nodes."""
        found = []
        for area in areas:
            feedback.check()
            found.append(reduced(area, count))
        return cls(*map(np.array, zip(*found)))

    def __len__(self) -> int:
        return len(self.nodes)

    def take(self, index: IntArray | slice) -> Supports:
        """Select some of the areas."""
        return Supports(self.nodes[index], self.weights[index])

    @property
    def places(self) -> FloatArray:
        return self.nodes.reshape(-1, self.nodes.shape[-1])

    def with_places(self, model: Model, places: FloatArray) -> FloatArray:
        """Return the covariances of these means with places, of shape (areas, places)."""
        result = np.empty((len(self), len(places)))
        for part in chunks(len(places), (1 << 17) // self.weights.size):
            c = Covariance(model).continuous(self.places[None], places[None, part])[0]
            result[:, part] = np.einsum(
                "aq,aqm->am", self.weights, c.reshape(*self.weights.shape, -1)
            )
        return result

    def among(self, model: Model, feedback: Feedback = SILENT) -> FloatArray:
        """Return the covariances among these means."""
        matrix = np.empty((len(self), len(self)))
        for rows in chunks(
            len(self), max(1, (1 << 19) // (self.weights.size * self.weights.shape[1]))
        ):
            feedback.check()
            strip, later = self.take(rows), self.take(slice(rows.start, None))
            c = later.with_places(model, strip.places).reshape(len(later), *strip.weights.shape)
            matrix[rows.start :, rows] = block = np.einsum("arq,rq->ar", c, strip.weights)
            matrix[rows, rows.start :] = block.T
        return matrix

    def with_area(self, model: Model, area: Area) -> FloatArray:
        """Return the covariances of these means with the mean of another area."""
        return matmul(self.with_places(model, area[0]), area[1])
