"""Kriging around barriers, from all points."""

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
from ..kriging.lattice import NodeLattice
from ..kriging.predictor import BlockKriging, Predictor
from ..kriging.samples import Prediction, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from ..remedies import advised, if_offered
from .field import unresolved
from .geometry import Barriers
from .mesh import Mesh, build_mesh
from .system import MeshData, MeshSystem

# Nodes along the distance to the third nearest point, as far as the limits on nodes allow.
_FINENESS = 14
# A mesh may have this many nodes for each point, within the two limits below.
_NODES_PER_POINT = 60
_USUAL_NODES = 60_000
_MOST_NODES = 130_000


def mesh_for(barriers: Barriers, coords: FloatArray, model: Model, feedback: Feedback) -> Mesh:
    """Return a mesh on which a model is kriged accurately."""
    most = np.clip(_NODES_PER_POINT * len(coords), _USUAL_NODES, _MOST_NODES)
    most = _MOST_NODES if barriers.detail else most
    terms = model.spatial_terms
    shortest = min((structure for (structure,) in terms), key=lambda s: s.value("range"))
    return build_mesh(barriers, coords, shortest.metric(2), _FINENESS, most // len(terms), feedback)


@dataclass(frozen=True)
class BarrierPredictor:
    """The Solver that kriges on a mesh around barriers. Its results are NaN on land."""

    samples: Samples
    covariance: Covariance
    mesh: Mesh
    system: Any  # a MeshSystem; None in a copy that only predicts
    corners: FloatArray  # see MeshSystem.corner_covariances
    drift_at_nodes: FloatArray
    uncertainty: FloatArray  # of the drift's coefficients
    precisions: FloatArray  # Z's diagonal
    coefficients: FloatArray  # of the drift, for each column of values
    at_nodes: FloatArray  # the kriged residuals from that drift
    dual_weights: FloatArray  # Z times the values
    tree: Any  # of the samples, on the plane
    unsampled: BoolArray  # the triangles that the barriers part from all samples

    @classmethod
    def of(
        cls, samples: Samples, covariance: Covariance, barriers: Barriers | Mesh, feedback: Feedback
    ) -> BarrierPredictor:
        """Solve for columns of values, under a model that `settle_barrier_model` has given."""
        if type(covariance) is not Covariance:
            raise ModelError("This kind of kriging cannot go around BARRIERS. Leave them out.")
        model, mesh = covariance.model, barriers
        if not isinstance(mesh, Mesh):
            mesh = mesh_for(mesh, samples.coords, model, feedback)
        data = MeshData(mesh, samples, len(model.spatial_terms), feedback)
        try:
            system = MeshSystem(data, model, feedback)
        except np.linalg.LinAlgError as error:
            raise ModelError(
                advised(
                    f"The model {model} cannot be solved around these BARRIERS.",
                    if_offered("MODEL", "give it a nugget or a shorter range"),
                    "simplify the barriers",
                )
            ) from error
        corners, solved = system.corner_covariances(feedback), system.solved_drift
        smoothed = _quadratic(data.weights, corners[data.triangles]) / system.noise
        precisions = (1 - smoothed) / system.noise
        precisions -= np.einsum("ij,ij->i", matmul(solved, system.uncertainty), solved)
        coefficients, at_nodes, dual_weights = system.kriged(samples.values)
        return cls(
            samples=samples,
            covariance=covariance,
            mesh=mesh,
            system=system,
            corners=corners,
            drift_at_nodes=system.drift_at_nodes,
            uncertainty=system.uncertainty,
            precisions=precisions,
            coefficients=coefficients,
            at_nodes=at_nodes,
            dual_weights=dual_weights,
            tree=search_tree(samples.coords[:, :2]),
            unsampled=data.elements.unsampled[mesh.triangles[:, 0]],
        )

    @property
    def neighbourhood(self) -> Mesh:
        return self.mesh

    @property
    def mesh_data(self) -> MeshData | None:
        return self.system.data if self.system else None

    @property
    def local(self) -> Predictor:
        raise NotImplementedError("A mesh has no local systems.")

    def with_local(self, local: Predictor) -> BarrierPredictor:
        """Refuse: no tool filters around barriers."""
        raise NotImplementedError("A mesh has no local systems.")

    def with_covariance(
        self, covariance: Covariance, feedback: Feedback = SILENT
    ) -> BarrierPredictor:
        """Refuse: no tool filters or cokriges around barriers."""
        raise NotImplementedError("A mesh carries only the covariance of its own model.")

    def weights(self, target: Targets) -> tuple[FloatArray, FloatArray]:
        """Refuse: no tool lists weights around barriers."""
        raise NotImplementedError("A mesh gives no weights.")

    def with_values(self, samples: Samples, feedback: Feedback) -> BarrierPredictor:
        """Return the predictor of samples that differ only in their values."""
        coefficients, at_nodes, dual_weights = self.system.kriged(samples.values)
        return dataclasses.replace(
            self,
            samples=samples,
            coefficients=coefficients,
            at_nodes=at_nodes,
            dual_weights=dual_weights,
        )

    def restricted_to(
        self, coords: FloatArray, reach: float, lattice: NodeLattice | None, feedback: Feedback
    ) -> tuple[slice, BarrierPredictor]:
        """Keep all samples, and drop the factored system, which predicting does not need."""
        return slice(None), dataclasses.replace(self, system=None)

    def estimate(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return the same as `predict`, as the variances cost little."""
        return self.predict(targets, feedback)

    def predict(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates and variances, and count the targets on land or cut off."""
        parts = chunks(len(targets), 30_000) if len(targets) else [slice(0)]
        return Prediction.joined(
            [self._at(targets.coords[part], targets.drift[part], feedback) for part in parts]
        )

    def _at(self, coords: FloatArray, drift: FloatArray, feedback: Feedback) -> Prediction:
        feedback.check()
        mesh, model = self.mesh, self.covariance.model
        triangles, weights = mesh.located(coords)
        variance = _quadratic(weights, self.corners[triangles])
        variance += unresolved(mesh, model, triangles, weights)
        variance = np.minimum(variance, model.partial_sill) + model.nugget
        found = self._with_drift(mesh.interpolation(triangles, weights), drift, variance)
        found.estimate[...] += mesh.bends(triangles, weights, self.at_nodes)
        # The nugget belongs to the value, so a target at a sample keeps all but its error.
        tolerance = self.covariance.tolerance
        index = nearest(self.tree, coords[:, :2], 1, 2 * tolerance + 1e-300)[1][:, 0]
        at = np.flatnonzero(index < len(self.samples))
        coincident, index = self.samples.take(index[at]), index[at]
        error = self.covariance.white(coincident) - model.nugget
        found.estimate[at] = coincident.values - error[:, None] * self.dual_weights[index]
        found.variance[at] = np.maximum(error - error**2 * self.precisions[index], 0)
        found.lagrange[at] *= error > 0
        land = triangles < 0
        found.estimate[land] = found.variance[land] = found.lagrange[land] = np.nan
        cut_off = int(self.unsampled[triangles[~land]].sum())
        return dataclasses.replace(found, on_land=int(land.sum()), cut_off=cut_off)

    def area_means(
        self,
        nodes: FloatArray,
        weights: FloatArray,
        drift: FloatArray,
        block_kriging: BlockKriging,
        feedback: Feedback,
        quick: bool,
    ) -> Prediction:
        """Return the means over areas whose nodes lie off the land."""
        means = [self._mean(area, weights, f[None]) for area, f in zip(nodes, drift)]
        return Prediction.joined(means)

    def _mean(self, coords: FloatArray, weights: FloatArray, drift: FloatArray) -> Prediction:
        mesh = self.mesh
        row = (mesh.interpolation(*mesh.located(coords)).T @ weights)[None]
        variance = (row @ self.system.among_nodes(row.T))[0]
        return self._with_drift(
            row, drift, np.minimum(variance, self.covariance.model.partial_sill)
        )

    def _with_drift(self, rows: Any, drift: FloatArray, variance: FloatArray) -> Prediction:
        missed = drift - rows @ self.drift_at_nodes
        spread = matmul(missed, self.uncertainty)
        return Prediction(
            rows @ self.at_nodes + matmul(drift, self.coefficients),
            variance + np.einsum("ij,ij->i", spread, missed),
            -np.einsum("ij,ij->i", spread, drift),
        )

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Predict the samples with these indices, each from the others (Dubrule 1983)."""
        precisions, held = self.precisions[points], self.samples.take(points)
        usable = precisions * self.covariance.model.partial_sill > 1e-9
        variance = 1 / np.where(usable, precisions, np.nan)
        spread = matmul(self.system.solved_drift[points], self.uncertainty)
        return Prediction(
            held.values - self.dual_weights[points] * variance[:, None],
            variance,
            -np.einsum("ij,ij->i", spread, held.drift) * variance,
        )


def _quadratic(weights: FloatArray, matrices: FloatArray) -> FloatArray:
    result: FloatArray = np.einsum("ti,tij,tj->t", weights, matrices, weights)
    return result
