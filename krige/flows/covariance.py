"""The covariance of a flow without divergence or without curl (Scheuerer and Schlather 2012).

Such a flow is the gradient of a potential, turned by a right angle if it has no divergence. With ρ
a structure's correlation, and ρ̇ = h·dρ/dh, the components along a lag and across it correlate as

    no divergence:  along ρ,  across ρ + ρ̇          no curl:  along ρ + ρ̇,  across ρ

That holds for any ρ that is valid in four dimensions. Every kriged flow then obeys the law exactly.
The samples of both components are stacked, with the component's number as a last coordinate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import FloatArray, chunks, diagonals, squared_distances
from ..cokriging.covariance import StackedCovariance, variable_of
from ..errors import ModelError
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.model import Model

# For each law: the signs of the structures, in turn, where 1 has no curl and −1 no divergence.
SIGNS = {"no_divergence": (-1,), "no_curl": (1,), "mixture": (-1, 1)}
# C = mean·I + cosine·[[1, 0], [0, −1]] + sine·[[0, 1], [1, 0]]
_MATRICES = np.array([np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
_STEP = 1e-5


def check_flow_model(model: Model, law: str) -> None:
    """Refuse a model that cannot carry a law."""
    for first, *others in model.spatial_terms:
        if (
            others
            or first.anisotropy
            or not first.family.bounded
            or first.family.max_dimensions < 4
        ):
            raise ModelError(
                f"'{first}' cannot describe a flow with a LAW. Use a sum of matern, gaussian or "
                "exponential structures, without an anisotropy."
            )
    if len(model.spatial_terms) < len(SIGNS[law]):
        raise ModelError(
            "A LAW needs a structure beside the nugget, and a mixture needs two: the first without "
            "divergence, the second without curl. Add one, or leave MODEL blank."
        )


def _parts(model: Model, law: str, a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the factors of the three matrices, for stacks of places."""
    east, north = (a[..., :, None, axis] - b[..., None, :, axis] for axis in (0, 1))
    squared = east * east + north * north
    parts, distance = np.zeros((3, *squared.shape)), np.sqrt(squared)
    for number, (structure,) in enumerate(model.spatial_terms):
        near, far = (
            structure.correlation(distance * ((1 + s) / structure.value("range")))
            for s in (-_STEP, _STEP)
        )
        slope = (far - near) * (structure.amplitude / (4 * _STEP))
        parts[0] += (near + far) * (structure.amplitude / 2) + slope
        parts[1] += slope * SIGNS[law][number % len(SIGNS[law])]
    parts[1] /= squared + 1e-300
    parts[2] = parts[1] * (2 * east * north)
    parts[1] *= east * east - north * north
    return parts


@dataclass(frozen=True)
class FlowKernel(Covariance):
    """One of the three factors, as a function of the lag for fast sums."""

    law: str = ""
    part: int = 0

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return _parts(self.model, self.law, a, b)[self.part]

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self.continuous(points, targets).astype(np.float32)


@dataclass(frozen=True)
class FlowCovariance(StackedCovariance):
    """The variables are the two components."""

    law: str = ""

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the covariances of samples with targets or, for a block's nodes, among them."""
        shares = _MATRICES @ self.combination
        parts = _parts(self.model, self.law, a, b)
        if a.shape[-1] == b.shape[-1]:
            return np.einsum("k,k...->...", shares @ self.combination, parts)
        return np.einsum("ksn,ksnm->snm", shares[:, variable_of(a)], parts)

    def among(self, samples: Samples) -> FloatArray:
        coords, signs = samples.coords, 1 - 2 * samples.coords[..., -1]
        matrix = np.empty((*coords.shape[:2], coords.shape[1]))
        for rows in chunks(coords.shape[1], (1 << 19) // coords.shape[1]):
            mean, cosine, sine = _parts(self.model, self.law, coords[:, rows], coords)
            row_signs = signs[:, rows, None]
            matrix[:, rows] = np.where(row_signs == signs[:, None], mean + row_signs * cosine, sine)
        diagonals(matrix)[...] += self.white(samples)
        return matrix

    def between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        c = self.continuous(points, targets)
        if self.model.nugget:
            same = squared_distances(points[..., :2], targets) <= 2 * self.tolerance**2
            c += same * (self.model.nugget * self.combination[variable_of(points), None])
        return c

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self.between(points, targets).astype(np.float32)

    def at(self, targets: FloatArray) -> float:
        return float((self.model.partial_sill + self.model.nugget) * (self.combination**2).sum())

    def kernels(self) -> list[tuple[Covariance, FloatArray]]:
        spatial = Model(self.model.spatial_terms)
        return [
            (FlowKernel(spatial, 0.0, self.law, k), matrix) for k, matrix in enumerate(_MATRICES)
        ]

    def at_samples(self, coords: FloatArray) -> tuple[Any, Any]:
        shares = self.combination[variable_of(coords)]
        return self.model.nugget * shares, shares
