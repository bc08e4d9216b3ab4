"""Chooses a projection in which a map's cells are true metres."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import FloatArray, evenly
from .crs import facts, transform
from .ellipsoid import metres_per_unit

# A projection is kept unless its scale is off by more than this, as Web Mercator's mostly is.
_SCALE_ERROR = 0.1
_UTM_REACH = 25  # UTM is used if all points lie within this many degrees of their centre
_AZIMUTHAL_REACH = 80  # an azimuthal projection is used up to this many
_UTM_LATITUDES = (-80, 84)  # between which UTM is defined
_EQUAL_AREA_WORLD = "EPSG:6933"


def projection_for(xy: FloatArray, crs: str | None) -> str | None:
    """Return the points' own CRS if it suits, and else their UTM zone or one of equal area."""
    if not crs or not facts(crs).geodetic:
        return crs
    xy = xy[evenly(len(xy), 20_000)]
    if not facts(crs).geographic:
        scale = metres_per_unit(np.median(xy, axis=0), crs) / facts(crs).unit
        if not abs(scale - 1) > _SCALE_ERROR:
            return crs
    earth = 6.3e6 < facts(crs).semi_major < 6.4e6
    geodetic = "EPSG:4326" if earth else facts(crs).geodetic or crs
    lon, lat = (transform(xy, crs, geodetic) * facts(geodetic).unit).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    unit = unit[np.isfinite(unit[:, 0])]
    centre = (unit.min(axis=0) + unit.max(axis=0)) / 2
    x, y, z = centre
    cosine = (unit @ centre).min() / (np.linalg.norm(centre) + 1e-300)
    reach = math.degrees(math.acos(np.clip(cosine, -1, 1)))
    east, north = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    if earth and reach <= _UTM_REACH and _UTM_LATITUDES[0] <= north <= _UTM_LATITUDES[1]:
        return f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60}"
    body = "+datum=WGS84" if earth else f"+a={facts(crs).semi_major} +b={facts(crs).semi_minor}"
    if reach <= _AZIMUTHAL_REACH:
        return f"+proj=laea +lat_0={north:.0f} +lon_0={east:.0f} {body} +units=m"
    return _EQUAL_AREA_WORLD if earth else f"+proj=cea +lat_ts=30 {body} +units=m"
