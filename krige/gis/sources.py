"""What a job reads: files, with what QGIS or the user says about them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import PurePath


@dataclass(frozen=True)
class VectorSource:
    """A layer that OGR opens, or a table. `crs` overrides what the file says."""

    path: str
    layer: str | None = None
    crs: str | None = None
    title: str | None = None  # the layer's name in QGIS, where `path` is a temporary copy

    @property
    def name(self) -> str:
        return self.title or self.layer or PurePath(self.path).name

    def __str__(self) -> str:
        return self.title or (f"{self.path}|layername={self.layer}" if self.layer else self.path)

    @classmethod
    def parse(cls, text: str) -> VectorSource:
        """Read `path` or, as QGIS writes it, `path|layername=name`."""
        path, _, layer = text.partition("|layername=")
        return cls(path, layer or None)


@dataclass(frozen=True)
class RasterSource:
    """A raster that GDAL opens, with the CRS and the nodata ranges that QGIS adds to it."""

    path: str
    crs: str | None = None
    # For each band that has any: its number, and the lowest and highest missing value.
    missing: tuple[tuple[int, float, float], ...] = ()
    ignores_nodata: tuple[int, ...] = ()  # bands whose own nodata value is switched off

    @property
    def name(self) -> str:
        return PurePath(self.path).name

    def __str__(self) -> str:
        return self.path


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
