"""Where true north, or the north of a CRS's grid, points in the space of the distances."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from .crs import facts
from .space import Space


def north_at(coords: FloatArray, space: Space, true: bool) -> FloatArray:
    """Return north at places in the space, in radians clockwise from its second axis."""
    if not (space.crs and facts(space.crs).geodetic and space.regional):
        return np.zeros(len(coords))
    crs = facts(space.crs).geodetic if true else space.crs
    xy = space.coordinates(coords, crs)
    step = np.array([0, 1e-7 / facts(crs).unit if facts(crs).geographic else 1.0])
    east, north = (space.place(xy + step, crs) - space.place(xy - step, crs))[:, :2].T
    return np.nan_to_num(np.arctan2(east, north))
