"""Vector kriging: maps of wind, currents and ground motion."""

from __future__ import annotations

import functools
import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...cells.grid import Grid
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback
from ...flows.fitted import FittedFlow
from ...flows.globe import FittedGlobalFlow
from ...flows.surface import BANDS
from ...gis.crs import transform
from ...gis.north import compass_at, north_at
from ...gis.outline import is_sampled
from ...gis.raster import open_raster
from ...gis.sampling import sample
from ...gis.sources import RasterSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.writing import write_features
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import VECTORS, Recipe
from ...recipes.settling import Floor
from ...recipes.storage import VARIOGRAMS, damaged, parse_several
from ...report.page import Page
from ...validation.diagnosis import Wording
from ...validation.fitted import Fitted
from ..base.job import Job
from ..base.options import Kind, outcome
from ..pipeline.map_job import KrigedMap, MapResult, MapTool, run_map_job
from ..pipeline.model_options import ModelOptions
from ..pipeline.modelling import Modelling, model_spec, refuse_transformed
from ..pipeline.point_data import PointData
from .choice import chosen_flow
from .options import LAWS, VectorKriging
from .pages import flow_page
from .reading import GLOBE_AXES, load_vectors

_ARROWS_ACROSS = 30
# The field that tells which arrows lie in the area that the points have sampled.
SAMPLED = "sampled"


@dataclass(frozen=True)
class FlowResult(MapResult):
    """The errors are those of one component."""

    law: str = outcome("The law that was used", Kind.TEXT)


class VectorTool(MapTool):
    """All components are read alike. The first stands for the points."""

    wording = Wording(held="The components of points left out one at a time")
    arrows: Features | None = None

    def __init__(self, request: VectorKriging, files: ExitStack, log: Feedback) -> None:
        options = ModelOptions(model=request.model, model_file=request.model_file)
        spec = model_spec(options, {VECTORS: parse_several, **VARIOGRAMS})
        refuse_transformed(spec.saved, "a vector's components are kriged as they are")
        self.law, self.specs = request.law, [spec.model]
        if spec.saved and spec.saved.kind == VECTORS:
            law = spec.saved.details.get("law")
            if law not in list(LAWS) or len(spec.saved.models) > len(GLOBE_AXES):
                raise damaged(str(request.model_file), "its law or its formulas are not valid")
            self.law = law if request.law == "automatic" else request.law
            self.specs = list(spec.saved.models)
        modelling = Modelling.of(request, files, log, spec, takes_trend=False)
        # A component has no limits, whatever a saved variogram says.
        modelling = modelling.with_spec(floor=Floor.NEVER, minimum=-math.inf, maximum=math.inf)
        super().__init__(request, modelling)
        self.needs_grid = bool(request.output_arrows)

    def read(self, log: Feedback) -> PointData:
        first, *others = load_vectors(self.request, log)
        if not first.space.regional and self.request.vectors.north == "grid":
            raise InputError(
                "These points span too much of the globe for grid NORTH. Use true north."
            )
        attach = self.modelling.attach
        self.components = [attach(first, log)]
        self.components += [attach(other, CancelOnlyFeedback(log)) for other in others]
        return self.components[0]

    def fit(self, point_data: PointData, search: Search, log: Feedback) -> tuple[Recipe, Fitted]:
        vectors = self.request.vectors
        recipe = self.modelling.recipe(point_data, log)
        # Where there are fewer formulas than components, the last one serves the rest.
        last = len(self.specs) - 1
        specs = [self.specs[min(number, last)] for number in range(len(self.components))]
        self.flow = chosen_flow(self.law, specs, recipe, self.components, search, log)
        log.info(f"Law: {LAWS[self.flow.law].lower()}. Model: {self.formula}")
        log.info(f"Neighbourhood: {self.flow.estimators[0].predictor.neighbourhood}.")
        recipe = recipe.replace(
            kind=VECTORS,
            models=self.models,
            variable=", ".join(vectors.fields()),
            details={"law": self.flow.law},
        )
        if not point_data.space.regional:
            compass = functools.partial(compass_at, space=point_data.space)
            return recipe, FittedGlobalFlow(self.flow, compass, vectors.sign)
        north = functools.partial(north_at, space=point_data.space, true=vectors.north == "true")
        return recipe, FittedFlow(self.flow, north, vectors.sign)

    @property
    def models(self) -> tuple[Model, ...]:
        """The model of each component."""
        return tuple(estimator.model for estimator in self.flow.estimators[: len(self.components)])

    @property
    def formula(self) -> str:
        """The model, or that of each component under its name."""
        formulas = [str(model) for model in self.models]
        if len(set(formulas)) == 1:
            return formulas[0]
        names = ("east", "north") if len(formulas) == 2 else GLOBE_AXES
        return "; ".join(f"{name}: {formula}" for name, formula in zip(names, formulas))

    def metadata(self) -> dict[str, str]:
        vectors = self.request.vectors
        return {
            "VARIABLE": ", ".join(vectors.fields()),
            "LAW": self.flow.law,
            "MODEL": self.formula,
            "DIRECTION": vectors.direction_sense,
            "NORTH": vectors.north,
        }

    def write_more(self, made: KrigedMap, log: Feedback) -> None:
        if made.raster:
            self.arrows = _arrows(made.raster, made.point_data, log)
            if self.request.output_arrows:
                write_features(made.writer.stage.path(self.request.output_arrows), self.arrows, log)

    def page(self, made: KrigedMap, log: Feedback) -> Page:
        return flow_page(made, self.flow.law, self.formula, self.arrows)


def vector_kriging(request: VectorKriging, stage: Stage, log: RecordingFeedback) -> FlowResult:
    """Run the job."""
    with ExitStack() as files:
        tool = VectorTool(request, files, log)
        result = run_map_job(tool, stage, log).result()
    return FlowResult(**{**vars(result), "formula": tool.formula}, law=tool.flow.law)


def _arrows(path: str, point_data: PointData, log: Feedback) -> Features:
    """Return every so many cells of the map as points, and say which lie among the measurements."""
    columns: dict[str, Array] = {}
    for band, name in enumerate(BANDS, 1):
        with open_raster(RasterSource(path), band) as raster:
            grid: Grid = raster.grid
            step = math.ceil(max(grid.width, grid.height) / _ARROWS_ACROSS)
            across, down = (
                np.arange(min(step, size) // 2, size, step) + 0.5
                for size in (grid.width, grid.height)
            )
            xy = grid.position(across, down[:, None]).reshape(-1, 2)
            columns[name] = sample(raster, xy, True, log)
    kept = np.isfinite(columns[BANDS[0]])
    places = transform(point_data.places, point_data.crs, grid.crs)
    columns[SAMPLED] = is_sampled(xy, places, least_margin=step * grid.cell_size[0])
    return Features.points(xy[kept], grid.crs).with_columns(
        {k: v[kept] for k, v in columns.items()}
    )


JOB = Job(VectorKriging, vector_kriging, FlowResult)
