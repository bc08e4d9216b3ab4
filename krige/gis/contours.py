"""The contour lines of a raster, traced by GDAL."""

from __future__ import annotations

from collections.abc import Sequence

from ..feedback import Feedback
from .crs import as_text
from .library import MEMORY_DRIVER, gdal, gdal_path, guarded, ogr, present
from .vectors.features import Column, Features

# In cells. Shorter lines are specks around single points, and would crowd the map.
_SHORTEST = 12


def contour_lines(path: str, levels: Sequence[float], feedback: Feedback) -> Features:
    """Return the lines of the first band, with their `level`."""
    with guarded("The map's contours cannot be traced. Use larger cells."):
        dataset = present(gdal.OpenEx(gdal_path(path), gdal.OF_RASTER))
        band = dataset.GetRasterBand(1)
        store = gdal.GetDriverByName(MEMORY_DRIVER).Create("", 0, 0, 0, gdal.GDT_Unknown)
        layer = store.CreateLayer("contours", geom_type=ogr.wkbLineString)
        layer.CreateField(ogr.FieldDefn("level", ogr.OFTReal))
        options = [f"FIXED_LEVELS={','.join(map(repr, levels))}", "ELEV_FIELD=0"]
        if levels:
            gdal.ContourGenerateEx(band, layer, [*options, f"NODATA={band.GetNoDataValue()!r}"])
        feedback.check()
        shortest = _SHORTEST * abs(dataset.GetGeoTransform()[1])
        lines = [line for line in layer if line.GetGeometryRef().Length() >= shortest]
        return Features(
            (Column("level", [line.GetField(0) for line in lines]),),
            [bytes(line.GetGeometryRef().ExportToWkb()) for line in lines],
            ogr.wkbLineString,
            as_text(dataset.GetSpatialRef()),
        )
