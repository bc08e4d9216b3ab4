"""What the check of a map needs of an interpolator, and how linear kriging gives it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, even_runs, evenly
from ..barriers.mesh import Mesh
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.mean import Mean
from ..estimation.observations import Observations
from ..estimation.surface import LinearSurface, Surface
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.gaps import predict_held
from ..kriging.samples import Prediction
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers, matched_buffers, on_the_ground
from ..neighbourhoods.search import isotropic
from .leave_out import HeldOut, left_out, routine_points

# The local variance comes from the errors of all points up to this many.
_LOCAL_POINTS = 150_000
# Beyond that it takes runs of this many neighbours, which share their systems.
_RUN = 8


@dataclass(frozen=True)
class KrigedVariable:
    """One of the things that a map shows: a value, a vector's component, or an event."""

    observations: Observations
    mean: Mean
    model: Model


@dataclass(frozen=True)
class Variation:
    """How much a variable varies over a map, in the units of its kriging variance."""

    nugget: float  # the part that no point can tell about another place
    spatial: float  # the part that it can


class Fitted(ABC):
    """An interpolator whose model is fitted: its surface, and the predictions that check it.

    All its variables are measured at the same places. A list has one entry for each variable.
    """

    variables: Sequence[KrigedVariable]
    mesh: Mesh | None = None  # around the barriers, if there are any
    # False if the data are means over areas, so that their errors are not those of a cell.
    measured_at_points = True

    @abstractmethod
    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        """Return the bands of the map, with each variable's local variance if it has one."""

    @abstractmethod
    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        """Predict the observations with these indices, each from all the others."""

    @abstractmethod
    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        """Predict the observations that the buffers hold back, each from beyond its buffer."""

    @abstractmethod
    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        """Return the estimate and the model's variance at sites, in transformed units."""

    @property
    def observations(self) -> Observations:
        """Those of the first variable, which give the places of all."""
        return self.variables[0].observations

    def checked_points(self) -> IntArray:
        """Return the observations that are left out singly to check the map."""
        return routine_points(len(self.observations))

    def local_points(self) -> IntArray:
        """Return the observations whose errors give the local variance."""
        count = len(self.observations)
        return even_runs(count, _LOCAL_POINTS, _RUN) if count > _LOCAL_POINTS else np.arange(count)

    def projection(self, variable: KrigedVariable) -> FloatArray:
        """Return the matrix that turns coordinates into some in which the model is isotropic."""
        observations = variable.observations
        return isotropic(observations.samples.coords, observations.frame.axes, variable.model)

    def local_projection(self, variable: KrigedVariable) -> FloatArray:
        """Return the same for the coordinates along which the local variance changes."""
        return self.projection(variable)

    def buffers(self, cells: Sites) -> Buffers | None:
        """Return buffers as wide as the gaps that these cells lie in, unless single points do."""
        coords, frame = self.observations.samples.coords, self.observations.frame
        projection = self.projection(self.variables[0]) if frame.vertical else None
        places = cells.coords[self.mesh.wet(cells.coords)] if self.mesh else cells.coords
        buffers = matched_buffers(coords, frame, on_the_ground(places, frame), projection)
        return _in_sight(buffers, coords, self.mesh) if buffers and self.mesh else buffers

    def variation(self, variable: KrigedVariable, cells: Sites, seen: float) -> Variation:
        """Return what the model expects over the map. `seen` is the variance of the scores."""
        model = variable.model
        if model.order > 0 or len(variable.mean.trend) > 1:
            # The model lacks what the trend explains, so the data must tell.
            sill = model.partial_sill if seen > model.partial_sill else 0.0
            return Variation(model.nugget, max(seen - model.nugget - model.error, sill))
        first, second = self.pairs(cells)
        lost = model.partial_sill - model.covariance(first - second)
        return Variation(model.nugget, float(np.mean(lost)))

    def pairs(self, cells: Sites) -> tuple[FloatArray, FloatArray]:
        """Return the two ends of lags from all over the map and the survey."""
        shuffled = cells.coords[np.random.default_rng(0).permutation(len(cells))]
        points = self.observations.samples.coords[evenly(len(self.observations), len(cells))]
        return np.vstack([cells.coords, points]), np.vstack([shuffled, points[::-1]])


class FittedEstimator(Fitted):
    """Linear kriging of one variable. `extras` and `level` are those of `LinearSurface`."""

    def __init__(
        self,
        estimator: Estimator,
        observations: Observations,
        extras: tuple[str, ...] = (),
        level: float = 0.95,
    ) -> None:
        self.estimator = estimator
        self.variables = [KrigedVariable(observations, estimator.mean, estimator.model)]
        self.mesh = estimator.mesh
        self.extras = extras
        self.level = level

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        return LinearSurface(self.estimator, self.extras, self.level, local[0])

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        return [left_out(self.estimator, self.observations, points, feedback, threads)]

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        """Only the trend's lowest terms are fitted again, as a buffer has few points."""
        used, buffers = buffers.compact()
        observations, held = self.observations.take(used), buffers.held
        mean, model = self.estimator.mean, self.estimator.model
        samples = mean.samples(observations)
        trend = samples.drift @ self.estimator.fitted_trend()[0]
        terms = sum(len(axes) <= max(model.order, 0) for axes in mean.trend.monomials)
        residuals = samples.replace(values=samples.values - trend, drift=samples.drift[:, :terms])
        kriged = predict_held(residuals, self.estimator.predictor.covariance, buffers, feedback)
        estimate = kriged.estimate + trend[held] + mean.offset(observations.covariates[held])
        # Without a finite variance, the Lagrange multiplier is meaningless in a back-transform.
        lagrange = kriged.lagrange if model.order <= 0 else 0 * kriged.lagrange
        kriged = Prediction(estimate, kriged.variance, lagrange)
        return [HeldOut.of(self.estimator, observations.take(held), kriged)]

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        return [self.estimator.kriged(sites, feedback)]


def variation_under(covariance: Covariance, first: FloatArray, second: FloatArray) -> Variation:
    """Return the variation between pairs of places, under any covariance with a sill."""
    first, second = first[:, None], second[:, None]
    at_zero = float(np.mean(covariance.continuous(first, first)))
    nugget = float(np.mean(covariance.at(first))) - at_zero
    return Variation(nugget, at_zero - float(np.mean(covariance.continuous(first, second))))


def _in_sight(buffers: Buffers, coords: FloatArray, mesh: Mesh) -> Buffers | None:
    """Keep the points in sight of each held one. A solve on the mesh for each would be slow."""
    hidden = [
        mesh.barriers.hidden(coords[point], coords[members])
        for point, members in zip(buffers.held, buffers.members)
    ]
    members = -np.sort(-np.where(hidden, -1, buffers.members), axis=1)
    served = members[:, 0] >= 0
    if not served.any():
        return None
    return Buffers(buffers.held[served], members[served], buffers.distance)
