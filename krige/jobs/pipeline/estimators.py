"""Builds an estimator from the options and cross-validates it, for every linear job."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from ...estimation.estimator import Estimator, Sites
from ...estimation.method import KrigingMethod, fit_estimator
from ...feedback import Feedback
from ...gis.raster import open_raster
from ...gis.sampling import Layers
from ...gis.sources import RasterSource
from ...kriging.trend import Covariate
from ...neighbourhoods.search import Search
from ...validation.checks import Checks, check_estimator
from ...validation.diagnosis import USUAL_WORDING, Diagnosis, Wording, diagnose
from ...validation.scores import Comparison
from .modelling import ModelSpec
from .options import SearchOptions
from .point_data import PointData
from .treatment import warn_of_adjustments


@dataclass(frozen=True)
class ValidatedEstimator:
    """An estimator with its checks and its verdict."""

    point_data: PointData
    estimator: Estimator
    checks: Checks
    diagnosis: Diagnosis

    @property
    def comparison(self) -> Comparison:
        return self.checks.comparison


def open_layers(
    files: ExitStack, continuous: Sequence[RasterSource], categorical: Sequence[RasterSource] = ()
) -> Layers:
    """Open rasters, which `files` will close."""
    rasters = [files.enter_context(open_raster(source)) for source in (*continuous, *categorical)]
    return Layers(rasters, [False] * len(continuous) + [True] * len(categorical))


def covariates_of(layers: Layers) -> tuple[Covariate, ...]:
    """Return a trend covariate for each raster."""
    return tuple(Covariate(r.name, kind) for r, kind in zip(layers.rasters, layers.categorical))


def chosen_search(options: SearchOptions, threads: int | None, log: Feedback) -> Search:
    """Return the neighbourhood's settings, and warn of those that have no effect."""
    if options.neighbourhood != "nearest" and options != SearchOptions(options.neighbourhood):
        log.warn(
            "MAX_POINTS, MIN_POINTS, RADIUS and SECTORS were not used: they belong to the "
            "NEIGHBOURHOOD of nearest points."
        )
    return dataclasses.replace(options.search(), threads=threads)


def estimator_for(
    point_data: PointData,
    method: KrigingMethod,
    spec: ModelSpec,
    transform: str,
    search: SearchOptions,
    threads: int | None,
    log: Feedback,
    areas: bool = True,
) -> Estimator:
    """Fit the model's unset parameters, and log the model and the neighbourhood."""
    chosen = spec.transform(transform, point_data, log, method)
    estimator = fit_estimator(
        point_data.observations,
        method,
        spec.model,
        chosen,
        dataclasses.replace(
            chosen_search(search, threads, log), areas=areas, barriers=point_data.barriers
        ),
        log,
        spec.treatment,
    )
    warn_of_adjustments(point_data, estimator.mean, spec.treatment, log)
    log.info(f"Model: {estimator.model}")
    log.info(f"Neighbourhood: {estimator.predictor.neighbourhood}.")
    return estimator


def validate_estimator(
    point_data: PointData,
    estimator: Estimator,
    threads: int | None,
    log: Feedback,
    wording: Wording = USUAL_WORDING,
    cells: Sites | None = None,
) -> ValidatedEstimator:
    """Check the estimator with its model's own variance, and log the diagnosis."""
    checks = check_estimator(estimator, point_data.observations, cells, False, threads, log)
    return judged(point_data, estimator, checks, Counter(), log, wording)


def judged(
    point_data: PointData,
    estimator: Estimator,
    checks: Checks,
    tally: Counter[str],
    log: Feedback,
    wording: Wording = USUAL_WORDING,
    first: Sequence[str] = (),
) -> ValidatedEstimator:
    """Log the diagnosis, after the sentences `first`. `tally` counts what has been estimated."""
    if tally["estimated"]:
        far = max(tally["far"], tally["held"]) / tally["estimated"]
        checks = dataclasses.replace(checks, map=dataclasses.replace(checks.map, far=far))
    if tally["coarse"]:
        checks = dataclasses.replace(checks, map=dataclasses.replace(checks.map, coarse=True))
    observations = point_data.observations
    diagnosis = diagnose(observations, estimator, checks, point_data.names, log, wording)
    for sentence in first:
        log.info(sentence)
    diagnosis.tell(log)
    diagnosis = dataclasses.replace(diagnosis, verdict=[*first, *diagnosis.verdict])
    return ValidatedEstimator(point_data, estimator, checks, diagnosis)
