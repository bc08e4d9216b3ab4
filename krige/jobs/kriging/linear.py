"""Ordinary, simple, universal and intrinsic kriging: one job, with four models of the mean."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, ClassVar

from ...feedback import RecordingFeedback
from ...gis.sources import VectorSource
from ...gis.staging import Stage
from ..base.job import Job
from ..base.options import group
from ..pipeline import options as shared
from ..pipeline.barriers import barriers_option
from ..pipeline.depth import DepthOptions
from ..pipeline.kinds import KnownMeanOptions, OrderOptions, TrendOptions
from ..pipeline.linear_tool import LinearTool
from ..pipeline.map_job import MapResult, run_map_job
from ..pipeline.model_options import (
    LimitOptions,
    ModelOptions,
    local_variance_option,
    transform_option,
)
from ..pipeline.modelling import Modelling


@dataclass(frozen=True)
class LinearRequest(shared.MapRequest):
    """What all four kinds take."""

    kind: ClassVar[str]

    points: shared.PointOptions = group(shared.PointOptions)
    of_kind: Any = None  # declared here so that a kind's options follow the points in its dialog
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
    kind = "ordinary"

    barriers: VectorSource | None = barriers_option()


@dataclass(frozen=True)
class SimpleKriging(LinearRequest):
    """Make a map from points around a known mean."""

    algorithm = command = "simplekriging"
    kind = "simple"

    of_kind: KnownMeanOptions = group(KnownMeanOptions)
    barriers: VectorSource | None = barriers_option()


@dataclass(frozen=True)
class UniversalKriging(LinearRequest):
    """Make a map from points that follow a trend or other rasters."""

    algorithm = command = "universalkriging"
    kind = "universal"

    of_kind: TrendOptions = group(TrendOptions)
    barriers: VectorSource | None = barriers_option()


@dataclass(frozen=True)
class IntrinsicKriging(LinearRequest):
    """Make a map of a smooth surface without a sill, such as terrain."""

    algorithm = command = "intrinsickriging"
    kind = "intrinsic"

    of_kind: OrderOptions = group(OrderOptions)


def linear_kriging(request: LinearRequest, stage: Stage, log: RecordingFeedback) -> MapResult:
    """Run any of the four kinds."""
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log, kind=request.kind)
        return run_map_job(LinearTool(request, modelling), stage, log).result()


ORDINARY = Job(OrdinaryKriging, linear_kriging, MapResult)
SIMPLE = Job(SimpleKriging, linear_kriging, MapResult)
UNIVERSAL = Job(UniversalKriging, linear_kriging, MapResult)
INTRINSIC = Job(IntrinsicKriging, linear_kriging, MapResult)
