"""A smooth factor on the kriging variance that follows how rough the ground is.

It is a weighted mean of the standardised leave-one-out errors nearby. Where those are few or far,
the mean over groups of points takes over, and then that of all. The factor is raised to the power
that suits the data best, which is near 0 where the ground is alike everywhere. It cannot foresee
rough ground that no point has sampled.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import FloatArray, IntArray, chunks, evenly
from ..feedback import Feedback
from ..neighbourhoods.pyramid import nearest, search_tree
from .estimator import Sites

# The errors of this many neighbours are averaged.
_NEIGHBOURS = 15
# Each coarser level joins this many points or groups into one.
_GROUP = 8
# There are at most this many levels.
_LEVELS = 3
# A weight has fallen by e to this power at about the tenth neighbour of its own point.
_DECAY = 1.6
# The next coarser mean counts as this many neighbours of full weight.
_COARSER_WEIGHT = 1.5
# Errors are averaged in this power, so that a single large one does not widen a whole district.
_ERROR_POWER = 1.5
_LARGEST_ERROR = 12.0
# The model was fitted to the points that are left out, so a little more than 95% should hold.
_LEVEL = 0.96
# The square of a standardised error at the end of its 95% interval.
_NORMAL_SQUARE = 1.96**2
# A point's own value also enters the errors of this many points, so they are left out with it.
_SKIPPED = 3
_POWERS = np.linspace(0, 1, 11)
# With this many points, the model's own level of the variance counts as much as the errors do.
_MODEL_WEIGHT = 60
# The factor is interpolated from a lattice where its neighbours reach this many steps.
_RESOLVED = 2.5
# Its mean over an area takes this many nodes: a prime, so that they do not fall in line.
_AREA_NODES = 997


@dataclass(frozen=True)
class ErrorMeans:
    """The mean sizes of the errors of single points, or of groups of them."""

    places: FloatArray
    sizes: FloatArray
    reaches: FloatArray  # each one's mean squared distance to its neighbours

    @classmethod
    def of(cls, places: FloatArray, sizes: FloatArray) -> ErrorMeans:
        """Return the sizes at these places, with how far each one's weight reaches."""
        distances = nearest(search_tree(places), places, 11)[0]
        return cls(places, sizes, 2 * (distances**2).mean(axis=1) + 1e-300)

    @cached_property
    def tree(self) -> Any:
        return search_tree(self.places)

    def grouped(self) -> ErrorMeans:
        """Return the next coarser level."""
        order, starts = cKDTree(self.places, _GROUP).indices, np.arange(0, len(self.sizes), _GROUP)
        counts = np.diff(starts, append=len(order))
        places, sizes = (np.add.reduceat(a[order], starts) for a in (self.places, self.sizes))
        return ErrorMeans.of(places / counts[:, None], sizes / counts)

    def at(
        self, places: FloatArray, coarser: FloatArray, skip: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the mean size without the `skip` nearest.

        The neighbours' squared distances and their reaches follow, with a row for each rank.
        """
        distances, index = nearest(self.tree, places, _NEIGHBOURS + 1 + skip)
        distances, index = distances.T[skip:].copy(), index.T[skip:].copy()
        squares, reaches = distances * distances + 1e-300, self.reaches.take(index)
        # A weight fades within the point's own surroundings, and is 0 for the last neighbour.
        shares = (squares / squares[-1]).astype(np.float32)
        weights = np.exp(np.maximum(-_DECAY * squares / reaches, -50).astype(np.float32))
        weights *= np.square(1 - shares * shares)
        total = np.einsum("km,km->m", weights, self.sizes.take(index)) + _COARSER_WEIGHT * coarser
        return total / (weights.sum(axis=0) + _COARSER_WEIGHT), squares, reaches

    def around(self, centre: FloatArray, radius: float) -> ErrorMeans:
        """Return those that serve the places in a ball."""
        reach = nearest(self.tree, centre[None], _NEIGHBOURS + 1)[0].max() + 2 * radius
        kept = np.sort(self.tree.query_ball_point(centre, 1.001 * reach))
        return ErrorMeans(self.places[kept], self.sizes[kept], self.reaches[kept])


@dataclass(frozen=True)
class LocalScale:
    """The factor, at places `coords @ projection`."""

    projection: FloatArray
    levels: tuple[ErrorMeans, ...]  # from coarse to fine, relative to the mean of all
    power: float = 1.0
    factor: float = 1.0
    # The logarithms of the distance to the data at a point and at most cells,
    # and a further factor there.
    gaps: tuple[float, float, float] | None = None

    @classmethod
    def of(cls, coords: FloatArray, errors: FloatArray, projection: FloatArray) -> LocalScale:
        """Fit to standardised leave-one-out errors."""
        places, squares = coords @ projection, np.minimum(errors**2, _LARGEST_ERROR**2)
        sizes = squares ** (_ERROR_POWER / 2)
        # Records of one station share their place.
        distinct, which = np.unique(places, axis=0, return_inverse=True)
        means = np.bincount(which.ravel(), sizes) / np.bincount(which.ravel())
        levels = [ErrorMeans.of(distinct, means / (sizes.mean() or 1))]
        while len(levels) < _LEVELS and len(levels[0].sizes) > _GROUP * _NEIGHBOURS / 2:
            levels.insert(0, levels[0].grouped())
        scale, count = cls(projection, tuple(levels)), len(errors)
        some = evenly(count, 5000)
        logs = scale._logs(places[some], _SKIPPED)[0]
        ratios = squares[some] / np.exp(_POWERS[:, None] * logs) + 1e-300
        # −log L of Laplace's distribution, which heavy tails do not sway, with a prior around 0.
        misfits = len(some) * (np.log(np.sqrt(ratios).mean(axis=1)) + _POWERS * logs.mean() / 2)
        weights = np.exp(1.5 * (misfits.min() - misfits - _POWERS**2))
        power = float(np.average(_POWERS, weights=weights))
        scaled = squares[some] / np.exp(power * logs)
        # The errors must be right both in their mean square and in their 95% interval.
        seen = max(scaled.mean(), np.quantile(scaled, _LEVEL) / _NORMAL_SQUARE)
        # With few points the model's own level counts, as it allows for the error of its fit.
        modelled = scaled.mean() / (squares[some].mean() or 1)
        factor = (_MODEL_WEIGHT * modelled + count * seen) / (_MODEL_WEIGHT + count)
        return dataclasses.replace(scale, power=power, factor=float(factor) or 1.0)

    def with_gaps(self, cells: FloatArray, factor: float) -> LocalScale:
        """Return the scale that has a further factor as far from the points as these cells are."""
        points = self.levels[-1].places
        near = np.median(self._logs(points[evenly(len(points), 400)], 1)[1])
        far = np.quantile(self._logs(cells @ self.projection, 0)[1], 0.3)
        return dataclasses.replace(self, gaps=(near, max(far, near + 0.4), factor))

    def left_out(self, coords: FloatArray, beyond: bool = False) -> FloatArray:
        """Return the factor at measured places without their own errors, or as if in a gap."""
        logs = self._logs(coords @ self.projection, 1)
        if beyond:
            logs[0] = self._logs(
                coords @ self.projection, min(_NEIGHBOURS, len(self.levels[-1].sizes) // 2)
            )[0]
            logs[1] = np.inf
        return self._finished(logs)

    def at(self, sites: Sites, feedback: Feedback) -> FloatArray:
        """Return the factor at points, or its mean over cells."""
        if sites.halves is not None:
            corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 2
            nodes = (sites.coords[:, None] + corners @ sites.halves).reshape(4 * len(sites), -1)
            return self.at(Sites.at(nodes), feedback).reshape(-1, 4).mean(axis=1)
        logs: FloatArray = np.empty((3, len(sites)))
        exact: IntArray = np.arange(len(sites))
        if sites.lattice and sites.lattice.worthwhile:
            lattice = sites.lattice
            at_nodes = self._logs(lattice.places @ self.projection, 0)
            logs = lattice.interpolated(at_nodes).reshape(3, -1).take(lattice.cells, axis=1)
            step = lattice.step * np.linalg.norm(self.projection, 2)
            exact = np.flatnonzero(logs[2] < np.log(_RESOLVED * step / 2**0.5))
        for part in chunks(len(exact), 20_000):
            feedback.check()
            logs[:, exact[part]] = self._logs(sites.coords[exact[part]] @ self.projection, 0)
        return self._finished(logs)

    def over_area(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> float:
        """Return the factor's mean over an area, which is given as weighted nodes."""
        some = evenly(len(nodes), _AREA_NODES)
        factors = self.at(Sites.at(nodes.coords[some]), feedback)
        return float(np.average(factors, weights=weights[some]))

    def subset_near(self, sites: Sites, feedback: Feedback) -> LocalScale:
        """Return the part that these sites need, to be sent to a cluster's worker."""
        coords = np.vstack([sites.coords, sites.lattice.places]) if sites.lattice else sites.coords
        places = coords[np.isfinite(coords[:, 0])] @ self.projection
        centre, radius = places.mean(axis=0), 0.0
        if sites.halves is not None:
            radius = float(np.linalg.norm(sites.halves @ self.projection, axis=2).sum(axis=1).max())
        radius += float(np.linalg.norm(places - centre, axis=1).max())
        return dataclasses.replace(
            self, levels=tuple(m.around(centre, radius) for m in self.levels)
        )

    def _logs(self, places: FloatArray, skip: int) -> FloatArray:
        """Return the logarithms of the variance, the nearest distance and the usual one."""
        sizes: FloatArray = np.ones(len(places))
        for level in self.levels:
            sizes, squares, reaches = level.at(places, sizes, skip * (level is self.levels[-1]))
        spread = squares.mean(axis=0)
        # Unlike the distance to the nearest point, this soft minimum has no creases.
        closeness = spread / (squares + reaches / 50)
        nearness = np.log(np.einsum("km,km,km->m", closeness, closeness, closeness)) / 3
        size, reach = np.log(np.maximum(sizes, 1e-4)), np.log(spread)
        return np.array([2 / _ERROR_POWER * size, (reach - nearness) / 2, reach / 2])

    def _finished(self, logs: FloatArray) -> FloatArray:
        total = self.power * logs[0]
        if self.gaps:
            near, far, factor = self.gaps
            way = np.clip((logs[1] - near) / (far - near), 0, 1)
            total += np.log(factor) * way**2 * (3 - 2 * way)
        return self.factor * np.exp(total)
