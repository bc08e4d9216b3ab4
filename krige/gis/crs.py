"""CRSs, which are passed as text (None where there is none), and transforms between them.

Transforms go through osr: pyproj's PROJ context can crash QGIS's Processing threads.
"""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import FloatArray, chunks
from ..errors import InputError
from ..feedback import SILENT, Feedback
from .library import gdal, guarded, osr, present

_LOOSELY = ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]  # compare CRSs whatever the axis order


@dataclass(frozen=True)
class CrsFacts:
    """The properties of a CRS that the rest of Krige uses."""

    name: str
    wkt: str
    geographic: bool
    unit_name: str
    unit: float  # in metres, or in radians where it is geographic
    geodetic: str | None  # its longitude and latitude; None for a local site grid
    semi_major: float
    semi_minor: float

    @property
    def full_turn(self) -> float:
        """360 degrees, in a geographic CRS's unit."""
        return round(2 * math.pi / self.unit, 6)


def reference(crs: str | None) -> Any:
    """Return a new osr.SpatialReference with x east and y north, or None."""
    if not crs:
        return None
    result = osr.SpatialReference()
    with guarded(f"'{crs[:80]}' is not a known CRS. Give one such as EPSG:32633."):
        # GDAL would fetch a URL.
        recognised = not crs.lower().startswith("http") and result.SetFromUserInput(crs) == 0
        present(recognised or None)
    # The WKT of a numbered compound CRS omits its parts' numbers, and a GeoTIFF needs them.
    if result.IsCompound() and result.GetAuthorityName(None) == "EPSG":
        with suppress(InputError), guarded(""):
            listed = osr.SpatialReference()
            imported = listed.ImportFromEPSG(int(result.GetAuthorityCode(None))) == 0
            if imported and listed.IsSame(result, _LOOSELY):
                result = listed
    result.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return result


def as_text(spatial_reference: Any) -> str | None:
    """Return the WKT of a file's osr.SpatialReference; None for none or a placeholder."""
    if spatial_reference is None or (spatial_reference.GetName() or "").startswith("Undefined "):
        return None
    return spatial_reference.ExportToWkt(["FORMAT=WKT2_2018"]) or None


@functools.lru_cache(maxsize=64)
def facts(crs: str) -> CrsFacts:
    """Return the properties of a CRS."""
    srs = reference(crs)
    geographic = bool(srs.IsGeographic())
    on_earth = geographic or srs.IsProjected()
    if code := srs.GetAuthorityCode(None):
        name = f"{srs.GetAuthorityName(None)}:{code}"
    else:
        name = (srs.GetName() or "unknown").replace("unknown", "a custom CRS")
    return CrsFacts(
        name=name,
        wkt=srs.ExportToWkt(["FORMAT=WKT2_2018"]),
        geographic=geographic,
        unit_name=srs.GetAngularUnitsName() if geographic else srs.GetLinearUnitsName(),
        unit=srs.GetAngularUnits() if geographic else srs.GetLinearUnits(),
        geodetic=as_text(srs.CloneGeogCS()) if on_earth else None,
        semi_major=srs.GetSemiMajor() if on_earth else math.nan,
        semi_minor=srs.GetSemiMinor() if on_earth else math.nan,
    )


@functools.lru_cache(maxsize=64)
def same(a: str | None, b: str | None) -> bool:
    """Tell whether two CRSs are equivalent. A missing CRS matches any other."""
    if not a or not b or a == b:
        return True
    return bool(reference(a).IsSame(reference(b), _LOOSELY))


def with_heights(given: str | None, of_file: str | None) -> str | None:
    """Return the given CRS, or else the file's.

    The file's CRS is also kept if it only adds a vertical CRS to the given one, because QGIS knows
    a layer by the horizontal part of its CRS alone.
    """
    if not given:
        return of_file
    if of_file and (horizontal := reference(of_file)).IsCompound():
        horizontal.DemoteTo2D()
        if horizontal.IsSame(reference(given), _LOOSELY):
            return of_file
    return facts(given).wkt


def transform(
    xy: FloatArray, source: str | None, target: str | None, feedback: Feedback = SILENT
) -> FloatArray:
    """Return coordinates of shape (n, 2) in another CRS; NaN where the transform fails."""
    if not source or not target or same(source, target):
        return xy
    with guarded(
        f"There is no way from {facts(source).name} to {facts(target).name}: check both CRSs."
    ):
        operation = present(
            osr.CreateCoordinateTransformation(reference(source), reference(target))
        )
    result = np.empty((len(xy), 2))
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        for part in chunks(len(xy), 50_000):
            feedback.check()
            result[part] = _transformed(operation, xy[part].tolist())
    finally:
        gdal.PopErrorHandler()
    result[~np.isfinite(result).all(axis=1)] = np.nan
    return result


def _transformed(operation: Any, points: list[list[float]]) -> FloatArray:
    try:
        return np.array(operation.TransformPoints(points))[:, :2]
    except RuntimeError:
        # With exceptions on, one point outside the projection fails them all.
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        half = len(points) // 2
        return np.vstack([_transformed(operation, part) for part in (points[:half], points[half:])])
