"""Cross-validates the primary variable, with or without the secondaries measured at each point.

With Z the data block of the inverse system, a group g of samples that is left out has

    errors = Z_gg⁻¹·(Zz)_g        covariance = Z_gg⁻¹

so no system is solved again (Dubrule 1983). The model is not refitted, which makes the errors
slightly optimistic. Where the drift cannot be estimated without the group, the result is NaN.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, diagonals, transposed
from ..blas import matmul
from ..estimation.estimator import Estimator
from ..feedback import SILENT, Feedback
from ..kriging.predictor import Predictor
from ..kriging.samples import Prediction, Samples
from ..kriging.system import System
from ..neighbourhoods.pyramid import nearest, search_tree
from .estimator import Variables


def same_places(places: FloatArray, others: FloatArray, tolerance: float) -> IntArray:
    """Return the index of the other place that coincides with each, or else −1."""
    index = nearest(search_tree(others), places, 1, 2 * tolerance)[1][:, 0]
    return np.where(index < len(others), index, -1)


def companions(variables: Variables) -> IntArray:
    """Return for each primary sample its index, then that of each secondary there, or −1."""
    places, columns, offset = variables.samples[0].coords, [], 0
    for samples in variables.samples[: len(variables.samples) - len(variables.everywhere)]:
        index = same_places(places, samples.coords, variables.frame.tolerance)
        columns.append(np.where(index < 0, -1, index + offset))
        offset += len(samples)
    return np.column_stack(columns)


def leaving_out(estimator: Estimator, groups: IntArray) -> Estimator:
    """Return the estimator whose `left_out` drops, with each primary sample, its row of groups."""
    solver = estimator.predictor
    # A group's errors need its block of the inverse, which only the local systems have.
    local = solver.local.with_values(solver.samples, SILENT)
    predictor = GroupPredictor(**vars(local), groups=groups)
    return dataclasses.replace(estimator, predictor=predictor)


@dataclass(frozen=True)
class GroupPredictor(Predictor):
    """A predictor that leaves out each primary sample together with its row of `groups`."""

    groups: IntArray = field(default_factory=lambda: np.zeros((0, 0), int))

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        places = self.samples.coords[points, :-1]
        plan = self.neighbourhood.plan(places, 1, feedback, at_samples=True)
        results = self._blank(plan)
        for batch, stack, system in self._systems(plan, feedback):
            pairs = np.concatenate([np.arange(*plan.starts[n : n + 2]) for n in batch])
            rows = np.repeat(np.arange(len(batch)), plan.counts[batch])
            members = plan.members[batch, : stack.coords.shape[1]][rows]
            matches = members[:, None, :] == self.groups[points[plan.targets[pairs]], :, None]
            at, present = matches.argmax(axis=-1), matches.any(axis=-1)
            results[:, pairs] = _without(system, stack, rows[:, None], at, present).T
        return Prediction(*self._blended(plan, results, len(points)))


def _without(
    system: System, stack: Samples, rows: IntArray, at: IntArray, present: BoolArray
) -> FloatArray:
    """Return the estimates, variance and μᵀf of each group's first member."""
    w, q, magnitude = transposed(system.W)[rows, at], system.Q[rows, at], system.magnitude[rows]
    precision = matmul(w, transposed(w)) - q @ transposed(q) / system.s[rows[:, 0]]
    precision *= present[:, :, None] & present[:, None, :]
    diagonals(precision)[...] += np.where(present, 1e-13, 1) / magnitude
    shares = np.linalg.inv(precision)[:, :1]
    # A point that the drift cannot do without has no leave-one-out estimate.
    shares[shares[:, 0, 0] > 1e9 * magnitude[:, 0]] = np.nan
    first, terms = (rows[:, 0], at[:, 0]), stack.drift.shape[-1]
    estimate = stack.values[first] - (shares @ system.solve(stack.values)[rows, at])[:, 0]
    of_drift = system.weights(np.zeros(stack.drift.shape), np.eye(terms))[0][rows, at]
    lagrange = -((shares @ of_drift)[:, 0] * stack.drift[first]).sum(axis=-1)
    return np.column_stack([estimate, shares[:, 0, 0], lagrange])
