"""A multi-scale point search, so that a cluster or a track does not hide the points behind it.

Each point gets a spacing: the side of the largest quadtree box that it represents. Outside a
patch's window, points are ranked by distance divided by a power of their spacing, which takes all
near points and ever fewer far ones. The ranking is a heuristic with tuned constants.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import BoolArray, FloatArray, IntArray

# How `Pyramid.around` ranks points: tuned against exact kriging on even points, clusters,
# tracks and wide gaps. The results change little around these values.
_FINEST = 0.45  # the least spacing that counts, as a share of the nearest points' reach
_OFFSET = 0.25  # the share of the window's radius that is taken off each distance
_POWER = 0.7  # of the spacing that a distance is divided by
_LAYER_SHARE = 4  # each thinned layer offers this many times fewer points than are wanted
# Points are uneven if the mean of their unit vectors from the centre is longer than this,
_ONE_SIDED = 0.38
# or if they occupy less than this share of the boxes that even points would.
_OCCUPIED = 0.68
_BALL_VOLUMES = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}
# So few points among even ones are best spent on the nearest.
_FEW = 32


def search_tree(coords: FloatArray) -> Any:
    """Return a k-d tree of the kind that builds fastest."""
    return cKDTree(coords, leafsize=32, balanced_tree=False, compact_nodes=True)


def nearest(
    tree: Any, places: FloatArray, count: int, radius: float = math.inf
) -> tuple[FloatArray, IntArray]:
    """Return distances and indices of shape (places, count), or as many as the tree holds."""
    count = min(count, tree.n)
    distances, index = tree.query(places, count, distance_upper_bound=np.nextafter(radius, np.inf))
    return distances.reshape(-1, count), index.reshape(-1, count)


def runs(coords: FloatArray, length: int = 256) -> tuple[FloatArray, FloatArray]:
    """Return the lower and upper corners of the boxes around runs of places."""
    starts = np.arange(0, len(coords), length)
    return np.minimum.reduceat(coords, starts), np.maximum.reduceat(coords, starts)


def z_order(coords: FloatArray) -> tuple[IntArray, float, int]:
    """Return each point's key on a Z-shaped curve, the side of the cube, and the bits per axis."""
    dimensions = min(coords.shape[1], 8)
    bits = min(60 // dimensions, 40)
    low = coords.min(axis=0)
    side = float((coords.max(axis=0) - low).max()) or 1.0
    digits = np.arange(1 << min(bits, 15), dtype=np.int64)
    spread = sum(((digits >> bit) & 1) << (bit * dimensions) for bit in range(min(bits, 15)))
    keys = np.zeros(len(coords), np.int64)
    for axis in range(dimensions):
        steps = ((coords[:, axis] - low[axis]) * ((2**bits - 1) / side)).astype(np.int64)
        for shift in range(0, bits, 15):
            keys |= np.take(spread, (steps >> shift) & 0x7FFF) << (shift * dimensions + axis)
    return keys, side, bits


def spacings(coords: FloatArray) -> FloatArray:
    """Return for each point the side of the largest box, in a quadtree, that it represents.

    Every occupied box has one such point, so those with a spacing of at least s are spread
    evenly at that scale, however clustered the data are.
    """
    keys, side, bits = z_order(coords)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    highest_change = np.frexp((keys[1:] ^ keys[:-1]).astype(float))[1] - 1
    levels = np.empty(len(coords), np.int8)
    levels[order] = np.concatenate([[bits], highest_change // min(coords.shape[1], 8)])
    return np.ldexp(np.float32(1), levels - bits) * np.float32(side)


class Pyramid:
    """All points, and ever thinner selections of them."""

    def __init__(self, coords: FloatArray) -> None:
        self.tree = search_tree(coords)
        self.spacing = spacings(coords)
        self._layers: list[tuple[Any, IntArray]] = []
        sizes, counts = np.unique(self.spacing, return_counts=True)
        at_least = np.cumsum(counts[::-1])[::-1]
        bounds, kept = [], len(coords)
        for size, count in zip(sizes, at_least):
            if count <= kept / 1.8:
                bounds.append(size)
                kept = count
            if kept <= 16:
                break
        for low, high in zip(bounds, [*bounds[1:], np.inf]):
            index = np.flatnonzero((self.spacing >= low) & (self.spacing < high))
            self._layers.append((search_tree(coords[index]), index))

    def holds(self, centres: FloatArray, radius: float, count: int) -> BoolArray:
        """Tell which centres have `count` points within `radius`."""
        return self.tree.query(centres, [count], distance_upper_bound=radius)[0][:, 0] < np.inf

    def around(self, centres: FloatArray, inner: FloatArray, count: int, in_gaps: int) -> IntArray:
        """Return `count` points for each centre, padded with −1, or `in_gaps` for one in a gap."""
        distances, index = nearest(self.tree, centres, count)
        if in_gaps == count:
            return self._ranked(centres, inner, distances, index)
        gaps = self._uneven(centres, distances, index)
        members = np.full((len(centres), in_gaps), -1, np.int32)
        members[:, :count] = index
        if count > _FEW:
            members[:, :count] = self._ranked(centres, inner, distances, index)
        if gaps.any():
            found = nearest(self.tree, centres[gaps], in_gaps)
            members[gaps] = self._ranked(centres[gaps], inner[gaps], *found)
        return members

    def _uneven(self, centres: FloatArray, distances: FloatArray, index: IntArray) -> BoolArray:
        """Tell whose nearest points lie on one side, or in far fewer boxes than even ones would."""
        count, axes = index.shape[1], self.tree.m
        lags = (self.tree.data[index] - centres[:, None]) / (distances[..., None] + 1e-300)
        one_sided = (lags.mean(axis=1) ** 2).sum(axis=1) > _ONE_SIDED**2
        ball, largest = _BALL_VOLUMES[axes], float(self.spacing.max())
        # The quadtree's boxes that would hold about one point each.
        sides = np.maximum(distances[:, -1] * (ball / count) ** (1 / axes), 1e-30 * largest)
        sides = largest * 2 ** np.round(np.log2(sides / largest))
        boxes = ball * (distances[:, -1] / sides) ** axes + 1e-9
        occupied = np.count_nonzero(self.spacing[index] > 0.9 * sides[:, None], axis=1)
        uneven: BoolArray = one_sided | (occupied < -_OCCUPIED * boxes * np.expm1(-count / boxes))
        return uneven

    def _ranked(
        self, centres: FloatArray, inner: FloatArray, distances: FloatArray, index: IntArray
    ) -> IntArray:
        """Return as many points as these nearest: all within `inner`, then some on every side.

        Beyond `inner`, a point ranks by its distance over a power of its spacing: far points
        are taken only if they represent a large area.
        """
        count = index.shape[1]
        reach = distances[:, -1:]
        # Among evenly spread points thinning below their own spacing gains nothing. It does
        # help in a gap, where the nearest point is almost as far as the last.
        finest = _FINEST * (reach - distances[:, :1]) ** 2 / (reach + 1e-300) + 1e-6 * reach
        all_distances, all_index = [distances], [index]
        for tree, members in self._layers:
            distances, index = nearest(tree, centres, count // _LAYER_SHARE)
            all_distances.append(np.where(distances > reach, distances, np.inf))
            all_index.append(members[index])
        distances, index = np.hstack(all_distances), np.hstack(all_index)
        inner = inner[:, None]
        rank = (distances - _OFFSET * inner) / np.maximum(self.spacing[index], finest) ** _POWER
        rank = np.where(distances <= inner, -1 / (distances + inner), rank)
        best = np.argsort(rank, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(index, best, axis=1)


@dataclass(frozen=True)
class Excerpt:
    """A pyramid's stored answers for some patches, for a worker that lacks the other points."""

    coords: FloatArray
    centres: FloatArray
    members: IntArray

    @cached_property
    def tree(self) -> Any:
        return search_tree(self.coords)

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {centre.tobytes(): row for row, centre in enumerate(self.centres)}

    def holds(self, centres: FloatArray, radius: float, count: int) -> BoolArray:
        """Tell which boxes were halved: those for which no answer is stored."""
        return np.array([centre.tobytes() not in self._rows for centre in centres], bool)

    def around(self, centres: FloatArray, inner: FloatArray, count: int, in_gaps: int) -> IntArray:
        """Return the stored points of each patch."""
        return self.members[[self._rows[centre.tobytes()] for centre in centres]]
