"""Area-to-point kriging of a raster (Kyriakidis 2004).

    fine cell = Σ wᵢ·(coarse cell i)

C holds the covariances among coarse cells, and c those between coarse and fine cells. All fine
cells of a coarse cell are kriged from the same window of coarse cells, which is why they average
back to it. Every window with the same cells missing has the same weights.

A coarse cell is taken as the plain mean of its area, so a sensor's wider blur is not undone.
Estimates can overshoot beside a sharp edge. The variance relies on the model below one coarse cell,
where no data can check it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import BoolArray, FloatArray, IntArray, chunks, diagonals
from ..blas import matmul
from ..feedback import Feedback
from ..kriging.system import System
from ..models.model import Model
from .supports import NestedCells, coarsened, lag_index

# Coarse cells on each side of the window's middle. Further ones are screened off.
REACH = 3
_SIDE = 2 * REACH + 1
_MIDDLE = _SIDE**2 // 2
# Ridges, valleys and field edges turn, so the model is also tried stretched in each direction.
_DIRECTIONS = 8
_STRETCH = 2.0  # the longest range over the shortest, in a stretched model
# A window's likelihood overstates the evidence about its middle, so it is raised to this power.
_LIKELIHOOD_POWER = 0.5
# A window's variance is drawn towards that of the whole raster, which counts as this many cells.
_PRIOR_CELLS = 4


class Stencils(NamedTuple):
    """Solved windows, stacked."""

    weights: FloatArray  # (stencils, window, fine cells)
    variance: FloatArray  # (stencils, fine cells)
    precision: FloatArray  # (stencils, window, window)
    log_determinant: FloatArray


@dataclass(frozen=True)
class Regression:
    """The coefficients of a band on its covariates, and their covariance matrix."""

    coefficients: FloatArray  # (q,)
    uncertainty: FloatArray  # (q, q)


@dataclass(frozen=True)
class Downscaler:
    """Kriges fine cells from coarse ones. Threads may share it."""

    factor: int
    regression: Regression
    adaptive: bool  # whether direction and variance follow each window's own cells
    system: tuple[FloatArray, FloatArray, float]  # C, c and C(0) of a whole window
    whole: Stencils  # of a whole window: under the model as it is, then under the stretched ones

    @classmethod
    def of(
        cls, cells: NestedCells, model: Model, regression: Regression, adaptive: bool
    ) -> Downscaler:
        """Solve a complete window under the model and, if `adaptive`, its stretched versions."""
        shapes = [cells, *_stretched(cells)] if adaptive else [cells]
        systems = [_window_system(shape, model) for shape in shapes]
        all_present = np.ones((1, _SIDE**2), bool)
        solved = [_solve(among, c, sill, all_present) for among, c, sill in systems]
        whole = Stencils(*map(np.concatenate, zip(*solved)))
        return cls(cells.factor, regression, adaptive, systems[0], whole)

    def refine(
        self, coarse: FloatArray, covariates: FloatArray, feedback: Feedback
    ) -> tuple[FloatArray, FloatArray]:
        """Return the estimate and variance for all but a rim of REACH coarse cells.

        `covariates` has the shape (q, rows, columns), in fine cells, and covers the rim too.
        """
        f = self.factor
        height, width = np.subtract(coarse.shape, 2 * REACH)
        means = coarsened(covariates, f)
        residuals = coarse - np.einsum("q,qij->ij", self.regression.coefficients, means)
        windows = sliding_window_view(np.vstack([residuals[None], means]), (_SIDE, _SIDE), (1, 2))
        windows = windows.reshape(len(windows), height * width, _SIDE**2)
        middle, present = windows[..., _MIDDLE, None], np.isfinite(windows[0])
        # The weights sum to 1, so differences from the middle cell can be kriged in place of the
        # values. That loses fewer digits.
        windows = np.where(present, windows - middle, 0)

        kriged = np.full((len(windows), height * width, f * f), np.nan)
        variance = np.full(kriged.shape[1:], np.nan)
        whole = present.all(axis=1)
        kriged[:, whole], variance[whole] = self._blended(windows[:, whole], self.whole)
        ragged = np.flatnonzero(present[:, _MIDDLE] & ~whole)
        for some in chunks(len(ragged), (1 << 20) // (_SIDE**2 * max(f * f, _SIDE**2))):
            feedback.check()
            at = ragged[some]
            kriged[:, at], variance[at] = self._ragged(windows[:, at], present[at])

        estimate = kriged[0] + coarse[REACH:-REACH, REACH:-REACH].reshape(-1, 1)
        if len(covariates):
            inner = covariates[:, REACH * f : -REACH * f, REACH * f : -REACH * f]
            inner = inner.reshape(-1, height, f, width, f).swapaxes(2, 3).reshape(kriged[1:].shape)
            # A fine cell without a covariate counts as its coarse cell's mean.
            detail = np.nan_to_num(inner - middle[1:])
            estimate += np.tensordot(self.regression.coefficients, detail, 1)
            missed = detail - kriged[1:]
            variance += (np.tensordot(self.regression.uncertainty, missed, 1) * missed).sum(axis=0)
        both = np.stack([estimate, variance]).reshape(2, height, width, f, f).swapaxes(2, 3)
        return both[0].reshape(height * f, width * f), both[1].reshape(height * f, width * f)

    def _blended(self, windows: FloatArray, stencils: Stencils) -> tuple[FloatArray, FloatArray]:
        """Average the stencils' results, each by how likely it makes the window."""
        residuals, contrasts = windows[0], _SIDE**2 - 1
        squares = np.array(
            [(matmul(residuals, p) * residuals).sum(axis=1) for p in stencils.precision]
        )
        fit = stencils.log_determinant[:, None] + contrasts * np.log(np.maximum(squares, 1e-300))
        shares = np.exp(-_LIKELIHOOD_POWER / 2 * (fit - fit.min(axis=0)))
        shares /= shares.sum(axis=0)
        mean, second = np.zeros((2, len(residuals), self.factor**2))
        for share, weights in zip(shares[..., None], stencils.weights):
            estimate = matmul(residuals, weights)
            mean += share * estimate
            second += share * estimate**2
        variance = matmul((shares * self._scale(squares, contrasts)).T, stencils.variance)
        variance += np.maximum(second - mean**2, 0)
        return np.vstack([mean[None], matmul(windows[1:], stencils.weights[0])]), variance

    def _ragged(self, windows: FloatArray, present: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Krige from windows that reach nodata or the raster's edge."""
        keys = present @ (1 << np.arange(_SIDE**2, dtype=np.int64))
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        stencils = _solve(*self.system, present[first])
        rows = windows.swapaxes(0, 1)
        squares = (matmul(rows[:, :1], stencils.precision[pattern])[:, 0] * windows[0]).sum(axis=1)
        scale = self._scale(squares, present.sum(axis=1) - 1)
        kriged = matmul(rows, stencils.weights[pattern]).swapaxes(0, 1)
        return kriged, scale[:, None] * stencils.variance[pattern]

    def _scale(self, squares: FloatArray, contrasts: IntArray | int) -> FloatArray:
        """Return the ratio of a window's variance to the model's."""
        if not self.adaptive:
            return np.ones_like(squares)
        return (squares + _PRIOR_CELLS) / (contrasts + _PRIOR_CELLS)


def _window_system(cells: NestedCells, model: Model) -> tuple[FloatArray, FloatArray, float]:
    """Return C, c and C(0) of a window in which no cell is missing."""
    among = cells.among_coarse(model, _SIDE - 1).take(lag_index(_SIDE))
    among = among + cells.nugget(model) * np.eye(_SIDE**2)
    return among, cells.to_fine(model, REACH), model.partial_sill + model.nugget


def _solve(among: FloatArray, c: FloatArray, sill: float, present: BoolArray) -> Stencils:
    """Solve a window for each row of `present`. A missing cell is decoupled from all others."""
    matrices = among * (present[:, :, None] & present[:, None, :])
    diagonals(matrices)[...] += ~present * np.abs(among).max()
    drift = present[..., None].astype(float)
    system, c = System(matrices, drift), c * drift
    weights, multipliers = system.weights(c, np.ones((1, 1, c.shape[-1])))
    variance = np.maximum(sill - (weights * c).sum(axis=1) - multipliers[:, 0], 0)
    # In theory this adds nothing. It keeps the means exact under a very smooth model.
    weights += (np.eye(_SIDE**2)[_MIDDLE] - weights.mean(axis=-1))[..., None]
    return Stencils(weights, variance, system.precision(), system.log_determinant())


def _stretched(cells: NestedCells) -> Iterator[NestedCells]:
    """Yield the cells stretched in each direction, which acts as an anisotropy of the model."""
    for angle in np.arange(_DIRECTIONS) * math.pi / _DIRECTIONS:
        along = np.array([math.sin(angle), math.cos(angle)])
        stretch = (np.eye(2) + (_STRETCH - 1) * np.outer(along, along)) / math.sqrt(_STRETCH)
        yield NestedCells(cells.steps @ stretch, cells.factor)
