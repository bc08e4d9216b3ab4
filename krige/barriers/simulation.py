"""Unconditional fields that respect the barriers, in place of a GaussianField."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, chunks
from ..feedback import Feedback
from ..models.model import Model
from .mesh import Mesh
from .system import MeshData

# Realisations that are drawn in one solve.
_AT_ONCE = 10


@dataclass(frozen=True)
class BarrierField:
    """Consecutive realisations at the nodes of a mesh. They are NaN on land."""

    mesh: Mesh
    values: FloatArray  # (nodes, realisations)

    @classmethod
    def draw(
        cls, data: MeshData, model: Model, seed: tuple[int, ...], numbers: range, feedback: Feedback
    ) -> BarrierField:
        """A realisation depends on the seed, its number and the mesh."""
        values = np.zeros((len(data.mesh.places), len(numbers)))
        for term, (structure,) in enumerate(model.spatial_terms):
            for part in chunks(len(numbers), _AT_ONCE):
                feedback.check()
                streams = (np.random.default_rng((*seed, term, number)) for number in numbers[part])
                normal = np.column_stack(
                    [stream.standard_normal(len(values)) for stream in streams]
                )
                values[:, part] += np.sqrt(structure.amplitude) * data.field(structure).draw(normal)
        return cls(data.mesh, values)

    def at(self, coords: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the values at any places, with shape (realisations, places)."""
        triangles, weights = self.mesh.located(coords)
        weights[triangles < 0] = np.nan
        return np.ascontiguousarray((self.mesh.interpolation(triangles, weights) @ self.values).T)

    def on_lattice(self, down: FloatArray, across: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the values at the sums of each place `down` and each step `across`."""
        return self.at((down[:, None] + across).reshape(-1, down.shape[1]), feedback)
