"""Kriging around barriers, in place of a Predictor."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..blas import matmul
from ..errors import ModelError
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Prediction, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from .field import unresolved
from .geometry import Barriers
from .mesh import Mesh, build_mesh
from .system import MeshData, MeshSystem

# Nodes along the distance to the third nearest point, as far as the limits on nodes allow.
_FINENESS, _USUAL_NODES, _MOST_NODES, _NODES_PER_POINT = 14, 60_000, 130_000, 60


def mesh_for(barriers: Barriers, coords: FloatArray, model: Model, feedback: Feedback) -> Mesh:
    """Return a mesh on which a model is kriged accurately."""
    most = np.clip(_NODES_PER_POINT * len(coords), _USUAL_NODES, _MOST_NODES)
    most = _MOST_NODES if barriers.detail else most
    terms = model.spatial_terms
    shortest = min((own for (own,) in terms), key=lambda own: own.value("range"))
    return build_mesh(barriers, coords, shortest.metric(2), _FINENESS, most // len(terms), feedback)


@dataclass(frozen=True)
class BarrierPredictor:
    """Kriges `samples` at any targets; NaN on land. It is safe to use from several threads."""

    samples: Samples
    covariance: Covariance
    neighbourhood: Mesh
    system: Any  # a MeshSystem; None in a copy that only predicts
    corners: FloatArray  # see MeshSystem.corner_covariances
    drift_at_nodes: FloatArray
    uncertainty: FloatArray  # of the drift's coefficients
    precisions: FloatArray  # Z's diagonal
    kriged: tuple[FloatArray, FloatArray, FloatArray]  # see MeshSystem.kriged
    tree: Any  # of the samples
    unsampled: BoolArray  # the triangles that the barriers part from all samples

    @classmethod
    def of(
        cls, samples: Samples, covariance: Covariance, mesh: Mesh, feedback: Feedback
    ) -> BarrierPredictor:
        """`samples` have columns of values."""
        model = covariance.model
        data = MeshData(mesh, samples, len(model.spatial_terms), feedback)
        try:
            system = MeshSystem(data, model, feedback)
        except np.linalg.LinAlgError as error:
            raise ModelError(
                f"The model {model} cannot be solved around these BARRIERS. Give it a nugget or a "
                "shorter range, or simplify the barriers."
            ) from error
        corners, solved = system.corner_covariances(feedback), system.solved_drift
        smoothed = _quadratic(data.weights, corners[data.triangles]) / system.noise
        precisions = (1 - smoothed) / system.noise
        precisions -= np.einsum("ij,ij->i", matmul(solved, system.uncertainty), solved)
        drift = system.drift_at_nodes, system.uncertainty
        solution = precisions, system.kriged(samples.values)
        tree = search_tree(samples.coords[:, :2])
        unsampled = data.elements.unsampled[mesh.triangles[:, 0]]
        return cls(samples, covariance, mesh, system, corners, *drift, *solution, tree, unsampled)

    def with_values(self, samples: Samples, feedback: Feedback) -> BarrierPredictor:
        """Return the predictor of samples that differ only in their values."""
        return dataclasses.replace(self, samples=samples, kriged=self.system.kriged(samples.values))

    def subset_near(self, sites: Any, feedback: Feedback) -> BarrierPredictor:
        return dataclasses.replace(self, system=None)

    def estimate(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        return self.predict(targets, feedback)

    def predict(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        parts = chunks(len(targets), 30_000) if len(targets) else [slice(0)]
        return Prediction.joined(
            [self._at(targets.coords[part], targets.drift[part], feedback) for part in parts]
        )

    def _at(self, coords: FloatArray, drift: FloatArray, feedback: Feedback) -> Prediction:
        feedback.check()
        mesh, model = self.neighbourhood, self.covariance.model
        triangles, weights = mesh.located(coords)
        variance = _quadratic(weights, self.corners[triangles])
        variance += unresolved(mesh, model, triangles, weights)
        variance = np.minimum(variance, model.partial_sill) + model.nugget
        found = self._with_drift(mesh.interpolation(triangles, weights), drift, variance)
        found.estimate[...] += mesh.bends(triangles, weights, self.kriged[1])
        # The nugget belongs to the value, so a target at a sample keeps all but its error.
        tolerance = self.covariance.tolerance
        index = nearest(self.tree, coords[:, :2], 1, 2 * tolerance + 1e-300)[1][:, 0]
        at = np.flatnonzero(index < len(self.samples))
        own, index = self.samples.take(index[at]), index[at]
        error = self.covariance.white(own) - model.nugget
        found.estimate[at] = own.values - error[:, None] * self.kriged[2][index]
        found.variance[at] = np.maximum(error - error**2 * self.precisions[index], 0)
        found.lagrange[at] *= error > 0
        land = triangles < 0
        found.estimate[land] = found.variance[land] = found.lagrange[land] = np.nan
        cut_off = int(self.unsampled[triangles[~land]].sum())
        return dataclasses.replace(found, on_land=int(land.sum()), cut_off=cut_off)

    def mean(self, coords: FloatArray, weights: FloatArray, drift: FloatArray) -> Prediction:
        """Return the weighted mean over places off the land. `drift` is the mean's own row."""
        mesh = self.neighbourhood
        row = (mesh.interpolation(*mesh.located(coords)).T @ weights)[None]
        variance = (row @ self.system.among_nodes(row.T))[0]
        return self._with_drift(
            row, drift, np.minimum(variance, self.covariance.model.partial_sill)
        )

    def _with_drift(self, rows: Any, drift: FloatArray, variance: FloatArray) -> Prediction:
        coefficients, at_nodes, _ = self.kriged
        missed = drift - rows @ self.drift_at_nodes
        spread = matmul(missed, self.uncertainty)
        return Prediction(
            rows @ at_nodes + matmul(drift, coefficients),
            variance + np.einsum("ij,ij->i", spread, missed),
            -np.einsum("ij,ij->i", spread, drift),
        )

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Predict the samples with these indices, each from the others (Dubrule 1983)."""
        precisions, own = self.precisions[points], self.samples.take(points)
        usable = precisions * self.covariance.model.partial_sill > 1e-9
        variance = 1 / np.where(usable, precisions, np.nan)
        spread = matmul(self.system.solved_drift[points], self.uncertainty)
        return Prediction(
            own.values - self.kriged[2][points] * variance[:, None],
            variance,
            -np.einsum("ij,ij->i", spread, own.drift) * variance,
        )


def _quadratic(weights: FloatArray, matrices: FloatArray) -> FloatArray:
    result: FloatArray = np.einsum("ti,tij,tj->t", weights, matrices, weights)
    return result
