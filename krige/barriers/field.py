"""The Matérn field of smoothness 1 on a mesh (Lindgren, Rue and Lindström 2011).

With distances in units of 1/κ, the field solves (1 − Δ)x = τ·white noise, and τ² = 4π·sill. Linear
finite elements turn that into K·x = noise with the variance τ²m, for the sparse K = m + G of the
nodes' masses and stiffness. So x has the sparse precision K·(τ²m)⁻¹·K. Nothing flows through a
barrier, as in the limit of Bakka et al. (2019), and contours meet one at a right angle.

A wall reflects the field. That would double its variance at a coast, and raise it without limit in
a narrow channel. So τ² is divided by 1 + u, where u spreads from the walls as that excess does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import linalg

from .. import sparse
from ..arrays import BoolArray, FloatArray, IntArray
from ..models.matern import x_at_range
from ..models.model import Model, Structure
from .geometry import cross
from .mesh import Mesh

SMOOTHNESS = 1.0
# The excess is judged over at most this share of the points' span, however long the range is.
_EXCESS_REACH = 0.1


class Elements:
    """What the fields on a mesh share, whatever their parameters."""

    def __init__(self, mesh: Mesh, sampled: IntArray) -> None:
        """`sampled` are the triangles that hold the points."""
        self.mesh, count = mesh, len(mesh.places)
        corners = mesh.places[mesh.triangles]
        self._sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        self.areas = np.abs(cross(self._sides[:, 0], self._sides[:, 1])) / 2
        self.masses = np.bincount(mesh.triangles.ravel(), self._shares().ravel(), count)
        lengths = np.linalg.norm(np.diff(mesh.places[mesh.walls], axis=1)[:, 0], axis=1)
        self.wall_lengths = np.bincount(mesh.walls.ravel(), np.repeat(lengths / 2, 2), count)
        basins = mesh.basins()
        self.basin_areas = np.bincount(basins, self.masses)[basins]
        self.unsampled: BoolArray = ~np.isin(basins, basins[mesh.triangles[sampled, 0]])

    def _shares(self) -> FloatArray:
        """Return each corner's share of a triangle: its Voronoi cell (Meyer et al. 2003)."""
        sides, areas = self._sides, self.areas[:, None]
        cotangents = -(sides[:, [1, 2, 0]] * sides[:, [2, 0, 1]]).sum(axis=2) / (2 * areas)
        kites = (sides**2).sum(axis=2) * cotangents / 8
        obtuse = cotangents < 0
        voronoi = kites.sum(axis=1, keepdims=True) - kites
        return np.where(obtuse.any(axis=1, keepdims=True), areas * (1 + obtuse) / 4, voronoi)

    def stiffness(self, metric: FloatArray) -> Any:
        """Return G for coordinates that are multiplied by `metric`."""
        sides, triangles = self._sides @ metric, self.mesh.triangles
        areas = self.areas * abs(np.linalg.det(metric))
        x, y = sides[..., 0], sides[..., 1]
        entries = (x[:, :, None] * x[:, None] + y[:, :, None] * y[:, None]) / (
            4 * areas[:, None, None]
        )
        index = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
        return sparse.csc((entries.ravel(), index), (len(self.masses),) * 2)

    def pattern(self) -> Any:
        """Return a matrix with the entries that K has."""
        corners = self.mesh.interpolation(np.arange(len(self.areas)), np.ones((len(self.areas), 3)))
        return corners.T @ corners


@dataclass(frozen=True)
class MeshField:
    """One structure of a model, with a sill of 1."""

    operator: Any  # K
    noise: FloatArray  # τ²m

    @classmethod
    def of(cls, elements: Elements, structure: Structure) -> MeshField:
        """Assemble the field of a structure on a mesh's elements."""
        metric = np.linalg.solve(elements.mesh.projection, structure.metric(2))
        metric *= x_at_range(SMOOTHNESS)
        squared = abs(np.linalg.det(metric))  # κ²
        masses, stiffness = elements.masses * squared, elements.stiffness(metric)
        decay = squared + _EXCESS_REACH**-2
        sources = math.pi / 2 * math.sqrt(decay) * elements.wall_lengths
        excess = _factored(sparse.diagonal(decay * elements.masses) + stiffness).solve(sources)
        noise = 4 * math.pi / (1 + np.maximum(excess, 0))
        # In a pond without points, the level alone must not vary more than the sill.
        most = np.where(elements.unsampled, elements.basin_areas * squared, np.inf)
        return cls(sparse.diagonal(masses) + stiffness, np.minimum(noise, most) * masses)

    @cached_property
    def factor(self) -> Any:
        return _factored(self.operator)

    def precision(self) -> Any:
        """Return the sparse precision matrix of the values at the nodes."""
        return self.operator @ sparse.diagonal(1 / self.noise) @ self.operator

    def log_determinant(self) -> float:
        """Return that of the precision."""
        return float(2 * np.log(np.abs(self.factor.U.diagonal())).sum() - np.log(self.noise).sum())

    def covariance_times(self, columns: FloatArray) -> FloatArray:
        """Return the nodes' covariance matrix times columns."""
        product: FloatArray = self.factor.solve(self.noise[:, None] * self.factor.solve(columns))
        return product

    def draw(self, normal: FloatArray) -> FloatArray:
        """Turn columns of standard normal values at the nodes into realisations."""
        field: FloatArray = self.factor.solve(np.sqrt(self.noise)[:, None] * normal)
        return field


def unresolved(mesh: Mesh, model: Model, triangles: IntArray, weights: FloatArray) -> FloatArray:
    """Return the variance that the mesh leaves out at located places.

    It is that of the field's departure from a plane through the triangle's corners.
    """
    spatial, back = Model(model.spatial_terms), np.linalg.inv(mesh.projection)
    corners = mesh.places[mesh.triangles[triangles]] @ back
    to_corners = spatial.semivariance(corners - (weights[..., None] * corners).sum(axis=1)[:, None])
    between = spatial.semivariance(corners - corners[:, [1, 2, 0]])
    departure = 2 * (weights * (to_corners - weights[:, [1, 2, 0]] * between)).sum(axis=1)
    # Nodes that lie ranges apart stand for the means of their cells, which hardly vary.
    lost = spatial.partial_sill * (between.mean(axis=1) / spatial.partial_sill) ** 8
    return np.maximum(departure, 0) + lost


def _factored(matrix: Any) -> Any:
    settings = {"SymmetricMode": True}
    return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=settings)
