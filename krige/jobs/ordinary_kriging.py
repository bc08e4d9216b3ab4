"""Ordinary kriging: the mean is constant and unknown."""

from __future__ import annotations

from dataclasses import dataclass

from ..estimation.method import Method
from ..feedback import Relay
from ..gis.sources import VectorSource
from ..gis.staging import Stage
from .common_options import ComputeOptions, report_option
from .job import Job
from .mapping import options as shared
from .mapping.linear import Kriged, krige_linear
from .mapping.modelling import wanted_model
from .options import Request, group


@dataclass(frozen=True)
class OrdinaryKriging(Request):
    """Make a map from points by ordinary kriging."""

    algorithm = "ordinarykriging"
    command = "grid"

    points: shared.PointOptions = group(shared.PointOptions)
    model: shared.ModelOptions = group(shared.ModelOptions)
    transform: str = shared.transform_option()
    search: shared.SearchOptions = group(shared.SearchOptions)
    grid: shared.GridOptions = group(shared.GridOptions)
    targets: VectorSource | None = shared.targets_option()
    bands: shared.BandOptions = group(shared.BandOptions)
    compute: ComputeOptions = group(ComputeOptions)
    outputs: shared.MapOutputs = group(shared.MapOutputs)
    output_model: str | None = shared.output_model_option()
    report: str | None = report_option()


def ordinary_kriging(request: OrdinaryKriging, stage: Stage, log: Relay) -> Kriged:
    return krige_linear(request, Method(), wanted_model(request.model), stage, log)


JOB = Job(OrdinaryKriging, ordinary_kriging, Kriged)
