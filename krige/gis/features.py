"""Layers that are small enough to hold whole: targets, residuals, holes and tables."""

from __future__ import annotations

import dataclasses
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import OutputError
from ..feedback import SILENT, Feedback
from .crs import reference
from .layers import open_layer
from .library import gdal, guarded, ogr, present
from .sources import VectorSource

DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".csv": "CSV",
    ".xlsx": "XLSX",
    ".ods": "ODS",
}


@dataclass(frozen=True)
class Column:
    """A field with its values as Python's own types; None and NaN are written as NULL."""

    name: str
    values: Sequence[Any]
    type: int = ogr.OFTReal
    subtype: int = ogr.OFSTNone

    @classmethod
    def of(cls, name: str, values: Array) -> Column:
        """Return a column whose type follows the array's."""
        array = np.asarray(values)
        if array.dtype.kind == "b":
            return cls(name, array.astype(int).tolist(), ogr.OFTInteger, ogr.OFSTBoolean)
        types = {"f": ogr.OFTReal, "i": ogr.OFTInteger64, "u": ogr.OFTInteger64}
        return cls(name, array.tolist(), types.get(array.dtype.kind, ogr.OFTString))


@dataclass(frozen=True)
class Features:
    """Rows, with a WKB geometry each unless this is a plain table."""

    columns: tuple[Column, ...]
    geometries: Sequence[bytes | None] | None = None
    geometry_type: int = ogr.wkbNone
    crs: str | None = None

    @classmethod
    def points(cls, xy: Array, crs: str | None) -> Features:
        return cls((), [struct.pack("<BIdd", 1, 1, x, y) for x, y in xy], ogr.wkbPoint, crs)

    def __len__(self) -> int:
        return len(self.columns[0].values if self.geometries is None else self.geometries)

    def with_columns(self, added: Mapping[str, Array], feedback: Feedback = SILENT) -> Features:
        """Return these features with more fields, numbered where a name is taken."""
        columns = list(self.columns)
        for wanted, values in added.items():
            taken = {column.name.lower() for column in columns}
            name, number = wanted, 1
            while name.lower() in taken:
                number += 1
                name = f"{wanted}_{number}"
            if name != wanted:
                feedback.warn(f"There is a field '{wanted}' already: the new one is '{name}'.")
            columns.append(Column.of(name, values))
        return dataclasses.replace(self, columns=tuple(columns))


def read_features(source: VectorSource, feedback: Feedback = SILENT) -> Features:
    """Read a layer whole, in its order."""
    with open_layer(source) as (layer, crs):
        fields = [(field.name, field.GetType(), field.GetSubType()) for field in layer.schema]
        rows, geometries = [], []
        for feature in layer:
            feedback.check()
            geometry = feature.GetGeometryRef()
            geometries.append(bytes(geometry.ExportToIsoWkb()) if geometry else None)
            rows.append([feature.GetField(index) for index in range(len(fields))])
        geometry_type = layer.GetGeomType()
    columns = tuple(
        Column(name, [row[index] for row in rows], kind, subtype)
        for index, (name, kind, subtype) in enumerate(fields)
    )
    return Features(columns, geometries, geometry_type, crs)


def write_features(path: str, features: Features, feedback: Feedback = SILENT) -> None:
    """Write a layer, in the format that the path's extension names."""
    driver = DRIVERS[Path(path).suffix.lower()]
    options = {"GPKG": ["FID=krige_fid"], "ESRI Shapefile": ["ENCODING=UTF-8"]}.get(driver, [])
    message = f"'{Path(path).name}' could not be written. Check that its disk has room."
    with guarded(message, OutputError):
        dataset = present(gdal.GetDriverByName(driver).Create(path, 0, 0, 0, gdal.GDT_Unknown))
        try:
            crs, name = reference(features.crs), Path(path).stem
            layer = present(dataset.CreateLayer(name, crs, features.geometry_type, options))
            _fill(layer, features, feedback)
        finally:
            layer = dataset = None


def _fill(layer: Any, features: Features, feedback: Feedback) -> None:
    for column in features.columns:
        field = ogr.FieldDefn(column.name, column.type)
        field.SetSubType(column.subtype)
        layer.CreateField(field)
    layer.StartTransaction()
    for row in range(len(features)):
        feedback.check()
        feature = ogr.Feature(layer.GetLayerDefn())
        for index, column in enumerate(features.columns):
            value = column.values[row]
            if value is not None and not (isinstance(value, float) and math.isnan(value)):
                feature[index] = value
        if features.geometries is not None and features.geometries[row]:
            feature.SetGeometry(ogr.CreateGeometryFromWkb(features.geometries[row]))
        layer.CreateFeature(feature)
    layer.CommitTransaction()
