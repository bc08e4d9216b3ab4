"""Area-to-point and area-to-area kriging (Kyriakidis 2004), with Poisson errors (Goovaerts 2006).

The estimate is a sum over all areas' nodes, so it is one smooth surface. Without errors its mean
over each area is that area's value. A few nodes for each area give the system, whose weights are
corrected until that holds on many. The variance comes from the nearest areas.

The variance of rates gains two further terms, which `rates.py` explains.
"""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..blas import matmul
from ..estimation.estimator import Sites
from ..estimation.limits import Limits
from ..estimation.surface import Evaluated
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Prediction, Samples
from ..kriging.system import System
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree, z_order
from ..neighbourhoods.search import isotropic
from ..parallel import interruptible
from ..summation.summation import Summation
from ..summation.sums import Sum
from .rates import RateErrors
from .supports import Area, Supports, reduced

MAX_AREAS = 5000
# The system has about this many nodes in all.
_ALL_NODES = 16_000
# The fewest and the most that one area has of them.
_AREA_NODES = (4, 64)
# The weights are corrected at most this many times.
_CORRECTIONS = 12
# That ends once the areas' means are right to this share of the values' range.
_CLOSE_ENOUGH = 1e-5
# The variance comes from this many of the nearest areas.
_NEAREST_AREAS = 12
# Areas with errors screen off less of those behind them, so more of them count.
_NEAREST_WITH_ERRORS = 100
# This many close targets share one system.
_TARGETS_AT_ONCE = 256
# Interpolating the variance errs by about 5% in areas whose radius is this many steps of a lattice.
_STEPS_IN_RADIUS = 2.0


@dataclass(frozen=True)
class ArealSurface:
    """The estimate and its variance, at points or over other areas."""

    model: Model
    supports: Supports
    matrix: FloatArray  # C, with the errors
    centres: FloatArray
    field: Sum
    mean: float
    limits: Limits
    left_out: Prediction  # each area from the others, with the variance of its measurement
    misfit: float  # the largest departure of an area's mean from what it should be
    neighbours: int
    rate_errors: RateErrors | None  # None if the values are no rates

    @property
    def bands(self) -> tuple[str, ...]:
        return ("estimate", "variance")

    @classmethod
    def of(
        cls,
        model: Model,
        samples: Samples,
        areas: Sequence[Area],
        limits: Limits,
        threads: int | None,
        feedback: Feedback,
    ) -> ArealSurface:
        """Solve for the areas. Any noise of the `samples` is that of counts at the overall rate."""
        count = int(np.clip(2 ** int(np.log2(_ALL_NODES / len(areas))), *_AREA_NODES))
        supports, noise = Supports.of(areas, count, feedback), model.error + samples.noise
        matrix = supports.among(model, feedback) + np.diag(noise)
        system = interruptible(lambda: System(matrix[None].copy(), samples.drift[None]), feedback)
        values, precision = samples.values, system.precision_diagonal()[0]
        variance = 1 / np.where(precision * system.magnitude[0] > 1e-9, precision, np.nan)
        errors = system.solve(values[None, :, None])[0, :, 0] * variance
        left_out = Prediction(values - errors, variance, np.zeros(len(values)))
        field, mean, misfit = _corrected(model, system, values, noise, areas, threads, feedback)
        near = _NEAREST_WITH_ERRORS if noise.any() else _NEAREST_AREAS
        return cls(
            model=model,
            supports=supports,
            matrix=matrix,
            centres=samples.coords,
            field=field,
            mean=mean,
            limits=limits,
            left_out=left_out,
            misfit=misfit,
            neighbours=near,
            rate_errors=RateErrors.of(samples, left_out),
        )

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the estimate and its variance at points."""
        estimate = self.mean + self.field.at(sites.coords, feedback, False)[0]
        variance, exact = np.empty(len(sites)), np.ones(len(sites), bool)
        if (lattice := sites.lattice) and lattice.worthwhile:
            # The variance changes within each area, so small areas need every cell.
            near = nearest(self._trees[0], sites.coords, 3)[1]
            exact = self._radii[near].min(axis=1) < _STEPS_IN_RADIUS * lattice.step
        if lattice and np.count_nonzero(~exact) > len(lattice.places):
            at_nodes = self._variances(lattice.places, feedback)
            logs = np.log(np.maximum(at_nodes, 1e-14 * self.matrix[0, 0] + 1e-300))
            variance = np.exp(lattice.interpolated(logs[None]).ravel()[lattice.cells])
        else:
            exact[:] = True
        if exact.any():
            variance[exact] = self._variances(sites.coords[exact], feedback)
        return self._finished(estimate, variance + self.model.nugget)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return the mean over another area, and its variance."""
        estimate = self.mean + self.field.at(nodes.coords, feedback, False) @ weights
        members, per_area = self._members(nodes.coords), self.supports.weights.shape[1]
        # An area that spans several others needs as many nodes as they have together.
        spanned = len(np.unique(self._owners(nodes.coords, 1)))
        count = min(per_area * 2 ** int(np.log2(max(spanned / 4, 1))), 512)
        area = reduced((nodes.coords, weights), count)
        within = Supports(area[0][None], area[1][None]).among(self.model)[0]
        c = self.supports.take(members).with_area(self.model, area)
        inside = matmul(self._inside(members, nodes.coords), weights)
        variance = self._kriging_variance(members, c[:, None], within, inside[:, None])
        return self._finished(estimate, variance)

    def from_others(self, area: int, members: IntArray, values: FloatArray) -> Prediction:
        """Predict one area's measurement from the `values` of the areas `members`."""
        operator = self._system(members).operator(values[None, members, None])
        c = self.matrix[None, members, area, None]
        estimate, variance, lagrange = operator.apply(
            c, np.ones((1, 1, 1)), self.matrix[area, area]
        )
        return Prediction(estimate.ravel(), variance.ravel(), lagrange.ravel())

    def outside(self, places: FloatArray) -> BoolArray:
        """Tell which places lie further from any node than its area's radius."""
        distances, nodes = nearest(self._trees[1], places, 1)
        return distances[:, 0] > self._radii[nodes[:, 0] // self.supports.weights.shape[1]]

    def _system(self, members: IntArray) -> System:
        return System(self.matrix[np.ix_(members, members)][None], np.ones((1, len(members), 1)))

    def _finished(self, estimate: FloatArray, variance: FloatArray) -> Evaluated:
        tally = self.limits.implausible(estimate)
        tally.update(Counter(estimated=len(estimate)))
        return [self.limits.clip(estimate), np.maximum(variance, 0)], tally

    def _variances(self, places: FloatArray, feedback: Feedback) -> FloatArray:
        variances, order = np.empty(len(places)), np.argsort(z_order(places)[0], kind="stable")
        for part in chunks(len(places), _TARGETS_AT_ONCE):
            feedback.check()
            targets = places[order[part]]
            members = self._members(targets)
            c = self.supports.take(members).with_places(self.model, targets)
            variances[order[part]] = self._kriging_variance(
                members, c, self.model.partial_sill, self._inside(members, targets)
            )
        return variances

    def _kriging_variance(
        self, members: IntArray, c: FloatArray, prior: Any, inside: FloatArray
    ) -> FloatArray:
        # Kriging a column of the identity matrix gives one area's weights.
        columns = np.eye(len(members), len(members) if self.rate_errors else 0)
        operator = self._system(members).operator(columns[None])
        weights, variance, _ = operator.apply(c[None], np.ones((1, 1, c.shape[1])), prior)
        if not self.rate_errors:
            return variance[0]
        return variance[0] + self.rate_errors.added_variance(members, weights[0], inside)

    def _inside(self, members: IntArray, places: FloatArray) -> FloatArray:
        """Return 1 where a place lies in a member, by its nearest node, and otherwise 0."""
        return (members[:, None] == self._owners(places, 1).T).astype(float)

    def _members(self, places: FloatArray) -> IntArray:
        """Return the areas that lie nearest to any of the places, by their centres or nodes."""
        by_centre = nearest(self._trees[0], places, self.neighbours)[1]
        return np.union1d(by_centre, self._owners(places, 4))

    def _owners(self, places: FloatArray, count: int) -> IntArray:
        return nearest(self._trees[1], places, count)[1] // self.supports.weights.shape[1]

    @cached_property
    def _radii(self) -> FloatArray:
        """The root mean square distance of each area's nodes from its centre."""
        offsets = self.supports.nodes - self.centres[:, None]
        return np.sqrt(np.einsum("an,and,and->a", self.supports.weights, offsets, offsets))

    @cached_property
    def _trees(self) -> tuple[Any, Any]:
        return search_tree(self.centres), search_tree(self.supports.places)

    def subset_near(self, sites: Sites, feedback: Feedback) -> ArealSurface:
        """Return a copy without the search trees. Every area counts at every place."""
        return dataclasses.replace(self)


def _corrected(
    model: Model,
    system: System,
    values: FloatArray,
    noise: FloatArray,
    areas: Sequence[Area],
    threads: int | None,
    feedback: Feedback,
) -> tuple[Sum, float, float]:
    """Return the field and the mean that suit the areas' own nodes, and what they still miss."""
    nodes, weights = (np.concatenate(parts) for parts in zip(*areas))
    owners = np.repeat(np.arange(len(areas)), [len(shares) for _, shares in areas])
    spatial, spread = Model(model.spatial_terms), float(np.ptp(values)) or 1.0
    alpha = system.solve(values[None, :, None])[0, :, 0]
    tolerance = 1e-5 * spread / (np.linalg.norm(alpha) + 1e-300) if len(nodes) > 2000 else 0.0
    tolerance = min(tolerance, 1e-5 * float(system.magnitude[0]))
    projection = isotropic(nodes, nodes.shape[1], spatial)
    summation = Summation(nodes, Covariance(spatial), projection, tolerance, threads, feedback)

    def means(alpha: FloatArray) -> FloatArray:
        field = summation.of((alpha[owners] * weights)[:, None], feedback)
        at_nodes = summation.at_points(field, feedback)[:, 0]
        return np.bincount(owners, weights * at_nodes) + noise * alpha

    # Conjugate gradients, with the system of few nodes as the preconditioner.
    alpha, residuals = np.zeros(len(values)), values - values.mean()
    direction, product = np.zeros(len(values)), 1.0
    for _ in range(_CORRECTIONS):
        solved, before = system.solve(residuals[None, :, None])[0, :, 0], product
        if np.ptp(residuals) <= _CLOSE_ENOUGH * spread or not (product := residuals @ solved) > 0:
            break
        direction = solved + product / before * direction
        change = means(direction)
        step = product / (direction @ change)
        alpha, residuals = alpha + step * direction, residuals - step * change
    field = summation.of((alpha[owners] * weights)[:, None], feedback)
    return field, float(values.mean() + residuals.mean()), float(np.ptp(residuals))
