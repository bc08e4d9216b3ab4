"""Simple, ordinary and universal cokriging (Myers 1982), with optional collocated secondaries.

A secondary that is known everywhere, such as a raster, is used at the primary's points and at the
target itself. All such variables Y are cokriged along with the primary Z. With Σ the covariance of
their errors, and y their values at the target,

    estimate = Ẑ + Σ_ZY·Σ_YY⁻¹·(y − Ŷ)

That equals a system with y in it, and still lets targets share their systems. With r rasters it
costs (r + 1)(r + 2)/2 predictions, and their values around the target are not used.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import FloatArray, diagonals
from ..estimation.blocks import Areas, area_mean, cell_means, in_units
from ..estimation.estimator import Estimator, Sites
from ..estimation.mean import Mean
from ..estimation.solver import SolverAndTrend, solver_with_trend
from ..estimation.surface import Evaluated, LinearSurface
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback
from ..fitting.automatic import Fixed
from ..fitting.choice import check_model
from ..fitting.parameters import Scales
from ..kriging.samples import Frame, Prediction, Samples
from ..kriging.trend import Trend
from ..models.model import Model
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .coregionalisation import Coregionalisation
from .covariance import CrossCovariance, StackedCovariance, columns_by_variable, stacked
from .fitting import fit_coregionalisation, rounded
from .neighbourhoods import joint_neighbourhood


@dataclass(frozen=True)
class Variables:
    """The primary, the secondaries at points, then those known everywhere."""

    samples: tuple[Samples, ...]  # each transformed, less a known mean, with the trend's terms
    frame: Frame
    mean: Mean  # the primary's
    # The known mean, or 0, of each that is known everywhere. They are the sites' last covariates.
    everywhere: tuple[float, ...] = ()

    def factors(self) -> FloatArray:
        """Return factors that give each the primary's spread, to keep the system well scaled."""
        spreads = np.array([np.std(samples.values) for samples in self.samples])
        return np.divide(
            spreads[0], spreads, out=np.ones(len(spreads)), where=spreads * spreads[0] > 0
        )

    def scaled(self, factors: FloatArray) -> list[Samples]:
        """Return each variable's samples, with the values multiplied by its factor."""
        return [s.replace(values=s.values * factor) for s, factor in zip(self.samples, factors)]


def settle_coregionalisation(
    variables: Variables, spec: Coregionalisation | Fixed, alone: Model, feedback: Feedback
) -> Coregionalisation:
    """Fit the values that `spec` leaves open. `alone` is the model of the primary by itself."""
    if isinstance(spec, Coregionalisation):
        check_model(spec, variables.samples[0], variables.frame, variables.mean.trend.degree)
        if spec.complete:
            return spec
    spreads = np.sqrt([Scales.of(samples).variance for samples in variables.samples])
    factors = spreads[0] / spreads
    template = spec if isinstance(spec, Fixed) else spec.rescaled(factors)
    fitted = fit_coregionalisation(
        variables.scaled(factors), template, alone, variables.frame.tolerance, feedback
    )
    given = [None] * len(fitted.terms) if isinstance(spec, Fixed) else spec.sills
    return rounded(fitted.rescaled(1 / factors), given)


@dataclass(frozen=True)
class JointTrend(Trend):
    """The drift terms f of a combination of variables, each with its own coefficients."""

    combination: FloatArray = field(default_factory=lambda: np.zeros(0))

    def matrix(self, coords: FloatArray, covariates: FloatArray) -> FloatArray:
        return columns_by_variable(super().matrix(coords, covariates), self.combination)


@dataclass(frozen=True)
class Cokriger(Estimator):
    """Estimates the primary variable by cokriging."""

    # For the primary and the variables known everywhere: an estimator of each, then of each
    # pair's sum, whose variances give Σ.
    probes: tuple[Estimator, ...] = ()
    # (covariate − centre)·factor is a secondary's value in the system.
    centres: FloatArray = field(default_factory=lambda: np.zeros(0))
    factors: FloatArray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of_combination(
        cls,
        combination: FloatArray,
        mean: Mean,
        covariance: StackedCovariance,
        solved: SolverAndTrend,
        feedback: Feedback,
    ) -> Cokriger:
        """Return the estimator of a weighted sum of the variables. `mean` is the primary's."""
        trend = JointTrend(**vars(mean.trend), combination=combination)
        mean = dataclasses.replace(mean, trend=trend, constant=combination[0] * mean.constant)
        covariance = dataclasses.replace(covariance, combination=combination)
        solver = solved.solver.with_covariance(covariance, feedback)
        return cls(mean, solver, solved.coefficients, solved.uncertainty)

    def kriged(self, sites: Sites, feedback: Feedback = SILENT, quick: bool = False) -> Prediction:
        if not self.probes:
            return super().kriged(sites, feedback, quick)
        # Σ is made of differences between variances, which float32 would spoil.
        return self.conditioned([p.kriged(sites, feedback) for p in self.probes], sites.covariates)

    def with_trend(
        self, residuals: Prediction, drift: FloatArray, offset: FloatArray | float
    ) -> Prediction:
        if len(self.mean.trend) <= 1:
            # A secondary with no point in reach drops out with its mean, and does no harm.
            residuals = dataclasses.replace(residuals, reduced=0)
        return super().with_trend(residuals, drift, offset)

    def conditioned(self, probed: Sequence[Prediction], covariates: FloatArray) -> Prediction:
        """Return the primary's prediction, given the targets' own secondary values."""
        size = len(self.centres) + 1
        errors, lagrange = (
            _quadratic_form([np.nan_to_num(getattr(p, name)) for p in probed], size)
            for name in ("variance", "lagrange")
        )
        among = errors[:, 1:, 1:].copy()
        # At a datum the errors vanish, and the target's value has nothing to add.
        diagonals(among)[...] += 1e-9 * np.var(self.predictor.samples.values[:, 0]) + 1e-300
        slopes = np.linalg.solve(among, errors[:, 1:, :1])[..., 0]
        known = (covariates[:, 1 - size :] - self.centres) * self.factors
        innovation = known - np.column_stack([p.estimate for p in probed[1:size]])
        left = np.column_stack([np.ones(len(slopes)), -slopes])
        variance, mu = (np.einsum("mi,mij,mj->m", left, s, left) for s in (errors, lagrange))
        estimate = probed[0].estimate + (slopes * innovation).sum(axis=1)
        variance = np.where(np.isnan(estimate), np.nan, np.maximum(variance, 0))
        return dataclasses.replace(probed[0], estimate=estimate, variance=variance, lagrange=mu)


def _quadratic_form(squares: Sequence[FloatArray], size: int) -> FloatArray:
    """Return the matrices of a quadratic form, from its values on axes and on their sums."""
    matrix = np.empty((len(squares[0]), size, size))
    diagonals(matrix)[...] = np.column_stack(squares[:size])
    for (i, j), both in zip(itertools.combinations(range(size), 2), squares[size:]):
        matrix[:, i, j] = matrix[:, j, i] = (both - squares[i] - squares[j]) / 2
    return matrix


def build_cokriger(
    variables: Variables, model: Coregionalisation, search: Search, feedback: Feedback = SILENT
) -> Cokriger:
    """Set cokriging up."""
    factors = variables.factors()
    frame, mean = variables.frame, variables.mean
    axes = np.eye(len(factors))
    covariance = CrossCovariance(model.rescaled(factors), frame.tolerance, axes[0])
    places = [samples.coords for samples in variables.samples]
    neighbourhood = interruptible(
        lambda: joint_neighbourhood(search, places, frame.axes, model), feedback
    )
    samples = stacked(variables.scaled(factors))
    solved = solver_with_trend(
        samples, mean.trend, covariance, frame, search, feedback, neighbourhood=neighbourhood
    )
    first = len(axes) - len(variables.everywhere)
    wanted = [axes[0], *axes[first:]] if variables.everywhere else []
    sums = [a + b for a, b in itertools.combinations(wanted, 2)]
    untransformed = dataclasses.replace(mean, transform=Transform())
    probes = [
        Cokriger.of_combination(combination, untransformed, covariance, solved, feedback)
        for combination in wanted + sums
    ]
    return dataclasses.replace(
        Cokriger.of_combination(axes[0], mean, covariance, solved, feedback),
        probes=tuple(probes),
        centres=np.array(variables.everywhere),
        factors=factors[first:],
    )


@dataclass(frozen=True)
class CollocatedSurface(LinearSurface):
    """Collocated cokriging, which conditions an area on each secondary's mean over that area."""

    estimator: Cokriger

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        if sites.halves is None:
            return super().evaluate(sites, feedback, quick)
        areas = Areas.of_cells(sites)
        probed = [cell_means(probe, sites, feedback, False) for probe in self.estimator.probes]
        scale = self.local.at(sites, feedback) if self.local else 1.0
        return self._of_means(self._conditioned(areas, probed, feedback), scale, sites)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        probed = [area_mean(probe, nodes, weights, feedback) for probe in self.estimator.probes]
        areas = Areas(nodes.coords[None], nodes.covariates[None], weights)
        means = self._conditioned(areas, probed, feedback)
        return self._of_means(means, self._mean_scale(nodes, weights, feedback), nodes, weights)

    def _conditioned(
        self, areas: Areas, probed: list[Prediction], feedback: Feedback
    ) -> Prediction:
        kriged = self.estimator.conditioned(probed, areas.weights @ areas.covariates)
        return in_units(self.estimator, areas, kriged, feedback, False)
