"""Yields all pairs of points within a distance, or a sample, without an n × n matrix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..neighbourhoods.pyramid import search_tree

# Up to this many points, every pair is used.
EXACT_POINTS = 25_000
# The points in one run.
_BLOCK = 128
# A run is paired with this many later points at a time, so that the arrays stay small.
_PARTNERS = 512


@dataclass(frozen=True)
class Pairs:
    """Indices that broadcast against the distances. An infinite distance marks no pair."""

    first: IntArray
    second: IntArray
    distance: FloatArray

    def within(self, low: float, high: float) -> Pairs:
        """Return the pairs in (low, high], as flat arrays."""
        return self.where((self.distance > low) & (self.distance <= high))

    def where(self, keep: BoolArray) -> Pairs:
        """Return the pairs that a mask of the distances' shape selects, as flat arrays."""
        first, second = (np.broadcast_to(i, keep.shape)[keep] for i in (self.first, self.second))
        return Pairs(first, second, self.distance[keep])


def blocks(count: int) -> list[slice]:
    """Cut points into the runs whose pairs `pairs_from` yields."""
    return list(chunks(count, _BLOCK))


def pairs_from(coords: FloatArray, block: slice, cutoff: float) -> Iterator[Pairs]:
    """Yield the pairs of a run of points with all later ones that may be within `cutoff`.

    Along a space-filling curve a run is compact, so most far points are never paired with it.
    """
    run = coords[block]
    first = np.arange(block.start, block.stop)
    among = cdist(run, run)
    among[np.tril_indices(len(run))] = np.inf
    yield Pairs(first[:, None], first, among)
    later = coords[block.stop :]
    # How far each later point lies outside the box around the run, along each axis.
    beyond = np.maximum(np.maximum(run.min(axis=0) - later, later - run.max(axis=0)), 0)
    near = block.stop + np.flatnonzero(np.einsum("ij,ij->i", beyond, beyond) <= cutoff**2 * 1.001)
    for part in chunks(len(near), _PARTNERS):
        yield Pairs(first[:, None], near[part], cdist(run, coords[near[part]]))


def sampled_pairs(coords: FloatArray, radius: float, budget: int) -> Pairs:
    """Return about `budget` of the pairs within `radius`, or all, each with the same chance."""
    count = len(coords)
    rng = np.random.default_rng(0)
    size = min(count, 1000)
    while True:
        chosen = np.sort(rng.choice(count, size, replace=False))
        tree = search_tree(coords[chosen])
        found = (tree.count_neighbors(tree, radius) - size) / 2
        # Pairs grow as the square of the sample.
        wanted = min(count, 1_000_000, size * np.sqrt(budget / max(found, 1)))
        if wanted < 1.3 * size:
            break
        size = int(min(wanted, 8 * size))
    first, second = chosen[tree.query_pairs(radius, output_type="ndarray").T]
    if len(first) > 2 * budget:
        keep = np.sort(rng.choice(len(first), budget, replace=False))
        first, second = first[keep], second[keep]
    return Pairs(first, second, np.linalg.norm(coords[first] - coords[second], axis=1))
