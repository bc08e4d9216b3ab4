"""The result of a neighbourhood search: kriging systems, each with its points and targets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..feedback import Feedback


@dataclass(frozen=True)
class Plan:
    """System s has the points `members[s]` and serves `targets[starts[s]:starts[s + 1]]`."""

    members: IntArray  # (systems, n), padded at the end with −1
    starts: IntArray  # (systems + 1,); no system is without targets
    targets: IntArray  # (pairs,)
    weights: FloatArray | None = None  # (pairs,), summing to 1 for each target that several serve

    @property
    def blended(self) -> bool:
        return self.weights is not None

    @cached_property
    def counts(self) -> IntArray:
        """The number of targets of each system."""
        return np.diff(self.starts)

    def shares(self) -> FloatArray:
        """Return the weight of each (target, system) pair in its target's result."""
        return np.ones(len(self.targets)) if self.weights is None else self.weights

    def blend(self, values: FloatArray, count: int) -> FloatArray:
        """Combine the pairs' values into one for each of `count` targets; NaN if it has none."""
        if self.weights is not None:
            # With weights, bincount returns floats; numpy's annotations say integers.
            return np.bincount(self.targets, values * self.weights, count)  # type: ignore[return-value]
        result = np.full(count, np.nan)
        result[self.targets] = values
        return result

    def served_by(self, systems: BoolArray) -> int:
        """Count the targets that any of the flagged systems serves."""
        if not systems.any():
            return 0
        return len(np.unique(self.targets[np.repeat(systems, self.counts)]))


class Neighbourhood(Protocol):
    """Chooses points for targets, from the data alone. `str()` describes it for the log."""

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Plan for coordinates of shape (m, d). For `run_length`, see Targets.

        With `at_samples`, each target is a sample, and its systems hold that sample as well as
        the neighbours that it would have if it were left out.
        """
        ...


@dataclass(frozen=True)
class AllPoints:
    """Every point for every target: exact kriging."""

    count: int

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Return one system for all targets."""
        systems = min(1, len(targets))
        members = np.tile(np.arange(self.count), (systems, 1))
        return Plan(members, np.array([0, len(targets)][: systems + 1]), np.arange(len(targets)))

    def __str__(self) -> str:
        return "all points"


@dataclass(frozen=True)
class Given:
    """A precomputed plan. It is valid only for the targets that it was made for."""

    planned: Plan

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        """Return the plan, whatever the targets are."""
        return self.planned
