"""Dual kriging (Chilès and Delfiner 2012): the estimate from all points, at a flat cost per target.

    estimate = Σ αᵢ·C(x − xᵢ) + f(x)ᵀβ

α and β solve the kriging system once, with the values on its right-hand side. The variance has no
such form, and comes from patches. On a fine grid, both are interpolated wherever that is accurate
and faster.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import FloatArray, IntArray
from ..blas import matmul
from ..feedback import SILENT, Feedback
from ..kriging.covariance import Covariance
from ..kriging.lattice import NodeLattice
from ..kriging.predictor import BlockKriging, Predictor
from ..kriging.samples import GridHint, Prediction, Samples, Targets
from ..parallel import interruptible
from ..summation.polynomials import corners
from .coincidence import Coincidence
from .conjugate_gradients import Solution
from .grid_estimates import add_spikes
from .grid_variances import interpolated_variances
from .matrix import DualField
from .plane import Plane
from .system import DualSystem
from .trend import solve_with_trend

# With more points than this for each node of a grid's lattice, interpolating saves no time.
_CROWDED_FOR_ESTIMATES = 1.0
_CROWDED_FOR_VARIANCES = 0.05
# Interpolated estimates are compared with summed ones at this many cells.
_CHECKED_CELLS = 100
# The root mean square of the differences allowed there, and the largest, in standard errors.
_GRID_RMS = 0.005
_GRID_WORST = 0.025


@dataclass(frozen=True)
class DualPredictor:
    """The Solver that kriges from all points, however many they are.

    A solution may have one more column than the values: that of the Lagrange multiplier.
    """

    samples: Samples
    covariance: Covariance
    local: Predictor  # of the variances
    plane: Plane
    coincidence: Coincidence
    solution: Solution
    field: DualField
    quick: bool  # whether the field may be summed in float32
    merged: bool  # whether `local` has groups of close points, in place of the samples
    system: DualSystem | None  # None on a worker
    # If the columns after the first are terms of a trend: the covariance of their coefficients.
    trend_uncertainty: FloatArray | None = None

    mesh = None
    mesh_data = None

    @classmethod
    def of_columns(
        cls,
        system: DualSystem,
        samples: Samples,
        feedback: Feedback,
        scales: FloatArray | None = None,
    ) -> DualPredictor:
        """Solve for the samples' columns, each with its own drift coefficients."""
        right = samples.values.reshape(len(samples), -1)
        constraints = np.zeros((samples.drift.shape[1], right.shape[1]))
        scales = np.ones(right.shape[1]) if scales is None else scales
        solution = system.solver.solve(samples.drift, right, constraints, scales, feedback)
        return cls._of_solution(system, samples, solution, scales, feedback)

    @classmethod
    def around_trend(
        cls,
        system: DualSystem,
        samples: Samples,
        rough: tuple[FloatArray, FloatArray],
        multiplier: bool,
        feedback: Feedback,
    ) -> tuple[DualPredictor, FloatArray, FloatArray]:
        """Return the predictor of the residuals, β and its covariance. See `solve_with_trend`."""
        found = solve_with_trend(system.solver, samples, rough, multiplier, feedback)
        predictor = cls._of_solution(
            system, found.residuals, found.solution, found.scales, feedback
        )
        needed = found.residuals.drift.shape[1]
        of_columns = found.uncertainty[needed:, needed:]
        predictor = dataclasses.replace(predictor, trend_uncertainty=of_columns)
        return predictor, found.coefficients, found.uncertainty

    @classmethod
    def _of_solution(
        cls,
        system: DualSystem,
        samples: Samples,
        solution: Solution,
        scales: FloatArray,
        feedback: Feedback,
    ) -> DualPredictor:
        field = system.solver.last_matrix.field(solution.weights, feedback)
        quick = system.solver.allows_float32(field, scales, feedback)
        return cls(
            samples=samples,
            covariance=system.solver.covariance,
            local=system.local,
            plane=system.plane,
            coincidence=interruptible(lambda: system.coincidence, feedback),
            solution=solution,
            field=field,
            quick=quick,
            merged=system.labels is not None,
            system=system,
        )

    @property
    def neighbourhood(self) -> str:
        merged = ", of which close ones are merged" if self.merged else ""
        return f"all points, with variances from {self.local.neighbourhood}{merged}"

    @property
    def tree(self) -> Any:
        return self.coincidence.tree

    @property
    def _system(self) -> DualSystem:
        if self.system is None:
            raise ValueError("The part of a predictor that a worker gets can only predict.")
        return self.system

    def estimate(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates alone, with a variance of 0."""
        values = self._field_at(targets.coords, feedback, quick)
        return self._completed(values, targets, None, feedback)

    def predict(
        self, targets: Targets, feedback: Feedback = SILENT, quick: bool = False
    ) -> Prediction:
        """Return estimates and variances."""
        if targets.grid and targets.grid.lattice.worthwhile:
            return self._on_grid(targets, targets.grid, feedback, quick)
        values = self._field_at(targets.coords, feedback, quick)
        return self._completed(values, targets, self._variances(targets, feedback, quick), feedback)

    def area_means(
        self,
        nodes: FloatArray,
        weights: FloatArray,
        drift: FloatArray,
        block_kriging: BlockKriging,
        feedback: Feedback,
        quick: bool,
    ) -> Prediction:
        """Return the means of the surface, with the variances of the local systems."""
        local = block_kriging(self.local, drift[:, : self.local.samples.drift.shape[1]])
        field = self._field_at(nodes.reshape(-1, nodes.shape[-1]), feedback, quick)
        means = matmul(field.reshape(-1, len(weights)), weights).reshape(len(field), -1)
        estimate = means.T + drift @ self.solution.coefficients
        return dataclasses.replace(local, estimate=estimate[:, : self.samples.values.shape[1]])

    def leave_one_out(self, points: IntArray, feedback: Feedback = SILENT) -> Prediction:
        """Predict samples from the others. The error is αᵢ/Zᵢᵢ, with 1/Zᵢᵢ from the patches."""
        local = self._left_out_locally(points, feedback)
        values = self.samples.values[points].reshape(len(points), -1)
        errors = self.solution.weights[points, : values.shape[1]] * local.variance[:, None]
        kriged = self._shaped((values - errors).T, local)
        if self.trend_uncertainty is None:
            return kriged
        # Each point is taken out of the trend's coefficients too.
        spread = matmul(errors[:, 1:], self.trend_uncertainty)
        share = np.einsum("ij,ij->i", spread, errors[:, 1:])
        left = 1 - share / kriged.variance
        # A point that the trend cannot do without has no leave-one-out estimate.
        left[~(left > 0.05)] = np.nan
        estimate = np.column_stack([values[:, 0] - errors[:, 0] / left, kriged.estimate[:, 1:]])
        return Prediction(estimate, kriged.variance / left - share, kriged.lagrange)

    def weights(self, target: Targets) -> tuple[FloatArray, FloatArray]:
        """Return every sample's weight for one target, and the multipliers of the whole trend."""
        solver, drift = self._system.solver, self.samples.drift
        if self.trend_uncertainty is not None:
            drift = np.hstack([drift, self.samples.values[:, 1:]])
        place = self.plane.flat(target.coords)
        c = self.covariance.between(solver.samples.coords[None], place[None])
        # Weights are listed one by one, so they need more digits than a map does.
        scales = np.array([1e3 / np.median(solver.errors)])
        solution = solver.solve(drift, c[0], target.drift.T, scales, SILENT)
        return solution.weights[:, 0], solution.coefficients[:, 0]

    def with_values(self, samples: Samples, feedback: Feedback) -> DualPredictor:
        """Return the predictor of other values, or with another drift, at the same places."""
        return DualPredictor.of_columns(self._system, samples, feedback)

    def with_covariance(self, covariance: Covariance, feedback: Feedback = SILENT) -> DualPredictor:
        """Return the predictor of other targets, such as another variable, from the same data."""
        solver = self._system.solver
        matrix = solver.last_matrix
        wanted = [kernel for kernel, _ in covariance.kernels()]
        if wanted != [kernel for kernel, _ in matrix.covariance.kernels()]:
            matrix = solver.matrix_for(covariance, matrix.tolerance, feedback)
        field = matrix.field(self.solution.weights, feedback, covariance)
        local = self.local.with_covariance(covariance)
        return dataclasses.replace(self, covariance=covariance, local=local, field=field)

    def with_local(self, local: Predictor) -> DualPredictor:
        """Return the same estimates, with variances from other systems of the samples."""
        return dataclasses.replace(self, local=local, merged=False)

    def restricted_to(
        self, coords: FloatArray, reach: float, lattice: NodeLattice | None, feedback: Feedback
    ) -> tuple[IntArray, DualPredictor]:
        """Return the samples in the box around some places, and a predictor for that box."""
        margin = reach
        if lattice:
            nodes = lattice.places
            coords = np.vstack([coords, nodes[np.isfinite(nodes[:, 0])]])
            margin = 2 * lattice.step
        low, high = coords.min(axis=0) - margin, coords.max(axis=0) + margin
        used, coincidence = self.coincidence.within(low, high)
        box = self.plane.flat(np.where(corners(len(low)), high, low))
        # The projection bends the box's edges a little.
        spare = 0.05 * np.ptp(box, axis=0) if self.plane.radius else 0.0
        solution = self.solution
        return used, dataclasses.replace(
            self,
            samples=self.samples.take(used),
            local=self.local.restricted_to(coords, reach, None, feedback)[1],
            coincidence=coincidence,
            solution=Solution(
                solution.weights[used], solution.coefficients, solution.residuals[used]
            ),
            field=self.field.within(box.min(axis=0) - spare, box.max(axis=0) + spare),
            system=None,
        )

    def _field_at(self, coords: FloatArray, feedback: Feedback, quick: bool) -> FloatArray:
        """Return cᵀα without the nugget, with shape (columns, places)."""
        return self.field.at(self.plane.flat(coords), feedback, quick and self.quick)

    def _variances(self, targets: Targets, feedback: Feedback, quick: bool) -> Prediction:
        """Return the patches' prediction, which has no estimates."""
        needed = targets.drift[:, : self.local.samples.drift.shape[1]]
        return self.local.predict(dataclasses.replace(targets, drift=needed), feedback, quick)

    def _completed(
        self, values: FloatArray, targets: Targets, local: Prediction | None, feedback: Feedback
    ) -> Prediction:
        """Add the trend to the field's values, and the jumps where targets coincide with points."""
        at, points = self.coincidence.pairs(targets.coords)
        if len(at):
            # Summed exactly as in the solve, so that the residuals restore the data.
            values[:, at] = self._field_at(self.coincidence.places[points], feedback, False)
        if targets.drift.size:
            values += matmul(self.solution.coefficients.T, targets.drift.T)
        if len(at):
            nugget, share = self.covariance.at_samples(self.samples.coords[points])
            weights, residuals = self.solution.weights[points], self.solution.residuals[points]
            np.add.at(values.T, at, (nugget * weights.T + share * residuals.T).T)
        if local is None:
            local = Prediction(values, *np.zeros((2, len(targets))))
        elif self.merged and len(at):
            local.variance[at] = self._variance_at(points, local.variance[at])
        return self._shaped(values, local)

    def _shaped(self, values: FloatArray, local: Prediction) -> Prediction:
        shape = self.samples.values.shape[1:]
        columns = int(np.prod(shape))
        lagrange = values[columns] if len(values) > columns else local.lagrange
        estimate = values[:columns].T.reshape(len(lagrange), *shape)
        return dataclasses.replace(local, estimate=estimate, lagrange=lagrange, reduced=0)

    def _variance_at(self, points: IntArray, beside: FloatArray) -> FloatArray:
        """Return e − e²·Zᵢᵢ, for samples with errors e, from the variance just beside them."""
        white = np.maximum(self.covariance.white(self.samples.take(points)), 1e-300)
        nugget = self.covariance.model.nugget
        precision = np.clip(1 - (beside - nugget) / white, 0.05, 1) / white
        variance: FloatArray = (white - nugget) * (1 - (white - nugget) * precision)
        return variance

    def _left_out_locally(self, points: IntArray, feedback: Feedback) -> Prediction:
        labels = self._system.labels
        if labels is None or not self.merged:
            return self.local.leave_one_out(points, feedback)
        local = self.local.leave_one_out(labels[points], feedback)
        # The rest of a point's group still measures the field there.
        white = self.covariance.white(self.samples.take(points))
        group = self.local.covariance.white(self.local.samples.take(labels[points]))
        others = np.maximum(1 / np.maximum(group, 1e-300) - 1 / np.maximum(white, 1e-300), 0)
        smooth = np.maximum(local.variance - group, 0)
        variance = white + smooth / (1 + smooth * others * (white > 1.000001 * group))
        return dataclasses.replace(local, variance=variance)

    def _on_grid(
        self, cells: Targets, grid: GridHint, feedback: Feedback, quick: bool
    ) -> Prediction:
        """Predict a grid's cells, from its lattice where few points lie among the nodes."""

        def variances(coords: FloatArray) -> Prediction:
            targets = Targets(coords, grid.drift_at(coords), cells.run_length)
            return self._variances(targets, feedback, quick)

        lattice = grid.lattice
        near = self.coincidence.around(lattice.places)
        density = len(near) / len(lattice.places)
        if density > _CROWDED_FOR_VARIANCES:
            local = self._variances(cells, feedback, quick)
        else:
            local = interpolated_variances(lattice, cells.coords, variances, self.tree)
        if density <= _CROWDED_FOR_ESTIMATES:
            values = self._interpolated(lattice, near, feedback, quick)
            some = np.random.default_rng(0).integers(0, len(cells), _CHECKED_CELLS)
            misses = values[0, some] - self._field_at(cells.coords[some], feedback, quick)[0]
            variance = local.variance[some]
            misses /= np.sqrt(np.maximum(variance, 0.01 * variance.mean()) + 1e-300)
            if np.sqrt(np.mean(misses**2)) <= _GRID_RMS and np.abs(misses).max() <= _GRID_WORST:
                return self._completed(values, cells, local, feedback)
        values = self._field_at(cells.coords, feedback, quick)
        return self._completed(values, cells, local, feedback)

    def _interpolated(
        self, lattice: NodeLattice, near: IntArray, feedback: Feedback, quick: bool
    ) -> FloatArray:
        """Return the field at the cells. `near` are the samples among the lattice's nodes."""
        values = lattice.interpolated(self._field_at(lattice.places, feedback, quick))
        if len(near):
            covariance, weights = self.covariance, self.solution.weights[near]
            variables = covariance.variables(self.samples.coords[near])
            terms = [
                (kernel, weights * (sills @ covariance.target())[variables, None])
                for kernel, sills in covariance.kernels()
            ]
            nodes = self.plane.flat(lattice.places).reshape(*lattice.nodes.shape[:2], -1)
            points = self.plane.flat(self.coincidence.places[near])
            add_spikes(values, nodes, points, terms, quick and self.quick, feedback)
        return values.reshape(len(values), -1).take(lattice.cells, axis=1)
