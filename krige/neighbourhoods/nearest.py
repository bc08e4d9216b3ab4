"""The classic moving neighbourhood, as in gstat (Pebesma 2004).

Each target is kriged from its nearest points, and targets with the same points share a system. The
surface jumps wherever that set changes. With clustered data or tracks, all neighbours may lie on
one side. Sectors reduce this, but look only among a limited number of nearest points.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..feedback import Feedback
from .plan import Plan
from .pyramid import nearest, runs, search_tree

# A sector's points are sought among this many times MAX_POINTS nearest ones.
_SECTOR_SEARCH = 16


class Nearest:
    """The `max_points` nearest points within `radius`; no estimate from under `min_points`.

    With `sectors`, each of that many equal angles around the target gives equally many points.
    Nearness is measured in `coords @ projection`.
    """

    def __init__(
        self,
        coords: FloatArray,
        max_points: int = 32,
        min_points: int = 1,
        radius: float = math.inf,
        sectors: int = 1,
        projection: FloatArray | None = None,
    ) -> None:
        rng = np.random.default_rng(0)
        self._origin, self._projection = coords[0], projection
        flat = self._project(coords)
        # A tiny shift settles ties between equally near points, the same way in any tree.
        self._shift = 1e-12 * np.abs(flat).max()
        self._tree = search_tree(flat + rng.uniform(-self._shift, self._shift, flat.shape))
        self.max_points = min(max_points, len(coords))
        self.min_points = max(min_points, 1)
        self.radius = radius
        self.sectors = sectors if coords.shape[1] > 1 else 1
        # A set of points is identified by the sum of its members' random keys.
        self._keys = rng.integers(0, 2**64, len(coords) + 1, np.uint64)

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Give each target its nearest points. Targets with the same points share a system."""
        targets = self._project(targets)
        missing = self._tree.n  # the tree's index for a neighbour that it did not find
        itself = int(at_samples)  # a sample is its own nearest point, and does not count
        searched = self._searched
        radius = self.radius + 4 * self._shift
        found = np.empty((len(targets), min(self.max_points + itself, missing)), np.int32)
        for part in chunks(len(targets), 400_000 // searched):
            feedback.check()
            index = nearest(self._tree, targets[part], searched + itself, radius)[1]
            if self.sectors > 1:
                spread = self._by_sector(targets[part], index[:, itself:])
                index = np.hstack([index[:, :itself], spread])
            found[part] = index
        served = np.flatnonzero(
            np.count_nonzero(found < missing, axis=1) >= self.min_points + itself
        )
        keys = self._keys.take(found).sum(axis=1)[served]
        _, first, sets = np.unique(keys, return_index=True, return_inverse=True)
        # Numbered as they first appear, systems that are batched together share their points.
        numbers = np.argsort(np.argsort(first))[sets]
        members = np.sort(found[served[np.sort(first)]], axis=1)
        members[members == missing] = -1
        starts = np.concatenate([[0], np.cumsum(np.bincount(numbers))]).astype(np.intp)
        return Plan(members, starts, served[np.argsort(numbers, kind="stable")])

    def near(
        self, targets: FloatArray, reach: float, feedback: Feedback
    ) -> tuple[IntArray, Nearest]:
        """Return the points that serve places within `reach` of targets, and their search."""
        low, high = runs(self._project(targets))
        stretch = 1 if self._projection is None else np.linalg.norm(self._projection, 2)
        centres, radii = (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2 + reach * stretch
        furthest = nearest(self._tree, centres, self._searched)[0][:, -1]
        balls = self._tree.query_ball_point(centres, (furthest + 2 * radii) * 1.001)
        used = np.unique(np.concatenate(balls))
        excerpt = copy.copy(self)
        excerpt._tree = search_tree(self._tree.data[used])
        excerpt._keys = self._keys[: len(used) + 1]
        return used, excerpt

    @property
    def _searched(self) -> int:
        return self.max_points * (_SECTOR_SEARCH if self.sectors > 1 else 1)

    def _project(self, coords: FloatArray) -> FloatArray:
        coords = coords - self._origin
        return coords if self._projection is None else coords @ self._projection

    def _by_sector(self, targets: FloatArray, index: IntArray) -> IntArray:
        """Keep each sector's nearest share of the candidates, which come nearest first."""
        missing = self._tree.n
        lags = self._tree.data[np.minimum(index, missing - 1), :2] - targets[:, None, :2]
        turns = np.arctan2(lags[..., 0], lags[..., 1]) / (2 * math.pi)
        sector = np.floor(turns * self.sectors) % self.sectors
        keep = np.zeros(index.shape, bool)
        for number in range(self.sectors):
            inside = sector == number
            keep |= inside & (
                np.cumsum(inside, axis=1) <= math.ceil(self.max_points / self.sectors)
            )
        order = np.argsort(~keep, axis=1, kind="stable")[:, : self.max_points]
        return np.take_along_axis(np.where(keep, index, missing), order, axis=1)

    def __str__(self) -> str:
        within = f" within {self.radius:g}" if self.radius < math.inf else ""
        sectors = f", in {self.sectors} sectors" if self.sectors > 1 else ""
        return f"the {self.max_points} nearest points{within}{sectors}"
