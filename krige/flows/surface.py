"""The bands of a kriged vector: its components, its speed and direction, and their variances.

Speed and direction are those of the estimated vector, so 350° and 10° give 0°. Where the direction
is uncertain, that speed is lower than the speed to be expected. Their variances are to first order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Sites
from ..estimation.surface import Evaluated, Surface
from ..feedback import Feedback

QUANTITIES = ("east", "north", "speed", "direction")
# In squared degrees: the variance of a direction of which nothing is known.
_ANY_DIRECTION = 360**2 / 12


def components(speed: FloatArray, degrees: FloatArray, sign: int) -> tuple[FloatArray, FloatArray]:
    """Return east and north. `sign` is 1 for a direction towards, and −1 for one from."""
    return sign * speed * np.sin(np.radians(degrees)), sign * speed * np.cos(np.radians(degrees))


def turned(east: FloatArray, north: FloatArray, angle: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return vectors turned clockwise by an angle in radians."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return east * cosine + north * sine, north * cosine - east * sine


@dataclass(frozen=True)
class VectorSurface:
    """`parts` are the surfaces of the components along the axes of the space, and of their sum."""

    parts: tuple[Surface, ...]
    north: Callable[[FloatArray], FloatArray]  # the user's north, clockwise from the second axis
    sign: int

    @property
    def bands(self) -> tuple[str, ...]:
        return (*QUANTITIES, *(f"{name}_variance" for name in QUANTITIES))

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        found = [part.evaluate(sites, feedback, quick) for part in self.parts]
        return self._combined(found, self.north(sites.coords))

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        found = [part.average(nodes, weights, feedback) for part in self.parts]
        return self._combined(found, self.north((weights @ nodes.coords)[None]))

    def _combined(self, found: list[Evaluated], angle: FloatArray) -> Evaluated:
        (x, xx), (y, yy), *total = (bands for bands, _ in found)
        bound = np.sqrt(xx * yy)
        xy = np.clip((total[0][1] - xx - yy) / 2, -bound, bound) if total else 0

        def variance(azimuth: FloatArray) -> FloatArray:
            sine, cosine = np.sin(azimuth), np.cos(azimuth)
            return np.maximum(sine**2 * xx + 2 * sine * cosine * xy + cosine**2 * yy, 0)

        east, north = turned(x, y, -angle)
        speed, heading = np.hypot(x, y), np.arctan2(x, y)
        direction = np.degrees(np.arctan2(self.sign * east, self.sign * north)) % 360
        direction[direction > 360 - 1e-4] = 0  # float32 would round it to 360
        spread = np.degrees(1) ** 2 * variance(heading + np.pi / 2) / (speed**2 + 1e-200)
        variances = variance(angle + np.pi / 2), variance(angle), variance(heading)
        tally = found[0][1]
        for key in ("negative", "positive"):  # a component may well cross 0
            del tally[key]
        tally["far"] = max(own["far"] for _, own in found[:2])
        return [
            east,
            north,
            speed,
            direction,
            *variances,
            np.minimum(spread, _ANY_DIRECTION),
        ], tally
