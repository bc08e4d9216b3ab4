"""Opens all bands of a raster, and names the results for them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

from ..feedback import Feedback, counted
from .geotiff import units_of
from .library import guarded
from .raster import Raster, open_dataset, open_raster
from .sources import RasterSource

_OTHER_BANDS = "Run again with another BAND for those."


def open_bands(files: ExitStack, source: RasterSource, nodata: float | None = None) -> list[Raster]:
    """Open every band but an alpha band, for one thread. `files` will close them."""
    bands = [files.enter_context(open_raster(source, 1, nodata))]
    with guarded(f"'{source.name}' cannot be opened as a raster. Check the file."):
        dataset = open_dataset(source)
        for number in bands[0].other_bands:
            bands.append(files.enter_context(Raster(dataset, source, number, nodata)))
    if len(bands) > 1:
        for band in bands:
            band.name = f"{band.name}, band {band.number}"
    return bands


def estimates_and_variances(bands: Sequence[Raster]) -> tuple[list[str], list[str]]:
    """Return the names and the units of each band's estimate, and then of each one's variance."""
    kinds = [(kind, band) for kind in ("estimate", "variance") for band in bands]
    names = [
        f"{kind} {band.description or band.number}" if len(bands) > 1 else kind
        for kind, band in kinds
    ]
    return names, [units_of([kind], band.unit)[0] for kind, band in kinds]


def warn_of_other_bands(raster: Raster, feedback: Feedback, remedy: str = _OTHER_BANDS) -> None:
    """Warn that a raster has bands that the result lacks."""
    if raster.other_bands:
        others = counted(len(raster.other_bands), "other band")
        feedback.warn(f"Only band {raster.number} was used, and not {others}. {remedy}")
