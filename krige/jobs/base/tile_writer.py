"""Writes a job's raster tile by tile, with the tasks on threads or on a cluster."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Any, Callable, NamedTuple, Protocol

from ...arrays import FloatArray
from ...cells.grid import Grid, Window
from ...feedback import Feedback
from ...gis.geotiff import GeoTiff, create_geotiff, units_of
from ...gis.raster import Raster
from .common_options import ComputeOptions


@dataclass(frozen=True)
class RasterLayout:
    """Everything about a GeoTIFF except its values."""

    grid: Grid
    bands: Sequence[str]
    metadata: Mapping[str, str] = field(default_factory=dict)
    dtype: str = "float32"
    band_metadata: Sequence[Mapping[str, str]] = ()
    units: Sequence[str] = ()

    def derived_from(self, raster: Raster) -> RasterLayout:
        """Return this layout with the tags and the unit of the raster that it is made from."""
        metadata = {**raster.tags, **self.metadata}
        return replace(self, metadata=metadata, units=units_of(self.bands, raster.unit))


class TileBands(NamedTuple):
    """Consecutive bands of one window, and counts of whatever the job reports about its cells."""

    window: Window
    values: FloatArray | Sequence[FloatArray]
    counts: Mapping[str, int] = {}
    first_band: int = 1


class Task(Protocol):
    """Work that depends only on the task's own fields, so that any thread or machine can run it.

    If it has a method `subset`, a cluster is sent what that returns: the task with less data.
    """

    def run(self, feedback: Feedback) -> Any: ...


class TileStep(NamedTuple):
    """A task, and what turns its result into bands. By default, the result is a TileBands.

    `finish` runs on the calling thread, in the order of the steps. It may read files and keep
    running totals.
    """

    task: Task
    finish: Callable[[Any], Iterable[TileBands]] = lambda bands: [bands]


def write_tiles(
    path: str | None,
    layout: RasterLayout,
    steps: Iterable[TileStep],
    step_count: int,
    compute: ComputeOptions,
    feedback: Feedback,
) -> Counter[str]:
    """Run the steps, write their bands unless `path` is None, and return the sum of their counts.

    Only a few steps are in progress at a time, so memory does not grow with the raster.
    """
    finishes: deque[Callable[[Any], Iterable[TileBands]]] = deque()
    counts: Counter[str] = Counter()

    def tasks() -> Iterator[Task]:
        for step in steps:
            feedback.check()
            finishes.append(step.finish)
            yield step.task

    with ExitStack() as stack:
        file = _created(stack, path, layout) if path else None
        results = stack.enter_context(closing(compute.runner(tasks(), compute.threads, feedback)))
        for done, result in enumerate(results, 1):
            for bands in finishes.popleft()(result):
                feedback.check()
                counts.update(bands.counts)
                if file:
                    file.write(bands.window, bands.values, bands.first_band)
            feedback.progress(done / step_count)
    return counts


def _created(stack: ExitStack, path: str, layout: RasterLayout) -> GeoTiff:
    file = stack.enter_context(create_geotiff(path, layout.grid, layout.bands, layout.dtype))
    file.describe(layout.metadata)
    for band, metadata in enumerate(layout.band_metadata, 1):
        file.describe(metadata, band)
    file.set_units(layout.units)
    return file
