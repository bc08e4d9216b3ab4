"""The inputs of a job: files with their settings from QGIS or the user, extents and places."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Callable

# By extension, the columns of x and y in a surveyor's list of points.
POINT_LISTS = {
    ".nez": (2, 1),
    ".pnez": (2, 1),
    ".pnezd": (2, 1),
    ".enz": (1, 2),
    ".penz": (1, 2),
    ".penzd": (1, 2),
}
TEXT_TABLES = (
    ".csv",
    ".tsv",
    ".txt",
    ".psv",
    ".dat",
    ".prn",
    ".xyz",
    ".gslib",
    ".geoeas",
    ".eas",
    ".out",
    ".pnt",
    *POINT_LISTS,
)
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
OWN_KEY = "krige_fid"  # the key of a GeoPackage that Krige writes


@dataclass(frozen=True)
class VectorSource:
    """A layer that OGR opens, or a table. `crs` overrides what the file says."""

    path: str
    layer: str | None = None
    crs: str | None = None
    title: str | None = None  # the layer's name in QGIS, where that is not simply the file
    subset: str | None = None  # a filter, as the WHERE clause of SQL
    origins: tuple[str, ...] = ()  # the files behind a layer that QGIS holds
    selected: tuple[int, ...] | None = field(default=None, repr=False)  # ids; None for all
    # For features that QGIS holds, in place of a path: opens them, given this source.
    held: Callable[[VectorSource], Any] | None = field(default=None, repr=False)
    part: str | None = None  # in words, which of the layer's features QGIS has handed over
    uri: str | None = None  # of a layer of delimited text, by which QGIS opens it again
    axes: tuple[str, ...] = ()  # that layer's coordinate columns

    @property
    def restriction(self) -> str | None:
        """A sentence that says which features are used, unless all are."""
        part = self.part or (self.subset and "the features that pass the filter")
        return f"Only {part} of '{self.name}' were used." if part else None

    @property
    def name(self) -> str:
        return self.title or self.layer or PurePath(self.path).name

    def __str__(self) -> str:
        parts = (("layername", self.layer), ("subset", self.subset))
        return self.title or self.path + "".join(f"|{key}={text}" for key, text in parts if text)

    @classmethod
    def parse(cls, text: str) -> VectorSource:
        """Read `path` or, as QGIS writes it, `path|layername=name|subset=filter`."""
        text, _, subset = text.partition("|subset=")
        path, _, layer = text.partition("|layername=")
        return cls(path, layer or None, subset=subset or None)


@dataclass(frozen=True)
class RasterSource:
    """A raster that GDAL opens, with the CRS and the nodata ranges that QGIS adds to it."""

    path: str
    crs: str | None = None
    # For each band that has any: its number, and the lowest and highest missing value.
    missing: tuple[tuple[int, float, float], ...] = ()
    ignores_nodata: tuple[int, ...] = ()  # bands whose own nodata value is switched off
    options: tuple[str, ...] = ()  # GDAL's open options, each as KEY=VALUE

    @property
    def name(self) -> str:
        return PurePath(self.path).name

    def __str__(self) -> str:
        return "|option:".join([self.path, *self.options])

    @classmethod
    def parse(cls, text: str) -> RasterSource:
        """Read `path` or, as QGIS writes it, `path|option:KEY=VALUE`."""
        # QGIS has given any credentials to GDAL already, and no report may show them.
        path, *parts = re.split(r"\|(?=option:|credential:)", text)
        options = (part.removeprefix("option:") for part in parts if part.startswith("option:"))
        return cls(path, options=tuple(options))


@dataclass(frozen=True)
class Extent:
    """Outer edges. Without a CRS, they are in the output's."""

    west: float
    east: float
    south: float
    north: float
    crs: str | None = None

    def __str__(self) -> str:
        return _with_crs((self.west, self.east, self.south, self.north), self.crs)


@dataclass(frozen=True)
class Place:
    """One position. Without a CRS, it is in the data's."""

    x: float
    y: float
    crs: str | None = None

    def __str__(self) -> str:
        return _with_crs((self.x, self.y), self.crs)


def _with_crs(numbers: tuple[float, ...], crs: str | None) -> str:
    return ",".join(f"{number:.15g}" for number in numbers) + (f" [{crs}]" if crs else "")
