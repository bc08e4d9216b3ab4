"""Places longitudes and latitudes in a Euclidean space, in which distances are chords.

Longitude λ and latitude φ become geocentric positions on the ellipsoid with semi-axes a and b,

    (N cos φ cos λ, N cos φ sin λ, N (b/a)² sin φ),   N = a / √(1 − (1 − (b/a)²) sin² φ),

which are rotated to east, north and up at the data's centre. With chords, every model that is
valid in 3-D is valid on the globe, also across the antimeridian and at the poles; with
great-circle distances it need not be (Gneiting 2013, "Strictly and non-strictly positive definite
functions on spheres"; Guinness and Fuentes 2016).

A chord is shorter than its arc s by about s³ / 24R², for the Earth's radius R: by 0.1% at
1,000 km and by 10% at 10,000 km. Heights are ignored. North is that of the data's centre, so
azimuths lose accuracy away from it, and are not used for data that reach beyond 25°.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, evenly
from .samples import Frame

# Within this angle of their centre, data share one north and can be laid out on a plane.
REGIONAL_DEGREES = 25
# Within this angle, an azimuthal projection is true to scale.
_COMPACT_DEGREES = 10


@dataclass(frozen=True)
class Ellipsoid:
    """The Earth's shape, in metres. The default is WGS 84."""

    semi_major: float = 6378137.0
    semi_minor: float = 6356752.314245179

    def geocentric(self, radians: FloatArray) -> FloatArray:
        """Return the positions of longitudes and latitudes; NaN beyond a pole."""
        lon, lat = radians.T
        lat = np.where(np.abs(lat) <= math.pi / 2 + 1e-9, lat, np.nan)
        squared_ratio, sine = (self.semi_minor / self.semi_major) ** 2, np.sin(lat)
        normal = self.semi_major / np.sqrt(1 - (1 - squared_ratio) * sine**2)
        radius, height = normal * np.cos(lat), normal * squared_ratio * sine
        return np.stack([radius * np.cos(lon), radius * np.sin(lon), height], -1)

    def along(self, positions: FloatArray, up: FloatArray) -> FloatArray:
        """Return longitude and latitude where lines through the positions leave the surface."""
        radii = np.array([self.semi_major, self.semi_major, self.semi_minor])
        # Divided by its radii, the ellipsoid is the unit sphere.
        start, step = positions / radii, up / radii / np.linalg.norm(up / radii)
        nearest = start - (start @ step)[:, None] * step
        rise = np.sqrt(np.maximum(1 - (nearest**2).sum(axis=1), 0))
        x, y, z = ((nearest + rise[:, None] * step) / radii).T  # the normal there
        return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    def centred_on(self, positions: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """Return the centre, east, north and up there as columns, and the reach in degrees."""
        origin = (positions.min(axis=0) + positions.max(axis=0)) / 2
        squared_ratio = (self.semi_major / self.semi_minor) ** 2
        lon = math.atan2(origin[1], origin[0])
        lat = math.atan2(origin[2] * squared_ratio, math.hypot(*origin[:2]))
        east = np.array([-math.sin(lon), math.cos(lon), 0])
        up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
        cosines = positions @ up / np.linalg.norm(positions, axis=1)
        reach = math.degrees(math.acos(np.clip(cosines.min(), -1, 1)))
        return origin, np.column_stack([east, np.cross(up, east), up]), reach

    def frame(self, reach: float) -> Frame:
        """Return the meaning of the axes, for data that reach so many degrees from their centre."""
        regional, radius = reach < REGIONAL_DEGREES, self.semi_major * (reach < _COMPACT_DEGREES)
        return Frame(2 if regional else 3, regional, "metre", radius=radius)


def spanning(xy: FloatArray, full_turn: float = math.inf) -> FloatArray:
    """Return a few places that reach as far as these do, also if they wrap around the globe."""
    if np.ptp(xy[:, 0]) < full_turn / 2:
        steps = np.linspace(xy.min(axis=0), xy.max(axis=0), 5).T
        return np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
    outermost = xy[np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])]
    return np.vstack([outermost, np.unique(xy[evenly(len(xy), 100_000)], axis=0)])
