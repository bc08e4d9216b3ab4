"""Which boxes of points reach which boxes of targets through polynomials, and which directly.

This is the tree of a fast multipole method (Greengard and Rokhlin 1987). A box of targets is halved
until few points are left that it must sum directly, so clusters cost no more than even points.
It fails, with TooCostlyError, where a covariance is rough at long lags too, as a hole effect is.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..errors import ModelError
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..parallel import interruptible
from ..remedies import advised, if_offered, if_unset
from .couplings import ORDERS, Coupling, Fitter, Offset, Pairs, child_offsets
from .root import Root, z_keys

# By the number of dimensions: the points that a directly summed box may hold on average.
_BOX_POINTS = {1: 12, 2: 9, 3: 20}
# By the number of dimensions: the most halvings that a 64-bit key has room for.
MAX_DEPTH = {1: 40, 2: 30, 3: 20}
# Beyond this many points, boxes hold twice as many, to save memory.
_MANY_POINTS = 2_000_000
# The root is always halved this often.
TOP_LEVEL = 2
# Boxes are no longer halved once pairs are left at more offsets than this.
_MAX_OFFSETS = 1200
# The sum is too costly if a box of targets must sum more points directly, on average.
_MAX_DIRECT = 6000


class TooCostlyError(ModelError):
    """No polynomials of a moderate order fit this covariance between distant boxes."""


@dataclass(frozen=True)
class Level:
    """The boxes of one size. Boxes of targets cover their parents; boxes of points hold some."""

    order: int
    split: BoolArray  # by box of targets; the next level has all children of these, in order
    keys: IntArray  # by box of targets
    couplings: list[Coupling]  # between their parents; targets count the split ones alone
    ranges: IntArray  # (2, boxes of points): each one's first point, and the one after its last
    children: IntArray  # (boxes of points, 2ᵈ): their numbers in the next level, or −1
    near: IntArray  # (2, pairs): a leaf, and a box of points that it sums directly


@dataclass(frozen=True)
class Tree:
    """The levels for some points, which it holds in Z order."""

    root: Root
    order: IntArray  # from the points as they were given to Z order
    points: FloatArray
    levels: list[Level]

    @classmethod
    def of(
        cls,
        points: FloatArray,
        covariance: Covariance,
        projection: FloatArray,
        tolerance: float,
        feedback: Feedback,
    ) -> Tree:
        """Build the tree.

        `tolerance` is the root mean square error allowed in a covariance at short lags.
        """
        count, dimensions = points.shape
        root = Root.around(points, projection)
        deepest = MAX_DEPTH[dimensions]
        fitter = Fitter(covariance, root, count)
        box_points = _BOX_POINTS[dimensions] * (2 if count > _MANY_POINTS else 1)
        order, point_keys = interruptible(lambda: _in_z_order(points, root), feedback)
        first = np.zeros(1, np.int32)
        pairs: dict[Offset, Pairs] = {(0,) * dimensions: (first, first)}
        ranges: IntArray = np.array([[0], [count]], np.int32)
        keys = np.zeros(1, np.int64)
        levels = []
        degree = ORDERS[dimensions][0]
        couplings: list[Coupling] = []
        for depth in range(deepest + 1):
            load = np.zeros(len(keys), np.int64)
            for targets, sources in pairs.values():
                load[targets] += ranges[1, sources] - ranges[0, sources]
            last = depth == deepest or len(pairs) > _MAX_OFFSETS or not tolerance
            split = (load > box_points * max(len(pairs), 3**dimensions)) & (not last)
            split |= depth < TOP_LEVEL
            if load[~split].sum() > _MAX_DIRECT * np.count_nonzero(load):
                raise TooCostlyError(
                    advised(
                        "This model cannot be summed fast enough over all points.",
                        if_unset("NEIGHBOURHOOD", "use the NEIGHBOURHOOD of nearest points"),
                        if_offered("MODEL", "use a family such as exponential"),
                    )
                )
            near, pairs = _parted(pairs, split)
            shift = dimensions * (deepest - depth - 1)
            children, next_ranges = _halved(ranges, pairs, point_keys, shift, dimensions)
            levels.append(Level(degree, split, keys, couplings, ranges, children, near))
            if not split.any():
                break
            # The errors of a box's points add up as noise does.
            sizes = np.diff(next_ranges, axis=0)[0].astype(float)
            allowed_error = tolerance * np.sqrt((sizes.sum() + 1) / ((sizes**2).sum() + 1))
            degree, couplings, served = fitter.couple(pairs, depth + 1, allowed_error, feedback)
            pairs = _handed_down(pairs, served, children, feedback)
            ranges = next_ranges
            keys = ((keys[split, None] << dimensions) + np.arange(2**dimensions)).ravel()
        return cls(root, order, points[order], levels)


def _parted(pairs: dict[Offset, Pairs], split: BoolArray) -> tuple[IntArray, dict[Offset, Pairs]]:
    """Return the pairs whose targets are leaves, and the other pairs.

    The targets of the other pairs are numbered among the boxes that are split.
    """
    near = [np.zeros((2, 0), np.int32)]
    others: dict[Offset, Pairs] = {}
    numbers = (np.cumsum(split) - 1).astype(np.int32)
    for offset, (targets, sources) in pairs.items():
        goes_on = split[targets]
        near.append(np.array([targets[~goes_on], sources[~goes_on]]))
        if goes_on.any():
            others[offset] = numbers[targets[goes_on]], sources[goes_on]
    return np.hstack(near), others


def _in_z_order(points: FloatArray, root: Root) -> tuple[IntArray, IntArray]:
    depth = MAX_DEPTH[points.shape[1]]
    parts = [z_keys(root.inside(points[some]), depth) for some in chunks(len(points), 1 << 18)]
    keys = np.concatenate(parts)
    order = np.argsort(keys, kind="stable").astype(np.int32)
    return order, keys[order]


def _halved(
    ranges: IntArray, pairs: dict[Offset, Pairs], keys: IntArray, shift: int, dimensions: int
) -> tuple[IntArray, IntArray]:
    """Return the children of the boxes of points that are still in pairs, and their ranges."""
    used = np.zeros(ranges.shape[1], bool)
    for _, sources in pairs.values():
        used[sources] = True
    children = np.full((len(used), 2**dimensions), -1, np.int32)
    if not used.any():
        return children, ranges[:, :0]
    first = keys[ranges[0, used], None] >> (shift + dimensions) << dimensions
    bounds = np.searchsorted(keys, (first + np.arange(2**dimensions + 1)) << shift)
    filled = bounds[:, 1:] > bounds[:, :-1]
    children[used] = np.where(filled, filled.cumsum().reshape(filled.shape) - 1, -1)
    return children, np.array([bounds[:, :-1][filled], bounds[:, 1:][filled]], np.int32)


def _handed_down(
    pairs: dict[Offset, Pairs], served: set[Offset], children: IntArray, feedback: Feedback
) -> dict[Offset, Pairs]:
    """Return the pairs of the paired boxes' children that no polynomial serves."""
    found = defaultdict(list)
    for offset, (targets, sources) in pairs.items():
        feedback.check()
        for column, offsets in zip(children[sources].T, child_offsets(offset)):
            firsts = targets[column >= 0] * children.shape[1]
            child_sources = column[column >= 0]
            for child, step in enumerate(offsets):
                if len(child_sources) and step not in served:
                    found[step].append((firsts + child, child_sources))
    joined = ((offset, np.hstack(found.pop(offset))) for offset in sorted(found))
    return {offset: (both[0], both[1]) for offset, both in joined}
