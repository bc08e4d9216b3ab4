"""Warns of a field that holds directions or class codes, and names the tool for it."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import FloatArray, even_runs
from ...estimation.observations import Observations
from ...estimation.value_kinds import FEWEST_POINTS, are_angles, are_class_codes, neighbours_of
from ...feedback import Feedback
from ...gis.vectors.records import shortened

# The values of this many points are looked at.
_POINTS = 3000
# They are taken in runs of this many, which lie together.
_RUN = 100
_ANGLE_NAMES = re.compile(r"(?<![a-z])w?dir(?![a-z])|direction|azimuth|bearing|aspect", re.I)
_CLASS_NAMES = re.compile(r"(class|code|type|category|land.?use)$", re.I)


def warn_unless_quantity(
    observations: Observations, values: FloatArray, variable: str, feedback: Feedback
) -> tuple[str, ...]:
    """Return a caution for the verdict, if there is one. `values` are those of the input's rows."""
    if len(observations) < FEWEST_POINTS:
        return ()
    count = len(observations)
    some = even_runs(count, _POINTS, _RUN) if count > _POINTS else np.arange(count)
    values = values[observations.rows[some]]
    neighbours = neighbours_of(observations.samples.coords[some])
    name = shortened(variable)
    if are_angles(values, neighbours, named_so=bool(_ANGLE_NAMES.search(variable))):
        caution = f"'{name}' seems to hold directions, which cannot be averaged as numbers."
        feedback.warn(
            f"{caution} Neighbours lie at both ends of its range, {values.min():g} to "
            f"{values.max():g}, and the estimates between them point the opposite way. Use vector "
            "kriging, with a field of speeds or of ones."
        )
        return (caution,)
    if are_class_codes(values, neighbours, named_so=bool(_CLASS_NAMES.search(variable))):
        caution = f"'{name}' seems to hold class codes, which cannot be averaged."
        feedback.warn(
            f"{caution} It has {len(np.unique(values))} whole numbers, and neighbours often skip "
            "those between. Use indicator kriging, which maps the likeliest class."
        )
        return (caution,)
    return ()
