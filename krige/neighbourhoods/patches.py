"""Blended patches: one kriging system for each small box of space, with no seams between them.

A box around the data is halved, axis by axis, until few points lie in each box's window: the box
with a margin. A patch's system holds all of those points and more from around them. Where windows
overlap, smooth weights aₚ that sum to one blend the patches' results:

    estimate = Σ aₚ·estimateₚ        variance = Σ aₚ·varianceₚ

That variance is an upper bound for the blend's. The boxes depend only on the data, and are
computed only where there are targets. Patches approximate kriging from all points, least well
where distant points keep much weight, as with a large nugget or a very smooth model.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..feedback import Feedback
from .plan import Plan
from .pyramid import Excerpt, Pyramid, runs

# The first box is this many times the data's size. Targets beyond it use its outer patches.
_FIRST_BOX_SIZE = 8
_MAX_HALVINGS = 45
# A patch in a gap sees points on few sides, so it needs this many times as many.
_GAP_FACTOR = 3


class Overlap(NamedTuple):
    """How far patches reach into each other."""

    margin: float  # as a fraction of a box's half width
    inner_share: float  # of a system's points, that may lie in the ball around its window


# Wide enough to leave no edge in an estimate.
WIDE = Overlap(margin=0.6, inner_share=0.7)
# Cheaper, for a sketch.
MEDIUM = Overlap(margin=0.22, inner_share=0.6)
# Enough for a variance.
NARROW = Overlap(margin=0.25, inner_share=0.78)


class Patches:
    """Patches of `size` points, laid out in the coordinates `coords @ projection`."""

    def __init__(
        self, coords: FloatArray, projection: FloatArray, size: int, overlap: Overlap = WIDE
    ) -> None:
        self._origin = (coords.min(axis=0) + coords.max(axis=0)) / 2
        self._projection = projection
        flat = self._project(coords)
        self._pyramid: Pyramid | Excerpt = Pyramid(flat)
        self._count, self._overlap = len(coords), overlap
        self.size = self._gap_size = min(size, len(coords))
        axes = flat.shape[1]
        # With sides in this ratio, as paper sizes have, every box has the same shape.
        self._half = _FIRST_BOX_SIZE * np.abs(flat).max() * 2 ** (-np.arange(axes) / axes)

    def resized(self, size: int, overlap: Overlap = WIDE) -> Patches:
        """Return other patches of the same points, of which those in gaps are larger."""
        other = copy.copy(self)
        other.size, other._overlap = min(size, self._count), overlap
        other._gap_size = min(_GAP_FACTOR * size, self._count)
        return other

    def of_points(self, coords: FloatArray) -> Patches:
        """Return such patches of other points."""
        return Patches(coords, self._projection, self.size, self._overlap)

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Give each target the patches whose windows it lies in, with their weights."""
        count = len(targets)
        if not count:
            return Plan(np.empty((0, 1), int), np.zeros(1, int), np.empty(0, int))
        flat = self._within(self._project(targets).T)
        in_runs = np.pad(flat, ((0, 0), (0, -count % run_length)), "edge").reshape(
            len(flat), -1, run_length
        )
        centres, radii, counts, served, weights = [], [], [], [], []
        for leaves, half, leaf, under in self._leaves(
            in_runs.min(axis=2), in_runs.max(axis=2), feedback
        ):
            weight = _window(
                in_runs.take(under, axis=1) - leaves.T[:, leaf, None], half, self._overlap.margin
            )
            index = under[:, None] * run_length + np.arange(run_length)
            inside = (weight > 0) & (index < count)
            per_leaf = np.bincount(leaf, inside.sum(axis=1), len(leaves)).astype(np.intp)
            centres.append(leaves[per_leaf > 0])
            counts.append(per_leaf[per_leaf > 0])
            radii.append(np.full(len(counts[-1]), self._radius(half)))
            served.append(index[inside])
            weights.append(weight[inside])
        index, weight = np.concatenate(served), np.concatenate(weights)
        weight /= np.bincount(index, weight, count).take(index)
        members = self._members(np.concatenate(centres), np.concatenate(radii), feedback)
        return Plan(
            members, np.concatenate([[0], np.cumsum(np.concatenate(counts))]), index, weight
        )

    def near(
        self, targets: FloatArray, reach: float, feedback: Feedback
    ) -> tuple[IntArray, Patches]:
        """Return the points that serve places within `reach` of targets, and patches of those."""
        low, high = runs(self._project(targets))
        margin = reach * np.linalg.norm(self._projection, 2)
        found = list(
            self._leaves(self._within(low.T - margin), self._within(high.T + margin), feedback)
        )
        centres = np.concatenate([leaves for leaves, *_ in found])
        radii = np.concatenate(
            [np.full(len(leaves), self._radius(half)) for leaves, half, *_ in found]
        )
        members = self._members(centres, radii, feedback)
        used, excerpt = np.unique(members[members >= 0]), copy.copy(self)
        members = np.where(members < 0, -1, np.searchsorted(used, members)).astype(np.int32)
        excerpt._pyramid = Excerpt(self._pyramid.tree.data[used], centres, members)
        return used, excerpt

    def _radius(self, half: FloatArray) -> float:
        return float(np.linalg.norm(half)) * (1 + self._overlap.margin)

    def _within(self, flat: FloatArray) -> FloatArray:
        if np.abs(flat).max() <= self._half.min():
            return flat
        return np.clip(flat, -self._half[:, None], self._half[:, None])

    def _project(self, coords: FloatArray) -> FloatArray:
        # Axis by axis, as numpy is slow on rows this short.
        return np.einsum("ij,im->jm", self._projection, (coords.T - self._origin[:, None]).copy()).T

    def _leaves(
        self, low: FloatArray, high: FloatArray, feedback: Feedback
    ) -> Iterator[tuple[FloatArray, FloatArray, IntArray, IntArray]]:
        """Yield, size by size, the centres and half widths of the patches that boxes touch.

        Two more arrays list the pairs that touch: the patch's index, sorted, and the box's.
        """
        axes, limit = len(low), max(2, int(self._overlap.inner_share * self.size))
        centres, half = np.zeros((1, axes)), self._half.copy()
        under = np.arange(low.shape[1])
        node = np.zeros_like(under)
        for depth in range(_MAX_HALVINGS * axes + 1):
            feedback.check()
            crowded = self._pyramid.holds(centres, self._radius(half), limit)
            crowded &= depth < _MAX_HALVINGS * axes
            if not crowded.all():
                done = ~crowded[node]
                order = np.argsort(node[done], kind="stable")
                leaf = (np.cumsum(~crowded) - 1).take(node[done][order])
                yield centres[~crowded], half.copy(), leaf, under[done][order]
                node, under = node[~done], under[~done]
                if not len(node):
                    return
            axis = depth % axes
            half[axis] /= 2
            middle = centres[:, axis].take(node)
            below, above = low[axis].take(under) - middle, high[axis].take(under) - middle
            near, far = self._overlap.margin * half[axis], (2 + self._overlap.margin) * half[axis]
            left, right = (below < near) & (above > -far), (above > -near) & (below < far)
            node = np.concatenate([2 * node[left], 2 * node[right] + 1])
            under = np.concatenate([under[left], under[right]])
            used = np.bincount(node, minlength=2 * len(centres)) > 0
            centres = np.repeat(centres, 2, axis=0)
            centres[:, axis] += np.tile([-half[axis], half[axis]], len(centres) // 2)
            centres, node = centres[used], (np.cumsum(used) - 1).take(node)

    def _members(self, centres: FloatArray, radii: FloatArray, feedback: Feedback) -> IntArray:
        parts = []
        for part in chunks(len(centres), 2000):
            feedback.check()
            parts.append(
                self._pyramid.around(centres[part], radii[part], self.size, self._gap_size)
            )
        return np.vstack(parts)

    def __str__(self) -> str:
        sizes = " to ".join(map(str, sorted({self.size, self._gap_size})))
        return f"blended patches of {sizes} points"


def _window(offsets: FloatArray, half: FloatArray, margin: float) -> FloatArray:
    """Return weights that fall smoothly from 1, a margin inside a box, to 0, a margin outside."""
    t = np.abs(offsets, out=offsets)
    t *= (-1 / (2 * margin * half))[:, None, None]
    t += (1 + margin) / (2 * margin)
    t[t > 1] = 1
    t[t < 0] = 0
    smooth = (6 * t - 15) * t + 10
    smooth *= t
    smooth *= t
    smooth *= t
    return smooth.prod(axis=0)
