"""The bands of a kriged vector: its components, its speed and direction, and their variances.

Speed and direction are those of the estimated vector, so 350° and 10° give 0°. Where the direction
is uncertain, that speed is lower than the speed to be expected. Their variances are to first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.surface import Evaluated, Surface
from ..feedback import Feedback

QUANTITIES = ("east", "north", "speed", "direction")
BANDS = (*QUANTITIES, *(f"{name}_variance" for name in QUANTITIES))
# In squared degrees: the variance of a direction of which nothing is known.
_ANY_DIRECTION = 360**2 / 12


def components(speed: FloatArray, degrees: FloatArray, sign: int) -> tuple[FloatArray, FloatArray]:
    """Return east and north. `sign` is 1 for a direction towards, and −1 for one from."""
    return sign * speed * np.sin(np.radians(degrees)), sign * speed * np.cos(np.radians(degrees))


def turned(east: FloatArray, north: FloatArray, angle: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return vectors turned clockwise by an angle in radians."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return east * cosine + north * sine, north * cosine - east * sine


class PlaneVectors(NamedTuple):
    """Estimates along two horizontal axes, with the covariance matrix of their errors."""

    x: FloatArray
    y: FloatArray
    xx: FloatArray
    yy: FloatArray
    xy: FloatArray


@dataclass(frozen=True)
class VectorSurface:
    """`parts` are the surfaces of the components along the axes of the space, and of their sum."""

    parts: tuple[Surface, ...]
    north: Callable[[FloatArray], FloatArray]  # the user's north, clockwise from the second axis
    sign: int
    local: tuple[LocalScale | None, ...]  # of each component

    @property
    def bands(self) -> tuple[str, ...]:
        return BANDS

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points or cells."""
        found = [part.evaluate(sites, feedback, quick) for part in self.parts]
        factors = [scale.at(sites, feedback) if scale else 1.0 for scale in self.local]
        return self._combined(found, factors, sites.coords)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return the bands of the mean vector over an area."""
        found = [part.average(nodes, weights, feedback) for part in self.parts]
        factors = [
            scale.over_area(nodes, weights, feedback) if scale else 1.0 for scale in self.local
        ]
        return self._combined(found, factors, (weights @ nodes.coords)[None])

    def in_plane(self, found: Sequence[Evaluated], places: FloatArray) -> PlaneVectors:
        """Return the vectors at the places, from the bands of the parts."""
        (x, xx), (y, yy), *total = (bands for bands, _ in found)
        bound = np.sqrt(xx * yy)
        xy = np.clip((total[0][1] - xx - yy) / 2, -bound, bound) if total else 0 * bound
        return PlaneVectors(x, y, xx, yy, xy)

    def _combined(
        self, found: list[Evaluated], factors: Sequence[FloatArray | float], places: FloatArray
    ) -> Evaluated:
        x, y, xx, yy, xy = self.in_plane(found, places)
        angle = self.north(places)
        xx, yy = xx * factors[0], yy * factors[1]
        xy = xy * np.sqrt(factors[0] * factors[1])

        def variance(azimuth: FloatArray) -> FloatArray:
            sine, cosine = np.sin(azimuth), np.cos(azimuth)
            return np.maximum(sine**2 * xx + 2 * sine * cosine * xy + cosine**2 * yy, 0)

        east, north = turned(x, y, -angle)
        speed, heading = np.hypot(x, y), np.arctan2(x, y)
        direction = np.degrees(np.arctan2(self.sign * east, self.sign * north)) % 360
        direction[direction > 360 - 1e-4] = 0  # float32 would round it to 360
        spread = np.degrees(1) ** 2 * variance(heading + np.pi / 2) / (speed**2 + 1e-200)
        tally = found[0][1]
        for key in ("negative", "positive"):  # a component may well cross 0
            del tally[key]
        tally["far"] = max(counts["far"] for _, counts in found[:2])
        return [
            east,
            north,
            speed,
            direction,
            variance(angle + np.pi / 2),
            variance(angle),
            variance(heading),
            np.minimum(spread, _ANY_DIRECTION),
        ], tally
