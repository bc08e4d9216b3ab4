"""The options that say what a DEM's holes are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...gis.sources import RasterSource, VectorSource
from ...holes.causes import SWITCHES, Switches
from ..base.options import Kind, option


@dataclass(frozen=True)
class DemOptions:
    """The DEM, and what counts as missing in it."""

    input: RasterSource = option(
        Kind.RASTER,
        "DEM",
        "Any raster of heights. Its holes are its nodata value, NaN, and its mask or alpha band.",
        required=True,
    )
    band: int = option(Kind.BAND, "Band", "The band that holds the heights.", default=1)
    nodata: float | None = option(
        Kind.NUMBER,
        "Another value that counts as missing",
        "For a file that marks holes with a value such as -9999 and does not declare it.",
    )


@dataclass(frozen=True)
class HoleOptions:
    """Which holes are filled."""

    voids: VectorSource | None = option(
        Kind.POLYGONS,
        "Areas to cut out and fill again",
        "Buildings, clouds or blunders, in any CRS. A cell is cut if its centre is inside.",
    )
    mask: VectorSource | None = option(
        Kind.POLYGONS,
        "Boundary (fill only inside)",
        "Polygons outside which nothing is cut or filled.",
    )
    fill_edges: bool = option(
        Kind.FLAG,
        "Also fill outside the data",
        "Off, the sea and a collar around the DEM stay empty. Gaps among the data are filled "
        "either way.",
        default=False,
    )
    max_hole_cells: int | None = option(
        Kind.INTEGER,
        "Largest hole to fill (cells)",
        "Larger holes are left, and counted. Left blank, there is no limit.",
        minimum=1,
    )


def _switch(label: str, help: str, on: str) -> Any:
    choices = dict(zip(SWITCHES, ("Automatic", f"On: {on}", "Off")))
    return option(
        Kind.CHOICE, label, help, choices=choices, default="automatic", advanced=True, added=True
    )


@dataclass(frozen=True)
class CauseOptions:
    """The special fills of automatic kriging."""

    water: str = _switch(
        "Make lakes and rivers level",
        "Automatic: where a rim is more like a shore than those of trial holes in this DEM.",
        on="every hole but the smallest is water",
    )
    steps: str = _switch(
        "Fill from the ground beside walls and woods",
        "Automatic: where holes follow the foot of a step more than trial holes in this DEM do.",
        on="at every sharp step",
    )
    shadows: str = _switch(
        "Keep shadows below the line of sight",
        "Automatic: if the holes lie behind crests, as seen from one direction.",
        on="the holes are shadows",
    )

    def switches(self) -> Switches:
        """Return the options as the filler takes them."""
        return Switches(self.water, self.steps, self.shadows)


def second_dem_option() -> Any:
    """Declare the SECOND_DEM option."""
    return option(
        Kind.RASTER,
        "Second DEM",
        "Another DEM of the same ground, such as a coarser one. It guides the fill of large "
        "holes. Any grid, CRS and datum will do, and it may be shifted or have voids.",
    )
