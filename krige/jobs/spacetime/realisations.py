"""Equally likely histories: realisations in space and time, on the map or at the targets."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import InputError
from ...estimation.estimator import Estimator
from ...estimation.surface import AtDepth
from ...feedback import Feedback, counted
from ...gis.geotiff import provenance
from ...gis.sampling import Layers
from ...simulation.fields import GROUP
from ...simulation.realisations import Simulation, band_names
from ...spacetime.network import Network
from ...spacetime.waves import SpaceTimeWaves
from ..base.options import Kind, group, option
from ..base.tile_writer import RasterLayout, TileStep, write_tiles
from ..pipeline.area import nominal_cell
from ..pipeline.output_writer import OutputWriter
from ..pipeline.targets import write_targets
from ..pipeline.tiles import GeoSurface
from ..simulation.options import DrawOptions
from ..simulation.rasters import RealisationTile, groups

_MAX_BANDS = 20_000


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
    network: Network,
    writer: OutputWriter,
    layers: Layers,
    log: Feedback,
) -> None:
    """Write the realisations that the options ask for, at the writer's targets and times."""
    space, compute = writer.point_data.space, writer.request.compute
    count = options.draws.realisations
    if not space.regional:
        raise InputError("Simulation needs stations within 25° of their centre. Select a region.")
    cell = nominal_cell(writer.output_grid.grid, space) if writer.output_grid else math.inf
    finest, dimensions = min(cell, network.spacing / 2), estimator.predictor.samples.coords.shape[1]
    waves = SpaceTimeWaves(estimator.model, dimensions, finest, network.step / 2)  # type: ignore[arg-type]
    simulation = Simulation(estimator.model, estimator, finest, (options.draws.seed,), waves=waves)
    if options.output_simulated and writer.targets:
        drawn = AtDepth(simulation.draw(range(count), log, compute.threads), None)
        path = writer.stage.path(options.output_simulated)
        surface = GeoSurface(drawn, space, layers)
        write_targets(path, surface, writer.targets, writer.point_data, compute.threads, log)
    if options.output_realisations and writer.output_grid:
        path = writer.stage.path(options.output_realisations)
        _write_maps(path, simulation, count, writer, layers, log)


def _write_maps(
    path: str,
    simulation: Simulation,
    count: int,
    writer: OutputWriter,
    layers: Layers,
    log: Feedback,
) -> None:
    labels, output_grid = [level.label for level in writer.levels], writer.output_grid
    if output_grid is None or count * len(labels) > _MAX_BANDS:
        raise InputError(
            f"{counted(count, 'realisation')} at {counted(len(labels), 'time')} make over "
            f"{_MAX_BANDS:,} bands. Give fewer REALISATIONS or TIMES."
        )
    grid, space, compute = output_grid.grid, writer.point_data.space, writer.request.compute
    batches = list(groups(count, GROUP))

    def steps() -> Iterator[TileStep]:
        for numbers in batches:
            drawn = simulation.draw(numbers, log, compute.threads)
            for window in grid.tiles():
                inside, covariates = output_grid.inside(window), layers.cells(grid, window)
                tile = RealisationTile(drawn, space, grid, window, inside, covariates)
                for number, level in enumerate(writer.levels):
                    first = number * count + numbers.start + 1
                    yield TileStep(dataclasses.replace(tile, first_band=first, time=level.value))

    names = [f"{band} {label}" for label in labels for band in band_names(range(count))]
    about = {
        "ALGORITHM": "spacetimekriging",
        "MODEL": str(simulation.model),
        "SEED": str(simulation.seed[0]),
    }
    dated = [{"TIME": label} for label in labels for _ in range(count)]
    layout = RasterLayout(grid, names, provenance(about), band_metadata=dated)
    write_tiles(path, layout, steps(), len(batches) * len(labels) * grid.tile_count(), compute, log)
