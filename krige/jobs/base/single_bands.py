"""The estimate and its standard error as rasters of their own, for tools that take one band."""

from __future__ import annotations

from dataclasses import dataclass

from ...cells.grid import Grid
from ...feedback import Feedback
from ...gis.band_export import BandStyle, check_format, export_bands
from ...gis.staging import Stage
from .options import Kind, option

_OWN_STYLE = BandStyle()


@dataclass(frozen=True)
class SingleBands:
    """Their paths."""

    output_estimate: str | None = option(
        Kind.RASTER_OUTPUT,
        "Estimate alone",
        "For tools that take one band. In any format that GDAL writes, such as .asc or .sdat.",
        any_format=True,
    )
    output_error: str | None = option(
        Kind.RASTER_OUTPUT,
        "Standard error alone",
        "The square root of the variance, in any format that GDAL writes.",
        any_format=True,
    )

    def __bool__(self) -> bool:
        return bool(self.output_estimate or self.output_error)

    def check(self, grid: Grid, bands: int, stage: Stage) -> None:
        """Refuse, before any work, a format that cannot hold the result."""
        for output in filter(None, (self.output_estimate, self.output_error)):
            check_format(output, grid, bands, stage.scratch(""))

    def write(
        self, source: str, stage: Stage, feedback: Feedback, style: BandStyle = _OWN_STYLE
    ) -> None:
        """Copy them from the finished map at `source`."""
        for kind, output in (("estimate", self.output_estimate), ("variance", self.output_error)):
            if output:
                scratch = stage.scratch(f"{kind}.tif")
                export_bands(source, kind, stage.path(output), scratch, style, feedback)
