"""Disjunctive kriging (Matheron 1976), with the Hermite polynomials Hₙ of the normal score Y.

    f(Z) = f₀ + Σ fₙ·Hₙ(Y)        each Hₙ is simple-kriged with the covariance ρⁿ

High orders contribute little and have similar weights, so they are kriged in groups. The last group
is the remainder of f. The series is thus never truncated: results honour the data, and
probabilities do not oscillate.

It assumes a constant mean, a model with a sill, and that pairs of scores are bivariate normal.
Estimates stay within the range of the data. The model's variance depends only on the points'
positions, so on skewed data it is too small where values are high. The local variance mends that.
"""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, diagonals
from ..errors import ModelError
from ..estimation.blocks import area_mean, served_mean
from ..estimation.estimator import Estimator, Sites
from ..estimation.mean import Mean
from ..estimation.solver import Solver, solver_of_columns
from ..estimation.surface import Evaluated, problems_of
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback, WarnOnceFeedback
from ..fitting.automatic import Fixed
from ..fitting.choice import settle_model
from ..fitting.likelihood import PointLikelihood
from ..fitting.parameters import Parameters, Scales
from ..fitting.priors import prior_for
from ..fitting.reml import maximise
from ..kriging.covariance import Covariance
from ..kriging.samples import Frame, Prediction, Samples, Targets
from ..kriging.trend import Trend
from ..models.model import Model, Structure
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .events import Thresholds
from .hermite import Anamorphosis
from .local import LocalFactors, rescaled

# Each group's power of ρ, and how many orders it holds.
_GROUPS = ((1, 1), (2, 1), (3, 1), (4, 1), (5, 1), (7, 3), (11, 6))
# The power with which all higher orders are kriged together.
_POWER_OF_THE_REST = 24
# The fit of the scores' model stops when the log-likelihood gains less than this.
_FIT_TOLERANCE = 0.01
# A measurement's error swamps its high orders. Their variance is cut off here, to stay finite.
_LARGEST_VARIANCE = 100


def score_model(scores: Samples, frame: Frame, spec: Model | Fixed, feedback: Feedback) -> Model:
    """Return the model of the normal scores, fitted so that its sills add up to 1.

    Rescaling an unconstrained fit would also lower the variogram at short lags, where the data
    determine it best, and make every probability overconfident.
    """
    if isinstance(spec, Model) and spec.order >= 0:
        raise ModelError(
            f"Disjunctive kriging needs a model with a sill, and '{spec}' has none. Use a "
            "family such as spherical, or use indicator kriging."
        )
    model = settle_model(spec, scores, frame, -1, feedback)
    template = _template(spec, model)
    parameters = _UnitSill(template, Scales.of(scores))
    if "sill" in parameters.names and parameters.room > 0:
        start = [parameters.vector(model)]
        prior = prior_for(parameters, len(scores), False) if isinstance(spec, Fixed) else None
        fit = maximise(PointLikelihood(scores), parameters, start, feedback, prior, _FIT_TOLERANCE)
        return fit.rounded
    if abs(_total(model) - 1) > 0.01:
        feedback.warn(
            f"The model's sills add up to {_total(model):.4g}. Normal scores have a variance of 1, "
            "so each sill counts as its share of that sum."
        )
    return model


def _template(spec: Model | Fixed, fitted: Model) -> Model:
    """Return the fitted model with the sills and ranges open that the user left open."""
    if isinstance(spec, Model):
        return spec

    def opened(part: Structure) -> Structure:
        held = {"sill": spec.nugget if part.white else spec.sill, "range": spec.range}
        return part.replace(**{k: None for k in held if k in part.values and held[k] is None})

    return fitted.map(opened)


def _total(model: Model) -> float:
    return model.nugget + model.error + model.partial_sill


class _UnitSill(Parameters):
    """Parameters whose open sills add up to `room`, which is 1 minus the given sills."""

    @property
    def room(self) -> float:
        return 1 - sum(term[0].values["sill"] or 0 for term in self.template.terms)

    def model(self, vector: FloatArray) -> Model:
        model, patterns = super().model(vector), self.template.structures()
        is_open = [term[0].values["sill"] is None for term in self.template.terms]
        free = Model(tuple(itertools.compress(model.terms, is_open)))
        factor = self.room / _total(free)

        def scaled(part: Structure) -> Structure:
            given = next(patterns).values.get("sill", 1) is not None
            return part if given else part.replace(sill=part.amplitude * factor)

        return model.map(scaled)


@dataclass(frozen=True)
class HermiteCovariance(Covariance):
    """ρⁿ, where ρ is the model's covariance over its total sill."""

    power: int = 1

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return self._raised(self._plain.continuous(a, b))

    def among(self, samples: Samples) -> FloatArray:
        matrix = self._raised(self._plain.among(samples))
        diagonals(matrix)[...] = np.minimum(diagonals(matrix), _LARGEST_VARIANCE)
        return matrix

    def between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self._raised(self._plain.between(points, targets))

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self._raised(self._plain.quickly_between(points, targets))

    def at(self, targets: FloatArray) -> float:
        return 1.0

    def kernels(self) -> list[tuple[Covariance, FloatArray]]:
        return [(self, np.ones((1, 1)))] if self.model.spatial_terms else []

    def white(self, samples: Samples) -> FloatArray:
        continuous = self._plain.model.partial_sill
        whole = (continuous + self._plain.white(samples)) ** self.power
        return np.minimum(whole, _LARGEST_VARIANCE) - continuous**self.power

    def at_samples(self, coords: FloatArray) -> tuple[float, float]:
        model = self._plain.model
        return (model.partial_sill + model.nugget) ** self.power - model.partial_sill**self.power, 1

    @property
    def _plain(self) -> Covariance:
        return Covariance(self.model.scaled(1 / _total(self.model)), self.tolerance)

    def _raised(self, rho: FloatArray) -> FloatArray:
        if self.power == 1:
            return rho
        # Subnormal numbers would slow all later steps a hundredfold, so they are set to 0.
        rho *= np.abs(rho) > 1e-12 ** (1 / self.power)
        raised = rho.copy()
        # By squaring, which is many times as fast as a general power.
        for bit in f"{self.power:b}"[1:]:
            raised *= raised
            if bit == "1":
                raised *= rho
        return raised


@dataclass(frozen=True)
class DisjunctiveSurface:
    """The estimate, its variance, and the probability above each threshold."""

    thresholds: Thresholds
    predictors: tuple[Solver, ...]  # one for each group, with columns for z and each indicator
    means: FloatArray  # f₀ of the same columns
    variances: FloatArray  # each group's share of Var Z
    bounds: tuple[float, float]
    local: LocalFactors | None = None  # of z alone

    @property
    def bands(self) -> tuple[str, ...]:
        return ("estimate", "variance", *self.thresholds.bands)

    def kriged(self, sites: Sites, feedback: Feedback, quick: bool = False) -> Prediction:
        """Return z and then the probabilities as the estimate's columns, with z's variance."""
        targets = Targets(sites.coords, np.empty((len(sites), 0)), sites.run_length)
        return self.summed([p.predict(targets, feedback, quick) for p in self.predictors])

    def left_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Return the same as `kriged` at these samples, each predicted from the others."""
        parts = [predictor.leave_one_out(points, feedback) for predictor in self.predictors]
        return self.summed(
            [dataclasses.replace(p, variance=np.minimum(p.variance, 1)) for p in parts]
        )

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points or at the centres of cells."""
        return self._bands(self._with_local_variance(sites, feedback, quick))

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return an area's mean with its variance, and its share above each threshold."""
        means = served_mean(self._with_local_variance(nodes, feedback).estimate, weights)
        known_mean = Mean(Trend(-1, (), np.zeros(0), np.zeros(0)), Transform())
        variance = np.zeros(1)
        for predictor, share in zip(self.predictors, self.variances):
            group = Estimator(known_mean, predictor, np.zeros(0), np.zeros((0, 0)))
            variance += share * area_mean(group, nodes, weights, feedback).variance
        if self.local and (scale := self.local.scales[0]):
            variance *= scale.over_area(nodes, weights, feedback)
        return self._bands(Prediction(means, variance, np.zeros(1)))

    def _with_local_variance(
        self, sites: Sites, feedback: Feedback, quick: bool = False
    ) -> Prediction:
        kriged = self.kriged(sites, feedback, quick)
        if not self.local:
            return kriged
        factors = self.local.at(sites, feedback)
        columns = np.hstack([kriged.estimate[:, :1], rescaled(kriged.estimate[:, 1:], factors)])
        return dataclasses.replace(
            kriged, estimate=columns, variance=kriged.variance * factors[:, 0]
        )

    def _bands(self, kriged: Prediction) -> Evaluated:
        estimate, *probabilities = kriged.estimate.T
        return [estimate, kriged.variance, *probabilities], problems_of(kriged)

    def summed(self, parts: list[Prediction]) -> Prediction:
        """Return what `kriged` does, from the prediction of each group."""
        columns = self.means + sum(part.estimate for part in parts)
        columns[:, 0] = np.clip(columns[:, 0], *self.bounds)
        columns[:, 1:] = self.thresholds.corrected(columns[:, 1:])
        variance = self.variances @ np.array([part.variance for part in parts])
        return dataclasses.replace(parts[0], estimate=columns, variance=variance)


def disjunctive_surface(
    scores: Samples,
    anamorphosis: Anamorphosis,
    thresholds: Thresholds,
    covariance: Covariance,
    frame: Frame,
    search: Search,
    feedback: Feedback = SILENT,
) -> DisjunctiveSurface:
    """Expand z and its indicators, and set their kriging up."""
    values, shares = anamorphosis.values, anamorphosis.shares
    model, once = covariance.model, WarnOnceFeedback(feedback)
    neighbourhood = interruptible(lambda: search.build(scores.coords, frame.axes, model), feedback)

    def predictor(power: int, part: FloatArray) -> Solver:
        raised = HermiteCovariance(model, covariance.tolerance, power)
        samples = scores.replace(values=anamorphosis.at_samples(part))
        # A group counts by its share of each column's spread.
        spreads = np.sqrt(shares @ functions**2)
        scales = 1 / np.where(spreads > 0, spreads, 1)
        return solver_of_columns(
            samples, raised, frame, search, once, neighbourhood=neighbourhood, scales=scales
        )

    functions = np.column_stack([values, thresholds.indicators(values)])
    means = shares @ functions
    functions -= means
    rest, polynomials = functions.copy(), anamorphosis.polynomials()
    predictors, variances = [], []
    for power, orders in _GROUPS:
        basis = np.array(list(itertools.islice(polynomials, orders)))
        coefficients = (basis * shares) @ functions
        part = basis.T @ coefficients
        rest -= part
        predictors.append(predictor(power, part))
        variances.append(coefficients[:, 0] @ coefficients[:, 0])
    predictors.append(predictor(_POWER_OF_THE_REST, rest))
    variances.append(max(shares @ functions[:, 0] ** 2 - sum(variances), 0))
    bounds = float(values[0]), float(values[-1])
    return DisjunctiveSurface(thresholds, tuple(predictors), means, np.array(variances), bounds)
