"""Reads land and faults, and brings them onto the plane where distances are measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely import wkb
from shapely.geometry import LineString, MultiLineString, MultiPoint, Point, Polygon, box
from shapely.ops import nearest_points, unary_union

from ...arrays import BoolArray, FloatArray, evenly
from ...barriers.geometry import REACH, Barriers
from ...errors import InputError
from ...feedback import Feedback, counted, number
from ..crs import facts, same
from ..layout import extent_of
from ..library import guarded, ogr
from ..sources import VectorSource
from ..space import Space
from .features import read_features
from .polygons import polygons_of

# Polygons that hold more than this share of the points outline the water.
_WATER = 0.8
# Water is a lake or a bay if land lies along more than this share of its outline.
_LEAST_COAST = 0.5
# So many points are enough to tell which waters were surveyed.
_MOST_PLACES = 2000
# More corners than this are simplified away, as each becomes a node of the mesh.
_MAX_CORNERS = 6000
_LEAST_TOLERANCE = 2e-5  # of the simplification, as a share of the points' span
_FAR_TOLERANCE = 0.02  # the same for barriers far from the points


@dataclass(frozen=True)
class BarrierShapes:
    """Land and faults as shapely geometries on the plane. Either may be empty."""

    land: Any
    faults: Any
    span: float  # of the points

    def barriers(self) -> Barriers:
        """Return the shores and faults as the segments that kriging takes."""
        shores = self._shores()
        lines = unary_union([*map(LineString, shores), *_parts(self.faults)])
        return Barriers(_segments(_parts(lines)), _segments(shores))

    def on_land(self, places: FloatArray) -> BoolArray:
        """Tell which places lie on land."""
        shores = _segments(self._shores())
        return Barriers(shores, shores).on_land(places)

    def _shores(self) -> list[Any]:
        return [ring for part in _parts(self.land) for ring in (part.exterior, *part.interiors)]

    def water_around(self, places: FloatArray) -> FloatArray | None:
        """Return the corners of the lakes or bays that hold these places; None in the open sea.

        A bay ends where the land's layer does. Water that goes on beyond reach counts as open.
        """
        if self.land.is_empty:
            return None
        some = MultiPoint(places[evenly(len(places), _MOST_PLACES), :2].tolist())
        frame = self.land.envelope.union(some.envelope).envelope
        water = unary_union([p for p in _parts(frame.difference(self.land)) if p.intersects(some)])
        if water.is_empty:
            return None
        corners = np.vstack([part.exterior.coords for part in _parts(water)])
        low, high = places[:, :2].min(axis=0), places[:, :2].max(axis=0)
        beyond_the_points = np.maximum(low - corners, corners - high).max()
        outline = unary_union([part.exterior for part in _parts(water)])
        coast = outline.difference(frame.boundary.buffer(_LEAST_TOLERANCE * self.span))
        enclosed = coast.length > _LEAST_COAST * outline.length
        within_reach = beyond_the_points < 0.99 * (REACH - 1) * self.span
        return corners if enclosed and within_reach else None

    def off_the_land(self, place: FloatArray) -> FloatArray:
        """Return the nearest place that is clear of the land."""
        spot = Point(place)
        step = 2 * _LEAST_TOLERANCE * self.span
        reach = self.land.boundary.distance(spot) + 50 * step
        water = box(*(place - reach), *(place + reach)).difference(self.land).buffer(-step)
        return (
            np.full(2, np.inf)
            if water.is_empty
            else np.array(nearest_points(water, spot)[0].coords[0])
        )


def read_barriers(
    source: VectorSource, xy: FloatArray, space: Space, feedback: Feedback
) -> BarrierShapes:
    """Return the barriers within reach of the points `xy`, which are in the space's CRS."""
    features = read_features(source, feedback)
    crs = features.crs or space.crs
    if crs and not features.crs:
        feedback.warn(f"'{source.name}' has no CRS, and was taken to be in {facts(crs).name}.")
    polygons = [
        shape for shape in polygons_of(features, source.name, feedback) if shape is not None
    ]
    lines = [line for data in features.geometries or () if data for line in _lines(data)]
    if not polygons and not lines:
        raise InputError(f"'{source.name}' has no lines or polygons. Choose other BARRIERS.")
    places = space.place(xy, space.crs)[:, :2]
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    span = float((high - low).max()) or 1.0
    reach = box(*(low - (REACH - 1) * span), *(high + (REACH - 1) * span))
    with guarded(f"The barriers of '{source.name}' cannot be used. Run 'Fix geometries' on them."):
        land, faults = (
            unary_union(
                [p for shape in _near(shapes, xy, crs, space) for p in _placed(shape, crs, space)]
            )
            for shapes in (polygons, lines)
        )
    land = unary_union([p for p in _parts(land.intersection(reach)) if p.geom_type == "Polygon"])
    # GEOS 3.9.0 loses a line along an axis when it clips it to a box that holds all of it.
    faults = faults if reach.contains(faults) else faults.intersection(reach)
    faults = MultiLineString([p for p in _parts(faults) if p.length])
    outline = BarrierShapes(land, MultiLineString(), span)
    some = places[np.isfinite(places[:, 0])]
    if outline.on_land(some[evenly(len(some), 200)]).mean() > _WATER:
        feedback.warn(
            f"Most points lie inside the polygons of '{source.name}', so those were taken as the "
            "water, and all around them as land."
        )
        land = reach.difference(land)
    if land.is_empty and faults.is_empty:
        feedback.warn(f"Nothing of '{source.name}' lies near the points. Check the CRS of both.")
    near = box(*(low - span / 2), *(high + span / 2))
    return _simplified(BarrierShapes(land, faults, span), near, space.unit, feedback)


def _lines(data: bytes) -> Iterator[Any]:
    waiting = [ogr.CreateGeometryFromWkb(data).GetLinearGeometry()]
    while waiting:
        geometry = waiting.pop()
        if geometry.GetGeometryName() == "LINESTRING" and geometry.GetPointCount() > 1:
            geometry.FlattenTo2D()
            yield geometry
        elif geometry.GetGeometryName() in ("MULTILINESTRING", "GEOMETRYCOLLECTION"):
            waiting += [part.Clone() for part in geometry]


def _near(shapes: list[Any], xy: FloatArray, crs: str | None, space: Space) -> Iterator[Any]:
    """Yield the parts near the points. The far side of the globe would fold over the near one."""
    around = extent_of(xy, space.crs, crs)
    span = max(around.east - around.west, around.north - around.south) or 1.0
    margin = 1.5 * REACH * span
    shifts = [0.0]
    if crs and facts(crs).geographic:
        turn = facts(crs).full_turn
        margin = min(margin, turn / 9)
        shifts = [-turn, 0, turn]
    for shift in shifts:
        west, east = around.west + shift - margin, around.east + shift + margin
        window = ogr.CreateGeometryFromWkb(
            box(west, around.south - margin, east, around.north + margin).wkb
        )
        for shape in shapes:
            if not shape.Intersects(window):
                continue
            part = shape.Clone() if window.Contains(shape) else shape.Intersection(window)
            if not (space.planar and same(crs, space.crs)):  # straight edges bend
                part.Segmentize(span / 16)
            yield wkb.loads(bytes(part.ExportToWkb()))


def _placed(shape: Any, crs: str | None, space: Space) -> Iterator[Any]:
    def moved(line: Any) -> FloatArray:
        places = space.place(np.array(line.coords), crs)[:, :2]
        return places[np.isfinite(places[:, 0])]

    for part in _parts(shape):
        if part.geom_type == "Polygon" and len(shell := moved(part.exterior)) > 3:
            holes = [ring for ring in map(moved, part.interiors) if len(ring) > 3]
            yield Polygon(shell, holes).buffer(0)
        elif part.geom_type == "LineString" and len(line := moved(part)) > 1:
            yield LineString(line)


def _simplified(shapes: BarrierShapes, near: Any, unit: str, feedback: Feedback) -> BarrierShapes:
    """Simplify as little as is needed, and never so that a channel closes or land splits."""
    span, land, faults = shapes.span, shapes.land, shapes.faults
    if _corners(land) > _MAX_CORNERS:
        # The far part reaches a little into the near one, so that no crack opens between them.
        far = land.difference(near.buffer(-3 * _FAR_TOLERANCE * span, join_style=2))
        land = land.intersection(near).union(far.simplify(_FAR_TOLERANCE * span))
        land = unary_union([part for part in _parts(land) if part.geom_type == "Polygon"])
    for tolerance in _LEAST_TOLERANCE * span * 2.0 ** np.arange(10):
        simple_land = land.simplify(tolerance).buffer(0)
        simple_faults = faults.simplify(tolerance)
        count = _corners(simple_land) + _corners(simple_faults)
        if count <= _MAX_CORNERS:
            break
    if count > 10 * _MAX_CORNERS:
        raise InputError(
            f"The BARRIERS have {counted(count, 'corner')} near the points, even when simplified. "
            "Remove small islands and short lines, or map a smaller area."
        )
    if tolerance > _LEAST_TOLERANCE * span:
        feedback.info(f"The barriers were simplified, by at most {number(tolerance)} {unit}s.")
    # Simplifying may have drawn a shore back from a fault that ended on it.
    if not (land.is_empty or faults.is_empty):
        ends = (Point(line.coords[end]) for line in _parts(simple_faults) for end in (0, -1))
        loose = (end for end in ends if 0 < simple_land.distance(end) <= 2 * tolerance)
        links = [_through(end, nearest_points(simple_land, end)[0]) for end in loose]
        simple_faults = MultiLineString([*_parts(simple_faults), *links])
    return BarrierShapes(simple_land, simple_faults, span)


def _through(start: Any, target: Any) -> Any:
    """Return a line from `start` that goes a little beyond `target`."""
    return LineString([start, (1.5 * target.x - start.x / 2, 1.5 * target.y - start.y / 2)])


def _parts(geometry: Any) -> list[Any]:
    if not hasattr(geometry, "geoms"):
        return [] if geometry.is_empty else [geometry]
    return [part for member in geometry.geoms for part in _parts(member)]


def _corners(geometry: Any) -> int:
    parts = _parts(geometry)
    rings = (r for p in parts for r in ([p.exterior, *p.interiors] if p.area else [p]))
    return sum(len(ring.coords) for ring in rings)


def _segments(lines: list[Any]) -> FloatArray:
    corners = [np.array(line.coords) for line in lines]
    return np.vstack([np.empty((0, 2, 2)), *(np.stack([c[:-1], c[1:]], 1) for c in corners)])
