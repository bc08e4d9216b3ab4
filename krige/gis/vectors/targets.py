"""Features to predict at: points, and polygons as quadrature nodes."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid
from ...errors import InputError
from ...feedback import Feedback
from ..library import ogr
from ..sources import VectorSource
from .features import Features, NoProgressFeedback, read_features
from .points import Columns, read_points
from .polygons import burn, polygons_of

# A polygon is represented by about this many nodes, each for a square of a finer grid's cells.
MIN_NODES = 900
_FINER = 6  # each square is burnt as up to this many pixels across
_MAX_PIXELS = 40_000_000  # in the raster of one part of a polygon
_MAX_ACROSS = 4000  # squares along one side of it


@dataclass(frozen=True)
class TargetLayer:
    """A layer's features, with a place or a polygon for each that has one."""

    features: Features
    xy: FloatArray  # NaN for whatever is not a point
    polygons: dict[int, Any]  # by row
    covariates: FloatArray | None = None  # (rows, q): each feature's own, such as its time

    def numbers(self, name: str) -> FloatArray:
        """Return a field as numbers; NaN where it has none, or where there is no such field."""
        result = np.full(len(self.features), np.nan)
        for column in self.features.columns:
            if column.name.strip().lower() == name.strip().lower():
                for row, value in enumerate(column.values):
                    with suppress(TypeError, ValueError):
                        result[row] = float(value)
        return result

    def heights(self) -> FloatArray:
        """Return the middle of each feature's range in Z; NaN where it has none."""
        result = np.full(len(self.features), np.nan)
        for row, wkb in enumerate(self.features.geometries or ()):
            geometry = ogr.CreateGeometryFromWkb(wkb) if wkb else None
            if geometry is not None and geometry.Is3D() and not geometry.IsEmpty():
                result[row] = np.mean(geometry.GetEnvelope3D()[4:])
        return result


def read_targets(source: VectorSource, columns: Columns, feedback: Feedback) -> TargetLayer:
    """Read points, polygons, or a table with coordinate columns."""
    feedback = NoProgressFeedback(feedback)
    features = read_features(source, feedback, decimal=columns.decimal)
    if not len(features):
        raise InputError(f"'{source.name}' has no features. Choose other TARGETS.")
    xy = np.full((len(features), 2), np.nan)
    areas = False
    if not any(features.geometries or ()):
        names = {column.name.lower() for column in features.columns}
        named = {(columns.x or "").lower(), (columns.y or "").lower()} <= names
        x, y = (columns.x, columns.y) if named else (None, None)
        points = read_points(source, Columns(x=x, y=y, decimal=columns.decimal), feedback)
        xy[points.rows] = points.xy
        places = Features.points(xy, points.crs)
        geometries = [
            wkb if placed else None
            for wkb, placed in zip(places.geometries or (), np.isfinite(xy[:, 0]))
        ]
        return TargetLayer(Features(features.columns, geometries, ogr.wkbPoint, points.crs), xy, {})
    for row, wkb in enumerate(features.geometries or ()):
        feedback.check()
        geometry = ogr.CreateGeometryFromWkb(wkb) if wkb else None
        if geometry is None or geometry.IsEmpty():
            continue
        if geometry.GetDimension() == 2:
            areas = True
        elif geometry.GetDimension() == 1 or geometry.GetGeometryCount() > 1:
            raise InputError(
                f"Feature {features.ids[row]} of '{source.name}' is a line or several points. "
                "TARGETS takes single points and polygons: run 'Points along geometry' or "
                "'Multipart to singleparts' first."
            )
        else:
            west, _, south, _ = geometry.GetEnvelope()
            xy[row] = west, south
    polygons = polygons_of(features, source.name, feedback) if areas else []
    return TargetLayer(features, xy, {row: p for row, p in enumerate(polygons) if p is not None})


def polygon_nodes(polygon: Any, count: int = MIN_NODES) -> tuple[FloatArray, FloatArray]:
    """Return about `count` nodes that cover a multipolygon evenly, and the area of each.

    Each node is the centroid of the polygon's share of one square, so edges cost no accuracy.
    """
    side = math.sqrt(polygon.GetArea() / count)
    nodes, areas = zip(*(_part_nodes(part, side) for part in polygon))
    return np.vstack(nodes), np.concatenate(areas)


def _part_nodes(part: Any, side: float) -> tuple[FloatArray, FloatArray]:
    west, east, south, north = part.GetEnvelope()
    across, down = (min(math.ceil(s / side), _MAX_ACROSS) for s in (east - west, north - south))
    finer = min(_FINER, math.isqrt(_MAX_PIXELS // (across * down)))
    steps = (east - west) / (across * finer), (south - north) / (down * finer)
    grid = Grid((west, steps[0], 0, north, 0, steps[1]), across * finer, down * finer, None)
    pixels = burn([part], grid).reshape(down, finer, across, finer)
    by_row, by_column = (pixels.sum(axis=axis, dtype=np.uint8) for axis in (3, 1))
    rows, columns = np.nonzero(by_row.any(axis=1))
    if not len(rows):
        return np.array([part.PointOnSurface().GetPoint_2D()]), np.array([part.GetArea()])
    by_row, by_column = by_row[rows, :, columns], by_column[rows, columns]
    within = np.arange(finer)
    counts = by_row.sum(axis=1)
    x = finer * columns + 0.5 + by_column @ within / counts
    y = finer * rows + 0.5 + by_row @ within / counts
    return grid.position(x, y), part.GetArea() * counts / counts.sum()
