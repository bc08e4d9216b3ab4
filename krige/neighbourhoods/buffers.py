"""Leaves points out with a buffer, so that they lie as far from the data as a map's cells do.

This is nearest-neighbour distance matching (Milà, Mateu, Pebesma and Meyer 2022). On tracks and in
clusters every point has a close neighbour and most cells have none, so leaving out single points
flatters the map. At most half of the points are left out at a time, which limits the distances.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import FloatArray, IntArray, evenly
from ..kriging.samples import Frame
from .declustering import declustering_weights
from .plan import Given, Plan
from .pyramid import nearest, search_tree, spacings

PLACES = 400
# Leaving single points out is fair if the cells are at most this many times as far from the data.
_EVEN = 1.3
# A system has this many of the nearest points outside the buffer,
_NEAREST = 24
# and this many others that stand for ever larger areas.
_SPREAD = 32
# Those others are chosen from a pool of this size.
_POOL = 1500


@dataclass(frozen=True)
class Buffers:
    """The points that are left out, some of them more than once, and those that predict each."""

    held: IntArray
    members: IntArray  # (held, points), padded with −1
    distance: float  # from a usual place of the map to the data

    @property
    def neighbourhood(self) -> Given:
        count = len(self.held)
        return Given(Plan(self.members, np.arange(count + 1), np.arange(count)))

    def compact(self) -> tuple[IntArray, Buffers]:
        """Return the points that take part, and these buffers among those alone."""
        used = np.union1d(self.held, self.members[self.members >= 0])
        members = np.where(self.members < 0, -1, np.searchsorted(used, self.members))
        return used, Buffers(np.searchsorted(used, self.held), members, self.distance)


def on_the_ground(coords: FloatArray, frame: Frame) -> FloatArray:
    """Return the coordinates without a depth or a time."""
    return np.delete(coords, 2, axis=1) if frame.vertical else coords


def places_around(coords: FloatArray, frame: Frame) -> FloatArray:
    """Return the corners and random places of the box around the points, on the ground."""
    ground = on_the_ground(coords, frame)
    axes = frame.axes - frame.vertical
    steps = np.random.default_rng(0).random((PLACES, axes))
    some = ground[evenly(len(ground), 20_000)]
    steps[:4, :2] = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :axes]
    places = some.min(axis=0)[:axes] + steps * np.ptp(some[:, :axes], axis=0)
    if frame.unrelated or ground.shape[1] < 3:
        return places
    if axes == 2:  # the third coordinate holds the Earth's curvature
        closest = nearest(search_tree(some[:, :2]), places, 1)[1][:, 0]
        return np.column_stack([places, some[closest, 2]])
    # The globe is the sphere that fits the points: |x|² = 2·centre·x + constant.
    design = np.column_stack([2 * some, np.full(len(some), np.abs(some).max())])
    centre = np.linalg.lstsq(design, (some**2).sum(axis=1), rcond=None)[0][:3]
    outward = places - centre
    radius = np.linalg.norm(some - centre, axis=1).mean()
    return centre + outward * radius / (np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300)


def matched_buffers(
    coords: FloatArray, frame: Frame, places: FloatArray, projection: FloatArray | None = None
) -> Buffers | None:
    """Return buffers for a map of `places` on the ground, or None if single points will do.

    With a depth, `coords @ projection` should make the model isotropic.
    """
    ground, count = on_the_ground(coords, frame), len(coords)
    if count < 8 or not len(places):
        return None
    tree = search_tree(ground)
    wanted = np.sort(nearest(tree, places, 1)[0][:, 0])[evenly(len(places), PLACES)]
    usual = nearest(tree, ground[evenly(count, 2000)], 2)[0][:, 1]
    if wanted.mean() <= _EVEN * usual.mean():
        return None
    scaled = coords if projection is None or not frame.vertical else coords @ projection
    spacing = spacings(scaled)
    pool = np.sort(np.argsort(-spacing, kind="stable")[:_POOL])
    shares = np.cumsum(declustering_weights(ground[pool]))
    held = pool[np.searchsorted(shares, (np.arange(PLACES) + 0.5) / PLACES * shares[-1])]
    distances, near = nearest(tree, ground[held], 1 + 2 * _NEAREST)
    order = np.argsort(distances[:, 1], kind="stable")
    held, near = held[order], near[order]
    wanted = wanted[(np.arange(PLACES) * len(wanted)) // PLACES, None]

    candidates = np.hstack([near, np.broadcast_to(pool, (PLACES, len(pool)))])
    apart = np.hstack([distances[order], cdist(ground[held], ground[pool])])
    limit = np.median(apart[:, near.shape[1] :], axis=1, keepdims=True)
    apart[:, : near.shape[1]][np.isin(near, pool)] = np.inf
    apart[(candidates == held[:, None]) | (apart <= frame.tolerance)] = np.inf
    # Each buffer ends at the point whose distance is closest to the one that is wanted.
    misses = np.where(
        apart <= np.maximum(limit, apart.min(axis=1, keepdims=True)), np.abs(apart - wanted), np.inf
    )
    apart[apart < np.take_along_axis(apart, misses.argmin(axis=1)[:, None], 1)] = np.inf
    if frame.vertical:
        lags = np.linalg.norm(scaled[candidates] - scaled[held, None], axis=-1)
        apart = np.where(apart < np.inf, lags, np.inf)
    return Buffers(held, _members(candidates, apart, spacing[candidates]), float(np.median(wanted)))


def _members(candidates: IntArray, apart: FloatArray, spacing: FloatArray) -> IntArray:
    size = min(_NEAREST + _SPREAD, apart.shape[1])
    first = np.partition(apart, min(_NEAREST, size) - 1, axis=1)[:, min(_NEAREST, size) - 1, None]
    # Far points are taken only if they represent a large area, as in a patch.
    ranks = np.where(
        apart <= first, -1 / (apart + 1e-300), apart / np.clip(spacing, 1e-30, apart) ** 0.7
    )
    ranks[apart == np.inf] = np.inf
    best = np.argpartition(ranks, size - 1, axis=1)[:, :size]
    members = np.where(
        np.take_along_axis(ranks, best, 1) < np.inf, np.take_along_axis(candidates, best, 1), -1
    )
    return -np.sort(-members, axis=1)
