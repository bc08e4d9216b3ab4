"""The empirical variogram of points or of a raster, and a model fitted to it."""

from __future__ import annotations

import dataclasses
import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid
from ...errors import InputError
from ...estimation.adjusting import AS_GIVEN
from ...estimation.method import adjusted_mean, mean_of
from ...feedback import Feedback, RecordingFeedback, counted, number
from ...fitting.choice import fit_model_by
from ...fitting.parameters import residuals
from ...gis.geotiff import create_geotiff
from ...gis.sources import RasterSource, VectorSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.model import Model
from ...variography.empirical import (
    DEFAULT_LAGS,
    MAX_LAGS,
    Binning,
    Empirical,
    default_cutoff,
    empirical_variograms,
    variogram_map,
)
from ...variography.pairs import EXACT_POINTS, sampled_pairs
from ..base.common_options import ComputeOptions, report_option
from ..base.job import Job
from ..base.options import POSITIVE, Kind, Request, group, listed_numbers, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.estimators import warn_of_adjustments
from ..pipeline.model_options import ModelOptions, transform_option
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.point_data import PointData, load_point_data, raster_point_data
from .pages import VariogramResult, variogram_page

CLOUD_PAIRS = 50_000
_COMPASS = (0.0, 45.0, 90.0, 135.0)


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
        azimuths = tuple(
            dict.fromkeys(a % 180 for a in listed_numbers(self.directions, "DIRECTIONS"))
        )
        if len(azimuths) > 36:
            raise InputError(f"DIRECTIONS has {len(azimuths)} values: give at most 36.")
        if azimuths and not point_data.space.regional:
            raise InputError(
                "These points span too much of the globe for DIRECTIONS. Leave it blank."
            )
        cutoff = self.max_lag or default_cutoff(point_data.observations.samples.coords)
        if not cutoff:
            raise InputError(
                "All points lie at one place, and a variogram needs several. Add points."
            )
        tolerance = self.tolerance or min(45, 90 / (len(azimuths) or 4))
        return Binning(cutoff, self.lags, azimuths, tolerance, self.estimator == "cressie")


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
    compute: ComputeOptions = group(ComputeOptions)
    output: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Variogram table",
        "A row for each lag class and direction: pairs, semivariance, covariance, correlation, "
        "and the model's semivariance. The azimuth is empty for all directions together.",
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
        return _variogram(request, Modelling.of(request, files, log), stage, log)


def _variogram(
    request: Variogram, modelling: Modelling, stage: Stage, log: RecordingFeedback
) -> FitResult:
    spec, options = modelling.spec, request.points
    if isinstance(options.input, RasterSource):
        point_data = raster_point_data(options.input, options.band, options, log.part(0, 0.2))
    else:
        point_data = load_point_data(options, log.part(0, 0.2))
    point_data = modelling.attach(point_data, log)
    observations, binning = point_data.observations, request.lag.binning(point_data)
    recipe = modelling.recipe(point_data, log)
    if request.fit != "reml" and not spec.saved:
        recipe = recipe.replace(treatment=AS_GIVEN)
    mean = mean_of(observations, recipe.method, recipe.transform_for(observations), log)
    coords, values = observations.samples.coords, residuals(mean.samples(observations))
    mean = adjusted_mean(observations, mean, recipe.treatment, request.compute.threads, log)
    warn_of_adjustments(point_data, mean, recipe, log)
    samples = mean.samples(observations)

    anisotropic = isinstance(spec.model, Model) and spec.model.anisotropic
    if anisotropic and request.fit.endswith("ls") and not binning.azimuths:
        binning = dataclasses.replace(binning, azimuths=_COMPASS)
    if len(coords) > EXACT_POINTS:
        log.info(f"Beyond {EXACT_POINTS:,} points, pairs are sampled: the counts are the sample's.")
    variograms = empirical_variograms(
        coords, values, binning, log.part(0.2, 0.5), request.compute.threads
    )
    _log_classes(variograms[0], log)
    fitted_to = variograms[1:] if anisotropic else variograms[:1]
    model = fit_model_by(
        request.fit,
        spec.model,
        samples,
        observations.frame,
        mean.trend.degree,
        fitted_to,
        log.part(0.5, 0.9),
    )
    log.info(f"Model: {model}")

    if request.output:
        write_features(stage.path(request.output), _table(variograms, model, coords.shape[1]), log)
    if request.output_cloud:
        write_features(stage.path(request.output_cloud), _cloud(point_data, values, binning), log)
    if request.output_map:
        _write_map(
            stage.path(request.output_map), variogram_map(coords, values, binning.cutoff), binning
        )
    if request.output_model:
        save_recipe(request.output_model, recipe.replace(models=(model,)), stage)
    if request.report:
        page = variogram_page(
            VariogramResult(point_data, mean, values, binning, variograms, model), recipe, log
        )
        write_report(stage.path(request.report), page, request, log)
    return FitResult(str(model))


def _log_classes(overall: Empirical, log: Feedback) -> None:
    log.info(f"The lag classes hold {counted(int(overall.pairs.sum()), 'pair')}.")
    if len(overall.pairs) <= 30:
        rows = zip(overall.distance, overall.semivariance)
        log.info(
            f"Semivariance by distance: {'; '.join(f'{number(h)}: {number(g)}' for h, g in rows)}."
        )


def _table(variograms: list[Empirical], model: Model, dimensions: int) -> Features:
    names = ("lower", "upper", "distance", "pairs", "semivariance", "covariance", "correlation")
    parts = [
        {
            "azimuth": np.full(len(v.pairs), math.nan if v.azimuth is None else v.azimuth),
            **{name: getattr(v, name) for name in names},
            "model": model.along(v.distance, v.azimuth, dimensions),
        }
        for v in variograms
    ]
    return Features(()).with_columns(
        {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    )


def _cloud(point_data: PointData, values: FloatArray, binning: Binning) -> Features:
    coords = point_data.observations.samples.coords
    ids = point_data.ids[point_data.observations.rows]
    pairs = sampled_pairs(coords, binning.cutoff, CLOUD_PAIRS)
    order = np.argsort(pairs.distance)
    first, second = pairs.first[order], pairs.second[order]
    east, north = (coords[second] - coords[first]).T[:2]
    columns = {
        "first": ids[first],
        "second": ids[second],
        "distance": pairs.distance[order],
        "azimuth": np.degrees(np.arctan2(east, north)) % 180,
        "semivariance": (values[first] - values[second]) ** 2 / 2,
    }
    return Features(()).with_columns(columns)


def _write_map(path: str, semivariances: FloatArray, binning: Binning) -> None:
    side, cell = len(semivariances), 2 * binning.cutoff / len(semivariances)
    grid = Grid((-binning.cutoff, cell, 0, binning.cutoff, 0, -cell), side, side, None)
    with create_geotiff(path, grid, ["semivariance"]) as file:
        file.write(grid.whole, [semivariances])


JOB = Job(Variogram, variogram, FitResult)
