"""Finds the points that targets lie at or near, where the kriged surface has jumps and spikes."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray, IntArray
from ..neighbourhoods.pyramid import nearest, search_tree

# No lattice has many points at the same distance along this direction.
_DIRECTION = np.sqrt([0.31, 0.43, 0.17, 0.07])


class Coincidence:
    """The places of samples, of which up to `depth` may share one.

    The `tolerance` does not hold along the `exact_axes`.
    """

    def __init__(
        self, places: FloatArray, tolerance: float, depth: int, exact_axes: tuple[int, ...] = ()
    ) -> None:
        self.places, self.tolerance, self.depth = places, tolerance, depth
        self.exact_axes = exact_axes
        self._along = np.append(np.sort(_along(places)), np.inf)
        self.tree = search_tree(places) if len(places) else None

    def pairs(self, coords: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the indices of targets, and of the samples that coincide with them."""
        # One coordinate rules out nearly all, at a tenth of a search's cost.
        along, margin = _along(coords), 4 * self.tolerance
        near = np.flatnonzero(
            self._along[np.searchsorted(self._along, along - margin)] <= along + margin
        )
        if not len(near):
            return near, near
        index = nearest(self.tree, coords[near], self.depth, 2 * self.tolerance)[1]
        row, column = np.nonzero(index < len(self.places))
        targets, samples = near[row], index[row, column]
        gaps = np.abs(coords[targets] - self.places[samples])
        same = (gaps.max(axis=1) <= self.tolerance) & ~gaps[:, list(self.exact_axes)].any(axis=1)
        return targets[same], samples[same]

    def within(self, low: FloatArray, high: FloatArray) -> tuple[IntArray, Coincidence]:
        """Return the samples that targets in a box can coincide with, and a search among those."""
        margin = 2 * self.tolerance
        inside = (self.places >= low - margin) & (self.places <= high + margin)
        used = np.flatnonzero(inside.all(axis=1))
        return used, Coincidence(self.places[used], self.tolerance, self.depth, self.exact_axes)

    def around(self, coords: FloatArray) -> IntArray:
        """Return the samples in the box around some places, in order."""
        if self.tree is None:
            return np.zeros(0, int)
        low, high = (
            extreme(np.ascontiguousarray(coords.T), axis=1) for extreme in (np.min, np.max)
        )
        found = self.tree.query_ball_point((low + high) / 2, (high - low).max() / 2, np.inf)
        near = np.sort(np.array(found, np.intp))
        # Off the first two axes, a curved lattice need not enclose the points on it.
        inside = (self.places[near, :2] >= low[:2]) & (self.places[near, :2] <= high[:2])
        return near[inside.all(axis=1)]


def _along(coords: FloatArray) -> FloatArray:
    along: FloatArray = sum(axis * share for axis, share in zip(coords.T, _DIRECTION))  # type: ignore[assignment]
    return along
