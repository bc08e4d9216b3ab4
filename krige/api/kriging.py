"""What `fit` returns: estimates, bounds, probabilities and realisations at any targets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from ..arrays import FloatArray, chunks, evenly
from ..blas_threads import single_threaded
from ..errors import InputError
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.surface import LinearSurface, Surface
from ..feedback import Feedback, counted
from ..fitting.automatic import Fixed
from ..fitting.parameters import Scales
from ..kriging.mean import kriged_mean
from ..kriging.samples import Prediction
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import threaded_map
from ..recipes.for_mean import widened_for_mean
from ..recipes.recipe import Recipe
from ..simulation.realisations import Simulation
from ..validation.leave_out import left_out
from .arguments import numbers, one_number, sides, target_array, whole_number
from .messages import reporting
from .model import VariogramModel, wrapped
from .points import GivenPoints
from .results import Bounds, Estimates, MeanEstimate

_TARGETS_AT_ONCE = 20_000
_BLOCK_NODES = 16
# Up to here, the variogram of the waves is within about 5% of the model's.
_MAX_SIMULATED_DIMENSIONS = 20


@dataclass(frozen=True)
class _ShapedSites:
    """Sites, and the shape in which they were given."""

    sites: Sites
    shape: tuple[int, ...]

    def rows(
        self, count: int, work: Callable[[Sites, Feedback], Any], feedback: Feedback
    ) -> FloatArray:
        """Return the `count` rows that `work` gives for some sites, each in the targets' shape."""
        result = np.empty((count, len(self.sites)))
        parts = list(chunks(len(self.sites), _TARGETS_AT_ONCE))
        done = threaded_map(work, map(self.sites.take, parts), None, feedback)
        for rows, part in zip(done, parts):
            result[:, part] = rows
        return result.reshape(count, *self.shape)

    def bands(self, surface: Surface, feedback: Feedback) -> FloatArray:
        """Return each of a surface's bands in the targets' shape."""
        return self.rows(
            len(surface.bands),
            lambda sites, muted: surface.evaluate(sites, muted, False)[0],
            feedback,
        )


class Kriging:
    """What `fit` returns. It can be pickled, and used from several threads at once.

    Targets have any shape whose last axis holds the coordinates, or are what `np.meshgrid`
    returns. Results have that shape without the coordinates. `covariates` are those that `fit`
    was given, at the targets.
    """

    def __init__(
        self,
        points: GivenPoints,
        recipe: Recipe,
        spec: Model | Fixed,
        estimator: Estimator,
        local: LocalScale | None,
    ) -> None:
        self._points = points
        self._recipe = recipe
        self._spec = spec  # which tells what was fitted
        self._estimator = estimator
        self._local = local

    @property
    def formula(self) -> str:
        """The complete model as text, as `fit` and the QGIS plugin take it."""
        return str(self._estimator.model)

    @property
    def model(self) -> VariogramModel:
        """The complete model, with its transform, its trend and its limits."""
        return wrapped(self._recipe)

    def predict(self, targets: Any, *, covariates: Any = None, block: Any = None) -> Estimates:
        """Return the estimate and the variance at the targets.

        With `block`, a width and a height in the targets' units, they are those of the mean over
        a rectangle around each target.
        """
        with reporting() as feedback:
            shaped = self._sites(targets, covariates, feedback, block)
            surface = LinearSurface(self._estimator, local=self._local)
            return Estimates(*shaped.bands(surface, feedback))

    def bounds(
        self, targets: Any, *, level: float = 0.95, covariates: Any = None, block: Any = None
    ) -> Bounds:
        """Return the interval that holds the true value with the probability `level`."""
        with reporting() as feedback:
            level = one_number(level, "level", 0, 1)
            surface = LinearSurface(self._estimator, ("lower", "upper"), level, self._local)
            return Bounds(
                *self._sites(targets, covariates, feedback, block).bands(surface, feedback)[2:]
            )

    def exceedance(self, targets: Any, threshold: Any, *, covariates: Any = None) -> FloatArray:
        """Return the probability that the value is above a threshold; for several, a row each.

        The error is taken to be Gaussian after the transform, so skewed values need one.
        """
        thresholds, transform = numbers(threshold, "thresholds"), self._estimator.mean.transform

        def chances(sites: Sites, feedback: Feedback) -> list[FloatArray]:
            kriged = self._estimator.kriged(sites, feedback)
            scale = self._local.at(sites, feedback) if self._local else 1.0
            rows = [transform.exceedance(kriged, float(level), scale) for level in thresholds.flat]
            if exact := self._estimator.mean.exact:
                at, values = exact.at(sites.coords)
                for row, level in zip(rows, thresholds.flat):
                    row[at] = transform.limits.clip(values) > level
            return rows

        with reporting() as feedback:
            if not thresholds.size:
                raise InputError("There is no threshold. Give one or more.")
            shaped = self._sites(targets, covariates, feedback)
            rows = shaped.rows(thresholds.size, chances, feedback)
            return rows.reshape(thresholds.shape + shaped.shape)[()]

    def simulate(
        self, targets: Any, *, realisations: int = 20, seed: Any = 0, covariates: Any = None
    ) -> FloatArray:
        """Return equally likely values at the targets, with a row for each realisation.

        They pass through the points, and vary as the variance of `predict` says, with any local
        variance. The same seed and targets give the same values. `seed` may also be a numpy
        generator, or None for a new one each time.
        """
        with reporting() as feedback:
            count = whole_number(realisations, "realisations", 1)
            if self._dimensions > _MAX_SIMULATED_DIMENSIONS:
                raise InputError(
                    f"Simulation takes up to {_MAX_SIMULATED_DIMENSIONS} dimensions, and the "
                    f"points have {self._dimensions}. Leave out the least important."
                )
            if seed is None or isinstance(seed, (np.random.Generator, np.random.RandomState)):
                source = seed or np.random.default_rng()
                seed = int.from_bytes(source.bytes(4), "little")
            seeds = (whole_number(seed, "seed", 0),)
            shaped = self._sites(targets, covariates, feedback)
            finest = self._shortest_lag(shaped.sites.coords)
            simulation = Simulation(
                self._estimator.model, self._estimator, finest, seeds, local=self._local
            )
            with single_threaded():
                drawn = simulation.draw(range(count), feedback)
            return shaped.bands(drawn, feedback)

    def leave_one_out(self) -> Estimates:
        """Return each point's estimate from all others, and the variance of its error."""
        with reporting() as feedback:
            observations = self._points.observations
            held = left_out(self._estimator, observations, np.arange(len(observations)), feedback)
            found = held.compared(self._local)
            return Estimates(
                *(self._points.by_row(a, np.nan) for a in (found.estimate, found.variance))
            )

    def weights(self, target: Any, *, covariates: Any = None) -> FloatArray:
        """Return each point's weight in the estimate at one target, after any transform."""
        with reporting() as feedback:
            row = None if covariates is None else numbers(covariates, "covariates").reshape(1, -1)
            coords, dimensions = numbers(target, "target's coordinates"), self._dimensions
            if coords.size != dimensions:
                raise InputError(
                    f"The target has shape {coords.shape}. Give one target, with "
                    f"{counted(dimensions, 'coordinate')}."
                )
            site = self._sites(coords.reshape(1, -1), row, feedback).sites
            return self._points.by_row(self._estimator.weights(site)[0], 0)

    def mean(self, *, transformed: bool | None = None) -> MeanEstimate:
        """Return the kriged mean around which the values vary, and its variance.

        With a transform, say which you want: `transformed=True` for the mean of the transformed
        values, or False for the values' own units. Unsaid, it is the first, with a warning.
        """
        with reporting() as feedback, single_threaded():
            mean, model = self._estimator.mean, self._estimator.model
            observations = self._points.observations
            samples, frame = mean.samples(observations), observations.frame
            widened = model
            if len(mean.trend) == 1:
                widened = widened_for_mean(self._spec, model, samples, frame, feedback)
            found = kriged_mean(samples, frame, widened, feedback)
            centre, variance = found.mean + mean.constant, found.variance
            if mean.transform.name != "none" and transformed is None:
                feedback.warn(
                    f"This is the mean of the transformed values ({mean.transform}). For their own "
                    "units, call mean(transformed=False). transformed=True gives no warning."
                )
            elif mean.transform.name != "none" and not transformed:
                # The mean of φ over the whole sill. Its slope carries the variance over.
                centres = centre + math.sqrt(variance) * np.array([0, -1, 1])
                sills = np.full(3, model.partial_sill + model.nugget)
                middle, low, high = mean.transform.back(Prediction(centres, sills, np.zeros(3)))[0]
                centre, variance = middle, (high - low) ** 2 / 4
            return MeanEstimate(float(centre), float(variance))

    def __repr__(self) -> str:
        where = "on the globe" if self._points.coordinates.centre else f"in {self._dimensions}-D"
        points, transform = len(self._points.observations), self._recipe.transform
        return (
            f"<Kriging: {self._recipe.method.kind}, {counted(points, 'point')} {where}, "
            f"transform {transform!r}, model {self.formula!r}>"
        )

    @property
    def _dimensions(self) -> int:
        return self._points.coordinates.dimensions

    def _sites(
        self, targets: Any, covariates: Any, feedback: Feedback, block: Any = None
    ) -> _ShapedSites:
        array = target_array(targets, self._dimensions, feedback)
        coordinates = self._points.coordinates
        shape, coords = array.shape[:-1], array.reshape(-1, self._dimensions)
        sites = Sites(coordinates.positions(coords), self._covariates(covariates, shape))
        if block is not None:
            if self._dimensions < 2:
                raise InputError("A block needs two dimensions: leave it out.")
            sites = replace(
                sites,
                covariates=np.repeat(sites.covariates[:, None], _BLOCK_NODES, axis=1),
                halves=coordinates.half_sides(coords, sides(block, "block")),
            )
        return _ShapedSites(sites, shape)

    def _covariates(self, given: Any, shape: tuple[int, ...]) -> FloatArray:
        columns, count = self._points.observations.covariates.shape[1], math.prod(shape)
        if given is None and columns:
            raise InputError("The fit had covariates. Give them at the targets too, as covariates.")
        array = np.empty((*shape, 0)) if given is None else numbers(given, "covariates")
        if array.size and not columns:
            raise InputError("The fit had no covariates. Leave them out, or give them to fit too.")
        if not (columns == 1 and array.shape == shape):
            numbers(array, "covariates", (*shape, columns))
        return array.reshape(count, columns)

    def _shortest_lag(self, coords: FloatArray) -> float:
        """Return the finest detail that realisations must show at these targets."""
        samples = self._points.observations.samples
        lag = Scales.of(samples).spacing / 2 if len(samples) > 1 else 1.0
        if len(coords) > 1:
            gaps = nearest(search_tree(coords), coords[evenly(len(coords), 1000)], 2)[0][:, 1]
            lag = min(lag, float(np.median(gaps))) or lag
        return float(lag)
