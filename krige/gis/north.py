"""Where true north, or the north of a CRS's grid, points in the space of the distances."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from .crs import facts, transform
from .space import Space

# In metres: this close to the Earth's axis, a place's longitude is a matter of rounding.
_AT_POLE = 1e-3


def north_at(coords: FloatArray, space: Space, true: bool) -> FloatArray:
    """Return north at places in the space, in radians clockwise from its second axis."""
    if not (space.crs and facts(space.crs).geodetic and space.regional):
        return np.zeros(len(coords))
    crs = facts(space.crs).geodetic if true else space.crs
    xy = space.coordinates(coords, crs)
    step = np.array([0, 1e-7 / facts(crs).unit if facts(crs).geographic else 1.0])
    east, north = (space.place(xy + step, crs) - space.place(xy - step, crs))[:, :2].T
    return np.nan_to_num(np.arctan2(east, north))


def compass_of(xy: FloatArray, crs: str) -> FloatArray:
    """Return the geocentric unit vectors towards east and north, with the shape (2, 3, places).

    At a pole they are those of the meridian that the longitude names.
    """
    geodetic = facts(crs).geodetic
    return _compass(*(transform(xy, crs, geodetic) * facts(geodetic).unit).T)


def compass_at(coords: FloatArray, space: Space) -> FloatArray:
    """Return the same at places in a space on the ellipsoid. A pole has the longitude 0 there."""
    if not space.crs or space.origin is None or space.frame is None:
        raise ValueError("The space is not on the ellipsoid.")
    x, y, z = (space.origin + coords @ space.frame.T).T
    from_axis = np.hypot(x, y)
    squared_ratio = (facts(space.crs).semi_major / facts(space.crs).semi_minor) ** 2
    longitude = np.where(from_axis < _AT_POLE, 0, np.arctan2(y, x))
    return _compass(longitude, np.arctan2(z * squared_ratio, from_axis))


def _compass(longitude: FloatArray, latitude: FloatArray) -> FloatArray:
    sine, cosine = np.sin(longitude), np.cos(longitude)
    east = [-sine, cosine, np.zeros(len(sine))]
    north = [-np.sin(latitude) * cosine, -np.sin(latitude) * sine, np.cos(latitude)]
    return np.array([east, north])
