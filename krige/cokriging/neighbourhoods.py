"""Neighbourhoods to which each variable gives its own points, however dense the others are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..feedback import Feedback
from ..models.model import Model
from ..neighbourhoods.patches import Patches
from ..neighbourhoods.plan import AllPoints, Neighbourhood, Plan
from ..neighbourhoods.pyramid import Pyramid
from ..neighbourhoods.search import ALL_POINTS_IS_CHEAP, PATCH_POINTS, Search, isotropic

# Patches shrink as variables are added, to keep their systems near this size.
_SYSTEM_POINTS = 128
# Each variable still gives at least this many points.
_MIN_OF_EACH = 24


def joint_neighbourhood(
    search: Search, variables: Sequence[FloatArray], axes: int, model: Model, cheap: int = 0
) -> Neighbourhood:
    """Return the neighbourhood of stacked samples, from each variable's coordinates.

    `cheap` replaces the usual number of samples up to which they form one system.
    """
    count = sum(map(len, variables))
    if search.kind == "nearest":
        search.check(len(variables[0]))
        others = Search("nearest", search.max_points, 1, search.radius, search.sectors)
        parts = [(others if i else search).build(c, axes, model) for i, c in enumerate(variables)]
        return NearestOfEach(parts, variables)
    search.check(count)
    if search.kind == "all" or count <= (cheap or ALL_POINTS_IS_CHEAP * min(len(variables), 3)):
        return AllPoints(count)
    size = int(np.clip(_SYSTEM_POINTS // len(variables), _MIN_OF_EACH, PATCH_POINTS))
    return PatchesOfEach(variables, isotropic(variables[0], axes, model), size)


def _offsets(variables: Sequence[FloatArray]) -> IntArray:
    return np.cumsum([0, *map(len, variables[:-1])])


def _padded_last(members: IntArray) -> IntArray:
    return np.take_along_axis(members, np.argsort(members < 0, kind="stable"), axis=1)


class NearestOfEach:
    """The nearest points of each variable. Only the primary must have enough of them."""

    def __init__(self, parts: Sequence[Neighbourhood], variables: Sequence[FloatArray]) -> None:
        self._parts, self._offsets = parts, _offsets(variables)

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Join the variables' plans. Targets with the same points of each share a system."""
        plans = [part.plan(targets, run_length, feedback, at_samples) for part in self._parts]
        systems = np.full((len(targets), len(plans)), -1)
        for column, plan in zip(systems.T, plans):
            column[plan.targets] = np.repeat(np.arange(len(plan.members)), plan.counts)
        served = np.flatnonzero(systems[:, 0] >= 0)
        if not len(served):
            return plans[0]
        joint, numbers = np.unique(systems[served], axis=0, return_inverse=True)
        numbers, columns = numbers.ravel(), []
        for plan, offset, chosen in zip(plans, self._offsets, joint.T):
            of_variable = np.pad(plan.members, ((0, 1), (0, 0)), constant_values=-1)[chosen]
            columns.append(np.where(of_variable < 0, -1, of_variable + offset))
        members = _padded_last(np.hstack(columns))
        starts = np.concatenate([[0], np.cumsum(np.bincount(numbers))])
        return Plan(members, starts, served[np.argsort(numbers, kind="stable")])

    def __str__(self) -> str:
        return f"{self._parts[0]}, of each variable"


class PatchesOfEach(Patches):
    """One layout, from the places of all variables, so that no variable's map has seams."""

    def __init__(self, variables: Sequence[FloatArray], projection: FloatArray, size: int) -> None:
        super().__init__(np.unique(np.vstack(variables), axis=0), projection, size)
        self._pyramids = [Pyramid(self._project(coords)) for coords in variables]
        self._offsets = _offsets(variables)

    def _members(self, centres: FloatArray, radii: FloatArray, feedback: Feedback) -> IntArray:
        rows = []
        for part in chunks(len(centres), 2000):
            feedback.check()
            each = []
            for pyramid, offset in zip(self._pyramids, self._offsets):
                size, in_gaps = min(self.size, pyramid.tree.n), min(self._gap_size, pyramid.tree.n)
                found = pyramid.around(centres[part], radii[part], size, in_gaps)
                each.append(np.where(found < 0, -1, found + offset))
            rows.append(_padded_last(np.hstack(each)))
        return np.vstack(rows)

    def __str__(self) -> str:
        return f"{super().__str__()} of each variable"
