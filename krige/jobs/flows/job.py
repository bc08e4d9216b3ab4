"""Vector kriging: maps of wind, currents and ground motion."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...cells.grid import Grid
from ...errors import InputError
from ...estimation.surface import LinearSurface
from ...feedback import Feedback, RecordingFeedback
from ...fitting.automatic import Fixed
from ...flows.surface import VectorSurface
from ...gis.crs import transform
from ...gis.north import north_at
from ...gis.outline import is_sampled
from ...gis.raster import open_raster
from ...gis.sampling import sample
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.formula import parse
from ...neighbourhoods.search import Search
from ...validation.diagnosis import Wording, plain_diagnosis
from ..base.job import Job
from ..base.options import Kind, outcome
from ..base.reporting import write_report
from ..pipeline.linear import KrigingResult
from ..pipeline.map_sample import map_sample
from ..pipeline.modelling import ModelSpec
from ..pipeline.output_writer import OutputWriter
from ..pipeline.point_data import PointData
from ..pipeline.targets import check_outputs
from ..pipeline.tiles import GeoSurface
from .choice import check_flow, chosen_flow
from .options import LAWS, VectorKriging
from .pages import flow_page
from .reading import load_vectors

_ARROWS_ACROSS = 30
# The field that tells which arrows lie in the area that the points have sampled.
SAMPLED = "sampled"
_WORDING = Wording(held="The components of points left out one at a time")


@dataclass(frozen=True)
class FlowResult(KrigingResult):
    """The errors are those of one component."""

    law: str = outcome("The law that was used", Kind.TEXT)
    map_rmse: float = outcome("Expected RMSE of the map")


def vector_kriging(request: VectorKriging, stage: Stage, log: RecordingFeedback) -> FlowResult:
    vectors, threads = request.vectors, request.compute.threads
    spec = ModelSpec(parse(request.model) if request.model else Fixed())
    if not request.output_arrows or request.outputs.output_features:
        check_outputs(request, log)
    data = load_vectors(request, log.part(0, 0.05))
    writer = OutputWriter.of(request, data[0], stage, log, bool(request.output_arrows))
    if not data[0].space.regional and vectors.north == "grid":
        raise InputError("These points span too much of the globe for grid NORTH. Use true north.")
    areas = bool(writer.targets and writer.targets.polygons)
    flow = chosen_flow(
        request.law, spec, data, Search(threads=threads, areas=areas), log.part(0.05, 0.3)
    )
    log.info(f"Law: {LAWS[flow.law].lower()}. Model: {flow.formula}")
    log.info(f"Neighbourhood: {flow.estimators[0].predictor.neighbourhood}.")
    cells = map_sample(data[0], writer.output_grid, writer.targets, log)
    local = {"on": True, "off": False}.get(request.local_variance, spec.automatic)
    checks = check_flow(flow, cells, local, threads, log.part(0.3, 0.35))

    parts = (LinearSurface(own, local=scale) for own, scale in zip(flow.estimators, checks.local))
    north = functools.partial(north_at, space=data[0].space, true=vectors.north == "true")
    surface = VectorSurface(tuple(parts), north, vectors.sign)
    metadata = {
        "VARIABLE": ", ".join(vectors.fields()),
        "LAW": flow.law,
        "MODEL": flow.formula,
        "DIRECTION": vectors.direction_sense,
        "NORTH": vectors.north,
    }
    raster = writer.write(GeoSurface(surface, data[0].space), metadata, log.part(0.35, 0.97))
    found = dataclasses.replace(checks.map, coarse=bool(writer.tally["coarse"]))
    diagnosis = plain_diagnosis(checks.comparison, found, len(data[0].observations), _WORDING)
    diagnosis.tell(log)
    arrows = _arrows(raster, surface.bands, data[0], log) if raster else None
    if arrows is not None and request.output_arrows:
        write_features(stage.path(request.output_arrows), arrows, log)
    if request.report:
        page = flow_page(data[0], flow, checks, diagnosis, metadata, raster, arrows)
        write_report(stage.path(request.report), page, request, log)
    scores = checks.comparison.scores()
    return FlowResult(flow.formula, scores.rmse, scores.coverage, flow.law, found.rmse)


def _arrows(path: str, bands: tuple[str, ...], point_data: PointData, log: Feedback) -> Features:
    """Return every so many cells of the map as points, and say which lie among the measurements."""
    columns: dict[str, Array] = {}
    for band, name in enumerate(bands, 1):
        with open_raster(RasterSource(path), band) as raster:
            grid: Grid = raster.grid
            step = math.ceil(max(grid.width, grid.height) / _ARROWS_ACROSS)
            across, down = (
                np.arange(min(step, size) // 2, size, step) + 0.5
                for size in (grid.width, grid.height)
            )
            xy = grid.position(across, down[:, None]).reshape(-1, 2)
            columns[name] = sample(raster, xy, True, log)
    kept = np.isfinite(columns[bands[0]])
    places = transform(point_data.places, point_data.crs, grid.crs)
    columns[SAMPLED] = is_sampled(xy, places, least_margin=step * grid.cell_size[0])
    return Features.points(xy[kept], grid.crs).with_columns(
        {k: v[kept] for k, v in columns.items()}
    )


JOB = Job(VectorKriging, vector_kriging, FlowResult)
