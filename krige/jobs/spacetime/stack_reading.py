"""Reads a stack of rasters whole, with a time for each layer."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid
from ...errors import InputError
from ...feedback import Feedback, counted
from ...gis.crs import same
from ...gis.raster import open_raster
from ...gis.sources import RasterSource
from .time_axis import TimeAxis, read_times

_FEWEST_DATES = 5  # with fewer, a slow change cannot be told from a disturbance
_MOST_DATES = 500  # the time of a fit grows with the cube of their number
_MOST_VALUES = 150_000_000  # the whole stack is held in memory
# A date within a name, such as 20210305 or 2021-03-05.
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?!\d)")


@dataclass(frozen=True)
class DatedStack:
    """The layers in the order in which they were given."""

    values: FloatArray  # (dates, rows, columns), in float32
    grid: Grid
    unit: str
    time_axis: TimeAxis
    times: FloatArray
    origin: float | None  # the time that interferograms are measured from, unless it has a layer

    @property
    def labels(self) -> list[str]:
        return [self.time_axis.label(time) for time in self.times.tolist()]


def read_stack(sources: Sequence[RasterSource], listed: str | None, log: Feedback) -> DatedStack:
    """Read every band of every raster."""
    layers, names = [], []
    with open_raster(sources[0]) as first:
        grid, unit = first.grid, first.unit
    for source in sources:
        with open_raster(source) as raster:
            other_grid = raster.grid
            bands = [1, *raster.other_bands]
        tolerance = 1e-3 * grid.cell_size[0]
        aligned = np.allclose(other_grid.geotransform, grid.geotransform, rtol=0, atol=tolerance)
        if not (aligned and other_grid.whole == grid.whole and same(other_grid.crs, grid.crs)):
            raise InputError(
                f"'{source.name}' has another grid than '{sources[0].name}'. Run 'Align rasters' "
                "on them first."
            )
        layers += [(source, band) for band in bands]
    if not _FEWEST_DATES <= len(layers) <= _MOST_DATES:
        raise InputError(
            f"The stack has {counted(len(layers), 'layer')}. Give {_FEWEST_DATES} to "
            f"{_MOST_DATES}: a raster with a band for each date, or a raster for each."
        )
    if len(layers) * grid.cells > _MOST_VALUES:
        raise InputError(
            f"The stack has {len(layers) * grid.cells:,} values, and the limit is "
            f"{_MOST_VALUES:,}, as it is held in memory. Clip it, or use larger cells."
        )
    values = np.empty((len(layers), grid.height, grid.width), np.float32)
    for number, (source, band) in enumerate(layers):
        log.check()
        with open_raster(source, band) as raster:
            values[number] = raster.read(grid.whole)
            names.append((raster.description, source.name))
        log.progress(number / len(layers))
    time_axis, times, origin = _times(names, listed, log)
    return DatedStack(values, grid, unit, time_axis, times, origin)


def _times(
    names: Sequence[tuple[str, str]], listed: str | None, log: Feedback
) -> tuple[TimeAxis, FloatArray, float | None]:
    """Return the time axis, the layers' times, and any date that all layers are measured from.

    `names` holds the name of each layer's band and file. They count only if no times are `listed`.
    """
    texts = [text.strip() for text in re.split("[,;]", listed or "") if text.strip()]
    if texts and len(texts) != len(names):
        raise InputError(
            f"TIMES has {len(texts)} times for {len(names)} layers. Give one for each."
        )
    origins = []
    for place, where in enumerate(("bands", "files")):
        found = [["-".join(date) for date in _DATE.findall(name[place])] for name in names]
        # An interferogram's name has two dates: the one that it is measured from, and its own.
        dates = [in_name[-1] for in_name in found if in_name]
        if not texts and len(set(dates)) == len(names):
            texts = dates
            log.info(
                f"The dates were taken from the names of the {where}: {min(dates)} to {max(dates)}."
            )
            origins = sorted({in_name[0] for in_name in found if len(in_name) == 2})
    if len(origins) > 1:
        log.warn(
            "The names hold pairs of dates with different first dates. The layers were taken as "
            "one series, which such pairs are not: refer them all to one date first."
        )
    origins = origins if len(origins) == 1 and origins[0] not in texts else []
    if not texts:
        log.warn("The layers have no dates, and were taken to be evenly spaced. TIMES sets them.")
        texts = [str(number + 1) for number in range(len(names))]
    time_axis, times = read_times(np.array(texts + origins), "TIMES", log)
    if not np.isfinite(times).all() or len(np.unique(times)) < len(times):
        raise InputError("TIMES must give each layer a time of its own, such as 2021-03-05.")
    return time_axis, times[: len(texts)], float(times[-1]) if origins else None
