"""Polygons from a layer: repaired, brought into another CRS, and burnt into a grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from shapely import wkb
from shapely.geometry import MultiPolygon

from ...arrays import BoolArray, FloatArray
from ...cells.grid import Grid, Window
from ...errors import InputError
from ...feedback import Feedback, counted
from ..crs import facts, same, transform
from ..layout import extent_of
from ..library import MEMORY_DRIVER, gdal, guarded, ogr
from ..sources import Extent, VectorSource
from .features import Features, read_features
from .layers import POLYGONS


def polygons_of(features: Features, name: str, feedback: Feedback) -> list[Any]:
    """Return a valid OGR multipolygon for each feature, or None where it has no area."""
    result = []
    repaired = 0
    with guarded(f"The polygons of '{name}' cannot be repaired. Run 'Fix geometries' on them."):
        for data in features.geometries or ():
            feedback.check()
            whole = ogr.Geometry(ogr.wkbMultiPolygon)
            if data:
                geometry = ogr.CreateGeometryFromWkb(data).GetLinearGeometry()
                geometry.FlattenTo2D()
                geometry.CloseRings()
                if geometry.GetDimension() == 2 and not geometry.IsValid():
                    geometry = geometry.MakeValid()
                    repaired = repaired + 1
                for part in _parts(geometry):
                    whole.AddGeometry(part)
            result.append(None if whole.IsEmpty() else whole)
    if repaired:
        feedback.warn(
            f"'{name}' has {counted(repaired, 'invalid polygon')}, repaired for this run."
        )
    return result


def reprojected(polygon: Any, source: str | None, target: str | None) -> Any | None:
    """Return a multipolygon in another CRS, or None where it has no place there."""
    if same(source, target):
        return polygon
    polygon = polygon.Clone()
    west, east, south, north = polygon.GetEnvelope()
    # Straight edges bend in another CRS.
    polygon.Segmentize(max(east - west, north - south) / 64)

    def move(ring: Any) -> FloatArray:
        xy = transform(np.array(ring.coords), source, target)
        if np.isnan(xy).any():
            raise OverflowError
        if target and facts(target).geographic:
            turn = facts(target).full_turn
            xy[1:, 0] -= turn * np.cumsum(np.round(np.diff(xy[:, 0]) / turn))
        return xy

    parts = wkb.loads(bytes(polygon.ExportToWkb())).geoms
    try:
        moved = MultiPolygon([(move(p.exterior), list(map(move, p.interiors))) for p in parts])
    except OverflowError:
        return None
    return ogr.CreateGeometryFromWkb(moved.wkb)


class Mask:
    """The area that a polygon layer covers, in `crs`. Use it from one thread."""

    def __init__(
        self, source: VectorSource, crs: str | None, feedback: Feedback, assumed: str | None = None
    ) -> None:
        """A layer without a CRS is taken to be in `assumed`, or else in `crs`."""
        features = read_features(source, feedback, POLYGONS)
        found = [p for p in polygons_of(features, source.name, feedback) if p is not None]
        if not found:
            raise InputError(f"'{source.name}' holds no polygons. Choose a polygon layer.")
        if len(found) < len(features):
            skipped = counted(len(features) - len(found), "feature")
            feedback.warn(f"'{source.name}' has {skipped} with no area, skipped.")
        layer_crs = features.crs or assumed or crs
        if layer_crs and not features.crs:
            feedback.warn(
                f"'{source.name}' has no CRS, and was taken to be in {facts(layer_crs).name}."
            )
        moved = [reprojected(polygon, layer_crs, crs) for polygon in found]
        self.polygons = [polygon for polygon in moved if polygon is not None]
        if len(self.polygons) < len(found):
            raise InputError(
                f"'{source.name}' does not fit the output's CRS. Check the layer's CRS, or clip "
                "it to the area of interest."
            )
        self.crs = crs
        self._boxes = np.array([polygon.GetEnvelope() for polygon in self.polygons])

    @property
    def extent(self) -> Extent:
        # Part by part, as a country may lie on both sides of the antimeridian.
        boxes = np.array([part.GetEnvelope() for polygon in self.polygons for part in polygon])
        diagonals = np.linspace(boxes[:, ::2], boxes[:, 1::2], 9)
        return extent_of(diagonals.reshape(-1, 2), self.crs, self.crs)

    def inside(self, grid: Grid, window: Window) -> BoolArray:
        """Tell for each cell of a window whether its centre lies in a polygon."""
        result = np.zeros(window.shape, bool)
        # The same place may be written with longitudes a whole turn apart.
        turn = facts(self.crs).full_turn if self.crs and facts(self.crs).geographic else 0
        x, *others = grid.cropped(window).geotransform
        for shift in {0, -turn, turn}:
            part = Grid((x + shift, *others), window.width, window.height, None)
            corners = part.position(np.array([0, part.width]), np.array([[0], [part.height]]))
            low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
            near = ((self._boxes[:, ::2] <= high) & (self._boxes[:, 1::2] >= low)).all(axis=1)
            if near.any():
                result |= burn([self.polygons[i] for i in np.flatnonzero(near)], part)
        return result


def burn(polygons: list[Any], grid: Grid, numbered: bool = False) -> Any:
    """Tell for each cell of a small grid whether its centre lies in any of the polygons.

    If `numbered`, return the number of the last such polygon, from 1, or else 0.
    """
    with guarded("The polygons cannot be laid over the grid. Check them and their CRS."):
        store = gdal.GetDriverByName(MEMORY_DRIVER).Create("", 0, 0, 0, gdal.GDT_Unknown)
        layer = store.CreateLayer("polygons")
        layer.CreateField(ogr.FieldDefn("number", ogr.OFTInteger))
        for number, polygon in enumerate(polygons, 1):
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(polygon)
            feature.SetField(0, number if numbered else 1)
            layer.CreateFeature(feature)
        kind, dtype = (gdal.GDT_Int32, np.int32) if numbered else (gdal.GDT_Byte, np.uint8)
        raster = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, 1, kind)
        raster.SetGeoTransform(grid.geotransform)
        gdal.RasterizeLayer(raster, [1], layer, options=["ATTRIBUTE=number"])
        cells: Any = np.frombuffer(raster.ReadRaster(), dtype).reshape(grid.whole.shape)
        return cells if numbered else cells > 0


def _parts(geometry: Any) -> Iterator[Any]:
    if geometry is None or geometry.IsEmpty():
        return
    if geometry.GetGeometryName() == "POLYGON":
        yield geometry
    elif geometry.GetDimension() == 2:
        for part in geometry:
            yield from _parts(part)
