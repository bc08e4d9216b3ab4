"""Where true north, or the north of a CRS's grid, points in the space of the distances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, chunks
from .crs import facts, transform
from .space import Space

_DEGREE, _STEPS = 5, 12


def north_at(xy: FloatArray, space: Space, true: bool) -> FloatArray:
    """Return north at places in the space's CRS, in radians clockwise from its second axis."""
    if not (space.crs and facts(space.crs).geodetic and space.regional):
        return np.zeros(len(xy))
    crs = facts(space.crs).geodetic if true else space.crs
    own = transform(xy, space.crs, crs)
    step = np.array([0, 1e-6 / facts(crs).unit if facts(crs).geographic else 1.0])
    east, north = (space.place(own + step, crs) - space.place(own - step, crs))[:, :2].T
    return np.nan_to_num(np.arctan2(east, north))


@dataclass(frozen=True)
class North:
    """The same for places in the space, which cannot be taken back to the CRS.

    The direction's sine and cosine are fitted by polynomials around the points.
    """

    centre: FloatArray
    reach: float
    coefficients: FloatArray

    @classmethod
    def around(cls, xy: FloatArray, space: Space, true: bool) -> North:
        low, high = xy.min(axis=0), xy.max(axis=0)
        shares = np.stack(np.meshgrid(*[np.linspace(-0.5, 1.5, _STEPS)] * 2), -1).reshape(-1, 2)
        # The points' own places count too, for a box that spans the antimeridian.
        own = xy[:: math.ceil(len(xy) / 200)]
        places = np.vstack([own, low + shares * (high - low).max()])
        coords, angles = space.place(places, space.crs)[:, :2], north_at(places, space, true)
        centre = coords[: len(own)].mean(axis=0)
        reach = 2 * float(np.abs(coords[: len(own)] - centre).max()) or 1.0
        near = np.abs(coords - centre).max(axis=1) <= reach
        north = cls(centre, reach, np.empty(0))
        wanted = np.column_stack([np.sin(angles), np.cos(angles)])[near]
        return cls(
            centre, reach, np.linalg.lstsq(north._terms(coords[near]), wanted, rcond=1e-6)[0]
        )

    def __call__(self, coords: FloatArray) -> FloatArray:
        angles = np.empty(len(coords))
        for part in chunks(len(coords), 20_000):
            angles[part] = np.arctan2(
                *np.einsum("pk,kj->jp", self._terms(coords[part]), self.coefficients)
            )
        return angles

    def _terms(self, coords: FloatArray) -> FloatArray:
        x, y = np.clip((coords[:, :2] - self.centre) / self.reach, -1, 1).T
        return np.polynomial.chebyshev.chebvander2d(x, y, [_DEGREE - 2] * 2)
