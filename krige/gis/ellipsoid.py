"""Lengths, azimuths and areas on a CRS's ellipsoid, by geodesics (Karney 2013).

Only `pyproj.Geod` is used, which needs no PROJ context: that can crash QGIS's threads.
"""

from __future__ import annotations

import math
import warnings

import numpy as np

from ..arrays import FloatArray
from ..errors import KrigeError
from .crs import facts, transform

try:
    with warnings.catch_warnings():
        # Inside QGIS it may miss PROJ's data, which geodesics do not need.
        warnings.simplefilter("ignore")
        from pyproj import Geod
except ImportError as missing:
    raise KrigeError(
        "Krige needs the Python package pyproj. Install it with 'pip install pyproj' or, on "
        "Debian or Ubuntu, 'sudo apt install python3-pyproj'."
    ) from missing


def offsets(start: FloatArray, end: FloatArray, crs: str) -> FloatArray:
    """Return the metres east and north from each start to its end; NaN off the Earth.

    Both are coordinates of shape (n, 2) in a CRS that is tied to the Earth.
    """
    azimuth, _, length = _geod(crs).inv(*_degrees(start, crs).T, *_degrees(end, crs).T)
    return (
        np.column_stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        * length[:, None]
    )


def unit_steps(xy: FloatArray, step: FloatArray, crs: str) -> FloatArray:
    """Return the metres east and north that a small `step` in the CRS covers, at each place."""
    return offsets(xy, xy + step / 2, crs) - offsets(xy, xy - step / 2, crs)


def metres_per_unit(place: FloatArray, crs: str | None) -> float:
    """Return the length on the ground of one unit along x; 1 without a CRS, NaN off the Earth."""
    if not crs or not facts(crs).geodetic:
        return facts(crs).unit if crs else 1.0
    step = 1e-5 if facts(crs).geographic else 1.0
    return float(np.linalg.norm(unit_steps(place[None], np.array([step, 0]), crs)) / step)


def _geod(crs: str) -> Geod:
    return Geod(a=facts(crs).semi_major, b=facts(crs).semi_minor)


def _degrees(xy: FloatArray, crs: str) -> FloatArray:
    geodetic = facts(crs).geodetic or crs
    return transform(xy, crs, geodetic) * math.degrees(facts(geodetic).unit)
