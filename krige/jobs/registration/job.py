"""Registration: warps an image through a displacement field kriged from control points."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid
from ...errors import InputError
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...gis.crs import facts, same, transform
from ...gis.geotiff import provenance
from ...gis.raster import open_raster
from ...gis.sources import Extent, RasterSource, VectorSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.formula import parse
from ...parallel import all_cores
from ..base.common_options import ClusterOptions, report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline.model_options import formula_option
from ..pipeline.options import GridOptions, template_option
from ..pipeline.output_grid import OutputGrid, output_grid_for
from ..pipeline.tiles import GeoSurface, write_map
from .control_points import ControlPoints, georeferenced, read_links, read_points_file
from .pages import registration_page
from .registered import RegisteredImage
from .warping import WarpLattice, check_gdal_can_warp, warp

# An error's squared length over its variance follows χ² with 2 degrees of freedom. These are its
# quantiles at 50%, 95% and 99.9%.
_CHI2_MEDIAN = 2 * np.log(2)
_CHI2_95 = 5.991
_CHI2_999 = 13.82
# The image's footprint on the map is found at a mesh with this many steps along each side.
_FOOTPRINT_STEPS = 32
# An image keeps its cell size if the warp changes that by less than this share.
_SAME_SIZE = 0.05


@dataclass(frozen=True)
class Register(Request):
    """Georeference or correct an image by kriging between control points."""

    algorithm = "register"
    command = "register"

    input: RasterSource = option(
        Kind.RASTER, "Image", "A raster, with or without georeferencing.", required=True
    )
    links: VectorSource | None = option(
        Kind.FEATURES,
        "Control points as lines",
        "A line for each control point, from its place in the image to its true place.",
    )
    points_file: str | None = option(
        Kind.FILE,
        "Control points from the Georeferencer",
        "A .points file, in place of the lines. Disabled points are skipped.",
        extension="points",
    )
    resampling: str = option(
        Kind.CHOICE,
        "Resampling",
        "Automatic is cubic, or the nearest pixel where the image has a palette. Choose nearest "
        "for classes.",
        choices={
            "automatic": "Automatic",
            "nearest": "Nearest",
            "bilinear": "Bilinear",
            "cubic": "Cubic",
            "lanczos": "Lanczos",
        },
        default="automatic",
    )
    model: str | None = formula_option(
        "Left blank, the data choose how far to smooth. 'spline' is the thin-plate spline through "
        "every point, 'error + spline' smooths it, and 'error' is an affine transform."
    )
    target_crs: str | None = option(
        Kind.CRS,
        "Output CRS",
        "Left blank: that of the control points. Points without a CRS are taken to be in this one.",
    )
    cell_size: float | None = option(
        Kind.NUMBER,
        "Cell size (units of the output's CRS)",
        "Left blank: that of the image's own pixels.",
        minimum=POSITIVE,
        advanced=True,
    )
    extent: Extent | None = option(
        Kind.EXTENT, "Extent", "Left blank: that of the whole warped image.", advanced=True
    )
    template: RasterSource | None = template_option()
    compute: ClusterOptions = group(ClusterOptions)
    output: str | None = option(
        Kind.RASTER_OUTPUT,
        "Registered image",
        "A GeoTIFF with the image's own bands and data type.",
        by_default=True,
    )
    output_displacement: str | None = option(
        Kind.RASTER_OUTPUT,
        "Displacement field",
        "A GeoTIFF on the same grid: how far each cell was moved in x and in y, and the variance "
        "of either.",
    )
    output_features: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Control point errors",
        "The control points at their true places, with how far the others miss each.",
    )
    report: str | None = report_option()


@dataclass(frozen=True)
class RegistrationResult:
    """The model, and the leave-one-out scores of the control points."""

    formula: str = outcome("Model formula", Kind.TEXT)
    cv_rmse: float = outcome("Cross-validated RMSE of position")
    cv_coverage: float = outcome("Share of points within their 95% circles")


def register(request: Register, stage: Stage, log: RecordingFeedback) -> RegistrationResult:
    """Krige the displacement from the control points, check it, and write the outputs."""
    rasters = request.output or request.output_displacement
    if not (rasters or request.output_features or request.report):
        raise InputError("There is nothing to write. Give OUTPUT, or another output.")
    if request.output:
        check_gdal_can_warp()
    model = parse(request.model) if request.model else None
    with open_raster(request.input) as raster:
        image = raster.grid
    points = _control_points(request, image, log)
    registered = RegisteredImage.of(points, image, model, log.part(0, 0.1))
    formula = str(registered.field.model)
    log.info(f"Model: {formula}")
    errors, variance = registered.left_out(log)
    squared = (errors**2).sum(axis=1)
    result, verdict = _score_errors(registered, squared, squared / variance, log)

    if request.output_features:
        columns = {
            "point": points.ids,
            "column": points.pixels[:, 0],
            "row": points.pixels[:, 1],
            "dx": registered.shifts[:, 0],
            "dy": registered.shifts[:, 1],
            "error_x": errors[:, 0],
            "error_y": errors[:, 1],
            "error": np.sqrt(squared),
            "variance": variance,
        }
        features = Features.points(points.xy, points.crs).with_columns(columns)
        write_features(stage.path(request.output_features), features, log)
    if rasters:
        output_grid = _output_grid(request, registered, image, log)
        _write_rasters(request, registered, output_grid, stage, log)
    if request.report:
        page = registration_page(request.input.name, points, registered.shifts, errors, verdict)
        write_report(stage.path(request.report), page, request, log)
    return result


def _control_points(request: Register, image: Grid, log: Feedback) -> ControlPoints:
    if request.links and not request.points_file:
        points = read_links(request.links, image, log)
    elif request.points_file and not request.links:
        points = read_points_file(request.points_file, image, request.target_crs, log)
    else:
        raise InputError("Give the control points in one way: as LINKS, or as a POINTS_FILE.")
    log.info(f"Read {counted(len(points.xy), 'control point')}.")
    return points


def _score_errors(
    registered: RegisteredImage, squared: FloatArray, standardised: FloatArray, log: Feedback
) -> tuple[RegistrationResult, list[str]]:
    """Score the leave-one-out errors from their squared lengths, and return a verdict too."""
    formula = str(registered.field.model)
    checked = np.isfinite(squared)
    if not checked.any():
        verdict = ["No control point can be checked by others."]
        return RegistrationResult(formula, cv_rmse=np.nan, cv_coverage=np.nan), verdict
    rmse = np.sqrt(squared[checked].mean())
    coverage = np.mean(standardised[checked] <= _CHI2_95)
    unit = f" ({facts(registered.points.crs).unit_name})" if registered.points.crs else ""
    verdict = [
        f"Control points left out one at a time are missed by {number(rmse / registered.pixel)} "
        f"pixels (RMSE), or {number(rmse)} in map units{unit}.",
        f"{coverage:.0%} of them lie within their 95% circles.",
    ]
    for sentence in verdict:
        log.info(sentence)
    worst = int(np.nanargmax(standardised))
    # A blunder inflates the fitted error, so it is compared with the median point's.
    scale = np.nanmedian(standardised) / _CHI2_MEDIAN
    if standardised[worst] > _CHI2_999 * scale and squared[worst] > registered.pixel**2:
        verdict.append(
            f"Check control point {registered.points.ids[worst]}: the others miss it by "
            f"{number(np.sqrt(squared[worst]) / registered.pixel)} pixels, far more than usual."
        )
        log.warn(verdict[-1])
    return RegistrationResult(formula, float(rmse), float(coverage)), verdict


def _output_grid(
    request: Register, registered: RegisteredImage, image: Grid, log: Feedback
) -> OutputGrid:
    """Return a grid over the warped image, by default with cells as large as its pixels."""
    crs = registered.points.crs
    steps = np.linspace(0, 1, _FOOTPRINT_STEPS + 1)
    mesh = np.stack(np.meshgrid(steps * image.width, steps * image.height), axis=-1)
    footprint = registered.places_of(mesh.reshape(-1, 2), log)
    options = GridOptions(
        extent=request.extent,
        cell_size=request.cell_size,
        target_crs=request.target_crs,
        template=request.template,
    )
    if not (request.cell_size or request.template):
        target = request.target_crs or crs
        moved = transform(footprint, crs, target).reshape(mesh.shape)
        sides = np.stack([np.diff(moved, axis=0)[:, 1:], np.diff(moved, axis=1)[1:]], axis=-1)
        areas = np.abs(np.linalg.det(np.nan_to_num(sides))) * _FOOTPRINT_STEPS**2 / image.cells
        warped_size = float(np.sqrt(np.median(areas)))
        cell_size = min(image.cell_size)
        same_crs = georeferenced(image) and same(image.crs, target)
        if not (same_crs and abs(warped_size / cell_size - 1) < _SAME_SIZE):
            cell_size = float(f"{warped_size:.3g}")
        options = dataclasses.replace(options, cell_size=cell_size)
    return output_grid_for(options, footprint, crs, log)


def _write_rasters(
    request: Register,
    registered: RegisteredImage,
    output_grid: OutputGrid,
    stage: Stage,
    log: Feedback,
) -> None:
    threads, lattice = request.compute.threads, WarpLattice.on(output_grid.grid)
    pixels = registered.pixels_at(
        lattice.nodes(), output_grid.grid.crs, threads, log.part(0.1, 0.2)
    )
    folded = registered.folded_share(pixels)
    if np.isnan(folded):
        raise InputError("The grid misses the image. Check EXTENT, CELL_SIZE and TEMPLATE.")
    if folded:
        log.warn(
            f"The warp folds {max(folded, 0.001):.1%} of the image over itself. Look for control "
            "points that are swapped or misplaced."
        )
    metadata = {"ALGORITHM": request.algorithm, "MODEL": str(registered.field.model)}
    progress = 0.2
    if request.output:
        progress = 0.6 if request.output_displacement else 0.97
        warp(
            request.input,
            stage.path(request.output),
            lattice,
            pixels,
            resampling=request.resampling,
            metadata=provenance(metadata),
            threads=threads or all_cores(),
            feedback=log.part(0.2, progress),
        )
    if request.output_displacement:
        geo_surface = GeoSurface(registered.field, registered.space)
        share = log.part(progress, 0.97)
        path = stage.path(request.output_displacement)
        write_map(path, geo_surface, output_grid, metadata, request.compute, share)


JOB = Job(Register, register, RegistrationResult)
