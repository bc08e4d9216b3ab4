"""Linear kriging of any kind, from observations and a model to predictions.

Unless one system holds all points, the drift coefficients β are first estimated from the whole
data by generalised least squares, with covariance V. For the terms not fitted again locally:

    estimate = fᵀβ + wᵀ(z − Fβ)        variance = σ² + rᵀVr        r = f − Fᵀw

Here w and σ² come from kriging the residuals. With dual kriging this is universal kriging (Chilès
and Delfiner 2012). With local neighbourhoods it is an approximation, and β comes from a sample of
the points. The variance takes the model as known.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, evenly, rows_of
from ..barriers.mesh import Mesh
from ..barriers.predictor import BarrierPredictor, mesh_for
from ..blas import matmul
from ..dual.automatic import FIRST_TREND_POINTS, AnyPredictor, from_all_points
from ..dual.grids import predict_grid
from ..dual.lattice import NodeLattice
from ..dual.predictor import DualPredictor
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor, factored
from ..kriging.samples import Frame, Prediction, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.plan import AllPoints, Neighbourhood
from ..neighbourhoods.pyramid import search_tree
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .mean import Mean
from .observations import Observations

# The trend of a larger set is estimated from an even sample of this size.
_TREND_POINTS = 1500
# Beyond this many, a constant mean is a constraint of the solve, and not a second column. That
# nearly halves its time and memory. Each patch of the variance then fits a mean of its own.
_MANY_POINTS = 50_000


@dataclass(frozen=True)
class Sites:
    """Locations to estimate at, with their covariates."""

    coords: FloatArray  # (m, d)
    covariates: FloatArray  # (m, q), as in Observations; for cells, (m, nodes, q) at Gauss nodes
    clump: int = 1  # see Targets
    halves: FloatArray | None = None  # (m, 2, d): for a cell's mean, half of each of its sides
    lattice: NodeLattice | None = None  # a hint for speed, where the sites are cells of a grid

    @classmethod
    def at(cls, coords: FloatArray) -> Sites:
        """Return point sites without covariates."""
        return cls(coords, np.empty((len(coords), 0)))

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, index: IntArray | BoolArray | slice) -> Sites:
        halves = None if self.halves is None else self.halves[index]
        lattice = self.lattice and self.lattice.take(index)
        return Sites(
            rows_of(self.coords, index), self.covariates[index], self.clump, halves, lattice
        )


@dataclass(frozen=True)
class Estimator:
    """Kriging around a trend.

    The predictor kriges the residuals from the global trend, and fits the leading drift terms
    again in each neighbourhood. It also kriges the columns of the other terms, which gives the r
    that carries their coefficients' uncertainty into the variance.
    """

    mean: Mean
    predictor: AnyPredictor | BarrierPredictor
    coefficients: FloatArray
    uncertainty: FloatArray  # the coefficients' covariance

    @property
    def model(self) -> Model:
        return self.predictor.covariance.model

    @property
    def mesh(self) -> Mesh | None:
        """The mesh around the barriers, if there are any."""
        own = self.predictor
        return own.neighbourhood if isinstance(own, BarrierPredictor) else None

    @property
    def local_terms(self) -> int:
        """The number of drift terms that are fitted in each neighbourhood."""
        return int(self.predictor.samples.drift.shape[1])

    def points_within(self, centres: FloatArray, radii: FloatArray) -> IntArray:
        """Count the samples within a radius of each centre."""
        tree = self._tree
        if tree is None:
            return np.zeros(len(centres), int)
        counts: IntArray = tree.query_ball_point(centres, radii, return_length=True)
        return counts

    @cached_property
    def _tree(self) -> Any:
        own = self.predictor
        if isinstance(own, DualPredictor):
            return own.coincidence.tree
        return search_tree(own.covariance.places(own.samples.coords))

    def kriged(self, sites: Sites, feedback: Feedback = SILENT, quick: bool = False) -> Prediction:
        """Return the prediction at points, in transformed units."""
        drift = self.mean.trend.matrix(sites.coords, sites.covariates)
        predictor, trend, local = self.predictor, self.mean.trend, self.local_terms
        targets = Targets(sites.coords, drift[:, :local], sites.clump)

        def targets_at(coords: FloatArray) -> Targets:
            monomials = trend.matrix(coords, np.zeros((len(coords), sites.covariates.shape[1])))
            return Targets(coords, monomials[:, :local], sites.clump)

        if sites.lattice and isinstance(predictor, DualPredictor):
            residuals = predict_grid(predictor, sites.lattice, targets, targets_at, feedback, quick)
        else:
            residuals = predictor.predict(targets, feedback, quick)
        return self.with_trend(residuals, drift, self.mean.offset(sites.covariates))

    def left_out(
        self, points: IntArray, covariates: FloatArray, feedback: Feedback = SILENT
    ) -> Prediction:
        """Return the prediction of the samples with these indices, each from all the others."""
        drift = self.mean.trend.matrix(self.predictor.samples.coords[points], covariates)
        residuals = self.predictor.leave_one_out(points, feedback)
        if isinstance(self.predictor, DualPredictor):
            residuals = self._without_own_share(points, residuals)
        return self.with_trend(residuals, drift, self.mean.offset(covariates))

    def weights(self, site: Sites) -> tuple[FloatArray, FloatArray]:
        """Return each sample's weight at one site, and the Lagrange multipliers.

        With a local neighbourhood they exclude each point's influence through the global trend.
        """
        drift = self.mean.trend.matrix(site.coords, site.covariates)
        if isinstance(self.predictor, BarrierPredictor):
            raise NotImplementedError("No job asks for weights around barriers.")
        if isinstance(self.predictor, DualPredictor):
            return self.predictor.weights(Targets(site.coords, drift), self.whole_drift())
        return self.predictor.weights(Targets(site.coords, drift[:, : self.local_terms]))

    def whole_drift(self) -> FloatArray:
        """Return F at the samples: the predictor's terms, and those that it kriges as columns."""
        samples = self.predictor.samples
        return np.hstack([samples.drift, samples.values[:, 1:]])

    def _without_own_share(self, points: IntArray, residuals: Prediction) -> Prediction:
        """Take each left-out point out of the trend's coefficients too."""
        values, local = self.predictor.samples.values[points], self.local_terms
        errors = values - residuals.estimate
        spread = matmul(errors[:, 1:], self.uncertainty[local:, local:])
        share = np.einsum("ij,ij->i", spread, errors[:, 1:])
        left = 1 - share / residuals.variance
        # A point that the trend cannot do without has no leave-one-out estimate.
        left[~(left > 0.05)] = np.nan
        estimate = np.column_stack([values[:, 0] - errors[:, 0] / left, residuals.estimate[:, 1:]])
        return Prediction(estimate, residuals.variance / left - share, residuals.lagrange)

    def fitted_trend(self) -> tuple[FloatArray, FloatArray]:
        """Return the whole data's drift coefficients, and their covariance."""
        if isinstance(self.predictor, BarrierPredictor):
            return self.coefficients + self.predictor.kriged[0][:, 0], self.uncertainty
        if isinstance(self.predictor, DualPredictor) or self.predictor.whole is None:
            return self.coefficients, self.uncertainty
        coefficients, covariance = self.predictor.whole.coefficients(
            self.predictor.samples.values[None]
        )
        return coefficients[0, :, 0], covariance[0]

    def with_trend(
        self, residuals: Prediction, drift: FloatArray, offset: FloatArray | float
    ) -> Prediction:
        """Add the trend, and its uncertainty, to what the predictor returned."""
        estimate = residuals.estimate[:, 0] + offset
        if self.coefficients.any():
            estimate += drift @ self.coefficients
        if self.local_terms > 1 and self.model.order > 0:
            # Such a model has no finite variance, so μ is meaningless in a back-transform.
            residuals = dataclasses.replace(residuals, lagrange=0 * residuals.lagrange)
        local = self.local_terms
        if local >= len(self.uncertainty):
            return dataclasses.replace(residuals, estimate=estimate)
        fixed = drift[:, local:]
        missed = fixed - residuals.estimate[:, 1:]
        spread = matmul(missed, self.uncertainty[local:, local:])
        return dataclasses.replace(
            residuals,
            estimate=estimate,
            variance=residuals.variance + np.einsum("ij,ij->i", spread, missed),
            lagrange=residuals.lagrange - np.einsum("ij,ij->i", spread, fixed),
        )


def build_estimator(
    observations: Observations,
    mean: Mean,
    model: Model,
    search: Search,
    feedback: Feedback = SILENT,
    trend_fit: str = "automatic",
) -> Estimator:
    """Set kriging up. `trend_fit` is local (external drift), regression or automatic.

    It matters only for the nearest points, where automatic is local, as in gstat.
    """
    samples, frame = mean.samples(observations), observations.frame
    covariance = Covariance(model, frame.tolerance)
    if search.barriers is not None:
        return _around_barriers(samples, mean, covariance, search.barriers, feedback)
    neighbourhood = interruptible(lambda: search.build(samples.coords, frame.axes, model), feedback)
    terms, exact = len(mean.trend), isinstance(neighbourhood, AllPoints)
    essential = sum(len(axes) <= model.order for axes in mean.trend.monomials)
    if terms == 1 and len(samples) > _MANY_POINTS:
        essential = 1
    first = trend_sample(samples, FIRST_TREND_POINTS)
    multiplier = essential == 1 and mean.transform.name != "none"
    setup = neighbourhood, search, essential, first, multiplier
    if solved := from_all_points(samples, covariance, frame, *setup, feedback):
        return Estimator(mean, *solved)
    if exact or (trend_fit != "regression" and search.kind == "nearest"):
        local = terms
    else:
        degree = max(model.order, -1 if trend_fit == "regression" else 0)
        local = sum(len(axes) <= degree for axes in mean.trend.monomials)
    estimator = by_neighbourhoods(samples, mean, covariance, neighbourhood, local, frame, feedback)
    needed = sum(len(axes) <= max(model.order, 0) for axes in mean.trend.monomials)
    own = estimator.predictor
    if isinstance(own, Predictor) and not exact and needed < min(local, len(mean.trend.monomials)):
        predictor = dataclasses.replace(own, sturdy_terms=needed)
        return dataclasses.replace(estimator, predictor=predictor)
    return estimator


def by_neighbourhoods(
    samples: Samples,
    mean: Mean,
    covariance: Covariance,
    neighbourhood: Neighbourhood,
    local: int,
    frame: Frame | None,
    feedback: Feedback,
) -> Estimator:
    """Krige the residuals of a global trend, whose `local` leading terms each system fits again."""
    terms = len(mean.trend)
    coefficients: FloatArray = np.zeros(terms)
    uncertainty: FloatArray = np.zeros((terms, terms))
    values = samples.values[:, None]
    if not isinstance(neighbourhood, AllPoints) and (terms > 1 or local < terms):
        coefficients, uncertainty = _coefficients(samples, covariance, feedback)
        values = np.column_stack(
            [samples.values - samples.drift @ coefficients, samples.drift[:, local:]]
        )
    kriged = samples.replace(values=values, drift=samples.drift[:, :local])
    predictor = Predictor.of(kriged, covariance, neighbourhood, feedback, frame)
    return Estimator(mean, predictor, coefficients, uncertainty)


def _around_barriers(
    samples: Samples, mean: Mean, covariance: Covariance, mesh: Any, feedback: Feedback
) -> Estimator:
    if not isinstance(mesh, Mesh):
        mesh = mesh_for(mesh, samples.coords, covariance.model, feedback)
    # A large mean would cost the solution digits.
    rough: FloatArray = np.zeros(samples.drift.shape[1])
    if len(rough):
        rough = np.linalg.lstsq(samples.drift, samples.values, rcond=None)[0]
    residuals = (samples.values - samples.drift @ rough)[:, None]
    predictor = BarrierPredictor.of(samples.replace(values=residuals), covariance, mesh, feedback)
    return Estimator(mean, predictor, rough, predictor.uncertainty)


def trend_sample(samples: Samples, count: int) -> Samples:
    """Return an even sample to fit a trend to. It includes a point of every class."""
    extremes = [pick(samples.drift, axis=0) for pick in (np.argmin, np.argmax)]
    return samples.take(np.union1d(evenly(len(samples), count), np.concatenate(extremes)))


def trend_coefficients(
    samples: Samples, frame: Frame, model: Model, feedback: Feedback = SILENT
) -> tuple[FloatArray, FloatArray]:
    """Return the drift's generalised least-squares coefficients, and their covariance."""
    return _coefficients(samples, Covariance(model, frame.tolerance), feedback)


def _coefficients(
    samples: Samples, covariance: Covariance, feedback: Feedback
) -> tuple[FloatArray, FloatArray]:
    some = trend_sample(samples, _TREND_POINTS)
    system = factored(some, covariance, feedback)
    coefficients, uncertainty = system.coefficients(some.values[None, :, None])
    return coefficients[0, :, 0], uncertainty[0]
