"""Hands QGIS's layers to a job as files, so that what the user sees is what is kriged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import QgsRasterLayer

from ..krige.errors import InputError
from ..krige.gis.sources import RasterSource, VectorSource
from .compat import crs_text


@dataclass(frozen=True)
class Call:
    """One run of an algorithm."""

    algorithm: Any
    parameters: dict[str, Any]
    context: Any
    feedback: Any

    def where(self, name: str) -> tuple[dict[str, Any], str, Any]:
        """Return the arguments of Processing's `parameterAs…` methods."""
        return self.parameters, name, self.context


def vector_source(name: str, call: Call) -> VectorSource:
    source = call.algorithm.parameterAsSource(*call.where(name))
    if source is None:
        raise InputError(f"{name} is no vector layer that QGIS can open. Check its path.")
    path, layer = call.algorithm.parameterAsCompatibleSourceLayerPathAndLayerName(
        *call.where(name), ["gpkg", "shp", "geojson", "csv"], "gpkg", call.feedback
    )
    return VectorSource(path, layer or None, crs_text(source.sourceCrs()))


def raster_source(layer: Any, name: str) -> RasterSource:
    if layer is None or layer.providerType() != "gdal":
        raise InputError(f"{name} is no raster file that QGIS can open. Export it as a GeoTIFF.")
    provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
    return RasterSource(
        layer.source(),
        crs_text(layer.crs()),
        tuple((b, r.min(), r.max()) for b in bands for r in provider.userNoDataValues(b)),
        tuple(
            band
            for band in bands
            if provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band)
        ),
    )


def any_source(name: str, call: Call) -> VectorSource | RasterSource:
    layer = call.algorithm.parameterAsLayer(*call.where(name))
    if isinstance(layer, QgsRasterLayer):
        return raster_source(layer, name)
    return vector_source(name, call)
