"""Chooses and builds the neighbourhood that a user asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..models.model import Model
from .nearest import Nearest
from .patches import MEDIUM, Patches
from .plan import AllPoints, Neighbourhood

# Up to this many points, kriging from all of them takes only a few microseconds per cell.
ALL_POINTS_IS_CHEAP = 300
MAX_FOR_ALL_POINTS = 15_000
MAX_NEAREST = 2_000
PATCH_POINTS = 64
# In more dimensions, patches overlap too much.
_MAX_PATCH_AXES = 3


@dataclass(frozen=True)
class Search:
    """A neighbourhood's kind, and the settings for nearest.

    The kind is automatic, all or nearest; or patches, for a sketch that needs no exact estimate.
    """

    kind: str = "automatic"
    max_points: int = 32
    min_points: int = 1
    radius: float = math.inf
    sectors: int = 1
    threads: int | None = None  # for solving the system of all points; None is all cores
    areas: bool = True  # whether that solve must serve the means of large areas, which takes longer
    barriers: Any = None  # Barriers, or a Mesh that has been laid around them

    def check(self, count: int) -> None:
        """Reject settings that cannot work for `count` points, before any work starts."""
        if self.kind == "all" and self.barriers is None and count > MAX_FOR_ALL_POINTS:
            raise InputError(
                f"Kriging from all {count:,} points at once would take {24e-9 * count**2:,.0f} GB "
                f"of memory. The limit is {MAX_FOR_ALL_POINTS:,} points: use the automatic "
                "NEIGHBOURHOOD, which gives the same estimate."
            )
        if self.kind == "nearest" and self.min_points > min(self.max_points, count):
            raise InputError(
                f"MIN_POINTS is {self.min_points:,}, but no target can have more than "
                f"{min(self.max_points, count):,} neighbours. Lower it, or raise MAX_POINTS."
            )

    def build(self, coords: FloatArray, axes: int, model: Model) -> Neighbourhood:
        """Return the neighbourhood for points whose first `axes` coordinates span them."""
        self.check(len(coords))
        if self.kind == "nearest":
            return Nearest(coords, self.max_points, self.min_points, self.radius, self.sectors)
        cheap = ALL_POINTS_IS_CHEAP if axes <= _MAX_PATCH_AXES else 5_000
        if self.kind == "all" or len(coords) <= cheap:
            return AllPoints(len(coords))
        if axes > _MAX_PATCH_AXES:
            return Nearest(coords, 2 * PATCH_POINTS, projection=isotropic(coords, axes, model))
        projection = isotropic(coords, axes, model)
        if self.kind == "patches":
            return Patches(coords, projection, PATCH_POINTS, MEDIUM)
        return Patches(coords, projection, PATCH_POINTS).resized(PATCH_POINTS)


def isotropic(coords: FloatArray, axes: int, model: Model) -> FloatArray:
    """Return the projection under which the model is about isotropic at short lags."""
    dimensions = coords.shape[1]
    gram = np.zeros((axes, axes))
    lag = float(np.ptp(coords, axis=0).max()) * (PATCH_POINTS / len(coords)) ** (1 / axes) / 4
    for term in model.spatial_terms:
        probes = lag * np.eye(dimensions)[:axes]
        rise = np.abs(Model((term,)).semivariance(probes)).mean()
        for structure in term:
            metric = structure.metric(dimensions)[:axes]
            shape = metric @ metric.T
            gram += rise * shape / np.linalg.det(shape) ** (1 / axes)
    projection = np.eye(dimensions, axes)
    if gram.any() and not np.allclose(gram / gram[0, 0], np.eye(axes)):
        strengths, directions = np.linalg.eigh(gram)
        projection = projection @ directions * np.sqrt(strengths / strengths.min())
    return projection
