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

from ..arrays import FloatArray, IntArray
from ..estimation.transforms import NormalScore


@dataclass(frozen=True)
class Anamorphosis:
    """A step function: each distinct value stands for the slice of N(0, 1) that its share covers.

    Tied values, such as many zeros, therefore need no arbitrary order.
    """

    values: FloatArray  # distinct, ascending
    shares: FloatArray
    steps: IntArray  # for each sample, the position of its value

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray) -> Anamorphosis:
        """Return the anamorphosis of values with these declustering weights."""
        distinct, steps = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(steps, weights) / weights.sum(), steps)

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
