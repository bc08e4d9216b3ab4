"""Filters a stack of rasters: separates the slow change from the disturbance of each date."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...errors import InputError
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...gis.crs import facts
from ...gis.ellipsoid import metres_per_unit
from ...gis.geotiff import create_geotiff, provenance, units_of
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...report import plots, scales
from ...report.figures import BLUE, GREY, Picture, picture, plain
from ...report.page import Page
from ...spacetime.stacks import (
    SLOW_STEPS,
    StackFilter,
    feature_shape,
    fill_gaps,
    from_spectra,
    spectra_of,
)
from ..base.common_options import report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, option, outcome
from ..base.reporting import write_report
from .stack_reading import DatedStack, read_stack


@dataclass(frozen=True)
class FilterStack(Request):
    """Part a stack of rasters into slow change and each date's own disturbance."""

    algorithm = command = "filterstack"

    rasters: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Stack",
        "One raster with a band for each date, or a raster for each date, all on one grid.",
        required=True,
        default=(),
    )
    times: str | None = option(
        Kind.TEXT,
        "Times of the layers",
        "A date or a number for each, with commas between. Left blank: the dates in the names of "
        "the bands or the files, or else even steps.",
    )
    shortest: float | None = option(
        Kind.NUMBER,
        "Shortest slow change (days, or the unit of the times)",
        f"Quicker changes count as disturbance. Left blank: {SLOW_STEPS} of the usual steps.",
        minimum=POSITIVE,
        advanced=True,
    )
    output: str = option(
        Kind.RASTER_OUTPUT,
        "Slow change",
        "A GeoTIFF with an estimate band for each date, and then a variance band for each.",
        required=True,
    )
    output_disturbance: str | None = option(
        Kind.RASTER_OUTPUT,
        "Disturbance",
        "What is left at each date, such as the atmosphere and the noise. It has the same "
        "variance.",
    )
    report: str | None = report_option()


@dataclass(frozen=True)
class StackResult:
    """The usual sizes of what was removed, and of the error that is left."""

    disturbance: float = outcome("Root mean square of the disturbance")
    standard_error: float = outcome("Standard error of the slow change")


def filter_stack(request: FilterStack, stage: Stage, log: RecordingFeedback) -> StackResult:
    """Read the stack whole, and write its slow change and its disturbance."""
    stack = read_stack(request.rasters, request.times, log.part(0, 0.2))
    values, labels = stack.values, stack.labels
    observed, reference = _usable_dates(stack, log)
    shortest = request.shortest or SLOW_STEPS * float(np.median(np.diff(np.sort(stack.times))))
    log.info(f"Changes over {number(shortest)} {stack.time_axis.unit}s or more count as slow.")
    used = values[observed]
    empty = ~np.isfinite(values).any(axis=0)
    if gaps := int(np.count_nonzero(np.isnan(used) & ~empty)):
        log.info(f"{counted(gaps, 'value')} missing at single dates were estimated.")
    fill_gaps(used, log)
    times = stack.times
    if reference is None and stack.origin is not None:
        reference = len(times)
        times = np.append(times, stack.origin)
        log.info(
            f"All names start from {stack.time_axis.label(stack.origin)}, so the results are "
            "changes since then."
        )
    level = float(used.mean()) if reference is None else 0.0
    spectra = spectra_of(used - level)
    del used
    seen = np.pad(observed, (0, len(times) - len(observed)))
    fitted = StackFilter.fit(spectra, times, seen, shortest, _cell(stack), log)
    log.progress(0.6)
    variances = fitted.flattening(spectra, feature_shape(times, shortest), reference, log)
    variances = variances[: len(values)]
    flattened = int(np.count_nonzero(variances.any(axis=0) & ~empty))
    spectra, usual_variances = fitted.applied(spectra, reference, log)
    usual_variances = usual_variances[: len(values)]
    variances += usual_variances[:, None, None]
    slow = from_spectra(spectra[: len(values)])
    slow += level
    slow[:, empty] = np.nan
    _write(stage.path(request.output), stack, slow, variances, "slow", log)
    # The disturbance takes the place of the values, to save memory.
    values -= slow
    if request.output_disturbance:
        _write(stage.path(request.output_disturbance), stack, values, variances, "noise", log)
    sizes = [
        np.sqrt(np.nanmean(layer.astype(float) ** 2))
        for layer, kept in zip(values, observed)
        if kept
    ]
    result = StackResult(
        disturbance=float(np.sqrt(np.mean(np.square(sizes)))),
        standard_error=float(np.sqrt(usual_variances.mean())),
    )
    worst = np.array(labels)[observed][np.argmax(sizes)]
    verdict = [
        f"A disturbance of {number(result.disturbance)} (RMS) was removed, and the slow change is "
        f"known to about {number(result.standard_error)}.",
        f"The most disturbed layer is {worst}. A sudden step is smoothed over several dates.",
    ]
    if flattened:
        verdict.append(
            f"At {counted(flattened, 'cell')}, the filter flattens a small feature or the noise is "
            "unusually strong. The variance is larger there, and shows where they are."
        )
    for sentence in verdict:
        log.info(sentence)
    if request.report:
        page = _page(request.rasters[0].name, stack, slow, values, verdict)
        write_report(stage.path(request.report), page, request, log)
    return result


def _usable_dates(stack: DatedStack, log: Feedback) -> tuple[BoolArray, int | None]:
    """Tell which layers hold measurements, and return the one that all others refer to."""
    filled = np.array([np.isfinite(layer).any() for layer in stack.values])
    zero = np.array([not np.nan_to_num(layer).any() for layer in stack.values]) & filled
    if not filled.all():
        log.warn(
            f"{counted(int((~filled).sum()), 'layer')} of the stack had no value, and got "
            "estimates."
        )
    if np.count_nonzero(filled & ~zero) < 4:
        raise InputError("Fewer than 4 layers of the stack hold values. Give more dates.")
    if zero.sum() > 1:
        log.warn(f"{zero.sum()} layers hold only zeros, and were taken as missing.")
    if zero.sum() != 1:
        return filled & ~zero, None
    log.info(
        f"The layer {stack.labels[zero.argmax()]} is all 0, so the results are changes since then."
    )
    return filled & ~zero, int(zero.argmax())


def _cell(stack: DatedStack) -> tuple[float, float]:
    """Return numbers in the ratio of a cell's height to its width on the ground."""
    grid = stack.grid
    width, height = grid.cell_size
    if grid.crs and facts(grid.crs).geographic:
        middle = grid.position(grid.width / 2, grid.height / 2)
        at_equator = facts(grid.crs).unit * facts(grid.crs).semi_major
        width *= np.nan_to_num(metres_per_unit(middle, grid.crs) / at_equator, nan=1)
    return height, width


def _write(
    path: str,
    stack: DatedStack,
    values: FloatArray,
    variances: FloatArray,
    part: str,
    log: Feedback,
) -> None:
    bands = [f"{kind} {label}" for kind in ("estimate", "variance") for label in stack.labels]
    with create_geotiff(path, stack.grid, bands, "float32") as file:
        file.describe(provenance({"ALGORITHM": FilterStack.algorithm, "PART": part}))
        file.set_units(units_of(bands, stack.unit))
        for band, (layer, variance, label) in enumerate(zip(values, variances, stack.labels), 1):
            log.check()
            variance_layer = 0 * layer + variance  # NaN where the layer is
            for index, content in ((band, layer), (band + len(values), variance_layer)):
                file.write(stack.grid.whole, [content], index)
                file.describe({"TIME": label}, index)


def _page(
    name: str, stack: DatedStack, slow: FloatArray, rest: FloatArray, verdict: list[str]
) -> Page:
    page = Page(f"Filtered stack of {name}", counted(len(slow), "layer"))
    page.verdict(*verdict)
    order = np.argsort(stack.times)
    step = 1 + max(slow.shape[1:]) // 700  # a figure shows no more cells than that along a side
    change = (slow[order[-1]] - slow[order[0]])[::step, ::step]
    last = rest[order[-1], ::step, ::step]
    row, column = (step * at for at in np.unravel_index(np.nanargmax(np.abs(change)), change.shape))
    label = stack.unit or "Value"

    def draw(axes: Any) -> None:
        series = slow[order, row, column]
        measured = series + rest[order, row, column]
        axes.plot(stack.times[order], measured, "o", color=GREY, markersize=4)
        axes.plot(stack.times[order], series, color=BLUE)
        axes.set(xlabel=f"Time ({stack.time_axis.unit}s)", ylabel=plain(label))

    def map_of(cells: FloatArray, caption: str) -> Picture:
        scale = scales.centred(cells.ravel())
        return plots.map_plot(cells, stack.grid, label, caption, scale=scale)

    page.heading("The two parts")
    page.pictures(
        map_of(change, "The slow change from the first date to the last."),
        map_of(last, "The disturbance at the last date."),
        picture(draw, "The cell that changes most: as measured (dots), and its slow change."),
    )
    return page


JOB = Job(FilterStack, filter_stack, StackResult)
