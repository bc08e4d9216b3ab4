"""Simulates the error of a DEM's fill, which gives the smooth fill the terrain's roughness.

A small hole's errors are Lε, with L the Cholesky factor of the correlation of its kriging errors
and ε white noise. A large hole's are a conditional simulation that is 0 on the rim, divided by the
kriging standard error. The errors are Gaussian, so simulated terrain has no connected channels or
ridges, and does not drain. Scattered gaps get smoothed noise, which only comes near their errors'
correlation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import ndimage

from ..arrays import FloatArray, IntArray, diagonals, evenly, squarable
from ..blas import matmul
from ..cells.ground import cell_side
from ..estimation.estimator import Sites, build_estimator
from ..estimation.method import KrigingMethod, mean_of
from ..estimation.observations import observe
from ..estimation.transforms import Transform
from ..feedback import SILENT, CancelOnlyFeedback, Feedback
from ..fitting.choice import settle_model
from ..kriging.covariance import Covariance
from ..kriging.factors import cholesky
from ..kriging.posterior import KrigingErrors
from ..kriging.predictor import factored
from ..kriging.samples import Frame, Samples
from ..models.formula import parse
from ..models.model import Model
from ..neighbourhoods.search import Search
from .noise import add_noise, keys_of
from .realisations import Simulation

# Up to these sizes, the errors' own covariance matrix is quicker than waves.
MAX_EXACT_CELLS, _MAX_EXACT_RIM = 1000, 600
_TWO_SCALES = "nugget + matern(smoothness=1.5) + matern(smoothness=1.5)"
_KEPT_DRAWS = 128
_SMOOTH_OVER = 0.45
_AWAY_FROM_EDGE = 1000  # keeps the noise's keys positive
_RUNS, _RUN = 24, 20  # runs of neighbours on a wide hole's rim, and the cells in each


@dataclass(frozen=True)
class Hole:
    """A hole's model and the valid cells around it. Cells are given as row and column."""

    model: Model
    cell: FloatArray  # `(rows, columns) @ cell` is east and north
    rim: IntArray
    cells: IntArray | None  # all of them, row by row, or None if over MAX_EXACT_CELLS
    seed: tuple[int, ...]
    _drawn: dict[range, Any] = field(default_factory=dict)  # for the hole's other tiles

    def errors(
        self, cells: IntArray, groups: list[range], feedback: Feedback
    ) -> Iterator[FloatArray]:
        """Yield for each group its errors at `cells`: a row per realisation, with variance 1."""
        if self.cells is not None and len(self.rim) <= _MAX_EXACT_RIM:
            width = (int(self.cells[:, 1].max()) + 1, 1)
            factor = self._factor[np.searchsorted(self.cells @ width, cells @ width)]
            for numbers in groups:
                random = np.random.default_rng((*self.seed, numbers.start))
                yield matmul(random.standard_normal((len(numbers), len(self.cells))), factor.T)
            return
        sites, simulation = Sites.at(self._placed(cells)), self._simulation
        deviation = np.sqrt(simulation.estimator.kriged(sites, feedback).variance)
        first, index = cells.min(axis=0), cells - cells.min(axis=0)
        down, across = (np.arange(n + 1)[:, None] for n in index.max(axis=0))
        lattice = self._placed(first + down * (1, 0)), across * (0, 1) @ self.cell
        for numbers in groups:
            drawn = self._drawn.get(numbers) or simulation.draw(numbers, feedback)
            if numbers.stop <= _KEPT_DRAWS:
                self._drawn[numbers] = drawn
            values = drawn.field.on_lattice(*lattice, feedback)[:, index @ (len(across), 1)]
            drawn.condition(values, sites, keys_of(cells), feedback, False)
            yield values / np.maximum(deviation, 1e-30)

    def _placed(self, cells: IntArray) -> FloatArray:
        return (cells - self.rim[0]) @ self.cell

    @cached_property
    def _factor(self) -> FloatArray:
        """The Cholesky factor of the errors' correlation."""
        # Only used where `cells` is given.
        rim, cells = self._placed(self.rim), self._placed(cast(IntArray, self.cells))
        drift = np.column_stack([np.ones(len(rim) + len(cells)), np.vstack([rim, cells])])
        drift = drift[:, : 3 if self.model.order > 0 else 1]
        covariance = Covariance(self.model)
        system = factored(Samples.of(rim, rim[:, 0]).replace(drift=drift[: len(rim)]), covariance)
        errors = KrigingErrors.at(cells, drift[len(rim) :], rim, system, covariance)
        matrix = errors.with_those_of(errors)
        variance = np.maximum(diagonals(matrix) + self.model.nugget, 1e-100)
        matrix = np.clip(matrix / np.sqrt(np.outer(variance, variance)), -1, 1)
        diagonals(matrix)[...] = 1
        return cholesky(matrix[None], np.ones(1))[0][0]

    @cached_property
    def _simulation(self) -> Simulation:
        """Realisations that are 0 on the rim."""
        rim = observe(self._placed(self.rim), np.zeros(len(self.rim)), Frame(2, True), SILENT)
        mean = mean_of(rim, KrigingMethod(max(self.model.order, 0)), Transform(), SILENT)
        estimator = build_estimator(rim, mean, self.model, Search(threads=1))
        return Simulation(self.model, estimator, cell_side(self.cell), self.seed)


def rim_model(rim: IntArray, heights: FloatArray, cell: FloatArray, feedback: Feedback) -> Model:
    """Fit a model that holds from one cell to a wide hole's width.

    The fill's own model is fitted to lags of many cells, and can be far too rough at shorter ones.
    """
    observed = observe((rim - rim[0]) @ cell, squarable(heights), Frame(2, True), SILENT)
    runs = evenly(max(len(rim) // _RUN, 1), _RUNS)[:, None] * _RUN + np.arange(min(_RUN, len(rim)))
    samples = observed.samples.take(runs.ravel())
    return settle_model(
        parse(_TWO_SCALES), samples, observed.frame, 0, CancelOnlyFeedback(feedback)
    )


def lone_errors(cells: IntArray, seed: int, numbers: range) -> FloatArray:
    """Return the errors of holes of one cell each, which need no model."""
    errors = np.zeros((len(numbers), len(cells)))
    add_noise(errors, 1.0, keys_of(cells), (seed,), numbers)
    return errors


def scattered_errors(
    cells: IntArray, spacing: float, seed: int, groups: list[range]
) -> Iterator[FloatArray]:
    """Yield the errors of scattered gaps: noise that is smooth over about the data's spacing."""
    sigma, reach = _SMOOTH_OVER * spacing, math.ceil(3 * _SMOOTH_OVER * spacing)
    weights = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
    weights /= np.linalg.norm(weights)
    first = cells.min(axis=0) - reach
    shape = tuple(cells.max(axis=0) + reach + 1 - first)
    around = np.argwhere(np.ones(shape, bool)) + first + _AWAY_FROM_EDGE
    for numbers in groups:
        noise = lone_errors(around, seed, numbers).reshape(-1, *shape)
        for axis in (1, 2):
            noise = ndimage.correlate1d(noise, weights, axis)
        yield noise[(slice(None), *(cells - first).T)]
