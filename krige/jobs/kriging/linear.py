"""Ordinary, simple, universal and intrinsic kriging: one job, with four models of the mean."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...estimation.method import KrigingMethod
from ...feedback import Feedback, RecordingFeedback
from ...gis.sampling import Layers
from ...gis.sources import VectorSource
from ...gis.staging import Stage
from ...validation.checks import check_estimator
from ...validation.diagnosis import USUAL_WORDING, Wording
from ..base.job import Job
from ..base.options import group
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option, with_barriers
from ..pipeline.depth import DepthOptions, sliced, with_depths
from ..pipeline.estimators import estimator_for, judged
from ..pipeline.kinds import KindOptions, KnownMeanOptions, OrderOptions, TrendOptions
from ..pipeline.linear import MapResult, linear_geo_surface
from ..pipeline.map_sample import map_sample
from ..pipeline.model_options import (
    LimitOptions,
    ModelOptions,
    local_variance_option,
    transform_option,
)
from ..pipeline.modelling import ModelSpec, model_spec, save_model
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import KrigedMap, add_map, describe_trend, titled
from ..pipeline.point_data import PointData, with_covariates
from ..pipeline.targets import check_outputs


@dataclass(frozen=True)
class LinearRequest(shared.MapRequest):
    """What all four kinds take. A kind's own options go in `own`, to follow the points."""

    points: shared.PointOptions = group(shared.PointOptions)
    own: Any = None
    model: ModelOptions = group(ModelOptions)
    transform: str = transform_option()
    limits: LimitOptions = group(LimitOptions)
    local_variance: str = local_variance_option()
    bands: shared.BandOptions = group(shared.BandOptions)
    depth: DepthOptions = group(DepthOptions)
    barriers: Any = None


@dataclass(frozen=True)
class OrdinaryKriging(LinearRequest):
    """Make a map from points by ordinary kriging."""

    algorithm = "ordinarykriging"
    command = "grid"

    barriers: VectorSource | None = barriers_option()


def ordinary_kriging(request: OrdinaryKriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    return krige_linear(request, KindOptions(), stage, log)


@dataclass(frozen=True)
class SimpleKriging(LinearRequest):
    """Make a map from points around a known mean."""

    algorithm = command = "simplekriging"

    own: KnownMeanOptions = group(KnownMeanOptions)
    barriers: VectorSource | None = barriers_option()


def simple_kriging(request: SimpleKriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    return krige_linear(request, KindOptions("simple", known_mean=request.own), stage, log)


@dataclass(frozen=True)
class UniversalKriging(LinearRequest):
    """Make a map from points that follow a trend or other rasters."""

    algorithm = command = "universalkriging"

    own: TrendOptions = group(TrendOptions)
    barriers: VectorSource | None = barriers_option()


def universal_kriging(request: UniversalKriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    return krige_linear(request, KindOptions("universal", drift=request.own), stage, log)


@dataclass(frozen=True)
class IntrinsicKriging(LinearRequest):
    """Make a map of a smooth surface without a sill, such as terrain."""

    algorithm = command = "intrinsickriging"

    own: OrderOptions = group(OrderOptions)


def intrinsic_kriging(request: IntrinsicKriging, stage: Stage, log: RecordingFeedback) -> MapResult:
    return krige_linear(request, KindOptions("intrinsic", filtered=request.own), stage, log)


def krige_linear(
    request: LinearRequest, kind: KindOptions, stage: Stage, log: RecordingFeedback
) -> MapResult:
    """Make the map, the targets and whatever else the request asks for."""
    spec = request.depth.applied_to(model_spec(request.model))
    with ExitStack() as files:
        method, layers = kind.method(files)
        check_outputs(request, log)
        if request.barriers and request.bands.block:
            raise InputError(
                "BLOCK cannot be used with BARRIERS. Give polygons as TARGETS instead."
            )
        point_data = request.depth.load_point_data(request.points, log.part(0, 0.1))
        point_data = with_barriers(request.barriers, point_data, request.search, log)
        made = kriged_map(request, point_data, method, layers, spec, stage, log)
    if request.report:
        page = titled("Kriged map", made.validated.point_data)
        add_map(page, made, log)
        write_report(stage.path(request.report), page, request, log)
    return MapResult.of(made.validated.estimator.model, made.validated.checks)


def kriged_map(
    request: LinearRequest,
    point_data: PointData,
    method: KrigingMethod,
    layers: Layers,
    spec: ModelSpec,
    stage: Stage,
    log: Feedback,
    wording: Wording = USUAL_WORDING,
) -> KrigedMap:
    """Fit, check and write all but the report, from points that have been read."""
    threads, point_data = request.compute.threads, with_covariates(point_data, layers, log)
    writer = OutputWriter.of(request, point_data, stage, log)
    writer, depths = with_depths(writer, point_data, log)
    log.progress(0.1)
    spec = spec.treated(point_data, log, request.limits, request.local_variance)
    areas = request.bands.block or bool(writer.targets and writer.targets.polygons)
    fitting = request.transform, request.search, threads, log.part(0.1, 0.25), areas
    estimator = estimator_for(point_data, method, spec, *fitting)
    coefficients = describe_trend(estimator, log)
    cells = map_sample(point_data, writer.output_grid, writer.targets, log, layers)
    local, checking = spec.treatment.local_variance, log.part(0.25, 0.3)
    checks = check_estimator(estimator, point_data.observations, cells, local, threads, checking)

    geo_surface, metadata = linear_geo_surface(
        estimator, request.bands, point_data.space, layers, checks.local
    )
    geo_surface, slices = sliced(geo_surface, depths)
    raster = writer.write(geo_surface, metadata, log.part(0.3, 0.97), slices)
    validated = judged(point_data, estimator, checks, writer.tally, log, wording)
    if request.output_model:
        path = stage.path(request.output_model)
        save_model(path, estimator.model, estimator.mean.transform, point_data, spec.treatment)
    return KrigedMap(validated, raster, coefficients)


ORDINARY = Job(OrdinaryKriging, ordinary_kriging, MapResult)
SIMPLE = Job(SimpleKriging, simple_kriging, MapResult)
UNIVERSAL = Job(UniversalKriging, universal_kriging, MapResult)
INTRINSIC = Job(IntrinsicKriging, intrinsic_kriging, MapResult)
