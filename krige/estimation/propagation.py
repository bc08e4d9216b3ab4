"""Kriging from values that are no Gaussian measurements, by expectation propagation (Minka 2001).

A non-detect or a tied value only says that its score lies in an interval, and a measurement error
is not Gaussian after a transform. Each such value is replaced by a Gaussian measurement, chosen so
that its point gets the right mean and variance, given what the other points say of it. That is
repeated until the replacements agree. A model that is fitted to them is then the likeliest for the
original values, to the same approximation (Rasmussen and Williams 2006).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..feedback import Feedback
from ..fitting.automatic import simple_model
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples
from ..models.model import Model
from ..neighbourhoods.search import Search
from ..parallel import interruptible, threaded_map
from .transforms import Transform

# All replacements change at once, so each goes only part of the way.
_DAMPING = 0.6
# The sweeps end after this many,
_MAX_SWEEPS = 15
# or when one moves the predictions by less than this, in standard errors.
_SETTLED = 0.02
# A model is fitted this often, with a few sweeps after each fit but the last.
_FITS = 4
_SWEEPS_BETWEEN_FITS = 3
# The largest error variance of a replacement, in variances of the scores.
_WEAKEST = 300
_NODES = np.linspace(-5, 5, 31)
# A larger set is fitted from this many points,
_FITTED_POINTS = 3000
# which are taken in runs of this many neighbours.
_RUN = 100


@dataclass(frozen=True)
class Inexact:
    """Some samples, each with an interval for its score, or else a value with an error."""

    index: IntArray
    lower: FloatArray
    upper: FloatArray  # equal to `lower` where there is no interval
    values: FloatArray  # not transformed
    noise: FloatArray  # their error variances
    offset: FloatArray  # the known mean that the samples' scores lack
    transform: Transform

    def among(self, chosen: IntArray) -> Inexact:
        """Return those among the samples with these ascending indices, numbered as these are."""
        some = np.isin(self.index, chosen)
        return self.take(some, np.searchsorted(chosen, self.index[some]))

    def take(self, some: IntArray | BoolArray, index: IntArray) -> Inexact:
        """Select some of these, and give them the sample numbers `index`."""
        return Inexact(
            index=index,
            lower=self.lower[some],
            upper=self.upper[some],
            values=self.values[some],
            noise=self.noise[some],
            offset=self.offset[some],
            transform=self.transform,
        )

    def posterior(self, mean: FloatArray, variance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each score's mean and variance, given a Gaussian prior and its own measurement."""
        centre, deviation = mean + self.offset, np.sqrt(variance)
        shift, share = np.empty((2, len(mean)))
        ranged = self.lower < self.upper
        bounds = ((b - centre)[ranged] / deviation[ranged] for b in (self.lower, self.upper))
        shift[ranged], share[ranged] = _truncated_normal(*bounds)
        noisy = np.flatnonzero(~ranged)
        for part in chunks(len(noisy), 5000):
            some = noisy[part]
            shift[some], share[some] = self._with_error(
                some, centre[some, None], deviation[some, None]
            )
        return mean + shift * deviation, share * variance

    def _with_error(
        self, some: IntArray, centre: FloatArray, deviation: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Integrate at the nodes of both the prior and the error, as either may be the narrower."""
        values, error = self.values[some, None], np.sqrt(self.noise[some, None])
        floor = self.transform.floor
        possible = np.maximum(values + error * _NODES, floor + 1e-3 * error)
        nodes = (self.transform.forward(possible) - centre) / deviation
        nodes = np.sort(np.hstack([nodes, np.broadcast_to(_NODES, nodes.shape)]), axis=1)
        misses = (self.transform.inverse(centre + deviation * nodes) - values) / error
        logs = -(nodes**2 + np.clip(misses, -1e6, 1e6) ** 2) / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * (
            np.gradient(nodes, axis=1) + 1e-12
        )
        weights /= weights.sum(axis=1, keepdims=True)
        shift = (weights * nodes).sum(axis=1)
        return shift, (weights * (nodes - shift[:, None]) ** 2).sum(axis=1)


def _truncated_normal(low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the variance of a standard normal between bounds."""
    # Probabilities keep their digits only in the lower tail.
    sign = np.where(low > -high, -1.0, 1.0)
    low, high = np.sort([sign * low, sign * high], axis=0)
    high = np.clip(high, -30, 1e3)
    low = np.clip(low, -1e3, high - 1e-3)
    top = special.log_ndtr(high)
    mass = top + np.log(-np.expm1(special.log_ndtr(low) - top))
    a, b = (np.exp(-(x**2) / 2 - mass) / math.sqrt(2 * math.pi) for x in (low, high))
    return sign * (a - b), np.clip(1 + low * a - high * b - (a - b) ** 2, 1e-8, 1)


@dataclass(frozen=True)
class Propagation:
    """Finds the replacements for the inexact ones among some samples."""

    samples: Samples
    inexact: Inexact
    frame: Frame
    threads: int | None = None

    def independent(self) -> Samples:
        """Return the samples with the replacements that hold if no two are correlated."""
        index, scores = self.inexact.index, self.samples.values.copy()
        ones, unknown = np.ones(len(index)), 0.0
        for _ in range(30 if (self.inexact.lower < self.inexact.upper).any() else 1):
            mean, spread = scores.mean() * ones, float(scores.var() + unknown) or 1.0
            scores[index], variance = self.inexact.posterior(mean, spread * ones)
            unknown = variance.sum() / len(scores)
        return self._replaced(self.samples, mean, spread * ones, spread, step=1.0)

    def settled(
        self,
        model: Model,
        feedback: Feedback,
        start: Samples | None = None,
        sweeps: int = _MAX_SWEEPS,
    ) -> tuple[Samples, tuple[FloatArray, FloatArray]]:
        """Return the samples under a model, and what the others say of each inexact score."""
        samples, index = start or self.independent(), self.inexact.index
        covariance = Covariance(model, self.frame.tolerance)
        spread = float(np.var(self.samples.values)) or 1.0
        around = interruptible(
            lambda: Search("patches").build(samples.coords, self.frame.axes, model), feedback
        )
        parts = [index[part] for part in chunks(len(index), 5000)]
        before: FloatArray = np.full(len(index), np.inf)
        for _ in range(sweeps):
            predictor = Predictor.of(samples, covariance, around, feedback)
            threads = self.threads if len(parts) > 1 else 1
            found = list(threaded_map(predictor.leave_one_out, parts, threads, feedback))
            mean = np.concatenate([part.estimate for part in found])
            variance = np.concatenate([part.variance for part in found]) - samples.noise[index]
            # A point that the trend cannot do without has no such prediction.
            known = np.isfinite(mean + variance)
            mean = np.where(known, mean, samples.values[index])
            variance = np.where(known, np.maximum(variance, 1e-8 * spread), spread)
            samples = self._replaced(samples, mean, variance, spread, _DAMPING)
            if np.mean((mean - before) ** 2 / variance) < _SETTLED**2:
                break
            before = mean
        return samples, (mean, variance)

    def simple_model(self, feedback: Feedback) -> Model:
        """Fit an exponential model and the replacements by turns."""
        if len(self.samples) > _FITTED_POINTS:
            runs = np.linspace(0, len(self.samples) - _RUN, _FITTED_POINTS // _RUN).astype(int)
            chosen = np.unique(runs[:, None] + np.arange(_RUN))
            part = Propagation(self.samples.take(chosen), self.inexact.among(chosen), self.frame)
            return part.simple_model(feedback)
        samples = self.independent()
        model = simple_model(samples, self.frame, feedback)
        for _ in range(_FITS - 1 if len(self.inexact.index) else 0):
            samples = self.settled(model, feedback, samples, _SWEEPS_BETWEEN_FITS)[0]
            model = simple_model(samples, self.frame, feedback, model)
        return model

    def _replaced(
        self, samples: Samples, mean: FloatArray, variance: FloatArray, spread: float, step: float
    ) -> Samples:
        """Move each replacement toward the one that turns this prior into the posterior."""
        index = self.inexact.index
        centre, narrower = self.inexact.posterior(mean, variance)
        precision = np.maximum(
            1 / np.maximum(narrower, 1e-10 * spread) - 1 / variance, 1 / (_WEAKEST * spread)
        )
        weighted = centre * precision + (centre - mean) / variance
        if step < 1:
            old = (1 - step) / samples.noise[index]
            precision = step * precision + old
            weighted = step * weighted + old * samples.values[index]
        values, noise = samples.values.copy(), samples.noise.copy()
        values[index], noise[index] = weighted / precision, 1 / precision
        return samples.replace(values=values, noise=noise)
