"""What a run doubted or cut off: counted for the verdict, and the points as a layer."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import FloatArray, IntArray
from ...estimation.mean import Mean
from ...estimation.observations import Observations
from ...estimation.transforms import Transform
from ...feedback import counted, number, percent
from ...gis.vectors.features import Features
from ...remedies import listed
from ...validation.advice import suspects
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis
from ...validation.fitted import KrigedVariable
from .point_data import PointData

# What can be done with a point, as the layer's field `action` has it.
SKIPPED = "skipped"
WEIGHED_DOWN = "weighed down"
KEPT = "kept"


@dataclass(frozen=True)
class DoubtedPoints:
    """Some points with which the same was done, for the same reason."""

    action: str
    reason: str  # completes "lying …"
    xy: FloatArray
    ids: IntArray
    measured: FloatArray
    expected: FloatArray  # NaN for a skipped point, as it is the place that is in doubt


class _Phrase(NamedTuple):
    full: str
    short: str


@dataclass(frozen=True)
class Doubts:
    """The doubted points of a map, and the counts of its cells or else of its targets."""

    points: Sequence[DoubtedPoints]  # no group is empty
    crs: str | None
    tally: Counter[str]
    transform: Transform  # with the limits and the ceiling

    @classmethod
    def of(
        cls,
        point_data: PointData,
        variables: Sequence[KrigedVariable],
        checks: Checks,
        tally: Counter[str] | None = None,
    ) -> Doubts:
        """Gather them from the points as they were read, their fit, and the checks on it."""
        groups = [
            DoubtedPoints(
                SKIPPED,
                skipped.reason,
                skipped.xy,
                skipped.ids,
                measured=skipped.values,
                expected=np.full(len(skipped.ids), np.nan),
            )
            for skipped in point_data.skipped
        ]
        # The classes and thresholds of indicator kriging are no measured values.
        if point_data.observations.samples.values.ndim == 1:
            groups += _odd_values(point_data, variables, checks)
        points = [group for group in groups if len(group.ids)]
        return cls(points, point_data.crs, tally or Counter(), variables[0].mean.transform)

    def added_to(self, diagnosis: Diagnosis, things: str = "point") -> Diagnosis:
        """Return the diagnosis with these counts after its headline, if there are any."""
        phrases = [*self._of_points(things), *self._of_cells()]
        if not phrases:
            return diagnosis
        sentence = listed([phrase.full for phrase in phrases], "and")
        short = ", ".join(phrase.short for phrase in phrases)
        headline, *details = diagnosis.verdict
        verdict = [headline, f"{sentence[0].upper()}{sentence[1:]}.", *details]
        return dataclasses.replace(diagnosis, verdict=verdict, doubts=short)

    def layer(self) -> Features:
        """Return the points, each with its `id`, `measured`, `expected`, `action` and `reason`."""
        groups = self.points
        sizes = [len(group.ids) for group in groups]
        columns = {
            "id": np.concatenate([np.empty(0, np.int64), *(group.ids for group in groups)]),
            "measured": np.concatenate([np.empty(0), *(group.measured for group in groups)]),
            "expected": np.concatenate([np.empty(0), *(group.expected for group in groups)]),
            "action": np.repeat(np.array([group.action for group in groups], str), sizes),
            "reason": np.repeat(np.array([group.reason for group in groups], str), sizes),
        }
        xy = np.vstack([np.empty((0, 2)), *(group.xy for group in groups)])
        return Features.points(xy, self.crs).with_columns(columns)

    def _of_points(self, things: str) -> Iterator[_Phrase]:
        for group in self.points:
            count = len(group.ids)
            some, were = counted(count, things), "was" if count == 1 else "were"
            if group.action == KEPT:
                full = f"{some} {were} kept though {group.reason}"
                yield _Phrase(full, short=f"{counted(count, 'possible outlier')} kept")
            else:
                full = f"{some} {were} {group.action} as lying {group.reason}"
                yield _Phrase(full, short=f"{some} {group.action}")

    def _of_cells(self) -> Iterator[_Phrase]:
        whole = "the cells" if self.tally["cells"] else "the targets"
        limits, ceiling = self.transform.limits, self.transform.ceiling
        cuts = (
            ("at_minimum", "cut off", "the lowest possible value", limits.minimum),
            ("at_maximum", "cut off", "the highest possible value", limits.maximum),
            ("held", "held", "the transform's ceiling", ceiling),
        )
        for key, action, limit, value in cuts:
            if self.tally[key] and self.tally["estimated"]:
                some = f"{percent(self.tally[key] / self.tally['estimated'])} of {whole}"
                yield _Phrase(
                    full=f"{some} were {action} at {number(value)} ({limit})",
                    short=f"{some} {action} at {number(value)}",
                )


def weighed_down(observations: Observations, mean: Mean) -> tuple[IntArray, FloatArray]:
    """Return the observations that were given almost no weight, and the values expected there."""
    if not mean.adjustments:
        return np.empty(0, int), np.empty(0)
    at, adjusted = mean.adjustments.find(observations.rows)
    return at[adjusted.outlier], mean.transform.inverse(adjusted.scores[adjusted.outlier])


def _odd_values(
    point_data: PointData, variables: Sequence[KrigedVariable], checks: Checks
) -> list[DoubtedPoints]:
    """Return the values that were weighed down, and the possible outliers that were kept."""
    # Checks that are joined are those of a vector's components, whose length is its value.
    is_vector = len(checks.comparison.observed) > len(checks.checked)
    components = variables if is_vector else variables[:1]
    measured = np.array([variable.observations.samples.values for variable in components])
    expected = measured.copy()
    outliers: IntArray = np.empty(0, int)
    for row, variable in zip(expected, components):
        at, around = weighed_down(variable.observations, variable.mean)
        row[at] = around
        outliers = np.union1d(outliers, at)
    kept: IntArray = np.empty(0, int)
    if not is_vector:
        coords = variables[0].observations.samples.coords
        odd = suspects(checks.comparison, coords[checks.checked])
        odd = odd[~np.isin(checks.checked[odd], outliers)]
        kept = checks.checked[odd]
        expected[0, kept] = checks.comparison.estimate[odd]

    def group(action: str, reason: str, chosen: IntArray) -> DoubtedPoints:
        rows = variables[0].observations.rows[chosen]
        found, wanted = (
            np.linalg.norm(values[:, chosen], axis=0) if is_vector else values[0, chosen]
            for values in (measured, expected)
        )
        return DoubtedPoints(
            action, reason, point_data.xy[rows], point_data.ids[rows], found, wanted
        )

    return [
        group(WEIGHED_DOWN, "far beyond the neighbours' values", outliers),
        group(KEPT, "far from what the neighbours suggest", kept),
    ]
