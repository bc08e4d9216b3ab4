"""Builds the C, c and C(0) of the kriging system from a model.

    Cᵢⱼ  = K(xᵢ − xⱼ) + δᵢⱼ·(nugget + error/repeatsᵢ + noiseᵢ)
    cᵢ   = K(xᵢ − x), plus the nugget where the target x coincides with xᵢ
    C(0) = K(0) + nugget

K is the sum of the model's spatial terms. Kriging thus reproduces the nugget at a data point, so
the surface jumps there, but filters out measurement error. The float32 path is accurate enough
only for well-conditioned systems.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, Callable, ClassVar

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks, diagonals, squared_distances, transposed
from ..models.model import Model, Structure, Term
from ..models.tables import look_up, tabulated
from .samples import Samples

# Elements in one temporary array, so that a large C needs little memory beside itself.
_ROWS_BUDGET = 1 << 20
# Squared distances under this fraction of a patch's squared radius are inaccurate in float32.
_TOO_CLOSE = 1e-12
# Anisotropies whose logarithms agree to about this count as one.
_LIKE_STRETCH = 0.8


@dataclass(frozen=True)
class Covariance:
    """Covariances of point data and point targets. Other supports override its parts.

    Coordinates come in stacks, of shape (systems, n, d). Places within `tolerance` coincide.
    """

    model: Model
    tolerance: float = 0.0

    # Whether `kernels` describe both data and targets, as the fast sums over an area assume.
    sums_over_areas: ClassVar[bool] = True
    # The axes that are no distances, so that only equal coordinates coincide along them.
    exact_axes: ClassVar[tuple[int, ...]] = ()

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the covariances between locations, without the nugget and the error."""
        if not self.model.spatial_terms:
            return np.zeros((*a.shape[:-1], b.shape[-2]))
        origin = a[:, :1]
        a, b = a - origin, b - origin

        def correlation(structure: Structure) -> FloatArray:
            metric = structure.metric(a.shape[-1])
            h = squared_distances(_scaled(a, metric), _scaled(b, metric))
            return structure.correlation(np.sqrt(h, out=h))

        return _summed(self.model, correlation)

    def white(self, samples: Samples) -> FloatArray:
        """Return the uncorrelated variance that each sample adds to C's diagonal."""
        return self.model.nugget + self.model.error / samples.repeats + samples.noise

    def among(self, samples: Samples) -> FloatArray:
        """Return C for a stack of samples."""
        coords = samples.coords
        systems, n = coords.shape[:2]
        if n * n <= _ROWS_BUDGET:
            matrix = self.continuous(coords, coords)
        else:
            matrix = np.empty((systems, n, n))
            for rows in chunks(n, _ROWS_BUDGET // n):
                matrix[:, rows] = self.continuous(coords[:, rows], coords)
        diagonals(matrix)[...] += self.white(samples)
        return matrix

    def between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        """Return c, of shape (systems, n, targets)."""
        c = self.continuous(points, targets)
        # Coincident pairs have nearly the maximum covariance, so only such pairs are tested.
        top = self._covariance_at_tolerance(points.shape[-1]) if self.model.nugget else np.inf
        if top < np.inf and c.max(initial=-np.inf) >= top:
            candidates = np.unravel_index(np.flatnonzero(c >= top), c.shape)
            system, point, target = candidates
            gap = np.abs(points[system, point] - targets[system, target]).max(axis=-1, initial=0)
            c[candidates] += self.model.nugget * (gap <= self.tolerance)
        return c

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        """Return c in float32, for targets that lie among their system's points.

        float32 cannot tell whether a target coincides with a point, so with a nugget, targets
        that are very close to one are recomputed exactly.
        """
        if not self.model.spatial_terms:
            return self.between(points, targets).astype(np.float32)
        origin = points[:, :1]
        near, offsets = points - origin, transposed(targets) - transposed(origin)
        close = np.zeros(offsets.shape[::2], bool)

        def correlation(structure: Structure) -> FloatArray:
            metric = structure.metric(offsets.shape[1])
            p = _scaled(near, metric).astype(np.float32)
            x = _scaled(transposed(offsets), metric).astype(np.float32)
            squared = squared_distances(p, x)
            if self.model.nugget:
                coincident = (2 * self.tolerance * np.linalg.norm(metric)) ** 2
                close[squared.min(axis=1) <= _TOO_CLOSE * np.abs(p).max() ** 2 + coincident] = True
            if tabulated(structure, self.model):
                return look_up(structure, squared)
            return structure.correlation(np.sqrt(squared, out=squared))

        c = _summed(self.model, correlation)
        if close.any():
            system, target = np.nonzero(close)
            exact = self.between(points[system], targets[system, target, None])
            c[system, :, target] = exact[..., 0]
        return c

    def at(self, targets: FloatArray) -> FloatArray | float:
        """Return C(0) for targets. It excludes measurement error, which is filtered out."""
        return self.model.partial_sill + self.model.nugget

    def kernels(self) -> list[tuple[Covariance, FloatArray]]:
        """Return the continuous part as functions of the lag, with sills between the variables.

        Terms whose anisotropies differ are kept apart, as each is summed best in its own frame.
        """
        by_shape: dict[object, list[Term]] = {}
        for term in self.model.spatial_terms:
            by_shape.setdefault(_shape(term), []).append(term)
        models = (Model(tuple(terms)) for terms in by_shape.values())
        return [(dataclasses.replace(self, model=model), np.ones((1, 1))) for model in models]

    def places(self, coords: FloatArray) -> FloatArray:
        """Return the samples' coordinates that targets have too."""
        return coords

    def variables(self, coords: FloatArray) -> IntArray:
        """Return the number of each sample's variable."""
        return np.broadcast_to(0, len(coords))

    def target(self) -> FloatArray:
        """Return the combination of the variables that a target stands for."""
        return np.ones(1)

    def white_matrix(self, samples: Samples) -> Any:
        """Return the rest of C beside the kernels, as a sparse matrix."""
        return sparse.diagonal(self.white(samples))

    def at_samples(self, coords: FloatArray) -> tuple[FloatArray | float, FloatArray | float]:
        """For targets at these samples: the nugget in c, and the share of each that they are."""
        return self.model.nugget, 1.0

    def _covariance_at_tolerance(self, dimensions: int) -> float:
        top = self.model.partial_sill
        drop = np.abs(top - self.model.covariance(self.tolerance * np.eye(dimensions))).sum()
        return float(top - 4 * dimensions * drop - 1e-12 * top)


def _shape(term: Term) -> object:
    """Return a key that terms with about the same anisotropy on the map share."""
    values = term[0].values
    stretch, turn = -np.log(values.get("ratio") or 1), np.radians(2 * (values.get("azimuth") or 0))
    return round(stretch * np.cos(turn) / _LIKE_STRETCH), round(
        stretch * np.sin(turn) / _LIKE_STRETCH
    )


def _scaled(coords: FloatArray, metric: FloatArray) -> FloatArray:
    # A matrix product with so few terms is slow.
    diagonal = np.diagonal(metric)
    if np.count_nonzero(metric) > len(metric) or not diagonal.all():
        return coords @ metric
    return coords * (diagonal if np.ptp(diagonal) else diagonal[0])


def _summed(model: Model, correlation: Callable[[Structure], FloatArray]) -> FloatArray:
    """Add up a model's spatial terms, in place in the arrays that `correlation` returns."""

    def covariance(first: Structure, *others: Structure) -> FloatArray:
        product = correlation(first)
        if first.amplitude != 1:
            product *= first.amplitude
        for structure in others:
            product *= correlation(structure)
        return product

    terms = model.spatial_terms
    total = covariance(*terms[0])
    for term in terms[1:]:
        total += covariance(*term)
    return total
