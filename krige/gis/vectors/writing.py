"""Writes features, and warns of whatever the format cannot store."""

from __future__ import annotations

import csv
import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import OutputError
from ...feedback import SILENT, Feedback, counted
from ..crs import facts, reference
from ..library import gdal, gdal_path, guarded, ogr, present
from ..sources import OWN_KEY
from ..tables.names import recognised_axes, unused
from ..tables.numerals import numeral
from .features import Column, Features
from .records import value_text
from .wkb import points_in

DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".csv": "CSV",
    ".xlsx": "XLSX",
    ".ods": "ODS",
}
_SHAPEFILE = DRIVERS[".shp"]
_TABLES = ("CSV", "XLSX", "ODS")  # formats without geometries
_BASIC = (ogr.OFTInteger, ogr.OFTInteger64, ogr.OFTReal, ogr.OFTString, ogr.OFTDate)
_LISTS = (ogr.OFTIntegerList, ogr.OFTInteger64List, ogr.OFTRealList, ogr.OFTStringList)
# What each format holds beyond the basic types. Anything else is written as text.
_TYPES = {
    "GPKG": (ogr.OFTDateTime, ogr.OFTBinary),
    "GeoJSON": (ogr.OFTDateTime, ogr.OFTTime, *_LISTS),
    "XLSX": (ogr.OFTDateTime, ogr.OFTTime),
    "ODS": (ogr.OFTDateTime, ogr.OFTTime),
}
# How text starts that a spreadsheet would run as a formula. OGR stores other text as text.
_FORMULAS = {"CSV": ("=", "+", "-", "@", "\t", "\r"), "ODS": ("of:=",)}
_SHEET_ROWS = 1_048_575  # that a sheet holds below its header


def driver_for(path: str) -> str:
    """Return the format that a path's extension names."""
    if Path(path).suffix.lower() not in DRIVERS:
        raise OutputError(
            f"'{Path(path).name}' names no format that a layer can be written in. End it with one "
            f"of {', '.join(DRIVERS)}."
        )
    return DRIVERS[Path(path).suffix.lower()]


def write_features(path: str, features: Features, feedback: Feedback = SILENT) -> None:
    """Write a layer, in the format that the path's extension names."""
    driver = driver_for(path)
    name = Path(path).name
    if driver in ("XLSX", "ODS") and len(features) > _SHEET_ROWS:
        raise OutputError(f"A sheet cannot hold {len(features):,} rows. Write a .gpkg or a .csv.")
    if driver in _TABLES:
        features = _as_table(features)
    if driver == "GeoJSON" and features.crs and not facts(features.crs).name.startswith("EPSG:"):
        feedback.warn(f"GeoJSON cannot name the CRS of '{name}'. A .gpkg would keep it.")
    columns = _adapted(features.columns, driver, feedback)
    if driver in _FORMULAS:
        columns = _escape_formulas(columns, _FORMULAS[driver], name, feedback)
    features = dataclasses.replace(features, columns=tuple(columns))
    failed = f"'{name}' could not be written. Check that its disk has room"
    failed += ", and that all geometries are of one kind." if driver == _SHAPEFILE else "."
    try:
        if driver == "CSV":
            _write_csv(path, features, feedback)
            return
        with guarded(failed, OutputError):
            _write_layer(path, driver, features, feedback)
            _read_back(path, driver, len(features))
    except OSError as error:
        raise OutputError(f"{failed} ({error.strerror})") from error


def _as_table(features: Features) -> Features:
    """Drop the geometry, but keep the places of points that no columns hold yet."""
    shapes = features.geometries
    if shapes and not recognised_axes([column.name for column in features.columns]):
        xyz, rows = points_in(list(shapes), Counter())
        if len(rows) and len(np.unique(rows)) == len(rows):
            xy = np.full((len(shapes), 2), np.nan)
            xy[rows] = xyz[:, :2]
            features = features.with_columns({"x": xy[:, 0], "y": xy[:, 1]})
    if not features.columns:
        features = features.with_columns({"row": np.arange(len(features)) + 1})
    return dataclasses.replace(features, geometries=None, geometry_type=ogr.wkbNone, crs=None)


def _adapted(columns: Sequence[Column], driver: str, feedback: Feedback) -> list[Column]:
    """Return the columns with names and types that the format takes."""
    result: list[Column] = []
    for column in columns:
        name = _name(column.name, [other.name for other in result], driver)
        if name != column.name:
            feedback.warn(f"The format cannot name a field '{column.name}': it is '{name}'.")
        column = dataclasses.replace(column, name=name)
        zoned = driver in _TABLES and column.type == ogr.OFTDateTime and _has_zones(column)
        if zoned or column.type not in _BASIC + _TYPES.get(driver, ()):
            texts = [None if value is None else value_text(value) for value in column.values]
            column = dataclasses.replace(column, values=texts, type=ogr.OFTString, subtype=0)
            if driver != "CSV":
                feedback.info(f"The format has no type for '{name}', which is written as text.")
        limited = column.values if (driver, column.type) == (_SHAPEFILE, ogr.OFTString) else ()
        if cut := sum(len(value_text(value).encode()) > 254 for value in limited):
            feedback.warn(
                f"A shapefile cuts {counted(cut, 'text')} in '{name}' at 254 bytes. A .gpkg would "
                "keep them."
            )
        limited = column.values if (driver, column.type) == ("ODS", ogr.OFTReal) else ()
        if any(value and abs(value) < 1e-10 for value in limited):
            feedback.warn(f"An .ods rounds '{name}' to 16 decimals. An .xlsx would keep it.")
        result.append(column)
    return result


def _has_zones(column: Column) -> bool:
    return any(set(value_text(value)[19:]) & set("Z+-") for value in column.values)


def _name(wanted: str, taken: Sequence[str], driver: str) -> str:
    if driver != _SHAPEFILE:
        return unused(wanted, taken)
    names = (
        unused(wanted.encode()[:size].decode(errors="ignore"), taken) for size in range(10, 0, -1)
    )
    return next(name for name in names if len(name.encode()) <= 10)


def _escape_formulas(
    columns: list[Column], starts: tuple[str, ...], name: str, feedback: Feedback
) -> list[Column]:
    count = 0

    def escape(value: Any) -> Any:
        nonlocal count
        risky = isinstance(value, str) and value.lstrip(" ").startswith(starts)
        if risky and len(value) > 1 and not numeral(value):
            count += 1
            return f"'{value}"
        return value

    columns = [
        dataclasses.replace(c, name=escape(c.name), values=list(map(escape, c.values)))
        for c in columns
    ]
    if count:
        feedback.warn(
            f"An apostrophe was put before {counted(count, 'text')} in '{name}' that a spreadsheet "
            "would run as a formula. A .gpkg or .xlsx keeps such text as it is."
        )
    return columns


def _write_csv(path: str, features: Features, feedback: Feedback) -> None:
    names = [column.name for column in features.columns]
    texts = (v for c in features.columns if c.type == ogr.OFTString for v in c.values if v)
    # Excel needs the byte-order mark to read anything beyond ASCII.
    plain = all(map(str.isascii, names)) and all(str(text).isascii() for text in texts)
    encoding = "utf-8" if plain else "utf-8-sig"
    with open(path, "w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        for row in _rows(features, feedback):
            writer.writerow(map(value_text, row))


def _rows(features: Features, feedback: Feedback) -> Iterator[list[Any]]:
    for row in range(len(features)):
        if row % 500 == 0:
            feedback.check()
        yield [column.values[row] for column in features.columns]


def _write_layer(path: str, driver: str, features: Features, feedback: Feedback) -> None:
    names = [column.name for column in features.columns]
    key = next((c for c in features.columns if driver == "GPKG" and _is_key(c)), None)
    options = {
        "GPKG": [
            f"FID={key.name if key else unused(OWN_KEY, names)}",
            f"GEOMETRY_NAME={unused('geom', names)}",
        ],
        _SHAPEFILE: ["ENCODING=UTF-8"],
        "GeoJSON": ["SIGNIFICANT_FIGURES=17"],
    }.get(driver, [])
    dataset = present(
        gdal.GetDriverByName(driver).Create(gdal_path(path), 0, 0, 0, gdal.GDT_Unknown)
    )
    try:
        title = _title(gdal_path(Path(path).stem), driver)
        crs = reference(features.crs)
        # GDAL would give UTM in feet the code of UTM in metres, unless it has a code already.
        in_feet = crs is not None and crs.GetUTMZone() and crs.GetLinearUnits() != 1
        if driver == "GPKG" and in_feet and not crs.GetAuthorityCode(None):
            crs.SetAuthority("PROJCS", "NONE", 100_000)
        layer = present(dataset.CreateLayer(title, crs, features.geometry_type, options))
        for column in features.columns:
            if column is not key:
                _succeed(layer.CreateField(_definition(column, driver)))
        layer.StartTransaction()
        definition = layer.GetLayerDefn()
        position = next((n for n, column in enumerate(features.columns) if column is key), None)
        for row, values in enumerate(_rows(features, feedback)):
            feature = ogr.Feature(definition)
            if position is not None:
                feature.SetFID(values.pop(position))
            for index, value in enumerate(values):
                _set(feature, index, value)
            if features.geometries is not None and features.geometries[row]:
                feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(features.geometries[row]))
            _succeed(layer.CreateFeature(feature))
        _succeed(layer.CommitTransaction())
    finally:
        # Closed here, as an error's traceback would keep the file open and locked.
        feature = definition = layer = dataset = None
    if driver == _SHAPEFILE and not Path(path).exists():
        # OGR writes the extension in lower case, and a table as its .dbf alone.
        if features.geometry_type == ogr.wkbNone:
            raise OutputError("A shapefile needs geometries. Write this table as .csv or .gpkg.")
        Path(path).with_suffix(".shp").rename(path)


def _is_key(column: Column) -> bool:
    """Tell whether a column can be a GeoPackage's key, by which its rows are ordered."""
    if not column.key or None in column.values:
        return False
    return bool((np.diff([-1, *column.values]) > 0).all())


def _title(stem: str, driver: str) -> str:
    if driver in _TABLES:
        return "".join(letter if letter.isalnum() else "_" for letter in stem[:31])
    reserved = stem.lower().startswith(("gpkg", "sqlite_")) or not stem[0].isalnum()
    return f"layer_{stem}" if driver == "GPKG" and reserved else stem


def _definition(column: Column, driver: str) -> Any:
    field = ogr.FieldDefn(column.name, column.type)
    field.SetSubType(column.subtype)
    if driver == _SHAPEFILE and column.type == ogr.OFTReal:
        # A .dbf has fixed decimals, and the usual 15 would round small variances to zero.
        sizes = [abs(value) for value in column.values if value and math.isfinite(value)] or [1]
        decimals = min(max(15, 15 - math.floor(math.log10(max(sizes)))), 100)
        field.SetWidth(min(decimals + max(9, len(f"{max(sizes):.0f}") + 2), 255))
        field.SetPrecision(decimals)
    return field


def _set(feature: Any, index: int, value: Any) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        feature.SetFieldNull(index)
    elif isinstance(value, bytes):
        feature.SetFieldBinaryFromHexString(index, value.hex())
    elif isinstance(value, int):
        feature.SetFieldInteger64(index, int(value))
    else:
        feature[index] = value


def _succeed(code: int) -> None:
    present(code == 0 or None)


def _read_back(path: str, driver: str, count: int) -> None:
    """Fail unless the file is whole: several drivers overlook a full disk."""
    if driver == "GeoJSON":
        with open(path, "rb") as file:
            file.seek(max(0, Path(path).stat().st_size - 16))
            present(b"".join(file.read().split()).endswith(b"]}") or None)
    elif count or driver not in _TABLES:
        dataset = present(gdal.OpenEx(gdal_path(path), gdal.OF_VECTOR))
        layer = present(dataset.GetLayerByIndex(0))
        if driver == _SHAPEFILE and count:
            present(layer.GetFeature(count - 1))
        present(driver in _TABLES or layer.GetFeatureCount() == count or None)
