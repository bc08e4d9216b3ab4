"""Simulates the error of a DEM's fill, which gives the smooth fill the terrain's roughness.

A small hole's errors are Lε, with L the Cholesky factor of the correlation of its kriging errors
and ε white noise. A large hole's are a conditional simulation that is 0 on the rim, divided by the
kriging standard error. Where that would be rougher than the terrain nearby, `hole_texture` mixes in
long waves. The errors are Gaussian, so simulated terrain has no connected channels or ridges, and
does not drain. Scattered gaps get smoothed noise, which only comes near their errors' correlation.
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
from .hole_texture import (
    NearbyRoughness,
    long_waves,
    roughness_of,
    share_of_model,
    without_long_scales,
)
from .noise import add_noise, keys_of
from .realisations import Simulation

# Up to this many cells in a hole, the errors' own covariance matrix is quicker than waves.
MAX_EXACT_CELLS = 1000
# The same for the cells on its rim.
_MAX_EXACT_RIM = 600
# The model of a wide hole, with one structure for the short lags and one for the long.
_TWO_SCALES = "nugget + matern(smoothness=1.5) + matern(smoothness=1.5)"
# The long waves' stream of the seed.
_LONG_WAVES = 7
# This many realisations are kept for a hole's other tiles. Further ones are drawn again.
_KEPT_DRAWS = 128
# The noise in scattered gaps is smoothed over this share of the data's spacing.
_SMOOTH_OVER = 0.45
# Added to rows and columns, this keeps the noise's keys positive.
_AWAY_FROM_EDGE = 1000
# A wide hole's model is fitted to this many runs of neighbouring cells on its rim.
_RUNS = 24
# Each run has this many cells.
_RUN = 20


@dataclass(frozen=True)
class Hole:
    """A hole's model and the valid cells around it. Cells are given as row and column."""

    model: Model
    cell: FloatArray  # `(rows, columns) @ cell` is east and north
    rim: IntArray
    cells: IntArray | None  # all of them, row by row, or None if over MAX_EXACT_CELLS
    seed: tuple[int, ...]
    width: float  # its mean width, in cells
    nearby: NearbyRoughness | None  # None if the model alone is to decide the roughness
    _drawn: dict[range, Any] = field(default_factory=dict)  # for the hole's other tiles

    def errors(
        self, cells: IntArray, variance: FloatArray, groups: list[range], feedback: Feedback
    ) -> Iterator[FloatArray]:
        """Yield for each group its errors at `cells`: a row per realisation, with variance 1.

        They will be scaled to the fill's `variance`.
        """
        if self.cells is not None and len(self.rim) <= _MAX_EXACT_RIM:
            width = (int(self.cells[:, 1].max()) + 1, 1)
            rows = np.searchsorted(self.cells @ width, cells @ width)
            factor, modelled = (array[rows] for array in self._factor)
            stream = (_drawn_with(factor.T, self.seed, numbers) for numbers in groups)
        else:
            sites = Sites.at(self._placed(cells))
            modelled = self._simulation.estimator.kriged(sites, feedback).variance
            deviation = np.maximum(np.sqrt(modelled), 1e-30)
            stream = (errors / deviation for errors in self._conditional(cells, groups, feedback))
        if not self.nearby:
            yield from stream
            return
        rough_enough = modelled * self.nearby.at(cells) / self._roughness
        share = share_of_model(rough_enough, variance)
        seed = (*self.seed, _LONG_WAVES)
        waves = long_waves(cells, self.width, seed) * np.sqrt(1 - share, dtype=np.float32)
        for numbers, errors in zip(groups, stream):
            yield np.sqrt(share) * errors + _drawn_with(waves, (*seed, _LONG_WAVES), numbers)

    @cached_property
    def _roughness(self) -> float:
        return max(roughness_of(self.model, self.cell), 1e-100)

    def _conditional(
        self, cells: IntArray, groups: list[range], feedback: Feedback
    ) -> Iterator[FloatArray]:
        """Yield each group's realisations that are 0 on the rim."""
        sites = Sites.at(self._placed(cells))
        first = cells.min(axis=0)
        index = cells - first
        rows, columns = (np.arange(last + 1)[:, None] for last in index.max(axis=0))
        down = self._placed(first + rows * (1, 0))
        across = columns * (0, 1) @ self.cell
        for numbers in groups:
            drawn = self._drawn.get(numbers) or self._simulation.draw(numbers, feedback)
            if numbers.stop <= _KEPT_DRAWS:
                self._drawn[numbers] = drawn
            values = drawn.field.on_lattice(down, across, feedback)[:, index @ (len(across), 1)]
            drawn.condition(values, sites, keys_of(cells), feedback, quick=False)
            yield values

    def _placed(self, cells: IntArray) -> FloatArray:
        return (cells - self.rim[0]) @ self.cell

    @cached_property
    def _factor(self) -> tuple[FloatArray, FloatArray]:
        """The Cholesky factor of the errors' correlation, and their variance."""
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
        return cholesky(matrix[None], np.ones(1))[0][0], variance

    @cached_property
    def _simulation(self) -> Simulation:
        """Realisations that are 0 on the rim."""
        rim = observe(self._placed(self.rim), np.zeros(len(self.rim)), Frame(2, True), SILENT)
        mean = mean_of(rim, KrigingMethod(max(self.model.order, 0)), Transform(), SILENT)
        estimator = build_estimator(rim, mean, self.model, Search(threads=1))
        return Simulation(self.model, estimator, cell_side(self.cell), self.seed)


def _drawn_with(rows: FloatArray, seed: tuple[int, ...], numbers: range) -> FloatArray:
    """Return for each realisation a sum of the rows, each times a standard normal number."""
    random = np.random.default_rng((*seed, numbers.start))
    return matmul(random.standard_normal((len(numbers), len(rows))).astype(rows.dtype), rows)


def rim_model(rim: IntArray, heights: FloatArray, cell: FloatArray, feedback: Feedback) -> Model:
    """Fit a model that holds from one cell to a wide hole's width.

    The fill's own model is fitted to lags of many cells, and can be far too rough at shorter ones.
    """
    observed = observe((rim - rim[0]) @ cell, squarable(heights), Frame(2, True), SILENT)
    runs = evenly(max(len(rim) // _RUN, 1), _RUNS)[:, None] * _RUN + np.arange(min(_RUN, len(rim)))
    samples = observed.samples.take(runs.ravel())
    fitted = settle_model(
        parse(_TWO_SCALES), samples, observed.frame, 0, CancelOnlyFeedback(feedback)
    )
    return without_long_scales(fitted, cell)


def lone_errors(cells: IntArray, seed: int, numbers: range) -> FloatArray:
    """Return the errors of holes of one cell each, which need no model."""
    errors = np.zeros((len(numbers), len(cells)))
    add_noise(errors, 1.0, keys_of(cells), (seed,), numbers)
    return errors


def scattered_errors(
    cells: IntArray, spacing: float, seed: int, groups: list[range]
) -> Iterator[FloatArray]:
    """Yield the errors of scattered gaps: noise that is smooth over about the data's spacing."""
    sigma = _SMOOTH_OVER * spacing
    reach = math.ceil(3 * _SMOOTH_OVER * spacing)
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
