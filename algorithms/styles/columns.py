"""Reads a written layer for its style. It uses GDAL, as a run's thread may build no QGIS layer."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...krige.arrays import FloatArray
from ...krige.gis.library import gdal, guarded, ogr, present
from ...krige.gis.vectors.layers import POINTS, POLYGONS

# So many features are enough to choose a colour scale.
_SAMPLE = 50_000


class Columns:
    """A layer's field names and values, with a few facts about its features."""

    def __init__(self, path: str) -> None:
        self._path = path
        with self._opened() as layer:
            self.names: list[str] = [field.GetName() for field in layer.schema]
            self.count: int = layer.GetFeatureCount()
            self.has_crs = layer.GetSpatialRef() is not None
            first = layer.GetNextFeature()
            shape = first and first.GetGeometryRef()
            kind = layer.GetGeomType()
            if ogr.GT_Flatten(kind) == ogr.wkbUnknown and shape:
                kind = shape.GetGeometryType()
        kind = ogr.GT_Flatten(kind)
        self.has_points = kind in POINTS
        self.has_polygons = kind in POLYGONS

    def values(self, name: str, limit: int | None = None) -> list[Any]:
        """Return a field's first values, or all of them. NULL is None."""
        with self._opened() as layer:
            index = self.names.index(name)
            return [feature.GetField(index) for feature in itertools.islice(layer, limit)]

    def numbers(self, name: str) -> FloatArray:
        """Return a sample of a field's numbers."""
        values = self.values(name, _SAMPLE)
        return np.array([value for value in values if isinstance(value, (int, float))], float)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with guarded(f"'{self._path}' cannot be read."):
            dataset = present(gdal.OpenEx(self._path, gdal.OF_VECTOR))
            yield present(dataset.GetLayerByIndex(0))
