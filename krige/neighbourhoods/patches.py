"""Blended patches: one system for each small piece of space, and no seams between them.

A box around the data is halved, axis by axis, until few points lie under each piece's window:
the piece with a margin. A patch's system holds all of those points and more from around them.
Where windows overlap, smooth weights that sum to one blend the patches' results. The pieces
depend on the data alone, and are worked out only where there are targets.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, chunks
from ..feedback import Feedback
from .plan import Plan
from .pyramid import Pyramid

# The margin, as a share of a piece's half width.
MARGIN = 0.25
# The share of a system's points that may lie in the ball around its window.
INNER_SHARE = 0.6
# The first box is this many times the data's size. Beyond it, its outer patches go on.
_OUTREACH = 8
_MOST_HALVINGS = 45


class Patches:
    """Patches of `size` points, laid out in the coordinates `coords @ projection`."""

    def __init__(self, coords: Array, projection: Array, size: int) -> None:
        self._origin = (coords.min(axis=0) + coords.max(axis=0)) / 2
        self._projection = projection
        flat = self._project(coords)
        self._pyramid = Pyramid(flat)
        self.size = min(size, len(coords))
        axes = flat.shape[1]
        # With sides in this ratio, as paper sizes have, every piece has the same shape.
        self._half = _OUTREACH * np.abs(flat).max() * 2 ** (-np.arange(axes) / axes)

    def plan(
        self, targets: Array, clump: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        count = len(targets)
        if not count:
            return Plan(np.empty((0, 1), int), np.zeros(1, int), np.empty(0, int))
        flat = np.clip(self._project(targets).T, -self._half[:, None], self._half[:, None])
        clumps = np.pad(flat, ((0, 0), (0, -count % clump)), "edge").reshape(len(flat), -1, clump)
        centres, radii, counts, served, weights = [], [], [], [], []
        for leaves, half, leaf, under in self._leaves(clumps, feedback):
            weight = _window(clumps[:, under] - leaves.T[:, leaf, None], half)
            index = under[:, None] * clump + np.arange(clump)
            inside = (weight > 0) & (index < count)
            tally = np.bincount(leaf, inside.sum(axis=1), len(leaves)).astype(np.intp)
            centres.append(leaves[tally > 0])
            counts.append(tally[tally > 0])
            radii.append(np.full(len(counts[-1]), _radius(half)))
            served.append(index[inside])
            weights.append(weight[inside])
        index, weight = np.concatenate(served), np.concatenate(weights)
        weight /= np.bincount(index, weight, count).take(index)
        members = self._members(np.concatenate(centres), np.concatenate(radii), feedback)
        return Plan(
            members, np.concatenate([[0], np.cumsum(np.concatenate(counts))]), index, weight
        )

    def crowded(self, centres: Array, halves: Array, count: int) -> Array:
        """Tell which cells, given with half of each side, have `count` points about them."""
        radii = np.linalg.norm(halves @ self._projection, axis=(1, 2))
        query = self._pyramid.tree.query
        distances = query(
            self._project(centres), [count], distance_upper_bound=radii.max(initial=0)
        )
        return distances[0][:, 0] <= radii

    def _project(self, coords: Array) -> Array:
        return (coords - self._origin) @ self._projection

    def _leaves(
        self, clumps: Array, feedback: Feedback
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield, size by size, the centres and half widths of the patches that clumps touch.

        With them come the pairs that touch: the patch's number, in order, and the clump's.
        """
        low, high = clumps.min(axis=2), clumps.max(axis=2)
        axes, tree = len(low), self._pyramid.tree
        limit = max(2, int(INNER_SHARE * self.size))
        centres, half = np.zeros((1, axes)), self._half.copy()
        under = np.arange(low.shape[1])
        node = np.zeros_like(under)
        for depth in range(_MOST_HALVINGS * axes + 1):
            feedback.check()
            reach = _radius(half)
            crowded = tree.query(centres, [limit], distance_upper_bound=reach)[0][:, 0] < np.inf
            crowded &= depth < _MOST_HALVINGS * axes
            if not crowded.all():
                done = ~crowded[node]
                order = np.argsort(node[done], kind="stable")
                yield centres, half.copy(), node[done][order], under[done][order]
                node, under = node[~done], under[~done]
                if not len(node):
                    return
            axis = depth % axes
            half[axis] /= 2
            middle = centres[:, axis].take(node)
            below, above = low[axis].take(under) - middle, high[axis].take(under) - middle
            near, far = MARGIN * half[axis], (2 + MARGIN) * half[axis]
            left, right = (below < near) & (above > -far), (above > -near) & (below < far)
            node = np.concatenate([2 * node[left], 2 * node[right] + 1])
            under = np.concatenate([under[left], under[right]])
            used = np.bincount(node, minlength=2 * len(centres)) > 0
            centres = np.repeat(centres, 2, axis=0)
            centres[:, axis] += np.tile([-half[axis], half[axis]], len(centres) // 2)
            centres, node = centres[used], (np.cumsum(used) - 1).take(node)

    def _members(self, centres: Array, radii: Array, feedback: Feedback) -> Array:
        members = np.empty((len(centres), self.size), np.int32)
        for part in chunks(len(centres), 2000):
            feedback.check()
            members[part] = self._pyramid.around(centres[part], radii[part], self.size)
        return members

    def __str__(self) -> str:
        return f"blended patches of {self.size} points"


def _radius(half: Array) -> float:
    return float(np.linalg.norm(half)) * (1 + MARGIN)


def _window(offsets: Array, half: Array) -> Array:
    """Return weights that fall smoothly from 1, a margin inside a piece, to 0, a margin outside."""
    weight = 1.0
    for offset, width in zip(offsets, half):
        t = np.abs(offset, out=offset)
        t *= -1 / (2 * MARGIN * width)
        t += (1 + MARGIN) / (2 * MARGIN)
        np.clip(t, 0, 1, out=t)
        weight = weight * t * t * (3 - 2 * t)
    return weight
