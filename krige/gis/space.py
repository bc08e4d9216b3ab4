"""Maps coordinates in any CRS to the Euclidean space in which distances are measured.

That is the CRS's own plane, in metres, where its scale is true to 0.5% over the data. Otherwise
distances are chords on its ellipsoid: see `kriging.globe`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..cells.grid import Grid, Window
from ..errors import InputError
from ..feedback import SILENT, Feedback
from ..kriging.globe import REGIONAL_DEGREES, Ellipsoid, spanning
from ..kriging.samples import Frame
from .cell_centres import map_cells
from .crs import facts, same, transform
from .ellipsoid import unit_steps

_TRUE_SCALE = 0.005  # the largest scale error of a plane on which distances are measured


@dataclass(frozen=True)
class Space:
    """A plane, or a local 3-D frame on the ellipsoid, in which distances are measured."""

    crs: str | None
    origin: FloatArray | None = None  # geocentric; None on a plane
    frame: FloatArray | None = None  # columns: east, north and up at the origin
    reach: float = 0.0  # in degrees, from the origin to the furthest of the data

    @property
    def regional(self) -> bool:
        """Whether the data span so little of the globe that they share one north."""
        return self.reach < REGIONAL_DEGREES

    def without_curvature(self) -> Space:
        """Return the tangent plane if it is true to scale over the data, and otherwise self."""
        if self.frame is None or 1 - math.cos(math.radians(self.reach)) > _TRUE_SCALE:
            return self
        return Space(self.crs, self.origin, self.frame[:, :2], self.reach)

    @property
    def planar(self) -> bool:
        return self.origin is None

    @property
    def unit(self) -> str:
        """The unit of distances."""
        if not self.crs:
            return "map unit"
        return "degree" if self.planar and facts(self.crs).geographic else "metre"

    def kriging_frame(self) -> Frame:
        """Return the number of axes, whether they have a north, and their unit."""
        if self.crs and not self.planar:
            return _ellipsoid(self.crs).frame(self.reach)
        return Frame(2, True, self.unit)

    def place(self, xy: FloatArray, crs: str | None, feedback: Feedback = SILENT) -> FloatArray:
        """Return the positions of coordinates of shape (n, 2); NaN where they have none."""
        if not self.crs:
            return xy
        if self.origin is None or self.frame is None:
            unit = facts(self.crs).unit if self.unit == "metre" else 1
            return transform(xy, crs, self.crs, feedback) * unit
        lonlat = transform(xy, crs or self.crs, facts(self.crs).geodetic, feedback)
        return (_geocentric(lonlat, self.crs) - self.origin) @ self.frame

    def coordinates(self, coords: FloatArray, crs: str | None) -> FloatArray:
        """Return the coordinates of positions in a regional space: the inverse of `place`."""
        if self.origin is None or self.frame is None or not self.crs:
            unit = facts(self.crs).unit if self.crs and self.unit == "metre" else 1
            return transform(coords / unit, self.crs, crs)
        geodetic = facts(self.crs).geodetic
        plane = self.frame[:, :2]
        radians = _ellipsoid(self.crs).along(
            self.origin + coords[:, :2] @ plane.T, np.cross(*plane.T)
        )
        return transform(radians / facts(geodetic).unit, geodetic, crs)

    def cells(self, grid: Grid, window: Window) -> FloatArray:
        """Return the positions of a window's cell centres, with shape (height, width, d)."""
        affine = self.planar and same(grid.crs, self.crs)
        return map_cells(lambda xy: self.place(xy, grid.crs), grid, window, affine)

    def __str__(self) -> str:
        if not self.crs:
            return "in map units, as there is no CRS"
        if not self.planar:
            return "in metres, on the ellipsoid"
        crs_facts = facts(self.crs)
        converted = (
            "" if crs_facts.geographic or crs_facts.unit == 1 else f" (from {crs_facts.unit_name})"
        )
        return f"in {self.unit}s{converted}, on the plane of {crs_facts.name}"


def choose_space(xy: FloatArray, crs: str | None, distance: str = "automatic") -> Space:
    """Return the space for data at `xy`. `distance` is automatic, planar or ellipsoid."""
    if not crs or not facts(crs).geodetic:
        if distance == "ellipsoid":
            raise InputError(
                "Distances on the ellipsoid need a CRS that is tied to the Earth. Give the "
                "layer one, or leave DISTANCE on automatic."
            )
        return Space(crs)
    if distance == "planar":
        return Space(crs)
    if facts(crs).geographic:
        sample = spanning(xy, facts(crs).full_turn)
    else:
        sample = xy[np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])]
        # NaN, for coordinates that the projection cannot invert, also leaves them on their plane.
        if distance == "automatic" and not _scale_error(sample, crs) > _TRUE_SCALE:
            return Space(crs)
        sample = np.vstack([sample, spanning(sample)])
    positions = _geocentric(transform(sample, crs, facts(crs).geodetic), crs)
    positions = positions[np.isfinite(positions).all(axis=1)]
    if not len(positions):
        raise InputError(f"The coordinates do not fit {facts(crs).name}: check the layer's CRS.")
    return Space(crs, *_ellipsoid(crs).centred_on(positions))


def _ellipsoid(crs: str) -> Ellipsoid:
    return Ellipsoid(facts(crs).semi_major, facts(crs).semi_minor)


def _geocentric(lonlat: FloatArray, crs: str) -> FloatArray:
    return _ellipsoid(crs).geocentric(lonlat * facts(facts(crs).geodetic).unit)


def _scale_error(xy: FloatArray, crs: str) -> float:
    """Return the projection's largest scale error in any direction, at `xy` and its centre."""
    xy = np.vstack([xy, (xy.min(axis=0) + xy.max(axis=0)) / 2])
    jacobians = np.stack([unit_steps(xy, step, crs) for step in np.eye(2) / facts(crs).unit], -1)
    if not np.isfinite(jacobians).all():
        return math.nan
    return float(np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max())
