"""Checks a map: at points left out singly, and at the distances at which its cells lie.

The errors at those distances give the map's expected error. What mismatch of the distances is left
is corrected by the model: by the cells' mean kriging variance over that of the points left out.
With few clusters or tracks, the result rests on as few independent errors.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, even_runs, evenly
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..estimation.observations import Observations
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Prediction, Targets
from ..neighbourhoods.buffers import Buffers, matched_buffers, on_the_ground, places_around
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import isotropic
from .leave_out import HeldOut, left_out, routine_points
from .scores import Comparison

# The model may lower the squared error that was seen by no more than this factor.
_LEAST_RATIO = 0.5
# A place is well supported where the points remove this share of the spatial variation.
_SUPPORT = 0.5
# A local variance comes from the errors of all points up to this many, and else from runs of some.
_LOCAL_POINTS, _RUN, _POINTS_FOR_LOCAL = 150_000, 8, 12
# The errors in gaps are few and noisy, so they correct the variance only beyond a factor.
_GAP_DOUBT, _GAP_FACTORS = 1.1, (0.75, 100.0)


@dataclass(frozen=True)
class MapCheck:
    """How well a map's cells are predicted."""

    comparison: Comparison  # at the cells' distances from the data
    buffered: bool  # False where that is the comparison of single points
    rmse: float  # expected against the true values
    explained: float  # the share of the variation of new measurements
    supported: float = math.nan  # the share of the cells
    far: float = 0.0  # the share of the cells that lie far outside the data's range
    coarse: bool = False  # whether a few cells cover all the points

    @classmethod
    def of(
        cls, comparison: Comparison, count: int, buffered: bool = True, ratio: float = 1.0
    ) -> MapCheck:
        """Judge by a comparison among `count` points, whose squared errors count `ratio` times."""
        rmse, spread = comparison.scores().rmse * math.sqrt(ratio), comparison.observed.var()
        # Against the mean of the other points, as kriging also leaves the point itself out.
        explained = 1 - (rmse * (count - 1) / count) ** 2 / spread if spread else math.nan
        return cls(comparison, buffered, rmse, explained)


@dataclass(frozen=True)
class Checks:
    """All checks of an estimator, and the local variance that they allow for."""

    checked: IntArray  # the observations that were left out singly
    comparison: Comparison
    map: MapCheck
    local: LocalScale | None = None


def check_estimator(
    estimator: Estimator,
    observations: Observations,
    cells: Sites | None,
    local_variance: bool,
    threads: int | None,
    feedback: Feedback,
    simpler: Estimator | None = None,
) -> Checks:
    """`cells` are a sample of the map's; None stands for the box around the points.

    A `simpler` estimator of one variable takes the buffers in place of one of several.
    """
    checked, local = routine_points(len(observations)), None
    if local_variance:
        local = local_scale(estimator, observations, threads, feedback.part(0, 0.8), simpler)
    single = left_out(
        estimator, observations, checked, feedback.part(0.8 * local_variance, 1), threads
    )
    cells = sites_around(observations) if cells is None else cells
    found = check_map(estimator, observations, single, cells, local, feedback, simpler)
    return Checks(checked, single.compared(local), found, local)


def local_scale(
    estimator: Estimator,
    observations: Observations,
    threads: int | None,
    feedback: Feedback,
    simpler: Estimator | None = None,
) -> LocalScale | None:
    """Fit the local variance. It depends on the data alone, and not on the map's extent."""
    count, frame = len(observations), observations.frame
    points = even_runs(count, _LOCAL_POINTS, _RUN) if count > _LOCAL_POINTS else np.arange(count)
    projection = isotropic(observations.samples.coords, frame.axes, estimator.model)
    local = scale_from(left_out(estimator, observations, points, feedback, threads), projection)
    if local is None:
        return None
    cells = sites_around(observations)
    buffers = _buffers(estimator, observations, cells)
    if buffers is None:
        return local
    held = with_buffers(simpler or estimator, observations, buffers, feedback).without_outliers()
    squares = np.minimum(held.compared(local, beyond=True).standardised ** 2, 400)
    known = np.isfinite(squares)
    if not known.any():
        return local
    # The widest gaps count most, and the interval must hold too.
    mean = np.average(squares[known], weights=held.kriged.variance[known] + 1e-300)
    factor = max(mean, np.quantile(squares[known], 0.95) / 1.96**2, 1e-300)
    factor /= np.clip(factor, 1 / _GAP_DOUBT**2, _GAP_DOUBT)
    return local.with_gaps(cells.coords, float(np.clip(factor, *_GAP_FACTORS)))


def scale_from(held: HeldOut, projection: FloatArray) -> LocalScale | None:
    """Return the local scale of these errors, or None if they are too few."""
    held = held.without_outliers()
    errors, coords = held.standardised(), held.observations.samples.coords
    known = np.isfinite(errors)
    if len(np.unique(coords[known][:5000] @ projection, axis=0)) < _POINTS_FOR_LOCAL:
        return None
    return LocalScale.of(coords[known], errors[known], projection) if errors[known].any() else None


def check_map(
    estimator: Estimator,
    observations: Observations,
    single: HeldOut,
    cells: Sites,
    local: LocalScale | None,
    feedback: Feedback,
    simpler: Estimator | None = None,
) -> MapCheck:
    """Return the check of a map with these cells. `single` are points that were left out singly."""
    buffers = _buffers(estimator, observations, cells)
    held = (
        with_buffers(simpler or estimator, observations, buffers, feedback) if buffers else single
    )
    held = held.without_outliers()
    comparison = held.compared(local, beyond=bool(buffers))
    kriged = estimator.kriged(cells, feedback)
    kriged, known = kriged.take(np.isfinite(kriged.variance)), np.isfinite(held.kriged.variance)
    if not (len(kriged.variance) and known.any()):
        return MapCheck.of(comparison, len(observations), bool(buffers))
    variance, noise = float(kriged.variance.mean()), float(np.mean(held.noise))
    ratio = max((variance + noise) / (held.kriged.variance[known].mean() + 1e-300), _LEAST_RATIO)
    found = MapCheck.of(comparison, len(observations), bool(buffers), ratio)
    nugget, transform = estimator.model.nugget, estimator.mean.transform
    # The variation that the model expects over the map, without the nugget.
    lags = cells.coords - cells.coords[np.random.default_rng(0).permutation(len(cells))]
    own = observations.samples.coords[evenly(len(observations), len(cells))]
    lags = np.vstack([lags, own - own[::-1]])
    spatial = _spatial_variation(estimator, lags, held.scores[known].var())
    far = transform.limits.implausible(transform.back(kriged)[0])["far"]
    return dataclasses.replace(
        found,
        rmse=found.rmse * math.sqrt(variance / (variance + noise + 1e-300)),
        supported=float(np.mean(kriged.variance - nugget <= (1 - _SUPPORT) * spatial)),
        far=far / len(kriged.variance),
    )


def _spatial_variation(estimator: Estimator, lags: FloatArray, seen: float) -> float:
    model = estimator.model
    if model.order > 0 or len(estimator.mean.trend) > 1:
        return max(
            seen - model.nugget - model.error, model.partial_sill * (seen > model.partial_sill)
        )
    return float(np.mean(model.partial_sill - model.covariance(lags)))


def sites_around(observations: Observations) -> Sites:
    """Return sites in the box around the points."""
    return sites_on(observations, places_around(observations.samples.coords, observations.frame))


def sites_on(observations: Observations, ground: FloatArray) -> Sites:
    """Return sites with the depths of some points, and the covariates of the nearest."""
    some = observations.take(evenly(len(observations), 5000))
    coords, frame = some.samples.coords, some.frame
    covariates = some.covariates[
        nearest(search_tree(on_the_ground(coords, frame)), ground, 1)[1][:, 0]
    ]
    if frame.vertical:
        ground = np.insert(ground, 2, np.random.default_rng(0).choice(coords[:, 2], len(ground)), 1)
    return Sites(ground, covariates)


def _buffers(estimator: Estimator, observations: Observations, cells: Sites) -> Buffers | None:
    coords, frame, mesh = observations.samples.coords, observations.frame, estimator.mesh
    projection = isotropic(coords, frame.axes, estimator.model) if frame.vertical else None
    places = cells.coords[mesh.wet(cells.coords)] if mesh else cells.coords
    buffers = matched_buffers(coords, frame, on_the_ground(places, frame), projection)
    if mesh is None or buffers is None:
        return buffers
    # A solve on the mesh for each buffer would take too long. The points in sight stand in for it.
    hidden = [
        mesh.barriers.hidden(coords[point], coords[members])
        for point, members in zip(buffers.held, buffers.members)
    ]
    members = -np.sort(-np.where(hidden, -1, buffers.members), axis=1)
    served = members[:, 0] >= 0
    return (
        Buffers(buffers.held[served], members[served], buffers.distance) if served.any() else None
    )


def with_buffers(
    estimator: Estimator, observations: Observations, buffers: Buffers, feedback: Feedback
) -> HeldOut:
    """Predict points from beyond their buffers. Only the trend's lowest terms are fitted again."""
    used, buffers = buffers.compact()
    observations, mean, model = observations.take(used), estimator.mean, estimator.model
    samples = mean.samples(observations)
    trend = samples.drift @ estimator.fitted_trend()[0]
    terms = sum(len(axes) <= max(model.order, 0) for axes in mean.trend.monomials)
    samples = samples.replace(values=samples.values - trend, drift=samples.drift[:, :terms])
    held, covariance = buffers.held, Covariance(model, observations.frame.tolerance)
    kriged = Predictor(samples, covariance, buffers.neighbourhood).predict(
        Targets(samples.coords[held], samples.drift[held]), feedback
    )
    estimate = kriged.estimate + trend[held] + mean.offset(observations.covariates[held])
    kriged = Prediction(estimate, kriged.variance, kriged.lagrange * (model.order <= 0))
    return HeldOut.of(estimator, observations.take(held), kriged)
