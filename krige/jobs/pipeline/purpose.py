"""What a run wants of its points: where it asks for estimates, and what its tool can do."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import BoolArray, FloatArray, evenly
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback
from ...gis.crs import facts, transform
from ...gis.layout import extent_of
from ...gis.library import ogr
from ...gis.raster import open_raster
from ...gis.sources import Extent, Place, RasterSource, VectorSource
from ...gis.vectors.features import read_features
from ...gis.vectors.layers import POLYGONS
from ...gis.vectors.points import Columns
from ...gis.vectors.polygons import polygons_of
from ...gis.vectors.targets import read_targets
from ..base.options import Request, values_by_name

# A survey's width is measured on this many of its points.
_POINTS_FOR_WIDTH = 1000


class _WantedPlaces(NamedTuple):
    """Polygons and points in one CRS. Without a CRS, they are in that of the survey."""

    crs: str | None
    polygons: Sequence[Any] = ()
    xy: FloatArray = np.empty((0, 2))


@dataclass(frozen=True)
class Purpose:
    """The options of a request that bear on how its points are read."""

    mask: VectorSource | None = None
    extent: Extent | None = None
    target_crs: str | None = None
    template: RasterSource | None = None
    targets: VectorSource | None = None
    place: Place | None = None
    offers_depth: bool = False

    @classmethod
    def of(cls, request: Request) -> Purpose:
        """Find these options in any request, by their names."""
        values = values_by_name(request)
        return cls(
            mask=values.get("mask"),
            extent=values.get("extent"),
            target_crs=values.get("target_crs"),
            template=values.get("template"),
            targets=values.get("targets") or values.get("test"),
            place=values.get("point"),
            offers_depth="depth_field" in values,
        )

    def reaches(
        self, xy: FloatArray, survey: FloatArray, crs: str | None, columns: Columns, log: Feedback
    ) -> BoolArray:
        """Tell for a few places whether estimates are wanted within a survey's width of them."""
        places, inverse = np.unique(xy, axis=0, return_inverse=True)
        survey = survey[evenly(len(survey), _POINTS_FOR_WIDTH)]
        reached = np.zeros(len(places), bool)
        # A layer that cannot be read is reported by the step that needs it.
        with contextlib.suppress(InputError):
            for shapes in self._shapes(columns, CancelOnlyFeedback(log)):
                box = extent_of(survey, crs, shapes.crs or crs)
                width = max(box.east - box.west, box.north - box.south)
                for row, place in enumerate(transform(places, crs, shapes.crs)):
                    reached[row] |= _distance(place, shapes, shapes.crs or crs) <= width
        return reached[inverse.ravel()]

    def _shapes(self, columns: Columns, log: Feedback) -> Iterator[_WantedPlaces]:
        if self.mask:
            features = read_features(self.mask, log, POLYGONS)
            polygons = polygons_of(features, self.mask.name, log)
            yield _WantedPlaces(
                features.crs, [polygon for polygon in polygons if polygon is not None]
            )
        if box := self.extent:
            corners = np.array([[box.west, box.south], [box.east, box.north]])
            yield _WantedPlaces(box.crs or self.target_crs, [_box_around(corners)])
        if self.template:
            with open_raster(self.template) as raster:
                grid = raster.grid
            corners = grid.position(np.array([0, grid.width]), np.array([[0], [grid.height]]))
            yield _WantedPlaces(grid.crs, [_box_around(corners.reshape(-1, 2))])
        if self.targets:
            layer = read_targets(self.targets, columns, log)
            yield _WantedPlaces(layer.features.crs, list(layer.polygons.values()), layer.xy)
        if self.place:
            yield _WantedPlaces(self.place.crs, xy=np.array([[self.place.x, self.place.y]]))


def _box_around(xy: FloatArray) -> Any:
    (west, south), (east, north) = xy.min(axis=0).tolist(), xy.max(axis=0).tolist()
    ring = ogr.Geometry(ogr.wkbLinearRing)
    for x, y in ((west, south), (east, south), (east, north), (west, north), (west, south)):
        ring.AddPoint_2D(x, y)
    box = ogr.Geometry(ogr.wkbPolygon)
    box.AddGeometry(ring)
    return box


def _distance(place: FloatArray, shapes: _WantedPlaces, crs: str | None) -> float:
    """Return the distance from a place to the nearest of the shapes, in their CRS's unit."""
    if not np.isfinite(place).all():
        return np.inf
    # The same place may be written with longitudes a whole turn apart.
    turn = facts(crs).full_turn if crs and facts(crs).geographic else 0
    distances = []
    for shift in {0, -turn, turn}:
        x, y = float(place[0] + shift), float(place[1])
        point = ogr.Geometry(ogr.wkbPoint)
        point.AddPoint_2D(x, y)
        distances += [polygon.Distance(point) for polygon in shapes.polygons]
        distances.append(np.fmin.reduce(np.hypot(*(shapes.xy - [x, y]).T), initial=np.inf))
    return float(min(distances))
