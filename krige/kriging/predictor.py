"""Solves the systems that a neighbourhood plans, in batches, and blends their results."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..arrays import FloatArray, IntArray, chunks, transposed
from ..feedback import SILENT, Feedback
from ..neighbourhoods.nearest import Nearest
from ..neighbourhoods.patches import Patches
from ..neighbourhoods.plan import AllPoints, Neighbourhood, Plan
from ..neighbourhoods.pyramid import search_tree
from ..parallel import interruptible
from .covariance import Covariance
from .lattice import NodeLattice
from .samples import Frame, Prediction, Samples, Targets
from .system import Operator, System

# Elements of C in one batch, and of c in one product: large enough that the time goes to
# calls that release the GIL, small enough for the cache.
_BATCH_ELEMENTS = 1 << 18
_PRODUCT_ELEMENTS = 1 << 19
# Up to this condition number, the float32 error is about 1e-4 of the data's standard deviation.
_FLOAT32_CONDITION = 2000
# Points whose cloud is narrower than this fraction of its length count as collinear.
_THINNEST = 0.05

# Kriges some areas with a predictor's systems, given each area's drift terms.
BlockKriging = Callable[["Predictor", FloatArray], Prediction]


@dataclass(frozen=True)
class Predictor:
    """The Solver that factors each system of a neighbourhood's plan. Threads may share it."""

    samples: Samples
    covariance: Covariance
    neighbourhood: Neighbourhood
    whole: System | None = None  # the one system of all points, factored beforehand
    # If given, only this many leading drift terms are fitted to too few or collinear points.
    always_fitted: int | None = None
    frame: Frame | None = None  # if given, large areas may be kriged by fast sums

    mesh = None
    mesh_data = None

    @classmethod
    def of(
        cls,
        samples: Samples,
        covariance: Covariance,
        neighbourhood: Neighbourhood,
        feedback: Feedback = SILENT,
        frame: Frame | None = None,
    ) -> Predictor:
        """Return a predictor. If all points are used, their system is factored once, here."""
        exact = isinstance(neighbourhood, AllPoints)
        whole = factored(samples, covariance, feedback) if exact else None
        return cls(samples, covariance, neighbourhood, whole, frame=frame)

    @property
    def tree(self) -> Any:
        return search_tree(self.covariance.places(self.samples.coords))

    @property
    def local(self) -> Predictor:
        return self

    def with_local(self, local: Predictor) -> Predictor:
        """Return `local`, as the local systems give the estimates too."""
        return local

    def with_values(self, samples: Samples, feedback: Feedback) -> Predictor:
        """Return the predictor of samples that differ only in their values."""
        return dataclasses.replace(self, samples=samples)

    def with_covariance(self, covariance: Covariance, feedback: Feedback = SILENT) -> Predictor:
        """Return the predictor of other targets, such as another variable, from the same data."""
        return dataclasses.replace(self, covariance=covariance)

    def restricted_to(
        self, coords: FloatArray, reach: float, lattice: NodeLattice | None, feedback: Feedback
    ) -> tuple[IntArray | slice, Predictor]:
        """Return the samples needed within `reach` of some places, and a predictor of those."""
        used: IntArray | slice = slice(None)
        samples, neighbourhood = self.samples, self.neighbourhood
        stacked = samples.coords.shape[1] != coords.shape[1]
        if isinstance(neighbourhood, (Nearest, Patches)) and not stacked:
            used, neighbourhood = neighbourhood.near(coords, reach, feedback)
            samples = samples.take(used)
        # Factoring again costs a worker less than receiving the factors.
        return used, dataclasses.replace(
            self, samples=samples, neighbourhood=neighbourhood, whole=None
        )

    def area_means(
        self,
        nodes: FloatArray,
        weights: FloatArray,
        drift: FloatArray,
        block_kriging: BlockKriging,
        feedback: Feedback,
        quick: bool,
    ) -> Prediction:
        """Return the areas' means by block kriging."""
        return block_kriging(self, drift)

    def estimate(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """As `predict`, for callers that need no variance."""
        return self.predict(targets, feedback, quick)

    def predict(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates and variances. `quick` allows float32 in well-conditioned systems."""
        plan = self.neighbourhood.plan(targets.coords, targets.run_length, feedback)
        # One row per axis, so that gathering a system's targets gives contiguous rows.
        coords, drift = (np.ascontiguousarray(a.T) for a in (targets.coords, targets.drift))
        if targets.support is not None:
            coords = np.vstack([coords, targets.support.T])
        results = self._blank(plan)
        # Changing a system's precision costs as much as a few targets do.
        quick = quick and (plan.blended or len(plan.targets) > 16 * len(plan.members))
        regularised, reduced = np.zeros((2, len(plan.members)), bool)
        for batch, stack, system in self._systems(plan, feedback):
            regularised[batch], reduced[batch] = system.regularised, system.rank < len(drift)
            for chosen, operator in self._operators(stack, system, quick, plan.blended):
                single = operator.head.dtype == np.float32
                between = self.covariance.quickly_between if single else self.covariance.between
                points = stack.coords[chosen]
                for some, pairs in _products(plan, batch[chosen], points.shape[1]):
                    feedback.check()
                    index = np.atleast_2d(plan.targets[pairs])
                    places = coords.take(index, axis=1).transpose(1, 2, 0)
                    estimate, variance, lagrange = operator.take(some).apply(
                        between(points[some], places),
                        drift.take(index, axis=1).swapaxes(0, 1),
                        self.covariance.at(places),
                    )
                    for row, values in zip(results, (*estimate.swapaxes(0, 1), variance, lagrange)):
                        row[pairs] = values
        counts = (plan.served_by(flags) for flags in (regularised, reduced))
        return Prediction(*self._blended(plan, results, len(targets)), *counts)

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Predict the samples with these indices, each from the others, in closed form.

        The error at point i is (Zz)ᵢ/Zᵢᵢ, and 1/Zᵢᵢ is its variance, measurement error included
        (Dubrule 1983).
        """
        plan = self.neighbourhood.plan(self.samples.coords[points], 1, feedback, at_samples=True)
        results = self._blank(plan)
        for batch, stack, system in self._systems(plan, feedback):
            precision = system.precision_diagonal()
            # A point without which the drift is undetermined cannot be left out.
            needed = precision * system.magnitude[:, None] < 1e-9
            variance = 1 / np.where(needed, np.nan, precision)
            values = _columns(stack)
            estimate = values - system.solve(values) * variance[..., None]
            found = np.dstack([estimate, variance, -system.leverage() * variance])
            for row, number in enumerate(batch):
                pairs = slice(plan.starts[number], plan.starts[number + 1])
                members = plan.members[number, : variance.shape[1]]
                order = np.argsort(members)
                at = order[np.searchsorted(members, points[plan.targets[pairs]], sorter=order)]
                results[:, pairs] = found[row, at].T
        return Prediction(*self._blended(plan, results, len(points)))

    def weights(self, target: Targets) -> tuple[FloatArray, FloatArray]:
        """Return every sample's weight for one target, and the local terms' multipliers."""
        drift = target.drift[:, : self.samples.drift.shape[1]]
        plan = self.neighbourhood.plan(target.coords, 1, SILENT)
        weights, multipliers = np.zeros(len(self.samples)), np.zeros(drift.shape[1])
        for batch, stack, system in self._systems(plan, SILENT):
            c = self.covariance.between(stack.coords, np.tile(target.coords, (len(batch), 1, 1)))
            w, mu = system.weights(c, drift.T[None])
            shares = plan.shares()[batch, None]
            np.add.at(weights, plan.members[batch, : w.shape[1]], shares * w[..., 0])
            multipliers += (shares * mu[..., 0]).sum(axis=0)
        return weights, multipliers

    def _blank(self, plan: Plan) -> FloatArray:
        """Allocate the estimates, variance and Lagrange term of each (target, system) pair."""
        return np.empty((self.samples.values[0].size + 2, len(plan.targets)))

    def _blended(
        self, plan: Plan, results: FloatArray, count: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        *estimates, variance = (plan.blend(row, count) for row in results[:-1])
        lagrange = plan.blend(results[-1], count) if self.samples.drift.size else 0 * variance
        shape = (count, *self.samples.values.shape[1:])
        return np.array(estimates).T.reshape(shape), variance, lagrange

    def _systems(
        self, plan: Plan, feedback: Feedback
    ) -> Iterator[tuple[IntArray, Samples, System]]:
        """Yield batches of a plan's systems, by number, with their samples, factored."""
        if self.whole is not None and len(plan.members):
            yield np.zeros(1, int), self.samples.take(plan.members), self.whole
            return
        sizes = np.count_nonzero(plan.members >= 0, axis=1)
        for n in np.unique(sizes).tolist():
            numbers = np.flatnonzero(sizes == n)
            for part in chunks(len(numbers), _BATCH_ELEMENTS // n**2):
                feedback.check()
                # With the most targets first, neighbours in a batch need little padding.
                batch = numbers[part][np.argsort(-plan.counts[numbers[part]], kind="stable")]
                members = plan.members[batch, :n]
                stack = self.samples.take(members)
                yield batch, stack, System(self._among(members, stack), self._drift(stack))

    def _drift(self, stack: Samples) -> FloatArray:
        """Return F, without the terms that too few or collinear points cannot determine."""
        _, n, terms = stack.drift.shape
        if self.always_fitted is None:
            return stack.drift
        centred = stack.coords[..., :2] - stack.coords[..., :2].mean(axis=1, keepdims=True)
        spreads = np.linalg.eigvalsh(transposed(centred) @ centred)
        weak = (n <= terms) | (spreads[:, 0] <= _THINNEST**2 * spreads[:, -1])
        return stack.drift * ~(weak[:, None, None] & (np.arange(terms) >= self.always_fitted))

    def _among(self, members: IntArray, stack: Samples) -> FloatArray:
        """Return C; from one matrix for the whole batch, where its systems share most points."""
        shared, local = np.unique(members, return_inverse=True)
        if 2 * len(shared) ** 2 > members.size * members.shape[1]:
            return self.covariance.among(stack)
        matrix = self.covariance.among(self.samples.take(shared[None]))[0]
        local = local.reshape(members.shape)
        return matrix.take(local[:, :, None] * len(shared) + local[:, None, :])

    def _operators(
        self, stack: Samples, system: System, quick: bool, approximate: bool
    ) -> Iterator[tuple[IntArray | slice, Operator]]:
        """Yield a batch's systems by precision. An exact estimate always stays in float64."""
        operator = system.operator(_columns(stack))
        well_conditioned = np.zeros(len(system.magnitude), bool)
        if quick:
            well_conditioned = (system.condition < _FLOAT32_CONDITION) & (
                abs(np.log10(system.magnitude)) < 15
            )
        for flag in np.unique(well_conditioned):
            chosen = (
                slice(None)
                if well_conditioned.all() == well_conditioned.any()
                else np.flatnonzero(well_conditioned == flag)
            )
            part = operator.take(chosen)
            if flag:
                part = part._replace(W=system.single_w[chosen])
                if approximate:
                    part = part._replace(head=part.head.astype(np.float32))
            yield chosen, part


def factored(samples: Samples, covariance: Covariance, feedback: Feedback = SILENT) -> System:
    """Return the one system of all the samples."""
    stack = samples.take(np.arange(len(samples))[None])
    return interruptible(lambda: System(covariance.among(stack), stack.drift), feedback)


def _columns(stack: Samples) -> FloatArray:
    return stack.values if stack.values.ndim == 3 else stack.values[..., None]


def _products(plan: Plan, numbers: IntArray, n: int) -> Iterator[tuple[slice, IntArray | slice]]:
    """Cut systems, sorted by falling number of targets, into products that fit the cache.

    Yields some of the systems and their (target, system) pairs, padded by repeating the last.
    """
    starts, counts = plan.starts[numbers], plan.counts[numbers]
    capacity = max(256, _PRODUCT_ELEMENTS // n)
    first = 0
    while first < len(numbers):
        largest = int(counts[first])
        last = min(first + max(1, capacity // largest), len(numbers))
        # Stop early where padding would waste more than another round of calls costs.
        waste = np.cumsum(largest - counts[first:last])
        some = slice(first, first + int(np.searchsorted(waste, capacity // 16, side="right")))
        for part in chunks(largest, -(-largest // -(-largest // capacity))):
            if some.stop == first + 1:
                yield some, slice(starts[first] + part.start, starts[first] + part.stop)
                continue
            steps = np.minimum(np.arange(part.start, part.stop), counts[some, None] - 1)
            yield some, starts[some, None] + steps
        first = some.stop
