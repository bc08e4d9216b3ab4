"""Downscaling: area-to-point kriging of a raster, with or without finer covariates."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...downscaling.deconvolution import MIN_CELLS, deconvolve
from ...downscaling.downscaler import Downscaler, Regression
from ...errors import InputError, ModelError
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...gis.bands import estimates_and_variances, open_bands
from ...gis.geotiff import provenance
from ...gis.raster import Raster, kept_tags
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...models.formula import parse
from ...models.model import Model
from ..base.common_options import ClusterOptions
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.tile_writer import RasterLayout, TileBands, TileStep, write_tiles
from ..pipeline.model_options import LimitOptions, formula_option
from .refinement import MAX_FACTOR, USUAL_FACTOR, Refinement


@dataclass(frozen=True)
class Downscale(Request):
    """Make a raster's cells finer, by area-to-point kriging."""

    algorithm = "downscale"
    command = "downscale"

    input: RasterSource = option(
        Kind.RASTER,
        "Coarse raster",
        "Each cell is taken as the mean over its area. All bands are downscaled.",
        required=True,
    )
    factor: int | None = option(
        Kind.INTEGER,
        "Factor",
        "Each cell becomes this many fine cells along each side. Left blank: as many as match "
        f"the finest covariate, or else {USUAL_FACTOR}.",
        minimum=2,
        maximum=MAX_FACTOR,
    )
    covariates: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Covariates (finer rasters)",
        "Rasters whose detail the result should follow, such as a panchromatic band or a DEM. "
        "All their bands are used, on any grid and in any CRS.",
        default=(),
    )
    model: str | None = formula_option(
        "The variogram of the fine cells, such as: exponential(sill=40, range=900). Values that "
        "are left out are fitted. Left blank, a model is fitted and then adapted from cell to cell."
    )
    limits: LimitOptions = group(LimitOptions)
    compute: ClusterOptions = group(ClusterOptions)
    output: str = option(
        Kind.RASTER_OUTPUT,
        "Downscaled raster",
        "A GeoTIFF with each band's estimate, and then each band's variance.",
        required=True,
    )


@dataclass(frozen=True)
class DownscaleResult:
    """The model of each band."""

    formula: str = outcome("Model formula, a line a band", Kind.TEXT)


def downscale(request: Downscale, stage: Stage, log: RecordingFeedback) -> DownscaleResult:
    """Fit a model to each band, and write the estimates and variances of its fine cells."""
    given = _given_model(request.model)
    limits = request.limits.limits()
    with ExitStack() as files:
        bands = _measured_bands(files, request.input)
        covariates = [
            band for raster in request.covariates for band in _measured_bands(files, raster)
        ]
        fine = Refinement.of(bands[0], request.factor, covariates, log)
        count = len(bands)
        fits = [
            _fit(band, fine, given, log.part(0.1 * n / count, 0.1 * (n + 1) / count))
            for n, band in enumerate(bands)
        ]

        def finish(number: int, both: TileBands) -> Iterator[TileBands]:
            estimate = limits.clip(both.values[0])
            cut = {"cut": int(np.count_nonzero(np.abs(estimate - both.values[0]) > 0))}
            yield TileBands(both.window, [estimate], {**both.counts, **cut}, number)
            yield TileBands(both.window, both.values[1:], {}, count + number)

        steps = (
            TileStep(tile, functools.partial(finish, number))
            for number, (band, (model, regression)) in enumerate(zip(bands, fits), 1)
            for tile in fine.tiles(
                band, Downscaler.of(fine.cells, model, regression, adaptive=not given)
            )
        )
        names, units = estimates_and_variances(bands)
        tags = kept_tags(bands[0].metadata, same_cells=False)
        formulas = [str(model) for model, _ in fits]
        about = {"MODEL": "\n".join(formulas), "FACTOR": str(fine.cells.factor)}
        layout = RasterLayout(
            fine.grid,
            names,
            {**tags, **provenance({"ALGORITHM": request.algorithm, **about})},
            band_metadata=[{"KRIGE_MODEL": formula} for formula in formulas],
            units=units,
        )
        path = stage.path(request.output)
        total = count * fine.grid.tile_count(fine.tile)
        tally = write_tiles(path, layout, steps, total, request.compute, log.part(0.1, 1))
    _report_counts(tally, request, log)
    return DownscaleResult(about["MODEL"])


def _measured_bands(files: ExitStack, source: RasterSource) -> list[Raster]:
    bands = open_bands(files, source)
    if bands[0].has_classes:
        raise InputError(
            f"'{source.name}' has a palette, so its values are classes and have no mean. "
            "Convert it with 'PCT to RGB', or give a raster of measurements."
        )
    return bands


def _given_model(formula: str | None) -> Model | None:
    if not formula:
        return None
    model = parse(formula)
    model.check(2, 0)
    if any(structure.name == "error" for structure in model.structures()):
        raise ModelError(
            "With 'error' in the model, the fine cells would not average back to the coarse ones. "
            "Use 'nugget', or filter the raster first."
        )
    return model


def _fit(
    band: Raster, fine: Refinement, given: Model | None, log: Feedback
) -> tuple[Model, Regression]:
    squares = fine.squares(band, log)
    cells = int(np.isfinite(squares).all(axis=-1).sum())
    covariates = fine.layers.rasters
    min_cells = MIN_CELLS + len(covariates)
    if not cells:
        log.warn(
            f"'{band.name}' has no neighbouring cells that differ, so there is nothing to fit."
        )
    elif cells < min_cells and (covariates or not (given and given.complete)):
        raise InputError(
            f"'{band.name}' has {counted(cells, 'usable cell')}, and a fit takes {min_cells}. "
            "Give a larger raster, or a complete MODEL and no COVARIATES."
        )
    model, regression = deconvolve(squares, fine.cells, given, log)
    log.info(f"Model of '{band.name}': {model}")
    errors = np.sqrt(np.abs(np.diagonal(regression.uncertainty)))
    for raster, value, error in zip(covariates, regression.coefficients, errors):
        if error:
            log.info(f"Its coefficient on '{raster.name}': {value:.5g} ± {number(error)}.")
        elif cells:
            log.warn(f"'{raster.name}' does not vary between coarse cells, and was not used.")
    return model, regression


def _report_counts(tally: Counter[str], request: Downscale, log: Feedback) -> None:
    if not tally["valid"]:
        raise InputError(f"All cells of '{request.input.name}' are nodata. Check its nodata value.")
    if tally["uncovered"] == tally["valid"]:
        raise InputError(
            f"The COVARIATES have no value where '{request.input.name}' has. Check that they "
            "overlap it, and each CRS."
        )
    if tally["uncovered"]:
        log.warn(
            f"{counted(tally['uncovered'], 'fine cell')} got no value, as a covariate has none in "
            "their whole coarse cell. Fill its holes first, or leave it out."
        )
    if tally["cut"]:
        log.warn(
            f"MINIMUM or MAXIMUM cut off {counted(tally['cut'], 'fine cell')}. There the fine "
            "cells no longer average exactly to the coarse ones."
        )
    if tally["patched"]:
        log.warn(
            f"A covariate has no value at {counted(tally['patched'], 'fine cell')}. Its mean over "
            "the rest of the coarse cell stood in."
        )


JOB = Job(Downscale, downscale, DownscaleResult)
