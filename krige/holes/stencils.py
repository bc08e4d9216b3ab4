"""Fits a model to the terrain around a hole, by a composite restricted likelihood.

The likelihood is a product of each cell's density given ten neighbours, as in Stein, Chi and Welty
(2004). With e a cell's kriging error and σ² its kriging variance,

    deviance = n·log(mean of e²/σ²) + Σ log σ²

On a grid the same stencil of neighbours recurs around every cell, so this depends on the heights
only through one matrix of products of differences. A candidate model is then scored by one dot
product, with no factorisation. The stencil is laid at steps of 1 to 16 cells, up to about the
hole's depth.

A candidate is nugget + Matérn + linear, with one anisotropy, from a fixed list. Lags beyond the
widest stencil are extrapolated. Where no stencil fits between the holes, the prior decides.
"""

from __future__ import annotations

import functools
import itertools
import math
import threading
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks, transposed
from ..blas import matmul
from ..cells.ground import Ground, Kernel, cell_side
from ..models.matern import matern, x_at_range
from ..models.model import Model, Structure

STEPS = np.array([1, 2, 4, 8, 16])
_FURTHEST = 48  # from the rim to a stencil's first cell
REACH = _FURTHEST + 2 * int(STEPS[-1])

# One-sided, because a hole's cells are predicted from one side too.
_STENCIL = np.array(
    [(0, 0), (0, -1), (0, -2), *((-1, c) for c in range(-2, 3)), *((-2, c) for c in range(-1, 2))]
)
_PAIRS = np.triu_indices(len(_STENCIL) - 1)
_PLANE = np.column_stack([np.ones(len(_STENCIL)), _STENCIL])
_OFF_PLANE = (np.eye(len(_STENCIL)) - _PLANE @ np.linalg.pinv(_PLANE))[1:]

# Stencils overlap and terrain is not Gaussian, so each counts as this share of an observation.
_STENCIL_WEIGHT = 0.1
_MIN_STENCILS = 12  # a step with fewer complete stencils is ignored
_LEAST_WEIGHT = 0.005  # so is a step with less weight: it is far longer than the hole is deep
_ANISOTROPY_SPREAD = 0.5  # of the prior on log(ratio)
_SHAPES_AT_ONCE = 3  # keeps the library's matrices in the processor's cache

# Otherwise every thread would build the library at the start of a run.
_building = threading.Lock()


class CandidateModel(NamedTuple):
    """An isotropic model in cells, whose Matérn part has a semivariance of 1 at one cell."""

    smoothness: float
    length: float  # the Matérn's own scale, about a quarter of its practical range
    nugget: float
    slope: float

    @property
    def range(self) -> float:
        return self.length * x_at_range(self.smoothness)

    @property
    def sill(self) -> float:
        return _sill(self.smoothness, self.range)

    def semivariance(self, h: FloatArray) -> FloatArray:
        smooth = self.sill * (1 - matern(h / self.range, self.smoothness))
        return smooth + self.nugget * (h > 0) + self.slope * h


@functools.cache
def _sill(smoothness: float, practical_range: float) -> float:
    return 1 / (1 - float(matern(np.array([1 / practical_range]), smoothness)[0]))


SHAPES = tuple(
    CandidateModel(*values)
    for values in itertools.chain(
        itertools.product((0.5, 0.75, 1.0, 1.25), (4, 12, 64), (0, 0.15), (0,)),
        itertools.product((1.5, 2.0), (1.5, 3, 6, 12, 32), (0, 0.03, 0.2), (0,)),
        itertools.product((1.5,), (0.75, 1.5, 3, 6), (0,), (0.3, 1)),
    )
)
# Anisotropies on a hexagonal lattice: −log(ratio) times the cosine and sine of twice the angle.
_ANISOTROPIES = 0.35 * np.array(
    [
        (i + j / 2, j * math.sqrt(0.75))
        for i, j in itertools.product(sorted(range(-5, 6), key=abs), repeat=2)
        if abs(i + j) <= 5
    ]
)


class FittedKernel(NamedTuple):
    """An unscaled model, and the variance factor that the stencils suggest."""

    kernel: Kernel
    scale: float  # NaN where no stencil fits between the holes


def fit(
    heights: FloatArray,
    anchors: IntArray,
    rim: FloatArray,
    depth: FloatArray,
    ground: Ground,
    cells: FloatArray,
) -> list[FittedKernel]:
    """Fit a model to each place, from stencils scattered about its `anchors` (places, k, 2).

    `rim` is the length of its rim, `depth` that of its hole, and `cells` its matrix on the ground.
    """
    with _building:
        library = _library(ground.proportions)
    result = []
    for part in chunks(len(anchors), 4096 // anchors.shape[1]):
        # How far from the rim stencils lie: further for deep holes and for long steps.
        near = 3 + 0.4 * depth[part, None] + 0.6 * STEPS
        weights = 1 / (1 + (STEPS / (depth[part, None] + 1)) ** 4)
        weights[weights < _LEAST_WEIGHT] = 0
        used = np.count_nonzero(weights.any(axis=0))
        products, found = np.zeros((*near.shape, len(_PAIRS[0]))), np.zeros(near.shape)
        products[:, :used], found[:, :used] = _products(heights, anchors[part], near[:, :used])
        found[found * anchors.shape[1] < _MIN_STENCILS] = 0
        counts = _STENCIL_WEIGHT * near * (rim[part, None] + 2 * math.pi * near) * found * weights
        for shape, anisotropy, scale, cell in zip(*library.best(products, counts), cells[part]):
            kernel = Kernel(candidate_model(SHAPES[shape], anisotropy, cell), cell)
            result.append(FittedKernel(kernel, float(scale)))
    return result


class _Library(NamedTuple):
    """Every candidate model, by shape and anisotropy."""

    residuals: FloatArray  # weights that turn products into squared standardised residuals
    log_variances: FloatArray  # of the stencil's first cell, by step
    log_prior: FloatArray

    def best(
        self, products: FloatArray, counts: FloatArray
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """Return by place the likeliest shape, its mean anisotropy, and its variance factor."""
        total = counts.sum(axis=1, keepdims=True)
        places = np.arange(len(counts))
        pooled = (products * counts[..., None]).reshape(len(counts), -1) / np.maximum(total, 1e-9)
        size = np.abs(pooled).max(axis=1)
        pooled = (pooled / np.maximum(size, 1e-300)[:, None]).astype(np.float32)
        # Level ground tells nothing, and leaves the choice to the prior.
        counts = counts * (size > 0)[:, None]
        total = total[:, 0]

        def score(axis: int, chosen: IntArray) -> tuple[FloatArray, FloatArray]:
            residuals, *rest = (np.moveaxis(table, axis, 0) for table in self)
            log_variances, log_prior = (table[chosen] for table in rest)
            # Place by place, as copying each one's weights would take longer than using them.
            sums = [
                np.einsum("ck,k->c", residuals[index], place)
                for index, place in zip(chosen, pooled)
            ]
            scales = np.maximum(sums, 1e-12, dtype=float)
            deviance = np.log(scales) * counts.sum(axis=1, keepdims=True)
            deviance = deviance + np.einsum("pcs,ps->pc", log_variances, counts)
            return log_prior - deviance / 2, scales

        # Shape and anisotropy hardly affect each other's choice, so they are searched in turn.
        anisotropy: IntArray = np.zeros(len(counts), int)
        for _ in range(2):
            shape = score(1, anisotropy)[0].argmax(axis=1)
            log_posterior, scales = score(0, shape)
            anisotropy = log_posterior.argmax(axis=1)
        posterior = np.exp(np.maximum(log_posterior - log_posterior[places, anisotropy, None], -40))
        mean = np.einsum("pc,ca->pa", posterior, _ANISOTROPIES) / posterior.sum(axis=1)[:, None]
        scale = np.where(total > 0, size * scales[places, anisotropy], np.nan)
        return shape, mean * (size > 0)[:, None], scale


def _products(
    heights: FloatArray, anchors: IntArray, near: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return by place and step the mean products of differences, and the share without NaN."""
    k = anchors.shape[1]
    strides = np.array([heights.shape[1], 1])
    scatter, turn = _scatter(k)
    offsets = np.clip(np.rint(near[..., None, None] * scatter), -_FURTHEST, _FURTHEST).astype(int)
    first = (anchors @ strides)[:, None] + offsets @ strides
    pattern = (_STENCIL @ strides)[:, None] * turn * STEPS[: near.shape[1], None, None]
    values = heights.ravel()[first[:, :, None] + pattern]
    differences = values[:, :, 1:] - values[:, :, :1]
    whole = ~np.isnan(values).any(axis=2)
    np.copyto(differences, 0, where=~whole[:, :, None])
    found = np.maximum(whole.sum(axis=-1, keepdims=True), 1)
    # A few cliffs would otherwise dominate the fit. The total roughness is kept.
    roughness = np.square(matmul(_OFF_PLANE.T, differences)).sum(axis=2)
    mean = roughness.sum(axis=-1, keepdims=True) / found + 1e-200
    weights = (roughness / mean + 0.1) ** -0.5
    weights *= mean / ((weights * roughness).sum(axis=-1, keepdims=True) + 1e-200)
    products = matmul(differences * weights[:, :, None], transposed(differences))
    return products[..., _PAIRS[0], _PAIRS[1]], whole.mean(axis=-1)


@functools.cache
def _scatter(count: int) -> tuple[FloatArray, IntArray]:
    """Return evenly spread offsets whose density falls as exp(−r), and which way each faces."""
    u, v, angle = (np.arange(1, count + 1) * np.sqrt([[2], [3], [5]])) % 1
    radius, angle = -np.log(u * v) / 1.5, 2 * math.pi * angle
    offsets = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return offsets, 1 - 2 * (np.arange(count) % 2)


@functools.lru_cache(maxsize=2)
def _library(proportions: tuple[float, ...]) -> _Library:
    """Solve the stencil under every candidate, for cells of these proportions."""
    lags, where = np.unique(
        (_STENCIL[:, None] - _STENCIL).reshape(-1, 2), axis=0, return_inverse=True
    )
    x, y = (lags @ np.reshape(proportions, (2, 2))).T
    strength = np.hypot(*_ANISOTROPIES.T)[:, None] + 1e-12
    stretch = _ANISOTROPIES @ np.array([x * x - y * y, -2 * x * y]) * np.sinh(strength) / strength
    h = np.sqrt(np.cosh(strength) * (x * x + y * y) + stretch)[:, None] * STEPS[:, None]
    n = len(_STENCIL)
    twice = 2 - (_PAIRS[0] == _PAIRS[1])
    residuals: list[FloatArray] = []
    variances: list[FloatArray] = []
    for some in chunks(len(SHAPES), _SHAPES_AT_ONCE):
        # The candidates come last, so that each step of the solve is one vector operation.
        gamma = np.stack([shape.semivariance(h.transpose(2, 0, 1)) for shape in SHAPES[some]], 1)
        gamma = np.ascontiguousarray(gamma)[where.reshape(n, n)]
        # With C the covariance of differences from the first cell, its kriging weights are
        # C⁻¹1 / 1ᵀC⁻¹1, and its kriging variance 1 / 1ᵀC⁻¹1.
        w = _solved_for_ones(gamma[1:, :1] + gamma[:1, 1:] - gamma[1:, 1:])
        variance = 1 / w.sum(axis=0)
        terms = np.moveaxis(w[_PAIRS[0]] * (w * variance)[_PAIRS[1]], 0, -1) * twice
        residuals.extend(terms.astype(np.float32).reshape(*terms.shape[:2], -1))
        variances.extend(variance)
    # With no evidence, this prior gives something like a spline in tension.
    penalty = [
        (s.smoothness - 1) ** 2 + math.log(s.length / 12) ** 2 / 4 + s.nugget for s in SHAPES
    ]
    log_prior = -np.array(penalty)[:, None] - strength.T**2 / (2 * _ANISOTROPY_SPREAD**2)
    return _Library(np.array(residuals), np.log(variances), log_prior)


def _solved_for_ones(matrices: FloatArray) -> FloatArray:
    """Return C⁻¹1 for definite matrices of shape (n, n, ...), which are overwritten."""
    solution = np.ones(matrices.shape[1:])
    for j in range(len(solution)):
        for i in range(j + 1, len(solution)):
            factor = matrices[j, i] / matrices[j, j]
            matrices[i, i:] -= factor * matrices[j, i:]
            solution[i] -= factor * solution[j]
    for j in reversed(range(len(solution))):
        solution[j] -= (matrices[j, j + 1 :] * solution[j + 1 :]).sum(axis=0)
        solution[j] /= matrices[j, j]
    return solution


def candidate_model(shape: CandidateModel, anisotropy: FloatArray, cell: FloatArray) -> Model:
    """Return a candidate in map units, with the anisotropy applied as in `_library`."""
    strength = math.hypot(*anisotropy)
    stretch = cell_side(cell) * math.exp(strength / 2)
    azimuth = math.degrees(math.atan2(anisotropy[1], anisotropy[0])) / 2 % 180
    axes = {"azimuth": azimuth, "ratio": math.exp(-strength)}
    values = {"sill": shape.sill, "range": shape.range * stretch, "smoothness": shape.smoothness}
    structures = [Structure("matern", {**values, **axes})]
    if shape.nugget:
        structures.insert(0, Structure("nugget", {"sill": shape.nugget}))
    if shape.slope:
        structures.append(Structure("linear", {"scale": shape.slope / stretch, **axes}))
    return Model.of(*structures)
