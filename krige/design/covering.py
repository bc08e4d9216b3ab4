"""Designs that cover an area evenly, by distance alone, as starts for the search.

k-means minimises the mean squared distance from the area to the nearest sample, with the existing
points held fixed (Walvoort, Brus and de Gruijter 2010). It finds a local optimum, and uses only the
model's anisotropy: the range, the nugget and the drift are ignored.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import isotropic
from .error_covariance import ErrorCovariance

# The rounds of k-means: later ones hardly move the samples.
_ROUNDS = 25
# This many regular grids are tried as starts.
_GRIDS = 6


@dataclass(frozen=True)
class Cover:
    """An area's places, in coordinates in which the model is isotropic."""

    flat: FloatArray
    to_existing: FloatArray  # each place's distance from the nearest existing point

    @classmethod
    def of(cls, area: FloatArray, error_covariance: ErrorCovariance) -> Cover:
        """Return the cover of the places `area`, beside any existing points."""
        axes = len(error_covariance.trend.centre)
        projection = isotropic(area[:1000], axes, error_covariance.model)
        flat = area @ projection
        to_existing = np.full(len(area), np.inf)
        if error_covariance.measured:
            existing = search_tree(error_covariance.points @ projection)
            to_existing = nearest(existing, flat, 1)[0][:, 0]
        return cls(flat, to_existing)

    def evened(self, start: list[int], among: int, feedback: Feedback) -> list[int]:
        """Return a design spread out by k-means, among the first places."""
        return self._snapped(self._settled(self.flat[start], feedback)[1], start, among)

    def gridded(self, start: list[int], feedback: Feedback) -> list[int]:
        """Return the most even design that k-means makes of a few grids, or else of `start`."""
        starts = [self.flat[start], *self._grids(len(start))]
        _, centres = min((self._settled(s, feedback) for s in starts), key=lambda found: found[0])
        return self._snapped(centres, start, len(self.flat))

    def _settled(self, centres: FloatArray, feedback: Feedback) -> tuple[float, FloatArray]:
        """Return the mean squared distance to the nearest sample after k-means, and the samples."""
        some = slice(max(3000, 20 * len(centres)))
        flat, to_existing = self.flat[some], self.to_existing[some]
        for _ in range(_ROUNDS):
            feedback.check()
            distance, owner = (found[:, 0] for found in nearest(search_tree(centres), flat, 1))
            # A place that is nearer to an existing point does not pull on a new sample.
            served = distance < to_existing
            owner = owner[served]
            counts = np.bincount(owner, minlength=len(centres))[:, None]
            sums = np.column_stack([np.bincount(owner, x, len(centres)) for x in flat[served].T])
            centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        return float(np.mean(np.minimum(distance, to_existing) ** 2)), centres

    def _snapped(self, centres: FloatArray, spare: list[int], among: int) -> list[int]:
        """Return the places nearest to the centres. Where two coincide, a spare one steps in."""
        chosen = nearest(search_tree(self.flat[:among]), centres, 1)[1][:, 0].tolist()
        return list(dict.fromkeys(chosen + spare))[: len(spare)]

    def _grids(self, count: int) -> Iterator[FloatArray]:
        """Yield square and staggered grids over a plane that have about `count` places inside."""
        flat = self.flat
        if flat.shape[1] != 2 or len(flat) < 10 * count or not np.ptp(flat, axis=0).all():
            return
        tree = search_tree(flat)
        low, sides = flat.min(axis=0), np.ptp(flat, axis=0)
        # The places' spacing, from the radius of a disc that holds 13 of them.
        step = float(np.median(nearest(tree, flat[:200], 13)[0][:, -1])) * math.sqrt(math.pi / 13)
        ideal = np.round(sides / (step * math.sqrt(len(flat) / count))).astype(np.int64)
        if ideal.prod() > 100 * count:
            return
        grids = []
        for *change, stagger in itertools.product((0, -1, 1, 2), (0, -1, 1, 2), (0, 0.5)):
            shape = np.maximum(ideal + change, 1)
            places = np.argwhere(np.ones(shape)) + 0.5
            places[:, 0] += stagger * (np.floor(places[:, 1]) % 2 - 0.5)
            places = low + places / shape * sides
            grids.append(places[np.isfinite(nearest(tree, places, 1, step)[0][:, 0])])
        for places in sorted(grids, key=lambda grid: abs(len(grid) - count))[:_GRIDS]:
            kept = np.random.default_rng(0).permutation(places)
            yield np.vstack([kept, flat[:count]])[:count]
