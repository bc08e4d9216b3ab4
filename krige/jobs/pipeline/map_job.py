"""The one job of every interpolator: read, fit, check, write, judge, save and report.

A `MapTool` says how its kind of data is read, fitted and described. All else is done here.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...estimation.surface import Surface
from ...feedback import Feedback, RecordingFeedback
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...report.page import Page
from ...validation.checks import Checks, check
from ...validation.diagnosis import USUAL_WORDING, Diagnosis, Wording, diagnose, with_advice
from ...validation.fitted import Fitted
from ..base.options import Kind, outcome
from ..base.reporting import write_report
from .depth import with_depths
from .doubts import Doubts
from .map_sample import map_sample
from .modelling import Modelling, save_recipe
from .output_writer import OutputWriter
from .point_data import PointData
from .targets import check_outputs
from .tiles import GeoSurface


@dataclass(frozen=True)
class KrigingResult:
    """The model that was used, and its cross-validation scores."""

    formula: str = outcome("Model formula", Kind.TEXT)
    cv_rmse: float = outcome("Cross-validated RMSE")
    cv_coverage: float = outcome("Share of points within their 95% intervals")


@dataclass(frozen=True)
class MapResult(KrigingResult):
    """The same, with what is to be expected of the map's own cells."""

    map_rmse: float = outcome("Expected RMSE of the map")
    map_support: float = outcome("Share of the map that the points support well")


@dataclass(frozen=True)
class KrigedMap:
    """A map that has been written and judged."""

    writer: OutputWriter
    recipe: Recipe
    checks: Checks  # those that the verdict is on
    diagnosis: Diagnosis
    doubts: Doubts
    raster: str | None  # its staged path; None if only targets were estimated

    @property
    def point_data(self) -> PointData:
        return self.writer.point_data

    def result(self) -> MapResult:
        """Return the figures that a Processing model can pass on."""
        scores, found = self.checks.comparison.scores(), self.checks.map
        return MapResult(
            self.recipe.formula,
            cv_rmse=scores.rmse,
            cv_coverage=scores.coverage,
            map_rmse=found.rmse,
            map_support=found.supported,
        )


class MapTool(ABC):
    """One run of an interpolator. The map job calls these methods in the order they stand in.

    A tool must give `fit` and `page`. The others suit one value at points.
    """

    wording: Wording = USUAL_WORDING
    # Whether outputs of the tool's own need the grid or the targets.
    needs_grid = False
    needs_targets = False

    def __init__(self, request: Any, modelling: Modelling) -> None:
        self.request = request
        self.modelling = modelling

    def read(self, log: Feedback) -> PointData:
        """Return the points."""
        return self.modelling.load(self.request.points, log)

    def lay_out(self, point_data: PointData, stage: Stage, log: Feedback) -> OutputWriter:
        """Lay out the grid and read the targets."""
        writer = OutputWriter.of(
            self.request, point_data, stage, log, self.needs_grid, self.needs_targets
        )
        return with_depths(writer, self.modelling.depth, log)

    @abstractmethod
    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        """Return the recipe with its fitted model, and the interpolator."""

    def on_the_map(self, surface: Surface, fitted: Fitted, point_data: PointData) -> GeoSurface:
        """Return the surface with all that is needed to evaluate it at cells and polygons."""
        bands = self.request.bands
        return GeoSurface(
            surface,
            point_data.space,
            self.modelling.layers,
            block=bool(bands and bands.block),
            level=bands.confidence / 100 if bands else 0.95,
            transform=fitted.variables[0].mean.transform,
            wet=fitted.mesh.wet if fitted.mesh else None,
        )

    def metadata(self) -> dict[str, str]:
        """Return what the raster says of itself, beside the recipe."""
        return {}

    def main_checks(self, each: list[Checks]) -> Checks:
        """Return the checks that the verdict is on, given those of each variable."""
        return Checks.joined(each)

    def diagnose(
        self, checks: Checks, fitted: Fitted, point_data: PointData, log: Feedback
    ) -> Diagnosis:
        """Return the verdict. A map of one variable gets advice too."""
        values = fitted.observations.samples.values
        diagnosis = diagnose(checks, values, self.wording, cautions=point_data.cautions)
        if len(fitted.variables) > 1:
            return diagnosis
        variable = fitted.variables[0]
        return with_advice(diagnosis, variable, checks, point_data.names, self.wording, log)

    def write_more(self, made: KrigedMap, log: Feedback) -> None:  # noqa: B027
        """Write the tool's own outputs, if it has any."""

    @abstractmethod
    def page(self, made: KrigedMap, log: Feedback) -> Page:
        """Return the report."""


def run_map_job(tool: MapTool, stage: Stage, log: RecordingFeedback) -> KrigedMap:
    """Make the map, the targets, the model file and the report that the tool's request asks for."""
    request = tool.request
    if request.outputs.output_features or not (tool.needs_grid or tool.needs_targets):
        check_outputs(request, log)
    if tool.modelling.barriers and request.bands and request.bands.block:
        raise InputError("BLOCK cannot be used with BARRIERS. Give polygons as TARGETS instead.")
    made = make_map(tool, tool.read(log.part(0, 0.1)), stage, log)
    if request.report:
        write_report(stage.path(request.report), tool.page(made, log), request, log)
    return made


def make_map(tool: MapTool, point_data: PointData, stage: Stage, log: Feedback) -> KrigedMap:
    """Do all of the map job but the report, with points that have been read."""
    request, modelling = tool.request, tool.modelling
    writer = tool.lay_out(point_data, stage, log)
    log.progress(0.1)

    has_polygons = bool(writer.targets and writer.targets.polygons)
    areas = has_polygons or bool(request.bands and request.bands.block)
    search = modelling.search(point_data, log, areas)
    recipe, fitted = tool.fit(point_data, search, log.part(0.1, 0.25))

    levels = [level.value for level in writer.levels]
    cells = map_sample(
        point_data, writer.output_grid, writer.targets, log, modelling.layers, levels
    )
    local_variance = recipe.treatment.local_variance
    each = check(fitted, log.part(0.25, 0.3), cells, local_variance, modelling.threads)

    scales = [checks.local for checks in each]
    metadata = {
        "MODEL": recipe.formula,
        "VARIANCE": "local" if any(scales) else "the model's",
        **tool.metadata(),
    }
    geo_surface = tool.on_the_map(fitted.surface(scales), fitted, point_data)
    geo_surface = dataclasses.replace(geo_surface, limits=fitted.variables[0].mean.transform.limits)
    end = 0.7 if tool.needs_grid or tool.needs_targets else 0.96
    raster = writer.write(geo_surface, metadata, log.part(0.3, end))

    checks = with_counts(tool.main_checks(each), writer.tally)
    diagnosis = tool.diagnose(checks, fitted, point_data, log.part(end, end))
    doubts = Doubts.of(point_data, fitted.variables, checks, writer.tally)
    diagnosis = doubts.added_to(diagnosis, tool.wording.things)
    diagnosis.tell(log)
    if request.output_outliers:
        write_features(stage.path(request.output_outliers), doubts.layer(), log)
    if request.output_model:
        save_recipe(request.output_model, recipe, stage)
    made = KrigedMap(writer, recipe, checks, diagnosis, doubts, raster)
    tool.write_more(made, log.part(end, 0.97))
    return made


def with_counts(checks: Checks, tally: Counter[str]) -> Checks:
    """Put what was counted on the whole map in the place of what its sample showed."""
    found = dataclasses.replace(checks.map, coarse=bool(tally["coarse"]))
    if tally["estimated"]:
        far = max(tally["far"], tally["held"]) / tally["estimated"]
        found = dataclasses.replace(found, far=far)
    return dataclasses.replace(checks, map=found)
