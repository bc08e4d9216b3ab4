"""Checks cokriging as a map uses it: with the secondaries as near as they are to its cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import FloatArray, IntArray, evenly
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..estimation.surface import LinearSurface, Surface
from ..feedback import Feedback
from ..kriging.gaps import predict_held
from ..kriging.samples import Prediction, Targets
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers
from ..neighbourhoods.pyramid import nearest, search_tree
from ..validation.fitted import FittedEstimator, KrigedVariable
from ..validation.leave_out import HeldOut, left_out
from .estimator import Cokriger, CollocatedSurface, Variables
from .leave_out import companions, leaving_out, same_places

# Across a gap, each secondary counts at this many of the primary's points, and at as many others.
_NEAREST = 20
# The others are sought among the closest points, and in an even sample of this size.
_POOL = 1500


class FittedCokriger(FittedEstimator):
    """A cell has no secondary field of its own, so those at a point are left out with it."""

    def __init__(
        self,
        cokriger: Cokriger,
        data: Variables,
        observations: Observations,
        extras: tuple[str, ...],
        level: float,
    ) -> None:
        super().__init__(cokriger, observations, extras, level)
        self.cokriger = cokriger
        self.data = data
        self.groups = companions(data)
        self.variables = [KrigedVariable(observations, data.mean, Model(cokriger.model.terms))]

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        surface = CollocatedSurface if self.data.everywhere else LinearSurface
        return surface(self.cokriger, self.extras, self.level, local[0])

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        estimator = leaving_out(self.cokriger, self.groups)
        return [left_out(estimator, self.observations, points, feedback, threads)]

    def buffers(self, cells: Sites) -> Buffers | None:
        """Each secondary has a buffer of its own, which is small where its points are dense."""
        buffers = super().buffers(cells)
        if buffers is None:
            return None
        primary, *secondaries = (samples.coords for samples in self.data.samples)
        # A depth has a unit of its own, so distances are measured under the model.
        scale: FloatArray = np.eye(primary.shape[1])
        if self.data.frame.vertical:
            scale = self.projection(self.variables[0])
        scaled, places = primary @ scale, cells.coords @ scale
        apart = np.linalg.norm(scaled[buffers.members] - scaled[buffers.held, None], axis=-1)
        apart[buffers.members < 0] = np.inf
        closest = np.take_along_axis(buffers.members, np.argsort(apart, axis=1)[:, :_NEAREST], 1)
        radii = apart.min(axis=1)
        # A held point stands for the cell that has its rank in the distance from the primary.
        from_primary = _distances(scaled, places)
        ranks = np.argsort(np.argsort(radii, kind="stable")) * len(places) // len(radii)
        matched = np.argsort(from_primary, kind="stable")[ranks]
        members, offset = [buffers.members], len(primary)
        at_points = len(secondaries) - len(self.data.everywhere)
        tolerance = self.data.frame.tolerance
        for number, coords in enumerate(secondaries):
            shared = same_places(primary[closest.ravel()], coords, tolerance)
            found = np.where(closest < 0, -1, shared.reshape(closest.shape))
            if number < at_points:
                from_secondary = _distances(coords @ scale, places[matched])
                shares = np.minimum(from_secondary / (from_primary[matched] + 1e-300), 1)
                least = np.maximum(shares * radii - tolerance, 2 * tolerance)
                beyond = _nearest_beyond(coords @ scale, scaled[buffers.held], least)
                found = np.hstack([found, beyond])
            members.append(np.where(found < 0, -1, found + offset))
            offset += len(coords)
        return Buffers(buffers.held, _distinct(np.hstack(members)), buffers.distance)

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        held = self.observations.take(buffers.held)

        def predicted(estimator: Estimator) -> Prediction:
            drift = estimator.mean.trend.matrix(held.samples.coords, held.covariates)
            targets = Targets(held.samples.coords, drift[:, : estimator.local_terms])
            solver = estimator.predictor
            residuals = predict_held(solver.samples, solver.covariance, buffers, feedback, targets)
            return estimator.with_trend(residuals, drift, estimator.mean.offset(held.covariates))

        if probes := self.cokriger.probes:
            kriged = self.cokriger.conditioned(list(map(predicted, probes)), held.covariates)
        else:
            kriged = predicted(self.cokriger)
        return [HeldOut.of(self.cokriger, held, kriged)]


def _distances(points: FloatArray, places: FloatArray) -> FloatArray:
    return nearest(search_tree(points), places, 1)[0][:, 0]


def _nearest_beyond(points: FloatArray, places: FloatArray, radii: FloatArray) -> IntArray:
    """Return for each place the nearest points outside its radius, padded with −1."""
    close_apart, close = nearest(search_tree(points), places, 2 * _NEAREST)
    pool = evenly(len(points), _POOL)
    close_apart[np.isin(close, pool)] = np.inf
    candidates = np.hstack([close, np.broadcast_to(pool, (len(places), len(pool)))])
    apart = np.hstack([close_apart, cdist(places, points[pool])])
    apart[apart < radii[:, None]] = np.inf
    best = np.argsort(apart, axis=1)[:, :_NEAREST]
    usable = np.take_along_axis(apart, best, 1) < np.inf
    return np.where(usable, np.take_along_axis(candidates, best, 1), -1)


def _distinct(members: IntArray) -> IntArray:
    """Return each row without its repeats, and with its padding last."""
    members = np.sort(members, axis=1)
    members[:, 1:][np.diff(members, axis=1) == 0] = -1
    return -np.sort(-members, axis=1)
