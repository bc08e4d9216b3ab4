"""Places the nodes of a mesh: close together where the points are, and along the barriers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree

# As shares of the points' span: the smallest cell, and the shortest piece of a barrier. With
# smaller ones, rounding would spoil the solution and the triangulation.
SMALLEST = 1 / 4096
SHORTEST = 1 / 40_000
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
Size = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Spacing:
    """The distance that nodes should have, at any place. Lengths are shares of the points' span."""

    tree: Any  # of the points
    fineness: float  # nodes along the distance to the third nearest point
    reach: float  # the model's range
    detail: tuple[FloatArray, float] | None = None

    def __call__(self, places: FloatArray) -> FloatArray:
        distances = nearest(self.tree, places, 3)[0]
        local = distances[:, -1]
        # Within reach of the points, the field itself must be resolved.
        resolved = 1.5 * np.maximum(self.reach, 1 / 50) + 2 * np.maximum(local - self.reach, 0)
        size = np.minimum(local if self.tree.n > 1 else local + 0.1, resolved) / self.fineness
        if self.detail:
            (low, high), length = self.detail
            outside = np.linalg.norm(places - np.clip(places, low, high), axis=1)
            size = np.minimum(size, length + outside / 2)
        return np.maximum(size, SMALLEST)


def lattice_nodes(half_side: float, size: Size, most: int, feedback: Feedback) -> FloatArray | None:
    """Return the corners of a quadtree over a square around 0, or None if they exceed `most`."""
    centres, side = np.zeros((1, 2)), 2 * half_side
    leaves, count = [], 0
    while len(centres):
        feedback.check()
        split = side > 1.4 * size(centres)
        leaves.append((centres[~split, None] + 2 * side * _QUARTERS).reshape(-1, 2))
        count += int(np.count_nonzero(~split))
        centres = (centres[split, None] + side * _QUARTERS).reshape(-1, 2)
        side /= 2
        if count + len(centres) > most:
            return None
    steps = np.round(np.vstack(leaves) / side)
    corners = np.unique(steps[:, 0] + 1j * steps[:, 1]) * side
    return np.column_stack([corners.real, corners.imag])


def halved(places: FloatArray, edges: IntArray, which: BoolArray) -> tuple[FloatArray, IntArray]:
    """Return the nodes and the edges, with a new node in the middle of some edges."""
    start, end = edges[which].T
    new = len(places) + np.arange(len(start))
    edges = np.vstack([edges[~which], np.column_stack([start, new]), np.column_stack([new, end])])
    return np.vstack([places, (places[start] + places[end]) / 2]), edges


def middles_and_lengths(places: FloatArray, edges: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the middle and the length of each edge."""
    start, end = places[edges.T]
    return (start + end) / 2, np.linalg.norm(end - start, axis=1)


def barrier_nodes(segments: FloatArray, size: Size) -> tuple[FloatArray, IntArray]:
    """Cut segments until each is short, and no other node lies in the circle on it (Ruppert 1995).

    Such an edge belongs to the Delaunay triangulation.
    """
    ends, index = np.unique(np.round(segments / SHORTEST * 8) @ [1, 1j], return_inverse=True)
    places: FloatArray = np.column_stack([ends.real, ends.imag]) * SHORTEST / 8
    edges: IntArray = index.reshape(-1, 2)
    edges = np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0)
    while len(edges):
        middles, lengths = middles_and_lengths(places, edges)
        wanted = size(middles)
        crowded = nearest(search_tree(places), middles, 1)[0][:, 0] < 0.499 * lengths
        long = (lengths > 1.4 * wanted) | (crowded & (lengths > wanted / 6))
        if not long.any():
            break
        places, edges = halved(places, edges, long)
    return places, edges


def clear_of(nodes: FloatArray, others: FloatArray, distances: FloatArray) -> BoolArray:
    """Tell which nodes lie further from each of the `others` than its distance."""
    clear = np.ones(len(nodes), bool)
    if len(others) and len(nodes):
        found, index = nearest(search_tree(others), nodes, 6)
        clear = np.asarray((found >= distances[index]).all(axis=1))
    return clear


def point_nodes(points: FloatArray, size: Size) -> FloatArray:
    """Return the points that can be nodes themselves, as no earlier one is too close."""
    if len(points) < 2:
        return points
    distances, index = nearest(search_tree(points), points, 6)
    blocked = (distances < size(points)[:, None] / 3) & (index < np.arange(len(points))[:, None])
    return points[~blocked.any(axis=1)]
