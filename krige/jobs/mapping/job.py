"""Makes a finished map of each field: it makes the choices, and linear kriging does the rest."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, ModelError
from ...estimation.method import KrigingMethod
from ...feedback import Feedback, RecordingFeedback
from ...fitting.automatic import Fixed
from ...gis.contours import contour_lines
from ...gis.preview import sample_of
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...report.page import Page
from ...report.scales import contour_levels
from ...validation.diagnosis import Wording
from ..base.common_options import ClusterOptions
from ..base.job import Job
from ..base.options import Kind, outcome
from ..base.reporting import add_warnings, finish_report
from ..base.single_bands import SingleBands
from ..kriging.linear import OrdinaryKriging, kriged_map
from ..pipeline.estimators import covariates_of, open_layers
from ..pipeline.modelling import ModelSpec
from ..pipeline.options import GridOptions, MapOutputs, PointOptions
from ..pipeline.output_grid import grid_for_points
from ..pipeline.pages import KrigedMap, add_map
from ..pipeline.point_data import load_point_data
from .area import grid_options
from .covariates import helpful_covariates
from .options import MakeMap, MapFiles
from .pages import FieldMap, maps_page

# The transform has been chosen, and no trend can be asked for.
_WORDING = Wording(offers_trend=False, offers_transform=False)


@dataclass(frozen=True)
class MapsResult:
    """The first map, and what became of each field."""

    output: str = outcome("First map", Kind.RASTER)
    report: str = outcome("Report", Kind.FILE)
    verdict: str = outcome("Verdicts, a line for each field", Kind.TEXT)
    failed: int = outcome("Number of fields that failed", Kind.INTEGER)
    maps: tuple[FieldMap, ...] = ()


class _FieldFeedback(RecordingFeedback):
    """Keeps a field's messages, and passes them on under its name."""

    def __init__(self, parent: Feedback, prefix: str) -> None:
        super().__init__(parent)
        self._prefix = prefix

    def info(self, message: str) -> None:
        self.notes.append(message)
        self._parent.info(self._prefix + message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._parent.warn(self._prefix + message)


def make_maps(request: MakeMap, stage: Stage, log: RecordingFeedback) -> MapsResult:
    points, maps, grid = request.points(), [], None
    for number, (field, files) in enumerate(request.files_by_field().items()):
        share = log.part(number / len(points), (number + 1) / len(points))
        own = _FieldFeedback(share, f"'{field}': " * (len(points) > 1))
        try:
            made, grid = _map_of(request, points[field], files, grid, stage, own)
        except (InputError, ModelError) as error:
            for path in files:
                stage.discard(path)
            maps.append(FieldMap(field, field, str(error)))
            continue
        section = Page("", "")
        add_map(section, made, own)
        add_warnings(section, request, own)
        maps.append(FieldMap.of(made.validated, files, section))
    first = _first_map(request, maps, log)
    finish_report(stage.path(request.report), maps_page(request, maps), request, log)
    log.conclude(_summary(maps), good=all(own.good for own in maps))
    verdicts = "\n".join(f"{own.field}: {own.verdict}" for own in maps)
    failed = sum(own.files is None for own in maps)
    return MapsResult(first, request.report, verdicts, failed, tuple(maps))


def _map_of(
    request: MakeMap,
    points: PointOptions,
    files: MapFiles,
    earlier: GridOptions | None,
    stage: Stage,
    log: Feedback,
) -> tuple[KrigedMap, GridOptions]:
    """Write a field's files. Its cells line up with those of the `earlier` maps."""
    point_data = load_point_data(points, log.part(0, 0.05))
    grid = grid_options(request, point_data, earlier, stage, log)
    with ExitStack() as rasters:
        layers = open_layers(rasters, request.covariates)
        if layers.rasters:
            area = grid_for_points(grid, point_data, Feedback())
            layers = helpful_covariates(layers, point_data, area, log.part(0.05, 0.15))
        kriging = OrdinaryKriging(
            points=points,
            transform="automatic",
            limits=request.limits,
            grid=grid,
            compute=ClusterOptions(request.compute.threads),
            outputs=MapOutputs(files.map),
            single_bands=SingleBands(output_error=files.error),
        )
        fitting = KrigingMethod(0, covariates_of(layers)), layers, ModelSpec(Fixed(), floor=True)
        made = kriged_map(kriging, point_data, *fitting, stage, log.part(0.15, 0.97), _WORDING)
    raster = stage.path(files.map)
    lines = contour_lines(raster, contour_levels(sample_of(raster, [1])), log)
    write_features(stage.path(files.contours), lines, log)
    return made, dataclasses.replace(grid, mask=None)


def _summary(maps: list[FieldMap]) -> str:
    """Return the verdict or, as a message bar has room for only one, which maps need a look."""
    if len(maps) == 1:
        return f"'{maps[0].field}': {maps[0].verdict}"
    kinds = {
        "Good maps": [made for made in maps if made.good],
        "Less sure": [made for made in maps if made.files and not made.good],
        "Not mapped": [made for made in maps if not made.files],
    }
    named = {kind: ", ".join(f"'{made.field}'" for made in some) for kind, some in kinds.items()}
    return " ".join(f"{kind}: {names}." for kind, names in named.items() if names)


def _first_map(request: MakeMap, maps: list[FieldMap], log: Feedback) -> str:
    """Return the first map's path, and warn of the fields that failed. Fail if all did."""
    paths = [own.files.map for own in maps if own.files]
    if not paths:
        raise InputError(" ".join(dict.fromkeys(own.verdict for own in maps)))
    for own, files in zip(maps, request.files_by_field().values()):
        if own.files is None:
            old = f" '{Path(files.map).name}' is from an earlier run." * Path(files.map).exists()
            log.warn(f"'{own.field}' was not mapped. {own.verdict}{old}")
    return paths[0]


JOB = Job(MakeMap, make_maps, MapsResult)
