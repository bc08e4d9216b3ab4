"""Factorial kriging of points or of a raster."""

from __future__ import annotations

import dataclasses
import math
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ...cells.ground import cell_side
from ...estimation.adjusting import AS_GIVEN
from ...estimation.estimator import Estimator
from ...estimation.method import KrigingMethod
from ...estimation.surface import LinearSurface
from ...feedback import Feedback, RecordingFeedback
from ...filtering.parts import PARTS, Split, estimator_of, widened
from ...filtering.stencil import REACH
from ...fitting.automatic import Fixed
from ...fitting.parameters import Scales
from ...gis.band_export import BandStyle
from ...gis.bands import warn_of_other_bands
from ...gis.geotiff import provenance
from ...gis.raster import open_raster
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.polygons import Mask
from ...models.model import Model, Structure
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor, ModelSpec, fit_recipe
from ...report.figures import Picture
from ...report.page import Page
from ...validation.leave_out import left_out, routine_points
from ..base.job import Job
from ..base.options import POSITIVE, Kind, group, option, outcome
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.map_job import KrigingResult
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import Modelling, refuse_transformed, save_recipe
from ..pipeline.output_grid import OutputGrid
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import map_pictures, titled
from ..pipeline.point_data import PointData, in_given_crs, load_point_data, raster_point_data
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from . import pages
from .rasters import ground_in, write_filtered

# The options that have a meaning for a raster, beside those of the model and of computing.
_FOR_RASTERS = (
    "input",
    "band",
    "source_crs",
    "distance",
    "keep",
    "scale",
    "mask",
    "output",
    "output_estimate",
    "output_error",
    "output_model",
    "report",
)


@dataclass(frozen=True)
class PointsOrRaster(shared.PointOptions):
    """The interpolators' points, or a raster in their place."""

    input: Any = option(
        Kind.LAYER,
        "Points or raster",
        "A point layer or a table with a FIELD, or a raster, which keeps its grid and its nodata.",
        required=True,
    )
    band: int = option(
        Kind.INTEGER,
        "Band (of a raster)",
        "The band to filter.",
        default=1,
        minimum=1,
        advanced=True,
    )


@dataclass(frozen=True)
class Filter(shared.MapRequest):
    """Remove the noise from points or a raster, or keep their short or their long structure."""

    algorithm = "filter"
    command = "filter"

    output_outliers: None = None  # the data are filtered as they are
    points: PointsOrRaster = group(PointsOrRaster)
    keep: str = option(
        Kind.CHOICE,
        "Keep",
        "The noise, the short structure and the long one add up to the whole.",
        choices=PARTS,
        default="signal",
    )
    scale: float | None = option(
        Kind.NUMBER,
        "Scale between short and long (metres, or map units without a CRS)",
        "The wavelength at which they part. Left blank, they are the model's own structures.",
        minimum=POSITIVE,
    )
    model: ModelOptions = group(ModelOptions, advanced=True)


@dataclass(frozen=True)
class FilterResult(KrigingResult):
    """The kriging result, with the size of the noise."""

    noise: float = outcome("Standard deviation of the noise")


@dataclass(frozen=True)
class _FilterRun:
    """What the result and the report need from a finished run."""

    point_data: PointData
    recipe: Recipe
    whole: Estimator
    split: Split
    page: Page
    pictures: list[Picture]
    cv_rmse: float = math.nan
    cv_coverage: float = math.nan


def filter_values(request: Filter, stage: Stage, log: RecordingFeedback) -> FilterResult:
    """Fit a model to the points or the raster, and write the part that is to be kept."""
    check_outputs(request, log)
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log, takes_trend=False)
    refuse_transformed(modelling.spec.saved, "its parts would not add up")
    modelling = modelling.with_spec(method=KrigingMethod(None), floor=Floor.NEVER)
    if request.scale and request.keep not in ("short", "long"):
        log.warn("SCALE was not used: it parts the short structure from the long one.")
    filter_input = _of_raster if isinstance(request.points.input, RasterSource) else _of_points
    run = filter_input(request, modelling, stage, log)
    model = run.whole.model
    lines = pages.verdict(run.split, request.keep, run.point_data)
    for line in lines:
        log.info(line)
    if request.output_model:
        save_recipe(request.output_model, run.recipe.replace(models=(model,)), stage)
    if request.report:
        run.page.verdict(*lines)
        page = pages.filter_page(run.page, run.pictures, run.point_data, run.whole, log)
        write_report(stage.path(request.report), page, request, log)
    noise = math.sqrt(model.nugget + model.error)
    return FilterResult(str(model), run.cv_rmse, run.cv_coverage, noise)


def _fitted(
    modelling: Modelling, point_data: PointData, search: Search, log: Feedback
) -> tuple[Recipe, Estimator]:
    """Fit the full model, which does not depend on the part that is kept."""
    # The parts must add up to the data as they are.
    recipe = modelling.recipe(point_data, log).replace(treatment=AS_GIVEN)
    recipe, whole = fit_recipe(recipe, modelling.spec.model, point_data.observations, search, log)
    log.info(f"Model: {whole.model}")
    return recipe, whole


def _split(
    request: Filter, spec: ModelSpec, model: Model, point_data: PointData, cell: float | None = None
) -> Split:
    samples = point_data.observations.samples
    sizes = Scales.of(samples) if len(samples) > 1 else Scales(0, 1, 1)
    if cell:
        sizes = Scales(sizes.variance, cell, min(sizes.extent, 2 * REACH * cell))
    return Split.of(model, request.scale, sizes, isinstance(spec.model, Fixed))


def _of_points(
    request: Filter, modelling: Modelling, stage: Stage, log: RecordingFeedback
) -> _FilterRun:
    point_data = load_point_data(request.points.for_request(request), log.part(0, 0.1))
    writer = OutputWriter.of(request, point_data, stage, log)
    search = modelling.search(point_data, log)
    recipe, whole = _fitted(modelling, point_data, search, log.part(0.1, 0.25))
    split = _split(request, modelling.spec, whole.model, point_data)
    observations, threads = point_data.observations, request.compute.threads
    checked = routine_points(len(observations))
    held = left_out(whole, observations, checked, log.part(0.25, 0.3), threads)
    scores = held.compared().scores()
    whole = widened(whole, observations.frame.axes, log)
    log.info(f"Neighbourhood: {whole.predictor.neighbourhood}.")
    if request.keep == "noise" and writer.output_grid:
        log.warn(
            "The noise is known only at the points, so its map is 0 between them. Give the points "
            "as TARGETS to get each one's."
        )
    part = split.part(request.keep, point_data.observations.frame.tolerance)
    geo_surface = GeoSurface(LinearSurface(estimator_of(part, whole, log)), point_data.space)
    metadata = {**_metadata(request, split), "NEIGHBOURHOOD": str(whole.predictor.neighbourhood)}
    raster = writer.write(geo_surface, metadata, log.part(0.3, 0.97))
    pictures = map_pictures(raster, point_data) if raster and request.report else []
    page = titled("Filtered map", point_data)
    return _FilterRun(
        point_data, recipe, whole, split, page, pictures, scores.rmse, scores.coverage
    )


def _of_raster(
    request: Filter, modelling: Modelling, stage: Stage, log: RecordingFeedback
) -> _FilterRun:
    usable = request.model, request.compute
    refuse_given(request, "with a raster, which keeps its grid", usable, _FOR_RASTERS)
    given = request.points
    source = in_given_crs(given.input, given)
    with open_raster(source, given.band) as raster:
        warn_of_other_bands(raster, log)
        mask = request.grid.mask and Mask(request.grid.mask, raster.grid.crs, log)
        point_data = raster_point_data(source, given.band, given, log.part(0, 0.1))
        recipe, whole = _fitted(modelling, point_data, Search("patches"), log.part(0.1, 0.3))
        ground = ground_in(point_data.space, raster.grid)
        split = _split(request, modelling.spec, whole.model, point_data, cell_side(ground.middle))
        # A cell is one measurement, so its error is noise like the nugget.
        model = split.model.map(lambda s: Structure("nugget", s.values) if s.white else s)
        part = dataclasses.replace(split, model=model).part(request.keep)
        about = {"ALGORITHM": request.algorithm, **_metadata(request, split)}
        path = stage.path_or_scratch(request.outputs.output)
        example = write_filtered(
            path,
            raster,
            OutputGrid(raster.grid, mask or None),
            ground,
            part,
            provenance(about),
            request.compute,
            log.part(0.3, 0.97),
        )
        request.single_bands.write(path, stage, log, BandStyle.of(raster))
    pictures = []
    if request.report:
        pictures = pages.example_pictures(example, raster.grid, point_data.variable, part.with_mean)
    page = Page(f"Filtered {raster.name}", f"{raster.grid.width:,} × {raster.grid.height:,} cells")
    return _FilterRun(point_data, recipe, whole, split, page, pictures)


def _metadata(request: Filter, split: Split) -> dict[str, str]:
    split_entry = {"SPLIT": str(split)} if request.keep in ("short", "long") else {}
    return {"MODEL": str(split.model), "PART": request.keep, **split_entry}


JOB = Job(Filter, filter_values, FilterResult)
