"""Writes and reads the small files of tests, with GDAL alone."""

from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from osgeo import gdal, ogr, osr

from krige.gis.sources import RasterSource, VectorSource
from krige.jobs.base.options import build, declared_options
from support import Log

_FIELD_TYPES = {"f": ogr.OFTReal, "i": ogr.OFTInteger64}


def run(job, log=None, **values):
    """Run a job with options by name. Paths become sources where the option takes a layer."""
    options = {option.name: option for option in declared_options(job.request)}
    for name, value in values.items():
        kind = options[name].kind.name
        if kind == "RASTERS":
            values[name] = tuple(RasterSource(str(path)) for path in value)
        elif isinstance(value, (str, Path)):
            raster = kind == "RASTER" or (kind == "LAYER" and str(value).endswith(".tif"))
            vector = kind in ("POINTS", "POLYGONS", "SHAPES", "FEATURES", "LAYER")
            values[name] = (RasterSource if raster else VectorSource if vector else str)(str(value))
    return job.run(build(job.request, values), log or Log())


def spatial_reference(crs):
    if crs is None:
        return None
    reference = osr.SpatialReference()
    reference.SetFromUserInput(crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def reproject(xy, source, target):
    operation = osr.CoordinateTransformation(spatial_reference(source), spatial_reference(target))
    return np.array(operation.TransformPoints(np.asarray(xy, float).tolist()))[:, :2]


def write_layer(path, wkts, crs="EPSG:32633", **fields):
    """Write a GeoPackage from WKT geometries. NaN becomes NULL."""
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    shapes = [ogr.CreateGeometryFromWkt(wkt) if wkt else None for wkt in wkts]
    kinds = {shape.GetGeometryType() for shape in shapes if shape}
    kind = kinds.pop() if len(kinds) == 1 else ogr.wkbUnknown
    layer = dataset.CreateLayer(Path(path).stem, spatial_reference(crs), kind)
    columns = {name: np.asarray(values) for name, values in fields.items()}
    for name, values in columns.items():
        layer.CreateField(ogr.FieldDefn(name, _FIELD_TYPES.get(values.dtype.kind, ogr.OFTString)))
    layer.StartTransaction()
    for row, shape in enumerate(shapes):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        for name, values in columns.items():
            if values[row] == values[row]:
                feature.SetField(name, values[row].item())
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return str(path)


def write_points(path, xy, crs="EPSG:32633", **fields):
    places = [" ".join(map(repr, place)) for place in np.asarray(xy, float).tolist()]
    return write_layer(path, [f"POINT ({place})" for place in places], crs, **fields)


def box(west, east, south, north):
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return f"POLYGON (({', '.join(f'{x} {y}' for x, y in corners)}))"


def read_layer(path):
    """Return a layer's fields as arrays, with NaN for NULL numbers, and its geometries as `wkt`."""
    dataset = ogr.Open(str(path))
    layer = dataset.GetLayer()
    features = list(layer)
    columns = {
        field.name: np.array(
            [f[field.name] for f in features], float if field.type == ogr.OFTReal else None
        )
        for field in layer.schema
    }
    return {**columns, "wkt": [f.geometry() and f.geometry().ExportToWkt() for f in features]}


def write_raster(path, values, geotransform, crs="EPSG:32633", nodata=None):
    """Write Float64 bands from an array of shape (rows, columns) or (bands, rows, columns)."""
    bands = np.asarray(values, float).reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), width, height, count, gdal.GDT_Float64
    )
    dataset.SetGeoTransform(geotransform)
    if crs:
        dataset.SetSpatialRef(spatial_reference(crs))
    dataset.WriteRaster(0, 0, width, height, bands.tobytes())
    if nodata is not None:
        dataset.GetRasterBand(1).SetNoDataValue(nodata)
    return str(path)


class ReadRaster(SimpleNamespace):
    """Keeps no file open unless `dataset` is asked for, as Windows cannot replace an open file."""

    @cached_property
    def dataset(self):
        return gdal.Open(self.path)


def read_raster(path):
    """Return a raster's `bands`, their `names`, its cells' `centres` row by row, and its facts."""
    dataset = gdal.Open(str(path))
    shape = dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize
    x, a, b, y, d, e = dataset.GetGeoTransform()
    rows, columns = np.indices(shape[1:]).reshape(2, -1) + 0.5
    reference = dataset.GetSpatialRef()
    return ReadRaster(
        bands=np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(shape),
        names=[dataset.GetRasterBand(n + 1).GetDescription() for n in range(shape[0])],
        centres=np.column_stack([x + a * columns + b * rows, y + d * columns + e * rows]),
        geotransform=dataset.GetGeoTransform(),
        epsg=reference and reference.GetAuthorityCode(None),
        metadata=dataset.GetMetadata(),
        path=str(path),
    )
