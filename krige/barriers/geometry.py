"""Barriers as straight segments on the plane of the points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, chunks
from ..neighbourhoods.pyramid import search_tree

# Barriers count, and the mesh reaches, this many times the points' span beyond them.
REACH = 4


@dataclass(frozen=True)
class Barriers:
    """Segments have the shape (count, 2 ends, 2 axes)."""

    segments: FloatArray  # faults and shores, which meet only at their ends
    shores: FloatArray  # the closed outlines of land
    # For simulation: a box of the shape (2, 2), and a length that the mesh should resolve in it.
    detail: tuple[FloatArray, float] | None = None

    def on_land(self, places: FloatArray) -> BoolArray:
        """Tell which places lie on land: a ray to the east crosses the shore an odd time."""
        (x0, y0), (x1, y1) = self.shores.transpose(1, 2, 0)
        slopes = (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)
        result = np.zeros(len(places), bool)
        for part in chunks(len(places), (1 << 21) // max(len(x0), 1)):
            x, y = places[part, :1], places[part, 1:2]
            result[part] = (((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * slopes)).sum(axis=1) % 2
        return result

    def within(self, places: FloatArray, distance: float) -> BoolArray:
        """Tell which places lie within a short distance of a barrier."""
        start, step = self.segments[:, 0], self.segments[:, 1] - self.segments[:, 0]
        lengths, result = np.linalg.norm(step, axis=1), np.zeros(len(places), bool)
        tree = search_tree(places[:, :2])
        for first, along, length in zip(start, step, lengths):
            if index := tree.query_ball_point(first + along / 2, length / 2 + distance):
                offsets = places[index, :2] - first
                shares = np.clip(offsets @ along / (along @ along + 1e-300), 0, 1)
                result[index] |= np.hypot(*(offsets - shares[:, None] * along).T) <= distance
        return result

    def hidden(self, eye: FloatArray, places: FloatArray) -> BoolArray:
        """Tell which places a barrier hides from the place `eye`."""
        ends, rays = self.segments - eye[:2], places[:, None, :2] - eye[:2]
        low, high = rays.min(axis=(0, 1), initial=0), rays.max(axis=(0, 1), initial=0)
        near = ((ends.max(axis=1) >= low) & (ends.min(axis=1) <= high)).all(axis=1)
        start, end = ends[near].swapaxes(0, 1)
        straddles = (cross(rays, start) > 0) != (cross(rays, end) > 0)
        beyond = cross(end - start, -start) * cross(end - start, rays - start) < 0
        return np.asarray((straddles & beyond).any(axis=1))


def cross(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the cross product of vectors on the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
