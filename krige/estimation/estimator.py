"""Linear kriging of any kind, from observations and a model to predictions.

The drift coefficients β are first estimated from the whole data by generalised least squares, with
covariance V. For the terms not fitted again locally:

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

from ..arrays import BoolArray, FloatArray, IntArray, rows_of
from ..barriers.mesh import Mesh
from ..blas import matmul
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.lattice import NodeLattice
from ..kriging.samples import Frame, GridHint, Prediction, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.search import Search
from .mean import Mean
from .observations import Observations
from .solver import Solver, sampled_trend, solver_with_trend


@dataclass(frozen=True)
class Sites:
    """Locations to estimate at, with their covariates."""

    coords: FloatArray  # (m, d)
    covariates: FloatArray  # (m, q), as in Observations; for cells, (m, nodes, q) at Gauss nodes
    run_length: int = 1  # see Targets
    halves: FloatArray | None = None  # (m, 2, d): for a cell's mean, half of each of its sides
    lattice: NodeLattice | None = None  # a hint for speed, where the sites are cells of a grid

    @classmethod
    def at(cls, coords: FloatArray) -> Sites:
        """Return point sites without covariates."""
        return cls(coords, np.empty((len(coords), 0)))

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, index: IntArray | BoolArray | slice) -> Sites:
        """Select some of the sites."""
        halves = None if self.halves is None else self.halves[index]
        lattice = self.lattice and self.lattice.take(index)
        return Sites(
            rows_of(self.coords, index), self.covariates[index], self.run_length, halves, lattice
        )


@dataclass(frozen=True)
class Estimator:
    """Kriging around a trend.

    The predictor kriges the residuals from the global trend, and fits the leading drift terms
    again in each neighbourhood. It also kriges the columns of the other terms, which gives the r
    that carries their coefficients' uncertainty into the variance.
    """

    mean: Mean
    predictor: Solver
    coefficients: FloatArray
    uncertainty: FloatArray  # the coefficients' covariance

    @property
    def model(self) -> Model:
        return self.predictor.covariance.model

    @property
    def mesh(self) -> Mesh | None:
        """The mesh around the barriers, if there are any."""
        return self.predictor.mesh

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
        return self.predictor.tree

    def kriged(self, sites: Sites, feedback: Feedback = SILENT, quick: bool = False) -> Prediction:
        """Return the prediction at points, in transformed units."""
        trend, local = self.mean.trend, self.local_terms

        def monomials_at(coords: FloatArray) -> FloatArray:
            return trend.matrix(coords, np.zeros((len(coords), sites.covariates.shape[1])))

        drift = trend.matrix(sites.coords, sites.covariates)
        grid = GridHint(sites.lattice, monomials_at) if sites.lattice else None
        targets = Targets(sites.coords, drift[:, :local], sites.run_length, grid=grid)
        residuals = self.predictor.predict(targets, feedback, quick)
        return self.with_trend(residuals, drift, self.mean.offset(sites.covariates))

    def left_out(
        self, points: IntArray, covariates: FloatArray, feedback: Feedback = SILENT
    ) -> Prediction:
        """Return the prediction of the samples with these indices, each from all the others."""
        drift = self.mean.trend.matrix(self.predictor.samples.coords[points], covariates)
        residuals = self.predictor.leave_one_out(points, feedback)
        return self.with_trend(residuals, drift, self.mean.offset(covariates))

    def weights(self, site: Sites) -> tuple[FloatArray, FloatArray]:
        """Return each sample's weight at one site, and the Lagrange multipliers.

        With a local neighbourhood they exclude each point's influence through the global trend.
        """
        drift = self.mean.trend.matrix(site.coords, site.covariates)
        return self.predictor.weights(Targets(site.coords, drift))

    def whole_drift(self) -> FloatArray:
        """Return F at the samples: the predictor's terms, and those that it kriges as columns."""
        samples = self.predictor.samples
        return np.hstack([samples.drift, samples.values[:, 1:]])

    def fitted_trend(self) -> tuple[FloatArray, FloatArray]:
        """Return the whole data's drift coefficients, and their covariance."""
        return self.coefficients, self.uncertainty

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
    solved = solver_with_trend(
        mean.samples(observations),
        mean.trend,
        Covariance(model, observations.frame.tolerance),
        observations.frame,
        search,
        feedback,
        trend_fit=trend_fit,
        multiplier=mean.transform.name != "none",
    )
    return Estimator(mean, *solved)


def trend_coefficients(
    samples: Samples, frame: Frame, model: Model, feedback: Feedback = SILENT
) -> tuple[FloatArray, FloatArray]:
    """Return the drift's generalised least-squares coefficients, and their covariance."""
    return sampled_trend(samples, Covariance(model, frame.tolerance), feedback)
