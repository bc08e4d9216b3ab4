"""Factorial kriging (Matheron 1982): estimates the noise, the short or the long part of a field.

    C = C_noise + C_short + C_long

Kriging a part leaves the matrix C as it is, and puts only that part's covariance into c. The mean
goes with the long part, so the others have f = 0. The weights are linear in c and f, so the
estimates of the parts add up to that of the whole.

The parts are assumed uncorrelated, and structures with similar ranges separate poorly. A cut at a
scale is exact only for mixtures of Gaussians. For other families the parts still add up, but their
variances are approximate.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..errors import ModelError
from ..estimation.estimator import Estimator
from ..feedback import SILENT, Feedback, number
from ..fitting.parameters import Scales
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Samples
from ..kriging.trend import Trend
from ..models.families import NUGGET
from ..models.model import Model, Term
from ..neighbourhoods.nearest import Nearest
from ..neighbourhoods.patches import MEDIUM, Patches
from ..neighbourhoods.plan import AllPoints, Neighbourhood
from ..neighbourhoods.search import isotropic
from ..parallel import interruptible

PARTS = {
    "signal": "All but the noise",
    "short": "The short structure",
    "long": "The long structure, with the mean",
    "noise": "The noise",
}
# A shift of s halves a wave whose length is about this many times s.
_SHIFTS_IN_A_SCALE = 4
# Fitted ranges whose ratio is less than this count as one scale.
_DISTINCT_RANGES = 2.0
# Up to this many points, one system holds them all.
_MAX_FOR_ALL_POINTS = 1200
# Beyond this many points, patches are half as large, to save time.
_MAX_FOR_LARGE_PATCHES = 50_000


@dataclass(frozen=True)
class Part(Covariance):
    """The covariances for data that follow `whole`, and targets that contain only `model`.

    With a `shift` s, the model is cut in two: C(√(h² + s²)) is its smooth part, and the rest is its
    rough part. Both are valid for any mixture of Gaussians.
    """

    whole: Model = Model(())
    with_mean: bool = True
    shift: float = 0.0

    sums_over_areas = False

    def among(self, samples: Samples) -> FloatArray:
        return Covariance(self.whole, self.tolerance).among(samples)

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        if not self.shift:
            return super().continuous(a, b)
        another_axis = ((0, 0), (0, 0), (0, 1))
        lifted = np.pad(b, another_axis, constant_values=self.shift)
        smooth = super().continuous(np.pad(a, another_axis), lifted)
        return smooth if self.with_mean else super().continuous(a, b) - smooth

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        if self.shift:
            return self.between(points, targets).astype(np.float32)
        return super().quickly_between(points, targets)

    def at_samples(self, coords: FloatArray) -> tuple[float, float]:
        return self.model.nugget, float(self.with_mean)

    def at(self, targets: FloatArray) -> float:
        place = np.zeros((1, 1, targets.shape[-1]))
        return float(self.continuous(place, place).item()) + self.model.nugget


@dataclass(frozen=True)
class Split:
    """Where a model's short part ends: after some of its terms, or at a scale."""

    model: Model
    short: tuple[Term, ...] = ()
    scale: float = 0.0

    @classmethod
    def of(cls, model: Model, scale: float | None, sizes: Scales, fitted: bool) -> Split:
        """Split at `scale`, or else at the widest gap between the structures' ranges.

        A model with one structure is cut at a wavelength: twice the geometric mean of the data's
        spacing and the range. So is an automatically `fitted` model whose ranges are alike, or
        are all long.
        """
        terms = sorted((t for t in model.spatial_terms if t[0].amplitude), key=_reach)
        if scale or not terms:
            return cls(model, scale=scale or 0.0)
        reaches = [_reach(term) for term in terms]
        longest_short = sizes.extent / 3 if fitted else math.inf
        gaps = [far / near for near, far in zip(reaches, reaches[1:]) if near < longest_short]
        if gaps and max(gaps) > (_DISTINCT_RANGES if fitted else 1):
            return cls(model, short=tuple(terms[: gaps.index(max(gaps)) + 1]))
        middle = 2 * math.sqrt(sizes.spacing * min(reaches[-1], sizes.extent))
        return cls(model, scale=float(f"{middle:.2g}"))

    def __str__(self) -> str:
        if self.scale:
            return f"at a wavelength of {number(self.scale)}"
        return f"after {Model(self.short)}" if self.short else "nowhere, as all of it is noise"

    def part(self, name: str, tolerance: float = 0.0) -> Part:
        """Return the covariance of one of PARTS."""
        terms, shift = self.model.spatial_terms, 0.0
        if name == "noise":
            terms = tuple(term for term in self.model.terms if term[0].family is NUGGET)
        elif name != "signal" and self.scale:
            if self.model.order > 0:
                raise ModelError(
                    f"'{self.model}' is too smooth to be cut at a scale. Add a short structure to "
                    "it, such as spherical, and leave SCALE blank."
                )
            shift = self.scale / _SHIFTS_IN_A_SCALE
        elif name == "short":
            terms = tuple(term for term in terms if term in self.short)
        elif name == "long":
            terms = tuple(term for term in terms if term not in self.short)
        with_mean = name in ("signal", "long")
        return Part(Model(terms), tolerance, whole=self.model, with_mean=with_mean, shift=shift)


def _reach(term: Term) -> float:
    """Return a term's range, as the geometric mean over its axes."""
    if not term[0].family.bounded:
        return math.inf
    return min(s.value("range") * math.sqrt(s.value("ratio")) for s in term)


class _NoTrend(Trend):
    """Gives f = 0, for the parts that do not hold the mean."""

    def matrix(self, coords: FloatArray, covariates: FloatArray) -> FloatArray:
        return np.zeros((len(coords), len(self)))


def estimator_of(part: Part, whole: Estimator, feedback: Feedback = SILENT) -> Estimator:
    """Return the estimator of a part, which shares its systems with that of the whole."""
    mean = whole.mean
    if not part.with_mean:
        mean = dataclasses.replace(mean, trend=_NoTrend(**vars(mean.trend)))
    predictor = whole.predictor.with_covariance(part, feedback)
    return dataclasses.replace(whole, mean=mean, predictor=predictor)


def widened(whole: Estimator, axes: int, feedback: Feedback) -> Estimator:
    """Give an estimator larger patches: near points alone cannot tell short from long."""
    solver = whole.predictor
    if isinstance(solver.neighbourhood, (AllPoints, Nearest)):
        return whole
    samples = solver.samples
    wider: Neighbourhood = AllPoints(len(samples))
    if len(samples) > _MAX_FOR_ALL_POINTS:
        projection = isotropic(samples.coords, axes, whole.model)
        size = 256 if len(samples) <= _MAX_FOR_LARGE_PATCHES else 128
        wider = interruptible(lambda: Patches(samples.coords, projection, size, MEDIUM), feedback)
    local = Predictor.of(samples, solver.covariance, wider, feedback)
    return dataclasses.replace(whole, predictor=solver.with_local(local))
