"""What every way of solving the kriging system offers, and the choice among them.

    BarrierPredictor   with barriers: all points, on a mesh
    DualPredictor      in the automatic neighbourhood: all points, with local variances
    Predictor          otherwise, or if that fails: the systems that a neighbourhood plans

Callers use `solver_with_trend` or `solver_of_columns`, and never ask which solver they got.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import FloatArray, IntArray, evenly
from ..barriers.mesh import Mesh
from ..barriers.predictor import BarrierPredictor
from ..barriers.system import MeshData
from ..dual.predictor import DualPredictor
from ..dual.system import DualSystem, SystemFactory
from ..dual.weights import NotSolvedError
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.lattice import NodeLattice
from ..kriging.predictor import BlockKriging, Predictor, factored
from ..kriging.samples import Frame, Prediction, Samples, Targets
from ..kriging.trend import Trend
from ..neighbourhoods.plan import AllPoints, Neighbourhood
from ..neighbourhoods.search import Search
from ..parallel import interruptible

# The solve of all points starts from a trend that is fitted to about this many points.
FIRST_TREND_POINTS = 200
# With local neighbourhoods, the trend is fitted to an even sample of this size.
_TREND_POINTS = 1500
# The same for several variables, which share the sample.
_JOINT_TREND_POINTS = 2400
# Beyond this many points, a constant mean is a constraint of the solve, and not a second column.
# That nearly halves its time and memory. Each patch of the variance then fits a mean of its own.
_CONSTRAINED_MEAN_POINTS = 50_000


class Solver(Protocol):
    """Kriges the columns of its samples' values, which share their weights. Threads may share it.

    `quick` always allows float32 where that is accurate.
    """

    @property
    def samples(self) -> Samples:
        """The data, with the drift terms that the solver fits itself."""

    @property
    def covariance(self) -> Covariance:
        """The covariances among the data, and with the targets."""

    @property
    def neighbourhood(self) -> object:
        """Its `str()` tells the log which points serve a target."""

    @property
    def tree(self) -> Any:
        """A search tree of the samples' places; None if there are none."""

    @property
    def mesh(self) -> Mesh | None:
        """The mesh around the barriers, if there are any."""

    @property
    def mesh_data(self) -> MeshData | None:
        """The samples on that mesh, from which fields that respect the barriers are drawn."""

    @property
    def local(self) -> Predictor:
        """The local systems that give the variances. There are none around barriers."""

    def predict(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates and variances."""

    def estimate(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates, for callers that need no variance."""

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Predict the samples with these indices, each from the others."""

    def area_means(
        self,
        nodes: FloatArray,
        weights: FloatArray,
        drift: FloatArray,
        block_kriging: BlockKriging,
        feedback: Feedback,
        quick: bool,
    ) -> Prediction:
        """Return the weighted means over nodes of shape (areas, q, d). `drift` is each area's f."""

    def weights(self, target: Targets) -> tuple[FloatArray, FloatArray]:
        """Return each sample's weight, and the multipliers, for a target with all trend terms."""

    def with_values(self, samples: Samples, feedback: Feedback) -> Solver:
        """Return the solver of other values at the same places."""

    def with_covariance(self, covariance: Covariance, feedback: Feedback = SILENT) -> Solver:
        """Return the solver of other targets, such as another variable, from the same data."""

    def with_local(self, local: Predictor) -> Solver:
        """Return the solver with other local systems, of the same samples."""

    def restricted_to(
        self, coords: FloatArray, reach: float, lattice: NodeLattice | None, feedback: Feedback
    ) -> tuple[IntArray | slice, Solver]:
        """Return the samples needed within `reach` of some places, and a solver of only those."""


class SolverAndTrend(NamedTuple):
    """A solver of the residuals from a trend, with the trend's coefficients.

    The solver's first column holds the residuals. Any further columns hold the drift terms that
    it does not fit itself.
    """

    solver: Solver
    coefficients: FloatArray
    uncertainty: FloatArray  # the coefficients' covariance


@dataclass(frozen=True)
class _DriftTerms:
    """How many of the leading drift terms play each part."""

    needed: int  # by a model without a sill, in every system
    local: int  # are fitted again in each neighbourhood
    always_fitted: int | None = None  # see Predictor


def solver_with_trend(
    samples: Samples,
    trend: Trend,
    covariance: Covariance,
    frame: Frame,
    search: Search,
    feedback: Feedback,
    *,
    neighbourhood: Neighbourhood | None = None,
    trend_fit: str = "automatic",
    multiplier: bool = False,
    dual_system: SystemFactory = DualSystem.of,
) -> SolverAndTrend:
    """Set up the kriging of one value, or of several stacked variables, around a trend.

    `neighbourhood` replaces the one that the search would build. `trend_fit` says what the nearest
    points fit again: the whole trend (automatic or local), its constant (constant), or only what
    the model needs (regression). `multiplier` asks for the μ that a back-transform needs.
    `dual_system` prepares the solve of all points, for a covariance that is not one of distances.
    """
    order, variables = covariance.model.order, len(covariance.target())
    needed = variables * trend.terms_up_to(order)
    lowest = variables * trend.terms_up_to(max(order, 0))
    if trend_fit == "regression":
        local = needed
    elif search.kind == "nearest" and trend_fit != "constant":
        local = samples.drift.shape[1]
    else:
        local = lowest
    if samples.drift.shape[1] == 1 and len(samples) > _CONSTRAINED_MEAN_POINTS:
        needed = 1
    has_slopes = variables == 1 and lowest < min(local, len(trend.monomials))
    terms = _DriftTerms(needed, local, always_fitted=lowest if has_slopes else None)
    return _choose(
        samples,
        covariance,
        frame,
        search,
        neighbourhood,
        terms,
        feedback,
        multiplier=multiplier,
        dual_system=dual_system,
    )


def solver_of_columns(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    search: Search,
    feedback: Feedback,
    *,
    trend: Trend | None = None,
    neighbourhood: Neighbourhood | None = None,
    scales: FloatArray | None = None,
) -> Solver:
    """Set up the kriging of columns of values, each with its own coefficients for the drift.

    Give the `trend` if the samples' drift is more than a constant. Targets need all its terms.
    `scales` bring the columns to the model's units. The variances may lack the trend's share.
    """
    order, count = covariance.model.order, samples.drift.shape[1]
    terms = _DriftTerms(needed=int(order >= 0), local=count)
    if trend is not None:
        lowest = trend.terms_up_to(max(order, 0))
        always_fitted = lowest if lowest < len(trend.monomials) else None
        terms = _DriftTerms(trend.terms_up_to(order), count, always_fitted)
    return _choose(
        samples, covariance, frame, search, neighbourhood, terms, feedback, scales=scales
    ).solver


def _choose(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    search: Search,
    neighbourhood: Neighbourhood | None,
    terms: _DriftTerms,
    feedback: Feedback,
    multiplier: bool = False,
    scales: FloatArray | None = None,
    dual_system: SystemFactory = DualSystem.of,
) -> SolverAndTrend:
    """Pick the solver. A single value has its trend taken off; columns are kriged as they are."""
    if search.barriers is not None:
        return _around_barriers(samples, covariance, search.barriers, feedback)
    around = neighbourhood or interruptible(
        lambda: search.build(samples.coords, frame.axes, covariance.model), feedback
    )
    if search.kind == "automatic" and not isinstance(around, AllPoints):
        try:
            system = dual_system(samples, covariance, frame, around, terms.needed, search, feedback)
            return _from_all_points(system, samples, covariance, multiplier, scales, feedback)
        except NotSolvedError as error:
            feedback.warn(
                "The estimates come from the points around each place, and only approximate those "
                f"from all points, because {error.reason}."
            )
    return _by_neighbourhoods(samples, covariance, frame, around, terms, feedback)


def _around_barriers(
    samples: Samples, covariance: Covariance, barriers: Any, feedback: Feedback
) -> SolverAndTrend:
    if _has_columns(samples):
        return _without_trend(BarrierPredictor.of(samples, covariance, barriers, feedback))
    # A large mean would cost the solution digits.
    rough: FloatArray = np.zeros(samples.drift.shape[1])
    if len(rough):
        rough = np.linalg.lstsq(samples.drift, samples.values, rcond=None)[0]
    predictor = BarrierPredictor.of(_residuals(samples, rough), covariance, barriers, feedback)
    coefficients = rough + predictor.coefficients[:, 0]
    predictor = predictor.with_values(_residuals(samples, coefficients), feedback)
    return SolverAndTrend(predictor, coefficients, predictor.uncertainty)


def _from_all_points(
    system: DualSystem,
    samples: Samples,
    covariance: Covariance,
    multiplier: bool,
    scales: FloatArray | None,
    feedback: Feedback,
) -> SolverAndTrend:
    if _has_columns(samples):
        return _without_trend(DualPredictor.of_columns(system, samples, feedback, scales))
    count = FIRST_TREND_POINTS // min(len(covariance.target()), 2)
    rough = _fitted_to_sample(samples, covariance, count, feedback)
    return SolverAndTrend(*DualPredictor.around_trend(system, samples, rough, multiplier, feedback))


def _by_neighbourhoods(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    neighbourhood: Neighbourhood,
    terms: _DriftTerms,
    feedback: Feedback,
) -> SolverAndTrend:
    predictor = Predictor.of(samples, covariance, neighbourhood, feedback, frame)
    if predictor.whole is None:
        predictor = dataclasses.replace(predictor, always_fitted=terms.always_fitted)
    if _has_columns(samples):
        return _without_trend(predictor)
    count = local = samples.drift.shape[1]
    coefficients: FloatArray = np.zeros(count)
    uncertainty: FloatArray = np.zeros((count, count))
    if predictor.whole is not None:
        coefficients, uncertainty = predictor.whole.fitted_drift(samples.values)
    elif count > len(covariance.target()) or terms.local < count:
        coefficients, uncertainty = sampled_trend(samples, covariance, feedback)
        local = terms.local
    predictor = predictor.with_values(_residuals(samples, coefficients, local), feedback)
    return SolverAndTrend(predictor, coefficients, uncertainty)


def _has_columns(samples: Samples) -> bool:
    return samples.values.ndim == 2


def _without_trend(solver: Solver) -> SolverAndTrend:
    return SolverAndTrend(solver, np.zeros(0), np.zeros((0, 0)))


def _residuals(samples: Samples, coefficients: FloatArray, local: int | None = None) -> Samples:
    """Take the trend off, and turn the drift terms beyond the `local` ones into columns."""
    local = len(coefficients) if local is None else local
    residuals = samples.values - samples.drift @ coefficients
    values = np.column_stack([residuals, samples.drift[:, local:]])
    return samples.replace(values=values, drift=samples.drift[:, :local])


def sampled_trend(
    samples: Samples, covariance: Covariance, feedback: Feedback
) -> tuple[FloatArray, FloatArray]:
    """Return the drift's generalised least-squares coefficients, and their covariance.

    A large set is represented by an even sample.
    """
    variables = len(covariance.target())
    count = _TREND_POINTS if variables == 1 else _JOINT_TREND_POINTS // variables
    return _fitted_to_sample(samples, covariance, count, feedback)


def _fitted_to_sample(
    samples: Samples, covariance: Covariance, count: int, feedback: Feedback
) -> tuple[FloatArray, FloatArray]:
    """Fit the drift to `count` points of each variable, and to a point of every class."""
    variables = np.arange(len(covariance.target()) + 1)
    starts = np.searchsorted(covariance.variables(samples.coords), variables)
    chosen = []
    for start, stop in zip(starts, starts[1:]):
        drift = samples.drift[start:stop]
        extremes = np.concatenate([drift.argmin(axis=0), drift.argmax(axis=0)])
        chosen.append(start + np.union1d(evenly(stop - start, count), extremes))
    some = samples.take(np.concatenate(chosen))
    return factored(some, covariance, feedback).fitted_drift(some.values)
