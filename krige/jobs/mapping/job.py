"""Makes a finished map of each field: it makes the choices, and linear kriging does the rest."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, ModelError
from ...feedback import Feedback, RecordingFeedback
from ...gis.contours import contour_lines
from ...gis.preview import sample_of
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor
from ...recipes.storage import load_recipe
from ...report.scales import contour_levels
from ..base.common_options import ClusterOptions
from ..base.job import Job
from ..base.options import Kind, outcome
from ..base.reporting import add_warnings, finish_report
from ..base.single_bands import SingleBands
from ..kriging.linear import UniversalKriging
from ..pipeline.kinds import TrendOptions
from ..pipeline.linear_tool import LinearTool
from ..pipeline.map_job import KrigedMap, make_map
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import Modelling, open_layers
from ..pipeline.options import GridOptions, MapOutputs, PointOptions
from ..pipeline.output_grid import grid_for_points
from ..pipeline.point_data import with_covariates
from ..pipeline.purpose import Purpose
from .area import grid_options
from .covariates import helpful_covariates
from .options import MakeMap, MapFiles
from .pages import FieldMap, maps_page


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
    """Run the job."""
    points, saved = request.points(), _saved_models(request, log)
    maps, grid = [], None
    for number, (field, files) in enumerate(request.files_by_field().items()):
        share = log.part(number / len(points), (number + 1) / len(points))
        field_log = _FieldFeedback(share, f"'{field}': " if len(points) > 1 else "")
        try:
            with ExitStack() as rasters:
                kriging = _kriging(request, points[field], files, saved.get(field))
                tool, made = _map_of(request, kriging, grid, rasters, stage, field_log)
        except (InputError, ModelError) as error:
            for path in set(files) & set(stage.folders):
                stage.discard(path)
            maps.append(FieldMap(field, field, str(error)))
            continue
        grid = dataclasses.replace(tool.request.grid, mask=None)
        raster = stage.path(files.map)
        lines = contour_lines(raster, contour_levels(sample_of(raster, [1])), field_log)
        write_features(stage.path(files.contours), lines, field_log)
        if made.doubts.points:
            write_features(stage.path(files.outliers), made.doubts.layer(), field_log)
        else:
            stage.obsolete.append(files.outliers)
        section = tool.page(made, field_log)
        add_warnings(section, request, field_log)
        maps.append(FieldMap.of(made, files, section))
    first = _first_map(request, maps, log)
    finish_report(stage.path(request.report), maps_page(request, maps), request, log)
    log.conclude(_summary(maps), good=all(made.good for made in maps))
    verdicts = "\n".join(f"{made.field}: {made.verdict}" for made in maps)
    failed = sum(made.files is None for made in maps)
    return MapsResult(first, request.report, verdicts, failed, tuple(maps))


def _saved_models(request: MakeMap, log: Feedback) -> dict[str, Recipe]:
    """Return the saved recipe for each field that it serves."""
    if not request.model_file:
        return {}
    saved, fields = load_recipe(request.model_file), request.fields
    named = [field for field in fields if field.casefold() == saved.variable.casefold()]
    if len(fields) > 1 and named:
        log.info(f"The saved model is that of '{named[0]}'. The other fields get their own.")
    elif len(fields) > 1:
        log.warn(
            "The saved model is for none of these fields, and was used for all. That suits only "
            "fields of one quantity, such as its values on several dates."
        )
    return dict.fromkeys(named or fields, saved)


def _kriging(
    request: MakeMap, points: PointOptions, files: MapFiles, saved: Recipe | None
) -> UniversalKriging:
    """Return the request for one field's map, as yet without its grid and its covariates."""
    return UniversalKriging(
        points=points,
        of_kind=_saved_covariates(saved, request.covariates) if saved else TrendOptions(),
        model=ModelOptions(model_file=request.model_file if saved else None),
        transform="automatic",
        limits=request.limits,
        barriers=request.barriers,
        compute=ClusterOptions(request.compute.threads),
        outputs=MapOutputs(files.map),
        single_bands=SingleBands(output_error=files.error),
        output_model=None if request.is_model_file(files.model) else files.model,
    )


def _saved_covariates(saved: Recipe, offered: Sequence[RasterSource]) -> TrendOptions:
    """Take the offered rasters for a saved model's, if they have all their names."""
    by_name = {raster.name: raster for raster in offered}
    wanted = saved.method.covariates
    if not all(covariate.name in by_name for covariate in wanted):
        return TrendOptions()
    return _trend_of([(by_name[covariate.name], covariate.categorical) for covariate in wanted])


def _trend_of(rasters: Sequence[tuple[RasterSource, bool]]) -> TrendOptions:
    """Each raster comes with whether it holds classes."""
    return TrendOptions(
        covariates=tuple(raster for raster, classes in rasters if not classes),
        categorical_covariates=tuple(raster for raster, classes in rasters if classes),
    )


def _map_of(
    request: MakeMap,
    kriging: UniversalKriging,
    earlier: GridOptions | None,
    rasters: ExitStack,
    stage: Stage,
    log: Feedback,
) -> tuple[LinearTool, KrigedMap]:
    """Write a field's map. Its cells line up with those of the `earlier` maps."""
    modelling = Modelling.of(kriging, rasters, log)
    modelling = dataclasses.replace(modelling, purpose=Purpose.of(request))
    point_data = modelling.load(kriging.points, log.part(0, 0.05))
    grid = grid_options(request, point_data, earlier, stage, log)
    kriging = dataclasses.replace(kriging, grid=grid)
    if request.covariates and modelling.spec.saved:
        log.info("No COVARIATES were tried, as the saved model says which it needs.")
    elif request.covariates:
        offered = open_layers(rasters, request.covariates)
        area = grid_for_points(grid, point_data, Feedback())
        has_boundary = request.mask is not None
        helpful = helpful_covariates(offered, point_data, area, has_boundary, log.part(0.05, 0.15))
        trend = _trend_of([(request.covariates[n], classes) for n, classes in helpful.items()])
        kriging = dataclasses.replace(kriging, of_kind=trend)
        modelling = Modelling.of(kriging, rasters, log)
        point_data = with_covariates(point_data, modelling.layers, log)
    tool = LinearTool(kriging, modelling.with_spec(floor=Floor.WITHOUT_NEGATIVES))
    return tool, make_map(tool, point_data, stage, log.part(0.15, 0.97))


def _summary(maps: list[FieldMap]) -> str:
    """Return the verdict or, as a message bar has room for only one, which maps need a look."""
    if len(maps) == 1:
        return f"'{maps[0].field}': {maps[0].verdict}"
    kinds = {
        "Good maps": [made for made in maps if made.good],
        "Less sure": [made for made in maps if made.files and not made.good],
        "Not mapped": [made for made in maps if not made.files],
    }
    named = {kind: ", ".join(map(_with_doubts, some)) for kind, some in kinds.items()}
    return " ".join(f"{kind}: {names}." for kind, names in named.items() if names)


def _with_doubts(made: FieldMap) -> str:
    return f"'{made.field}' ({made.doubts})" if made.doubts else f"'{made.field}'"


def _first_map(request: MakeMap, maps: list[FieldMap], log: Feedback) -> str:
    """Return the first map's path, and warn of the fields that failed. Fail if all did."""
    paths = [made.files.map for made in maps if made.files]
    if not paths:
        raise InputError(" ".join(dict.fromkeys(made.verdict for made in maps)))
    for made, files in zip(maps, request.files_by_field().values()):
        if made.files is None:
            old = Path(files.map)
            stale = f" '{old.name}' is from an earlier run." if old.exists() else ""
            log.warn(f"'{made.field}' was not mapped. {made.verdict}{stale}")
    return paths[0]


JOB = Job(MakeMap, make_maps, MapsResult)
