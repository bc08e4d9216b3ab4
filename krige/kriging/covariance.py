"""Turns a model into the C, c and C(0) of the kriging system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Array, chunks, diagonals, squared_distances, transposed
from ..models.model import Model
from .samples import Samples

# Elements in one temporary array, so that a large C needs little memory beside itself.
_ROWS_BUDGET = 1 << 20
# Squared distances under this share of a patch's squared radius are too rough in float32.
_TOO_CLOSE = 1e-5


@dataclass(frozen=True)
class Covariance:
    """Covariances of point data and point targets. Other supports override its parts.

    Coordinates come in stacks, of shape (systems, n, d). Places within `tolerance` coincide.
    """

    model: Model
    tolerance: float = 0.0

    def continuous(self, a: Array, b: Array) -> Array:
        """Return the covariances between places, less the nugget and the error."""
        origin = a[:, :1]
        a, b = a - origin, b - origin
        return summed(self.model, a.shape[-1], lambda m: squared_distances(a @ m, b @ m), (a, b))

    def white(self, samples: Samples) -> Array:
        """Return what each sample adds to C's diagonal."""
        return self.model.nugget + self.model.error / samples.repeats + samples.noise

    def among(self, samples: Samples) -> Array:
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

    def between(self, points: Array, targets: Array) -> Array:
        """Return c, of shape (systems, n, targets)."""
        c = self.continuous(points, targets)
        if self.model.nugget:
            # Whatever coincides also has about the largest covariance that there is.
            suspects = np.nonzero(c >= self._covariance_at_tolerance(points.shape[-1]))
            system, point, target = suspects
            gap = np.abs(points[system, point] - targets[system, target]).max(axis=-1, initial=0)
            c[suspects] += self.model.nugget * (gap <= self.tolerance)
        return c

    def quickly_between(self, points: Array, targets: Array) -> Array:
        """Return c in float32, for targets that lie among their system's points.

        All squared distances come from one matrix product, |p|² − 2p·x + |x|². That loses
        digits where a target nearly meets a point, so those targets are done again exactly.
        """
        origin = points[:, :1]
        near, offsets = points - origin, transposed(targets) - transposed(origin)
        systems, dimensions, count = offsets.shape
        close = np.zeros((systems, count), bool)

        def squared(metric: Array) -> Array:
            p = near @ metric
            left = np.empty((*p.shape[:2], dimensions + 2), np.float32)
            left[..., :-2], left[..., -2], left[..., -1] = -2 * p, (p * p).sum(axis=-1), 1
            right = np.empty((systems, dimensions + 2, count), np.float32)
            x = right[:, :-2]
            x[...], right[:, -2] = metric.T @ offsets, 1
            np.einsum("bim,bim->bm", x, x, out=right[:, -1])
            result = left @ right
            hits = result.min(axis=1) <= _TOO_CLOSE * right[:, -1] + 1e-30
            if hits.any():
                close[hits] = True
                transposed(result)[hits] = 1
            return result

        if not self.model.spatial_terms:
            return self.between(points, targets).astype(np.float32)
        c = summed(self.model, dimensions, squared, (points, targets))
        if close.any():
            system, target = np.nonzero(close)
            exact = self.between(points[system], targets[system, target, None])
            c[system, :, target] = exact[..., 0]
        return c

    def at(self, targets: Array) -> Array | float:
        """Return C(0) for targets. Measurement error is no part of what is estimated."""
        return self.model.partial_sill + self.model.nugget

    def _covariance_at_tolerance(self, dimensions: int) -> float:
        top = self.model.partial_sill
        drop = np.abs(top - self.model.covariance(self.tolerance * np.eye(dimensions))).sum()
        return float(top - 4 * dimensions * drop - 1e-12 * top)


def summed(
    model: Model, dimensions: int, squared: Callable[[Array], Array], places: tuple[Array, Array]
) -> Array:
    """Add up a model's spatial terms, given the squared distances under any metric."""
    total = None
    for term in model.spatial_terms:
        product = None
        for structure in term:
            h = squared(structure.metric(dimensions))
            factor = structure.correlation(np.sqrt(h, out=h))
            product = factor if product is None else np.multiply(product, factor, out=product)
        product = np.multiply(product, term[0].amplitude, out=product)
        total = product if total is None else np.add(total, product, out=total)
    a, b = places
    return np.zeros((*a.shape[:-1], b.shape[-2])) if total is None else total
