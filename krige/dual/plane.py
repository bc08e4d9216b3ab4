"""Lays points on the ellipsoid out on a plane, where sums over them are ten times as fast.

The projection is Lambert's azimuthal equal-area. At an angle θ from its centre, lengths are wrong
by θ²/8, which is 0.4% at the 10° up to which a Frame has a radius.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..kriging.samples import Frame


@dataclass(frozen=True)
class Plane:
    """Drops the coordinate that holds the Earth's curvature. Without a radius, it does nothing."""

    axes: int
    radius: float = 0.0
    top: float = 0.0  # that coordinate at the centre

    @classmethod
    def under(cls, places: FloatArray, frame: Frame) -> Plane:
        """Return the plane for some places. It does nothing if they are flat, or too far apart."""
        if not frame.radius or places.shape[1] == frame.axes:
            return cls(frame.axes)
        east, north, up = places[0, [0, 1, frame.axes]]
        return cls(frame.axes, frame.radius, up + (east**2 + north**2) / (2 * frame.radius))

    def flat(self, coords: FloatArray) -> FloatArray:
        """Return the coordinates on the plane."""
        if not self.radius:
            return coords
        cosine = 1 + (coords[:, self.axes] - self.top) / self.radius
        flat = np.delete(coords, self.axes, axis=1)
        flat[:, :2] *= np.sqrt(2 / (1 + np.maximum(cosine, 0)))[:, None]
        # The far side of the globe must not fall onto the points.
        flat[cosine < 0, :2] = self.radius
        return flat

    def onto_the_ground(self, coords: FloatArray) -> None:
        """Move places up or down to the ellipsoid."""
        if self.radius:
            coords[:, self.axes] = self.top - (coords[:, :2] ** 2).sum(axis=1) / (2 * self.radius)
