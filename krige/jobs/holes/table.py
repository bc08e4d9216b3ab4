"""Gathers the holes of a DEM's tiles into one table, and into one polygon each."""

from __future__ import annotations

import functools
import operator
import struct
from collections import defaultdict
from typing import Any

import numpy as np
from shapely import ops, wkb

from ...arrays import Array, BoolArray, FloatArray
from ...cells.grid import Grid
from ...cells.ground import Ground
from ...feedback import Feedback
from ...gis.library import MEMORY_DRIVER, gdal, guarded, ogr
from ...gis.vectors.features import Column, Features
from ...holes import inventory
from ...holes.causes import TREATMENTS
from ...holes.scanning.dem import Dem
from ...holes.scanning.labelling import TileHoles
from ...holes.task import Fills
from ...parallel import interruptible

_FAILED = "The outlines of the holes could not be traced. Run without the polygon output."


class HoleTable:
    """Every hole, with statistics of its fill. Unlike the rasters, it is held in memory."""

    def __init__(self, dem: Dem, with_polygons: bool) -> None:
        self._dem = dem
        self._with_polygons = with_polygons
        self._parts = [np.zeros(0, inventory.HOLE)]
        # By hole, and by whether they touch a tile's border.
        self._pieces: defaultdict[tuple[int, bool], list[bytes]] = defaultdict(list)
        self._formulas: dict[int, str] = {}

    def add(
        self, tile: TileHoles, cells: BoolArray | None = None, fills: Fills | None = None
    ) -> None:
        """Add a tile, with the fills of its `cells` if it has any."""
        if not len(tile.holes):
            return
        holes = tile.holes
        keys = tile.holes["first"].tolist()
        if cells is not None and fills is not None:
            holes = with_fills(tile, cells, fills)
            for number, formula in fills.formulas.items():
                self._formulas.setdefault(keys[number - 1], formula)
        self._parts.append(holes)
        for number, bordering, polygon in _traced(tile) if self._with_polygons else ():
            self._pieces[keys[number - 1], bordering].append(polygon)

    def holes(self) -> Array:
        """Return the table, in the order of the holes' first cells."""
        parts = np.concatenate(self._parts)
        holes = inventory.merged(parts["first"], parts)
        # Every tile gave the size of the whole hole.
        first_rows = np.unique(parts["first"], return_index=True)[1]
        for name in ("cells", "allowed", "cut"):
            holes[name] = parts[name][first_rows]
        return holes

    def formula(self, hole: Any) -> str | None:
        """Return the formula of the model that filled a hole, if it was recorded."""
        return self._formulas.get(int(hole["first"]))

    def features(self, holes: Array, ground: Ground, feedback: Feedback) -> Features:
        """Return the polygons of these holes, with the fields id, cells, area and edge."""
        geometries = [self._polygon(key, feedback) for key in holes["first"].tolist()]
        columns = (
            Column.of("id", np.arange(1, len(holes) + 1)),
            Column.of("cells", holes["cells"]),
            Column.of("area", areas(holes, ground)),
            Column.of("edge", self._dem.at_edge(holes)),
        )
        return Features(columns, geometries, ogr.wkbMultiPolygon, self._dem.grid.crs)

    def _polygon(self, key: int, feedback: Feedback) -> bytes:
        """Join a hole's pieces in cell coordinates, which is exact, and move them to the map."""
        inner, bordering = self._pieces[key, False], self._pieces[key, True]
        if len(bordering) > 1:
            bordering = interruptible(functools.partial(_joined, bordering), feedback)
        parts = [struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(inner) + len(bordering))]
        for piece in inner + bordering:
            feedback.check()
            parts.append(_placed(piece, self._dem.grid))
        return b"".join(parts)


def with_fills(tile: TileHoles, cells: BoolArray, fills: Fills) -> Array:
    """Return a tile's holes, with the statistics of the fills in its `cells`."""
    holes = tile.holes.copy()
    filled = ~np.isnan(fills.variance)
    owners = tile.labels[cells][filled] - 1
    variance = fills.variance[filled]
    holes["filled"] = np.bincount(owners, minlength=len(holes))
    for name, weights in zip(TREATMENTS, fills.weights):
        holes[name] = np.bincount(owners, weights[filled], minlength=len(holes))
    holes["variance_sum"] = np.bincount(owners, variance, minlength=len(holes))
    max_variance = inventory.combined(owners, {"max_variance": variance})["max_variance"]
    holes["max_variance"][holes["filled"] > 0] = max_variance
    return holes


def _joined(pieces: list[bytes]) -> list[bytes]:
    union = ops.unary_union([wkb.loads(piece) for piece in pieces])
    return [wkb.dumps(polygon) for polygon in getattr(union, "geoms", [union])]


def _placed(polygon: bytes, grid: Grid) -> bytes:
    """Move a little-endian WKB polygon from columns and rows to the map.

    Shapely 1 would do this vertex by vertex in Python, and a DEM can have 100,000 holes.
    """
    data = bytearray(polygon)
    offset = 9
    while offset < len(data):
        (count,) = struct.unpack_from("<I", data, offset)
        ring = np.frombuffer(data, "<f8", 2 * count, offset + 4).reshape(-1, 2)
        ring[:] = grid.position(*ring.T)
        offset += 4 + ring.nbytes
    return bytes(data)


def areas(holes: Array, ground: Ground) -> FloatArray:
    """Return the holes' areas on the ground, from the size of the cells at their middles."""
    middles = np.column_stack([holes["top"] + holes["bottom"], holes["left"] + holes["right"]]) // 2
    cells = ground.at(middles.astype(np.int64))
    return holes["cells"] * np.abs(
        cells[:, 0, 0] * cells[:, 1, 1] - cells[:, 0, 1] * cells[:, 1, 0]
    )


def _traced(tile: TileHoles) -> list[tuple[int, bool, bytes]]:
    """Return polygons in columns and rows, each with its label and whether it is on the border.

    Cells that share only a corner become separate polygons, which keeps the polygons valid.
    """
    window = tile.window
    border = window.column, window.column + window.width, window.row, window.row + window.height
    with guarded(_FAILED):
        raster = gdal.GetDriverByName("MEM").Create("", *window.shape[::-1], 1, gdal.GDT_Int32)
        raster.SetGeoTransform((window.column, 1, 0, window.row, 0, 1))
        band = raster.GetRasterBand(1)
        band.WriteRaster(0, 0, window.width, window.height, tile.labels.astype(np.int32).tobytes())
        band.SetNoDataValue(0)
        store = gdal.GetDriverByName(MEMORY_DRIVER).Create("", 0, 0, 0, gdal.GDT_Unknown)
        layer = store.CreateLayer("holes")
        layer.CreateField(ogr.FieldDefn("label", ogr.OFTInteger))
        gdal.Polygonize(band, band.GetMaskBand(), layer, 0)
        traced = []
        for feature in layer:
            polygon = feature.GetGeometryRef()
            bordering = any(map(operator.eq, polygon.GetEnvelope(), border))
            traced.append((feature.GetField(0), bordering, bytes(polygon.ExportToWkb(ogr.wkbNDR))))
    return traced
