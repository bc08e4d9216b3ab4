"""The empirical variogram of points or of a raster, and a model fitted to it."""

from __future__ import annotations

import dataclasses
import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...cells.grid import Grid
from ...errors import InputError
from ...estimation.adjusting import AS_GIVEN
from ...estimation.mean import Mean
from ...estimation.method import KNOWN_MEAN, ORDINARY, adjusted_mean, mean_of, with_sill
from ...estimation.observations import Observations
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...fitting.choice import fit_model_by
from ...fitting.parameters import residuals
from ...gis.geotiff import create_geotiff
from ...gis.sources import RasterSource, VectorSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.model import Model, Structure, axis_of
from ...recipes.recipe import Recipe
from ...variography.empirical import DEFAULT_LAGS, DEPTH, MAX_LAGS, Binning, default_cutoff
from ...variography.pairs import EXACT_POINTS
from ...variography.point_variograms import PointVariograms
from ..base.common_options import ComputeOptions, report_option
from ..base.job import Job
from ..base.options import (
    POSITIVE,
    Kind,
    Request,
    borrowed,
    group,
    listed_numbers,
    option,
    outcome,
)
from ..base.refusals import refuse_given
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.depth import VolumeOptions
from ..pipeline.estimators import warn_of_adjustments
from ..pipeline.kinds import TrendOptions
from ..pipeline.model_options import ModelOptions, transform_option
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.point_data import PointData, raster_point_data
from .pages import CLASS_COLUMNS, describe_band, variogram_page

# The cloud has a row for about this many pairs at most.
CLOUD_PAIRS = 50_000
# Least squares fits an anisotropy to these directions, unless others are given.
_COMPASS = (0.0, 45.0, 90.0, 135.0)
# One for every 5°.
_MAX_DIRECTIONS = 36
# The log lists up to this many lag classes.
_LOGGED_CLASSES = 30


@dataclass(frozen=True)
class LayerOptions(shared.PointOptions):
    """Points, or a raster's cells."""

    input: VectorSource | RasterSource = option(  # type: ignore[assignment]
        Kind.LAYER,
        "Points or raster",
        "A point layer, a table with coordinate columns, or a raster.",
        required=True,
    )
    band: int = option(
        Kind.INTEGER,
        "Band (of a raster)",
        "Which band to read.",
        default=1,
        minimum=1,
        advanced=True,
    )


@dataclass(frozen=True)
class LagOptions:
    """How pairs are binned."""

    max_lag: float | None = option(
        Kind.NUMBER,
        "Largest lag (metres, or map units without a CRS)",
        "Left blank: a third of the diagonal of the points' extent.",
        minimum=POSITIVE,
    )
    lags: int = option(
        Kind.INTEGER,
        "Number of lag classes",
        "Equal classes up to the largest lag. Each should hold 30 pairs or more.",
        default=DEFAULT_LAGS,
        minimum=1,
        maximum=MAX_LAGS,
    )
    directions: str | None = option(
        Kind.TEXT,
        "Directions (degrees from north)",
        "Azimuths with commas between, such as 0, 45, 90, 135. Each gets a variogram of its own.",
    )
    tolerance: float | None = option(
        Kind.NUMBER,
        "Tolerance of a direction (degrees)",
        "To either side. Left blank: 90 over the number of directions, and at most 45.",
        minimum=0.01,
        maximum=90,
        advanced=True,
    )
    estimator: str = option(
        Kind.CHOICE,
        "Estimator",
        "Matheron's is the classic one. Cressie's is less swayed by outliers.",
        choices={"matheron": "Matheron", "cressie": "Cressie (robust)"},
        default="matheron",
        advanced=True,
    )

    def binning(self, point_data: PointData) -> Binning:
        """Return the lag classes and directions for these points."""
        directions = listed_numbers(self.directions, "DIRECTIONS")
        azimuths = tuple(dict.fromkeys(azimuth % 180 for azimuth in directions))
        if len(azimuths) > _MAX_DIRECTIONS:
            raise InputError(
                f"DIRECTIONS has {len(azimuths)} values: give at most {_MAX_DIRECTIONS}."
            )
        if azimuths and not point_data.space.regional:
            raise InputError(
                "These points span too much of the globe for DIRECTIONS. Leave it blank."
            )
        coords = point_data.observations.samples.coords
        if point_data.observations.frame.vertical:
            coords = np.delete(coords, DEPTH, axis=1)
        cutoff = self.max_lag or default_cutoff(coords)
        if not cutoff:
            raise InputError(
                "All points lie at one place, and a variogram needs several. Add points."
            )
        tolerance = self.tolerance or min(45, 90 / (len(azimuths) or 4))
        return Binning(cutoff, self.lags, azimuths, tolerance, robust=self.estimator == "cressie")


@dataclass(frozen=True)
class CovariateOptions:
    """The rasters whose effect is removed with the trend."""

    covariates: tuple[RasterSource, ...] = borrowed(TrendOptions, "covariates")
    categorical_covariates: tuple[RasterSource, ...] = borrowed(
        TrendOptions, "categorical_covariates"
    )


@dataclass(frozen=True)
class Variogram(Request):
    """See how values differ with distance, and fit a model to that."""

    algorithm = command = "variogram"

    points: LayerOptions = group(LayerOptions)
    lag: LagOptions = group(LagOptions)
    model: ModelOptions = group(ModelOptions)
    fit: str = option(
        Kind.CHOICE,
        "Fitting method",
        "REML works on the points themselves, and makes the best maps. Least squares follows the "
        "binned variogram; the weighted kind is gstat's.",
        choices={
            "reml": "Restricted maximum likelihood (REML)",
            "ols": "Ordinary least squares",
            "wls": "Weighted least squares",
            "gls": "Generalised least squares",
            "cv": "Cross-validation",
        },
        default="reml",
    )
    transform: str = transform_option()
    trend: int = option(
        Kind.INTEGER,
        "Degree of the trend (to remove)",
        "0 for none, 1 for a plane, 2 for a curved surface. The model then suits universal "
        "kriging with the same trend.",
        default=0,
        minimum=0,
        maximum=2,
        advanced=True,
    )
    drift: CovariateOptions = group(
        CovariateOptions, advanced=True, covariates="The variogram is that of the residuals."
    )
    depth: VolumeOptions = group(VolumeOptions)
    compute: ComputeOptions = group(ComputeOptions)
    output: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Variogram table",
        "A row for each lag class and direction: pairs, semivariance, covariance, correlation, "
        "and the model's semivariance. The azimuth is empty for all directions together. With a "
        "depth, the column 'direction' says horizontal or vertical.",
        by_default=True,
    )
    output_cloud: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Variogram cloud",
        f"A row for each pair of points, or for a sample of about {CLOUD_PAIRS:,} pairs.",
    )
    output_map: str | None = option(
        Kind.RASTER_OUTPUT, "Variogram map", "The semivariance by lag east and north."
    )
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option(by_default=True)


@dataclass(frozen=True)
class FitResult:
    """The fitted model."""

    formula: str = outcome("Model formula", Kind.TEXT)


def variogram(request: Variogram, stage: Stage, log: RecordingFeedback) -> FitResult:
    """Run the job."""
    with ExitStack() as files:
        modelling = _without_unused_depth(Modelling.of(request, files, log), log)
        point_data = _read(request, modelling, log.part(0, 0.2))
    spec, threads = modelling.spec, request.compute.threads
    observations = point_data.observations
    binning = request.lag.binning(point_data)
    anisotropic = isinstance(spec.model, Model) and spec.model.anisotropic
    if anisotropic and request.fit.endswith("ls") and not binning.azimuths:
        binning = dataclasses.replace(binning, azimuths=_COMPASS)

    recipe = modelling.recipe(point_data, log)
    if request.fit != "reml" and not spec.saved:
        recipe = recipe.replace(treatment=AS_GIVEN)
    mean = _mean_for(recipe, observations, log)
    values = residuals(mean.samples(observations))
    mean = adjusted_mean(observations, mean, recipe.treatment, threads, log)
    warn_of_adjustments(point_data, mean, recipe, log)

    coords, frame = observations.samples.coords, observations.frame
    found = PointVariograms.of(coords, values, binning, frame.vertical, log.part(0.2, 0.5), threads)
    _log_classes(found, point_data.space.unit, log)
    model = fit_model_by(
        request.fit,
        spec.model,
        mean.samples(observations),
        frame,
        mean.trend.degree,
        found.to_fit(anisotropic),
        log.part(0.5, 0.9),
    )
    log.info(f"Model: {model}")
    recipe = recipe.replace(models=(model,))

    if request.output:
        write_features(stage.path(request.output), _table(found, model), log)
    if request.output_cloud:
        write_features(stage.path(request.output_cloud), _cloud(found, point_data), log)
    if request.output_map:
        _write_map(stage.path(request.output_map), found)
    if request.output_model:
        save_recipe(request.output_model, recipe, stage)
    if request.report:
        page = variogram_page(point_data, found, recipe, threads, log)
        write_report(stage.path(request.report), page, request, log)
    return FitResult(str(model))


def _without_unused_depth(modelling: Modelling, log: Feedback) -> Modelling:
    """Keep only the horizontal part of a saved 3-D model, if the points are given no depth."""
    saved = modelling.spec.saved
    if saved is None or modelling.depth.used:
        return modelling
    horizontal = saved.model.map(_horizontal_part)
    if horizontal == saved.model:
        return modelling
    log.warn(
        "The saved model is for points with a depth, and none was given. Only its horizontal part "
        "is shown, and saved. To see all of it, give DEPTH_FIELD or DEPTH_FROM_Z."
    )
    return modelling.with_spec(model=horizontal)


def _horizontal_part(structure: Structure) -> Structure:
    values = {name: value for name, value in structure.values.items() if axis_of(name) != DEPTH}
    return Structure(structure.name, values)


def _read(request: Variogram, modelling: Modelling, log: Feedback) -> PointData:
    """Read the points or the raster's cells, with their covariates."""
    options = request.points
    if not isinstance(options.input, RasterSource):
        return modelling.load(options, log)
    refuse_given(request.depth, "with a raster, whose cells have no depth")
    return modelling.attach(raster_point_data(options.input, options.band, options, log), log)


def _mean_for(recipe: Recipe, observations: Observations, log: Feedback) -> Mean:
    """Return the trend or the known mean that is taken off the values."""
    method, transform = recipe.method, recipe.transform_for(observations)
    if method.degree == KNOWN_MEAN and method.mean is None and not recipe.rasters:
        method = ORDINARY  # simple kriging that was given no mean kriges it
    variance = float(transform.forward(observations.samples.values).var())
    return with_sill(mean_of(observations, method, transform, log), method, variance)


def _log_classes(found: PointVariograms, unit: str, log: Feedback) -> None:
    if found.sampled and found.vertical:
        log.info("There are many pairs, so they are sampled: the counts are the sample's.")
    elif found.sampled:
        log.info(f"Beyond {EXACT_POINTS:,} points, pairs are sampled: the counts are the sample's.")
    for classes in filter(None, (found.overall, found.vertical)):
        pairs = counted(int(classes.pairs.sum()), "pair")
        if classes.band:
            log.info(f"{describe_band(classes.band, unit)} Its lag classes hold {pairs}.")
        else:
            log.info(f"The lag classes hold {pairs}.")
        if len(classes.pairs) <= _LOGGED_CLASSES:
            rows = zip(classes.distance, classes.semivariance)
            listed = "; ".join(f"{number(lag)}: {number(value)}" for lag, value in rows)
            by = "difference in depth" if classes.vertical else "distance"
            log.info(f"Semivariance by {by}: {listed}.")


def _table(found: PointVariograms, model: Model) -> Features:
    parts = []
    for classes in found.every:
        count = len(classes.pairs)
        columns = {
            "azimuth": np.full(count, math.nan if classes.azimuth is None else classes.azimuth),
            **{name: getattr(classes, name) for name in CLASS_COLUMNS},
            "model": classes.modelled(model, classes.distance, found.dimensions),
        }
        if classes.band:
            columns["direction"] = np.full(count, "vertical" if classes.vertical else "horizontal")
        parts.append(columns)
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Features(()).with_columns(joined)


def _cloud(found: PointVariograms, point_data: PointData) -> Features:
    ids = point_data.ids[point_data.observations.rows]
    pairs = found.pairs(CLOUD_PAIRS)
    order = np.argsort(pairs.distance)
    first, second = pairs.first[order], pairs.second[order]
    east, north = (found.coords[second] - found.coords[first]).T[:2]
    columns = {
        "first": ids[first],
        "second": ids[second],
        "distance": pairs.distance[order],
        "azimuth": np.degrees(np.arctan2(east, north)) % 180,
        "semivariance": (found.values[first] - found.values[second]) ** 2 / 2,
    }
    return Features(()).with_columns(columns)


def _write_map(path: str, found: PointVariograms) -> None:
    semivariances, cutoff = found.variogram_map(), found.overall.cutoff
    side = len(semivariances)
    cell = 2 * cutoff / side
    grid = Grid((-cutoff, cell, 0, cutoff, 0, -cell), side, side, None)
    with create_geotiff(path, grid, ["semivariance"]) as file:
        file.write(grid.whole, [semivariances])


JOB = Job(Variogram, variogram, FitResult)
