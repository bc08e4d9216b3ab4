"""Points that have a value, and were skipped because their place is in doubt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...gis.vectors.points import Points


@dataclass(frozen=True)
class SkippedPoints:
    """Some points that were skipped for one reason."""

    xy: FloatArray  # in the input's CRS
    ids: IntArray
    values: FloatArray
    reason: str  # completes "skipped as lying …"


def skipped_strays(points: Points, values: FloatArray, near: BoolArray | slice) -> SkippedPoints:
    """Return the points that the index `near` leaves out."""
    far = np.ones(len(values), bool)
    far[near] = False
    return SkippedPoints(points.xy[far], points.ids[far], values[far], "far from all others")
