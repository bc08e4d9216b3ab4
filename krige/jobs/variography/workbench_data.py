"""Point data prepared for trying many models, with the same steps as ordinary kriging."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from ...arrays import FloatArray, evenly
from ...estimation.adjusting import AS_GIVEN
from ...estimation.estimator import Estimator, Sites
from ...estimation.method import KrigingMethod, adjusted_mean, fit_estimator, mean_of
from ...estimation.observations import Observations
from ...estimation.surface import LinearSurface
from ...estimation.transforms import Transform
from ...feedback import Feedback, RecordingFeedback
from ...fitting.automatic import Fixed
from ...fitting.choice import check_model, fit_model_by
from ...gis.crs import facts
from ...gis.layout import extent_of, grid_around
from ...gis.sources import Extent
from ...gis.staging import staged
from ...kriging.samples import Samples
from ...models.model import Model
from ...neighbourhoods.buffers import PLACES
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor, ModelSpec, settle_recipe
from ...remedies import offering
from ...validation.scores import Comparison, Scores
from ...variography.empirical import Empirical, empirical_variograms, variogram_map
from ..pipeline.estimators import validate_estimator
from ..pipeline.modelling import save_recipe, warn_of_unused
from ..pipeline.point_data import PointData
from .job import LagOptions

# The cells along the preview's longer side.
PREVIEW_CELLS = 110
# How many cells the preview reaches beyond the points' hull. Further out it would only mislead.
_MARGIN = 3
# The first preview of a larger set is kriged from an even sample of this size.
SKETCH_POINTS = 1500
# With more points, binning a sample of the pairs is faster than binning all of them.
ALL_PAIRS_POINTS = 3000
# This many pairs can be binned while the user drags.
_QUICK_PAIRS = 150_000
# Of the directions along and across an azimuth, in degrees to either side.
_TOLERANCE = 22.5


@dataclass(frozen=True)
class Variograms:
    """The lag classes over all directions, and along and across an azimuth if there is one."""

    cutoff: float
    overall: Empirical
    directional: tuple[Empirical, ...]
    sampled: bool  # if so, the pair counts reflect the sampling more than the data


@dataclass(frozen=True)
class Preview:
    """A small map, north up, in the values' units."""

    estimate: FloatArray
    standard_error: FloatArray
    points: int  # how many it was kriged from


@dataclass(frozen=True)
class ModelCheck:
    """A model's cross-validation. If the estimator added an error term, a warning says so."""

    model: Model
    estimator: Estimator
    comparison: Comparison
    scores: Scores
    verdict: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class WorkbenchData:
    """The transformed points and the preview's grid. Immutable, so threads can share it."""

    point_data: PointData
    recipe: Recipe  # without its model
    transform: Transform
    samples: Samples  # transformed
    variance: float  # of the samples' values
    cells: FloatArray  # (height, width, d): the preview's positions; NaN where it shows nothing
    spots: FloatArray  # (n, 2): the samples' columns and rows on it

    @classmethod
    def of(
        cls, point_data: PointData, transform: str, saved: Recipe | None, feedback: Feedback
    ) -> WorkbenchData:
        """Transform the values, as a `saved` model says if there is one."""
        observations = point_data.observations
        warn_of_unused(saved, feedback)
        spec = ModelSpec(
            saved.model if saved else Fixed(), saved, transform=transform, floor=Floor.NEVER
        )
        recipe = settle_recipe(spec, observations, feedback, point_data.space.unit)
        # The models that are tried here count as given ones, and those take the data as they are.
        recipe = recipe.replace(variable=point_data.variable, treatment=AS_GIVEN)
        chosen = recipe.transform_for(observations)
        samples = mean_of(observations, KrigingMethod(), chosen, feedback).samples(observations)
        LagOptions().binning(point_data)  # refuses points that lie at one place
        cells, spots = _preview_cells(point_data)
        return cls(point_data, recipe, chosen, samples, float(samples.values.var()), cells, spots)

    @property
    def dimensions(self) -> int:
        return int(self.samples.coords.shape[1])

    @property
    def oriented(self) -> bool:
        """Whether all points share one north, so that directions have a meaning."""
        return self.point_data.observations.frame.oriented

    def check_model(self, model: Model) -> None:
        """Refuse a model that ordinary kriging of these points would refuse. This is fast."""
        frame = self.point_data.observations.frame
        check_model(model.for_dimensions(frame.axes), self.samples, frame, 0)

    def variograms(
        self, lag: LagOptions, azimuth: float | None, feedback: Feedback, quick: bool = False
    ) -> Variograms:
        """Bin the pairs. If `quick`, use a sample that is small enough to follow a drag."""
        binning, exact = lag.binning(self.point_data), ALL_PAIRS_POINTS
        if quick:
            binning, exact = dataclasses.replace(binning, sample=_QUICK_PAIRS), SKETCH_POINTS
        if azimuth is not None and self.oriented:
            azimuths = (azimuth % 180, (azimuth + 90) % 180)
            binning = dataclasses.replace(binning, azimuths=azimuths, tolerance=_TOLERANCE)
        overall, *directional = empirical_variograms(
            self.samples.coords, self.samples.values, binning, feedback, 1, exact
        )
        return Variograms(binning.cutoff, overall, tuple(directional), len(self.samples) > exact)

    def variogram_map(self, lag: LagOptions) -> FloatArray:
        """Return the semivariance by lag east and north."""
        cutoff = lag.binning(self.point_data).cutoff
        return variogram_map(self.samples.coords, self.samples.values, cutoff)

    def fit(
        self,
        spec: Model | Fixed,
        feedback: Feedback,
        method: str = "reml",
        lag: LagOptions | None = None,
        azimuth: float = 0.0,
    ) -> Model:
        """Fit unset parameters. For anisotropy, least squares uses four directions."""
        variograms: list[Empirical] = []
        if method.endswith("ls"):
            anisotropic = isinstance(spec, Model) and spec.anisotropic
            for angle in (azimuth, azimuth + 45) if anisotropic else (None,):
                found = self.variograms(lag or LagOptions(), angle, feedback)
                variograms += found.directional or [found.overall]
        observations = self.point_data.observations
        mean = mean_of(observations, KrigingMethod(), self.transform, feedback)
        samples = adjusted_mean(observations, mean, AS_GIVEN, None, feedback).samples(observations)
        return fit_model_by(method, spec, samples, observations.frame, 0, variograms, feedback)

    def validate(self, model: Model, feedback: Feedback) -> ModelCheck:
        """Cross-validate a model, with the same scores as ordinary kriging would report.

        The verdict is on the area that the preview shows.
        """
        log = RecordingFeedback(feedback)
        estimator = self._estimator(self.point_data.observations, model, Search(), log)
        shown = self.cells[np.isfinite(self.cells[..., 0])]
        cells = Sites.at(np.random.default_rng(0).permutation(shown)[:PLACES])
        # No transform is offered, as trying them after every change of the model would be slow.
        with offering(["MODEL"]):
            validated = validate_estimator(
                self.point_data, estimator, log, local_variance=False, cells=cells
            )
        found, verdict = validated.checks.comparison, validated.diagnosis.verdict[0]
        return ModelCheck(model, estimator, found, found.scores(), verdict, tuple(log.warnings))

    def sketch(self, model: Model, feedback: Feedback) -> Preview:
        """Return a model's preview in a time that does not grow with the points."""
        observations = self.point_data.observations
        some = observations.take(evenly(len(observations), SKETCH_POINTS))
        return self.preview(self._estimator(some, model, Search("patches"), feedback), feedback)

    def _estimator(
        self, observations: Observations, model: Model, search: Search, log: Feedback
    ) -> Estimator:
        return fit_estimator(observations, KrigingMethod(), model, self.transform, search, log)

    def preview(self, estimator: Estimator, feedback: Feedback) -> Preview:
        """Krige the preview's cells."""
        placed = np.isfinite(self.cells[..., 0])
        surface = LinearSurface(estimator, ("standard_error",))
        (estimate, _, error), _ = surface.evaluate(Sites.at(self.cells[placed]), feedback, True)
        maps = np.full((2, *placed.shape), np.nan)
        maps[:, placed] = estimate, error
        return Preview(maps[0], maps[1], len(estimator.predictor.samples))

    def save(self, model: Model, path: str, inputs: Sequence[str] = ()) -> str:
        """Write the file that MODEL_FILE takes, atomically and never over one of `inputs`.

        Return its path, which differs from `path` if that file is locked.
        """
        with staged([path], inputs) as stage:
            save_recipe(path, self.recipe.replace(models=(model,)), stage)
        return stage.renamed.get(path, path)


def _preview_cells(point_data: PointData) -> tuple[FloatArray, FloatArray]:
    box = extent_of(point_data.xy, point_data.crs, point_data.crs)
    cell = max(box.east - box.west, box.north - box.south) / PREVIEW_CELLS
    pad = _MARGIN * cell
    wider = Extent(box.west - pad, box.east + pad, box.south - pad, box.north + pad, box.crs)
    grid, xy = grid_around(wider, cell, closed=True), point_data.places.copy()
    if point_data.crs and facts(point_data.crs).geographic:  # the grid may cross the antimeridian
        west = box.west - cell / 1000
        xy[:, 0] = west + (xy[:, 0] - west) % facts(point_data.crs).full_turn
    spots = np.column_stack(grid.locate(xy))
    # With some width, points on a line have a hull too.
    used = np.unique(np.floor(spots), axis=0)
    sides = ConvexHull(np.vstack([used + corner for corner in np.ndindex(2, 2)])).equations
    centres = np.dstack(np.meshgrid(np.arange(grid.width), np.arange(grid.height))) + 0.5
    near = (centres @ sides[:, :2].T + sides[:, 2]).max(axis=-1) < _MARGIN
    return np.where(near[..., None], point_data.space.cells(grid, grid.whole), np.nan), spots
