"""Equally likely histories: realisations in space and time, on the map or at the targets."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

from ...errors import InputError
from ...estimation.estimator import Estimator
from ...estimation.local_variance import LocalScale
from ...estimation.surface import AtDepth
from ...feedback import Feedback
from ...gis.geotiff import provenance
from ...gis.sampling import Layers
from ...simulation.realisations import Simulation
from ...spacetime.model import SpaceTimeModel
from ...spacetime.network import Network
from ...spacetime.waves import SpaceTimeWaves
from ..base.options import Kind, group, option
from ..pipeline.area import nominal_cell
from ..pipeline.output_writer import OutputWriter
from ..pipeline.targets import write_targets
from ..pipeline.tiles import GeoSurface
from ..simulation.options import DrawOptions
from ..simulation.rasters import RealisationMaps, check_band_count


@dataclass(frozen=True)
class HistoryOptions:
    """How many realisations to draw, and where they go."""

    draws: DrawOptions = group(
        DrawOptions, advanced=True, realisations="For the simulated outputs."
    )
    output_realisations: str | None = option(
        Kind.RASTER_OUTPUT,
        "Realisations",
        "Equally likely histories, which pass through the records: for each time, a band for each "
        "realisation.",
    )
    output_simulated: str | None = option(
        Kind.FEATURES_OUTPUT, "Simulated targets", "The targets, with a field for each realisation."
    )

    def __bool__(self) -> bool:
        return bool(self.output_realisations or self.output_simulated)


def write_histories(
    options: HistoryOptions,
    estimator: Estimator,
    local: LocalScale | None,
    network: Network,
    writer: OutputWriter,
    layers: Layers,
    log: Feedback,
) -> None:
    """Write the realisations that the options ask for, at the writer's targets and times.

    Their spread follows the map's `local` variance, if it has one.
    """
    space, threads = writer.point_data.space, writer.request.compute.threads
    count, seed = options.draws.realisations, options.draws.seed
    if not space.regional:
        raise InputError("Simulation needs stations within 25° of their centre. Select a region.")
    cell = nominal_cell(writer.output_grid.grid, space) if writer.output_grid else math.inf
    finest = min(cell, network.spacing / 2)
    dimensions = estimator.predictor.samples.coords.shape[1]
    model = cast(SpaceTimeModel, estimator.model)
    waves = SpaceTimeWaves(model, dimensions, finest, network.step / 2)
    simulation = Simulation(model, estimator, finest, (seed,), waves=waves, local=local)
    if options.output_simulated and writer.targets:
        drawn = AtDepth(simulation.draw(range(count), log, threads), None)
        path = writer.stage.path(options.output_simulated)
        surface = GeoSurface(drawn, space, layers)
        write_targets(path, surface, writer.targets, writer.point_data, threads, log)
    if options.output_realisations and writer.output_grid:
        check_band_count(count, len(writer.levels), "time", "TIMES")
        about = {"ALGORITHM": "spacetimekriging", "MODEL": str(model), "SEED": str(seed)}
        maps = RealisationMaps(simulation, count, space, writer.output_grid, layers, writer.levels)
        path = writer.stage.path(options.output_realisations)
        maps.write(path, provenance(about), writer.request.compute, log)
