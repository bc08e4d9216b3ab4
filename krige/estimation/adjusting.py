"""Decides what is kriged in place of outliers, repeats, ties, non-detects and noisy values."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray
from ..feedback import Feedback
from ..fitting.parameters import residuals
from ..kriging.samples import Samples
from ..models.model import Model
from .adjustments import Adjustments, ExactValues
from .mean import Mean, constant_mean
from .observations import Observations
from .outliers import Outliers, find_outliers
from .propagation import Inexact, Propagation
from .transform_fit import fit_transform
from .transforms import Transform

# An outlier gets this many times the variance of the other scores as its error.
_OUTLIER_NOISE = 30
# Below this share of the scores' variance, an error is transformed well enough to first order.
_SMALL_NOISE = 1e-3
# A tail that is fitted to few measurements may run away, so it is cut off at this factor.
_TAIL_FACTOR = 100


@dataclass(frozen=True)
class Treatment:
    """What is done with the data and the results, beside the model."""

    local_variance: bool = False
    outliers: bool = False  # whether gross outliers are weighed down
    repeats: bool = False  # whether the scatter of repeated measurements counts as their error
    minimum: float | None = None
    maximum: float | None = None


AS_GIVEN = Treatment()


@dataclass(frozen=True)
class Adjuster:
    """What does not depend on the model: the outliers, and the noise that repeats show."""

    observations: Observations
    doubted: Outliers | None
    repeats: bool
    threads: int | None

    @classmethod
    def of(
        cls,
        observations: Observations,
        mean: Mean,
        treatment: Treatment,
        threads: int | None,
        feedback: Feedback,
    ) -> Adjuster:
        """Find the outliers, if the treatment weighs them down."""
        doubted = None
        # Along a depth or a time, it takes a model to tell which points are neighbours.
        if treatment.outliers and not observations.frame.vertical:
            doubted = _outliers(observations, mean, threads, feedback)
        repeats = treatment.repeats and observations.scatter is not None
        return cls(observations, doubted, repeats, threads)

    @property
    def outliers(self) -> IntArray:
        """The indices of the doubted values."""
        return self.doubted.index if self.doubted else np.zeros(0, int)

    def adjusted(self, mean: Mean, model: Model | None, feedback: Feedback) -> Mean:
        """Return the mean with its adjustments under a model, or else under a simple one."""
        observations, raw = self.observations, self.observations.samples
        inexact = _inexact(observations, mean, self.outliers)
        if not (len(inexact.index) or len(self.outliers) or self.repeats):
            return mean
        samples, changed = self.weighted(mean)
        own_noise = samples.noise.copy()
        if len(inexact.index):
            propagation = Propagation(samples, inexact, observations.frame, self.threads)
            samples = propagation.settled(model or propagation.simple_model(feedback), feedback)[0]
        scores = samples.values + mean.offset(observations.covariates)
        lower, upper = scores.copy(), scores.copy()
        own_noise[inexact.index] = samples.noise[inexact.index]
        ranged = inexact.index[inexact.lower < inexact.upper]
        for bounds, ends in ((lower, inexact.lower), (upper, inexact.upper)):
            bounds[ranged] = ends[inexact.lower < inexact.upper]
            bounds[self.outliers] = mean.transform.forward(raw.values[self.outliers])
        own_noise[ranged], own_noise[self.outliers] = 0, 0
        index = np.union1d(changed, inexact.index)
        index = index[np.argsort(observations.rows[index])]
        outlier = np.isin(np.arange(len(raw)), self.outliers)
        every = Adjustments(
            observations.rows, scores, samples.noise, lower, upper, own_noise, outlier
        )
        tied = ranged[~observations.censored[ranged]]
        exact = None
        if len(tied) and not (model and model.error):
            exact = ExactValues(raw.coords[tied], raw.values[tied], observations.frame.tolerance)
        return dataclasses.replace(
            mean, adjustments=every.take(index), exact=exact, outliers=self.doubted
        )

    def weighted(self, mean: Mean) -> tuple[Samples, IntArray]:
        """Return the samples with the outliers' and the repeats' errors, and which those are."""
        observations, changed = self.observations, self.outliers
        samples, raw = mean.samples(observations), observations.samples
        if not (self.repeats or len(changed)):
            return samples, changed
        values, noise = samples.values.copy(), np.array(samples.noise)
        if self.repeats and observations.scatter is not None:
            # One variance serves all places. A place's own scatter rises with its mean in skewed
            # data, so weights by that would pull the map down.
            repeated = np.flatnonzero(raw.repeats > 1)
            variances = mean.transform.noise(raw.values, observations.scatter)[repeated]
            pooled = np.average(variances, weights=raw.repeats[repeated] - 1)
            noise[repeated] += pooled / raw.repeats[repeated]
            changed = np.union1d(changed, repeated)
        if self.doubted:
            forward = mean.transform.forward
            shift = forward(self.doubted.expected) - forward(raw.values[self.outliers])
            values[self.outliers] += shift
            noise[self.outliers] = _OUTLIER_NOISE * values.var()
        return samples.replace(values=values, noise=noise), changed


def _outliers(
    observations: Observations, mean: Mean, threads: int | None, feedback: Feedback
) -> Outliers | None:
    """Return the doubted values that no covariate, stated error or detection limit explains."""
    raw = observations.samples
    found = find_outliers(raw.coords, raw.values, threads, feedback)
    if found is None:
        return None
    odd = found.excess**2 > 16 * raw.noise[found.index]
    odd &= ~observations.censored[found.index]
    if observations.covariates.shape[1]:
        unexplained = residuals(mean.samples(observations))
        also = find_outliers(raw.coords, unexplained, threads, feedback)
        odd &= np.isin(found.index, also.index if also else ())
    return found.take(odd) if odd.any() else None


def _inexact(observations: Observations, mean: Mean, outliers: IntArray) -> Inexact:
    raw, transform = observations.samples, mean.transform
    lower, upper = raw.values.copy(), raw.values.copy()
    noisy: BoolArray | np.bool_ = np.False_
    # Untransformed, a non-detect keeps its expected value, as its interval would reach below 0.
    censored = observations.censored & ~observations.non_detects
    if transform.name != "none" and np.ptp(raw.values):
        scores = transform.forward(raw.values)
        lower, upper = (np.where(raw.noise > 0, scores, b) for b in transform.intervals(raw.values))
        censored = observations.censored
        noisy = (
            raw.noise.any() and transform.noise(raw.values, raw.noise) > _SMALL_NOISE * scores.var()
        )
    if observations.bounds is not None and np.ptp(raw.values):
        lower[censored], upper[censored] = _score_bounds(observations.bounds[censored], transform).T
    index = np.setdiff1d(np.flatnonzero((lower < upper) | noisy), outliers)
    offset = np.broadcast_to(mean.offset(observations.covariates), len(raw))
    return Inexact(index, lower, upper, raw.values, raw.noise, offset, transform).take(index, index)


def _score_bounds(bounds: FloatArray, transform: Transform) -> FloatArray:
    """Transform the finite ends of intervals. One at or below the floor is put just above it."""
    ends, finite = bounds.copy(), np.isfinite(bounds)
    ends[finite] = transform.forward(
        np.maximum(ends[finite], np.nextafter(transform.floor, np.inf))
    )
    return ends


def with_expected_non_detects(observations: Observations, feedback: Feedback) -> Observations:
    """Give each censored value the one to be expected in its interval, given the points nearby."""
    likely = likely_values(observations, feedback)
    if likely is None or observations.bounds is None:
        return observations
    raw, censored = observations.samples, observations.censored
    lowest = np.where(observations.non_detects, observations.bounds[:, 1] / _TAIL_FACTOR, -np.inf)
    values = raw.values.copy()
    values[censored] = np.maximum(likely.mean(axis=1), lowest[censored])
    return observations.replace(samples=raw.replace(values=values))


def likely_values(
    observations: Observations, feedback: Feedback, count: int = 32
) -> FloatArray | None:
    """Return a row of equally likely values for each censored one, given the points around it.

    That takes a Gaussian field, so the values are Box-Cox transformed for the purpose. Return None
    if no value is censored, or if too few are not.
    """
    raw, bounds, censored = observations.samples, observations.bounds, observations.censored
    if bounds is None or not censored.any() or len(np.unique(raw.values[~censored])) < 3:
        return None
    transform = fit_transform("boxcox", raw.values, bounds)
    mean = constant_mean(transform)
    inexact = _inexact(observations, mean, np.zeros(0, int))
    propagation = Propagation(mean.samples(observations), inexact, observations.frame)
    centre, variance = propagation.settled(propagation.simple_model(feedback), feedback)[1]
    chosen, below = censored[inexact.index], observations.non_detects[censored, None]
    # With a negative deviation, the tail above a limit is worked out as the tail below one is.
    deviation = np.sqrt(variance[chosen, None]) * np.where(below, 1, -1)
    centre = centre[chosen, None]
    limits = np.where(below, inexact.upper[chosen, None], inexact.lower[chosen, None])
    shares = special.ndtr(np.maximum((limits - centre) / deviation, -30))
    scores = centre + deviation * special.ndtri(shares * (np.arange(count) + 0.5) / count)
    lowest, highest = bounds[censored].T[..., None]
    largest = max(raw.values[~censored].max(), lowest.max())
    highest = np.minimum(highest, transform.floor + _TAIL_FACTOR * (largest - transform.floor))
    return np.clip(transform.inverse(scores), np.nextafter(lowest, np.inf), highest)
