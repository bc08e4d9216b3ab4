"""The Gaussian anamorphosis z = φ(y) of a sample, and its expansion in Hermite polynomials.

    f(Z) = Σ fₙ·Hₙ(Y)        fₙ = E[f(Z)·Hₙ(Y)]

This is the basis of disjunctive kriging (Matheron 1976). Here φ is the step function of the
weighted histogram, so it has no tails beyond the smallest and the largest value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray, IntArray
from ..estimation.transforms import NormalScore


@dataclass(frozen=True)
class Anamorphosis:
    """A step function: each distinct value stands for the slice of N(0, 1) that its share covers.

    Tied values, such as many zeros, therefore need no arbitrary order.
    """

    values: FloatArray  # distinct, ascending
    shares: FloatArray
    steps: IntArray  # for each sample, the position of its value
    # The censored samples, and a row for each with the positions of its equally likely values.
    censored: BoolArray | None = None
    likely_steps: IntArray | None = None

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray) -> Anamorphosis:
        """Return the anamorphosis of values with these declustering weights."""
        distinct, steps = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(steps, weights) / weights.sum(), steps)

    @classmethod
    def with_censored(
        cls, values: FloatArray, weights: FloatArray, censored: BoolArray, likely: FloatArray
    ) -> Anamorphosis:
        """The same, where each censored value shares its weight among a row of `likely` values."""
        count, exact = likely.shape[1], np.count_nonzero(~censored)
        every = cls.of(
            np.append(values[~censored], likely),
            np.append(weights[~censored], np.repeat(weights[censored] / count, count)),
        )
        likely_steps = every.steps[exact:].reshape(likely.shape)
        steps = np.empty(len(values), int)
        steps[~censored], steps[censored] = every.steps[:exact], likely_steps[:, count // 2]
        return cls(every.values, every.shares, steps, censored, likely_steps)

    def at_samples(self, function: FloatArray) -> FloatArray:
        """Return a function of the distinct values at the samples. A censored one gets its mean."""
        found = function[self.steps]
        if self.likely_steps is not None:
            found[self.censored] = function[self.likely_steps].mean(axis=1)
        return found

    def polynomials(self) -> Iterator[FloatArray]:
        """Yield the mean of H₁, H₂, … over each value's slice. The Hₙ are orthonormal.

        With the normal density g, the integral of Hₙ·g is −Hₙ₋₁·g/√n.
        """
        edges = special.ndtri(np.clip(np.cumsum(self.shares)[:-1], 1e-15, 1 - 1e-15))
        before, current = np.zeros(len(edges)), np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
        for n in range(1, 1000):
            yield -np.diff(current, prepend=0, append=0) / (math.sqrt(n) * self.shares)
            before, current = current, (edges * current - math.sqrt(n - 1) * before) / math.sqrt(n)

    def scores(self) -> NormalScore:
        """Return the transform to each value's mean score, rescaled to a variance of 1."""
        means = next(self.polynomials())
        return NormalScore(values=self.values, scores=means / math.sqrt(self.shares @ means**2))
