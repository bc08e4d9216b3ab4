"""The kriging system in terms of precisions, whose cost hardly depends on the number of points.

The data are z = Fβ + Ax + ε, where A interpolates from the nodes, x has the precision Q, and ε the
variances D. Given the data, x has the precision P = Q + AᵀD⁻¹A, and the data's covariance C has

    C⁻¹ = D⁻¹ − D⁻¹·A·P⁻¹·AᵀD⁻¹        det C = det D · det P / det Q

A model with several structures has a field for each, and x holds them one after the other.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import block_diag, hstack, kron

from .. import sparse
from ..arrays import FloatArray, IntArray
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.model import Model, Structure
from .dissection import Dissection, SparseFactor
from .field import Elements, MeshField, unresolved
from .mesh import Mesh

# Exact data get this share of the semivariance across their triangle as an error, so D⁻¹ exists.
_LEAST_NOISE = 1e-4


class MeshData:
    """Samples on a mesh, with all that does not depend on the model's values."""

    def __init__(self, mesh: Mesh, samples: Samples, structures: int, feedback: Feedback) -> None:
        self.mesh, self.samples, self.structures = mesh, samples, structures
        self.triangles, self.weights = mesh.located(samples.coords)
        # A point that rounding has left on land has no say.
        self.weights[self.triangles < 0] = 0
        self.elements = Elements(mesh, self.triangles[self.triangles >= 0])
        self.design = mesh.interpolation(self.triangles, self.weights)
        near = self.elements.pattern()
        pattern = kron(np.ones((structures,) * 2), near)
        pattern = pattern + kron(sparse.identity(structures), near @ near)
        self.dissection = Dissection(pattern, np.tile(mesh.places, (structures, 1)), feedback)
        self._fields: dict[str, MeshField] = {}

    def field(self, structure: Structure) -> MeshField:
        """Cached, as a derivative changes one value of one structure at a time."""
        key = str(structure.replace(sill=1.0))
        cached = self._fields.pop(key, None)
        self._fields[key] = cached or MeshField.of(self.elements, structure)
        if len(self._fields) > 4 * self.structures:
            del self._fields[next(iter(self._fields))]
        return self._fields[key]

    def noise(self, model: Model) -> FloatArray:
        """Return D."""
        mesh, wet = self.mesh, self.triangles >= 0
        sides = (
            np.sqrt(self.elements.areas[self.triangles, None]) * np.linalg.inv(mesh.projection)[0]
        )
        least = _LEAST_NOISE * Model(model.spatial_terms).semivariance(sides)
        missed = np.where(wet, unresolved(mesh, model, self.triangles, self.weights), 0)
        white = Covariance(model).white(self.samples) + ~wet * model.partial_sill
        return white + np.maximum(missed, least) + 1e-13 * model.partial_sill

    def covariance_times(self, model: Model, columns: FloatArray) -> FloatArray:
        """Return C times columns of shape (samples, k)."""
        at_nodes = self.design.T @ columns
        spread = sum(
            structure.amplitude * self.field(structure).covariance_times(at_nodes)
            for (structure,) in model.spatial_terms
        )
        product: FloatArray = self.design @ spread + self.noise(model)[:, None] * columns
        return product


class MeshSystem:
    """The factored system of a model."""

    def __init__(self, data: MeshData, model: Model, feedback: Feedback) -> None:
        self.data, self.model = data, model
        self.noise = data.noise(model)
        fields = [
            (structure.amplitude, data.field(structure)) for (structure,) in model.spatial_terms
        ]
        design = hstack([data.design] * len(fields)).tocsr()
        precision = block_diag([field.precision() / sill for sill, field in fields])
        precision = precision + design.T @ sparse.diagonal(1 / self.noise) @ design
        self._factor = SparseFactor(data.dissection, precision, feedback)
        drift = data.samples.drift
        self.drift_at_nodes, self.solved_drift = self.smoothed(drift)
        self.uncertainty = (
            np.linalg.pinv(matmul(drift.T, self.solved_drift)) if drift.size else (np.zeros((0, 0)))
        )

    def smoothed(self, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the simple kriging of columns of values at the nodes, and C⁻¹ times them."""
        design, noise = self.data.design, self.noise[:, None]
        at_nodes = self.among_nodes(design.T @ (columns / noise))
        return at_nodes, (columns - design @ at_nodes) / noise

    def among_nodes(self, columns: FloatArray) -> FloatArray:
        """Return the field's covariance, given the data, times columns at the nodes."""
        count = self.data.structures
        if not columns.size:
            return columns
        solved = self._factor.solve(np.tile(columns, (count, 1)))
        return solved.reshape(count, *columns.shape).sum(axis=0)

    def kriged(self, columns: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the drift's coefficients, the kriged residuals at the nodes, and Z·columns."""
        at_nodes, solved = self.smoothed(columns)
        coefficients = self.uncertainty @ matmul(self.solved_drift.T, columns)
        at_nodes -= matmul(self.drift_at_nodes, coefficients)
        return coefficients, at_nodes, solved - matmul(self.solved_drift, coefficients)

    def log_determinant(self) -> float:
        """Return that of the contrasts' covariance, up to a constant."""
        size = len(self.data.mesh.places)
        prior = sum(
            self.data.field(structure).log_determinant() - size * np.log(structure.amplitude)
            for (structure,) in self.model.spatial_terms
        )
        drift = np.linalg.slogdet(self.uncertainty)[1] if self.uncertainty.size else 0
        return float(np.log(self.noise).sum() + self._factor.log_determinant - prior - drift)

    def corner_covariances(self, feedback: Feedback) -> FloatArray:
        """Return the covariances among each triangle's corners, given the data and the drift."""
        triangles, size = self.data.mesh.triangles, len(self.data.mesh.places)
        offsets: Any = size * np.arange(self.data.structures)
        rows: IntArray = triangles[:, :, None] + offsets[:, None, None, None, None]
        columns: IntArray = triangles[:, None, :] + offsets[:, None, None, None]
        return self._factor.inverse_at(rows, columns, feedback).sum(axis=(0, 1))
