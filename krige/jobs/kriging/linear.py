"""Ordinary, simple, universal and intrinsic kriging: one job, with four models of the mean."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ...estimation.method import KrigingMethod
from ...feedback import RecordingFeedback
from ...gis.sampling import Layers
from ...gis.staging import Stage
from ..base.job import Job
from ..base.options import group
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.depth import DepthOptions, sliced, with_depths
from ..pipeline.estimators import estimator_for, validate_estimator
from ..pipeline.kinds import KindOptions, KnownMeanOptions, OrderOptions, TrendOptions
from ..pipeline.linear import KrigingResult, linear_geo_surface
from ..pipeline.modelling import ModelSpec, model_spec, save_model
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import describe_trend, map_page
from ..pipeline.point_data import with_covariates
from ..pipeline.targets import check_outputs


@dataclass(frozen=True)
class LinearRequest(shared.MapRequest):
    """What all four kinds take. A kind's own options go in `own`, to follow the points."""

    points: shared.PointOptions = group(shared.PointOptions)
    own: Any = None
    model: shared.ModelOptions = group(shared.ModelOptions)
    transform: str = shared.transform_option()
    bands: shared.BandOptions = group(shared.BandOptions)
    depth: DepthOptions = group(DepthOptions)


@dataclass(frozen=True)
class OrdinaryKriging(LinearRequest):
    """Make a map from points by ordinary kriging."""

    algorithm = "ordinarykriging"
    command = "grid"


def ordinary_kriging(
    request: OrdinaryKriging, stage: Stage, log: RecordingFeedback
) -> KrigingResult:
    return krige_linear(request, KindOptions(), stage, log)


@dataclass(frozen=True)
class SimpleKriging(LinearRequest):
    """Make a map from points around a known mean."""

    algorithm = command = "simplekriging"

    own: KnownMeanOptions = group(KnownMeanOptions)


def simple_kriging(request: SimpleKriging, stage: Stage, log: RecordingFeedback) -> KrigingResult:
    return krige_linear(request, KindOptions("simple", known_mean=request.own), stage, log)


@dataclass(frozen=True)
class UniversalKriging(LinearRequest):
    """Make a map from points that follow a trend or other rasters."""

    algorithm = command = "universalkriging"

    own: TrendOptions = group(TrendOptions)


def universal_kriging(
    request: UniversalKriging, stage: Stage, log: RecordingFeedback
) -> KrigingResult:
    return krige_linear(request, KindOptions("universal", drift=request.own), stage, log)


@dataclass(frozen=True)
class IntrinsicKriging(LinearRequest):
    """Make a map of a smooth surface without a sill, such as terrain."""

    algorithm = command = "intrinsickriging"

    own: OrderOptions = group(OrderOptions)


def intrinsic_kriging(
    request: IntrinsicKriging, stage: Stage, log: RecordingFeedback
) -> KrigingResult:
    return krige_linear(request, KindOptions("intrinsic", filtered=request.own), stage, log)


def krige_linear(
    request: LinearRequest, kind: KindOptions, stage: Stage, log: RecordingFeedback
) -> KrigingResult:
    """Make the map, the targets and whatever else the request asks for."""
    spec = request.depth.applied_to(model_spec(request.model))
    with ExitStack() as files:
        return _krige(request, *kind.method(files), spec, stage, log)


def _krige(
    request: LinearRequest,
    method: KrigingMethod,
    layers: Layers,
    spec: ModelSpec,
    stage: Stage,
    log: RecordingFeedback,
) -> KrigingResult:
    outputs, threads = request.outputs, request.compute.threads
    check_outputs(outputs, request.targets, log)
    point_data = with_covariates(
        request.depth.load_point_data(request.points, log.part(0, 0.1)), layers, log
    )
    writer = OutputWriter.of(request, point_data, stage, log)
    writer, depths = with_depths(writer, point_data, log)
    log.progress(0.1)
    estimator = estimator_for(
        point_data,
        method,
        spec,
        request.transform,
        request.search,
        threads,
        log.part(0.1, 0.25),
        request.bands.block or bool(writer.targets and writer.targets.polygons),
    )
    coefficients = describe_trend(estimator, log)
    validated = validate_estimator(point_data, estimator, threads, log.part(0.25, 0.3))

    geo_surface, metadata = linear_geo_surface(estimator, request.bands, point_data.space, layers)
    geo_surface, slices = sliced(geo_surface, depths)
    raster = writer.write(geo_surface, metadata, log.part(0.3, 0.97), slices)
    if request.output_model:
        save_model(
            stage.path(request.output_model), estimator.model, estimator.mean.transform, point_data
        )
    if request.report:
        page = map_page(validated, raster, coefficients, log)
        write_report(stage.path(request.report), page, request, log)
    scores = validated.comparison.scores()
    return KrigingResult(str(estimator.model), scores.rmse, scores.coverage)


ORDINARY = Job(OrdinaryKriging, ordinary_kriging, KrigingResult)
SIMPLE = Job(SimpleKriging, simple_kriging, KrigingResult)
UNIVERSAL = Job(UniversalKriging, universal_kriging, KrigingResult)
INTRINSIC = Job(IntrinsicKriging, intrinsic_kriging, KrigingResult)
