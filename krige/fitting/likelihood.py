"""The restricted likelihood (Patterson and Thompson 1971), and its derivatives.

For contrasts with precision Z and α = Zz, −log L = ½(log det + zᵀα). Its gradient is
½ tr((Z − ααᵀ)·∂C). The average information, ½(∂Cα)ᵀZ(∂Cα), replaces its Hessian (Gilmour, Thompson
and Cullis 1995).

The likelihood assumes a Gaussian field, so it is sensitive to outliers and skew. Values for
different drifts cannot be compared. It is exact up to EXACT_POINTS points. Above that it is a sum
over blocks of a sample, which are treated as independent although they are not.
"""

from __future__ import annotations

import abc
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import FloatArray, IntArray, diagonals, evenly, transposed
from ..blas import matmul
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..kriging.system import System
from ..models.model import Model, Structure

EXACT_POINTS = 500
# Many small blocks, so that the sample covers all parts of the data.
_FINE_POINTS = 48
_FINE_BLOCKS = 96
# Blocks of thinned points show the longer lags. Each level of thinning has this size and number.
_COARSE_POINTS = 64
_COARSE_BLOCKS = 16
# One block of this size spans all the data.
_TOP_POINTS = 160


def blocks(count: int, effort: float = 1.0) -> list[IntArray]:
    """Return stacks of indices into samples that are ordered along a space-filling curve.

    Runs of neighbours show the shortest lags, and runs of every 4th, 16th, … point the longer
    ones, up to one block that spans all. Blocks count as independent.
    """
    if count <= EXACT_POINTS:
        return [np.arange(count)[None]]
    stacks = [_runs(count, 1, _FINE_POINTS, round(_FINE_BLOCKS * effort))]
    coarse, step = [], 4
    while count // step >= 1.5 * _COARSE_POINTS:
        coarse.append(_runs(count, step, _COARSE_POINTS, max(2, round(_COARSE_BLOCKS * effort))))
        step *= 4
    if coarse:
        stacks.append(np.vstack(coarse))
    return [*stacks, evenly(count, _TOP_POINTS)[None]]


def _runs(count: int, step: int, size: int, max_blocks: int) -> IntArray:
    # Jittered, so that a thinned raster does not become a set of lines.
    jitter = np.random.default_rng(step).integers(0, step, (max_blocks, size))
    starts = evenly(count // (step * size), max_blocks) * size
    return (starts[:, None] + np.arange(size)) * step + jitter[: len(starts)]


@dataclass(frozen=True)
class Evaluation:
    """The likelihood at one model, with what its derivatives need."""

    model: Model
    log_determinant: float
    squares: float  # zᵀZz
    freedom: int
    # For each stack: its system, its α, and what its derivatives need.
    solved: list[tuple[System, FloatArray, Any]]

    @classmethod
    def of(cls, model: Model, stacks: Iterable[tuple[Samples, FloatArray, Any]]) -> Evaluation:
        """Solve each stack of samples with its C. The third item is kept for derivatives.

        Several columns of values count as independent draws that share C.
        """
        solved, log_determinant, squares, freedom = [], 0.0, 0.0, 0
        for samples, matrix, kept in stacks:
            system = System(matrix, samples.drift)
            values = samples.values.reshape(*matrix.shape[:2], -1)
            contrasts = system.contrasts(values)
            alpha = system.solve(contrasts)
            solved.append((system, alpha, kept))
            log_determinant += values.shape[-1] * system.log_determinant().sum()
            squares += np.vdot(contrasts, alpha)
            freedom += values.size - values.shape[-1] * system.rank.sum()
        return cls(model, float(log_determinant), float(squares), int(freedom), solved)

    @property
    def value(self) -> float:
        """−log L, up to a constant."""
        return (self.log_determinant + self.squares) / 2

    @property
    def best_scale(self) -> float:
        """The factor on all variances that maximises the likelihood."""
        return max(self.squares, 1e-300) / max(self.freedom, 1)

    @property
    def value_at_best_scale(self) -> float:
        """−log L after all variances are multiplied by `best_scale`."""
        return float(self.log_determinant + self.freedom * (np.log(self.best_scale) + 1)) / 2


class _Stack:
    """Blocks of one size, with each pair of points held once."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        n, self._dimensions = samples.coords.shape[1:]
        first, second = np.triu_indices(n, 1)
        lags = np.moveaxis(samples.coords[:, first] - samples.coords[:, second], -1, 0)
        self._axes = list(itertools.combinations_with_replacement(range(self._dimensions), 2))
        self._products = np.array([lags[i] * lags[j] * (1 + (i != j)) for i, j in self._axes])
        self.upper = first * n + second
        self._pair = np.zeros((n, n), np.intp)
        self._pair[first, second] = self._pair[second, first] = np.arange(len(first))
        self._cache: dict[tuple[object, ...], FloatArray] = {}

    def pairs(self, model: Model) -> FloatArray:
        """Return the covariance of each pair."""
        total = np.zeros(self._products.shape[1:])
        for term in model.spatial_terms:
            product: FloatArray | float = term[0].amplitude
            for structure in term:
                product = product * self._correlation(structure)
            total += product
        return total

    def diagonal(self, model: Model) -> FloatArray:
        return model.partial_sill + Covariance(model).white(self.samples)

    def matrix(self, pairs: FloatArray, diagonal: FloatArray) -> FloatArray:
        matrix = pairs.take(self._pair, axis=1)
        diagonals(matrix)[...] = diagonal
        return matrix

    def _correlation(self, structure: Structure) -> FloatArray:
        """Cached, as a derivative changes one value of one structure at a time."""
        shape = {k: v for k, v in structure.values.items() if k != structure.family.amplitude}
        key = (structure.name, *shape.items())
        correlation = self._cache.pop(key, None)
        if correlation is None:
            metric = structure.metric(self._dimensions)
            gram = metric @ metric.T
            squared = np.einsum("a,a...", [gram[axes] for axes in self._axes], self._products)
            correlation = structure.correlation(np.sqrt(np.abs(squared, out=squared), out=squared))
        self._cache[key] = correlation
        if len(self._cache) > 8:
            del self._cache[next(iter(self._cache))]
        return correlation


class Likelihood(abc.ABC):
    """The negative restricted log-likelihood of models, summed over stacks of independent blocks.

    A subclass says how C is built, and how it changes with the model.
    """

    step = 1e-6

    def __init__(self, known_noise: bool) -> None:
        # With a known noise, scaling the model does not scale C.
        self.known_noise = known_noise

    @abc.abstractmethod
    def __call__(self, model: Any) -> Evaluation:
        """Solve all blocks under a model."""

    @abc.abstractmethod
    def _changes(
        self, at: Evaluation, nudged: Sequence[Any], weights: Iterable[FloatArray]
    ) -> Iterable[tuple[FloatArray, FloatArray]]:
        """Yield for each stack ½ tr(weight·ΔC) and ΔC·α, with a last axis for the nudged models."""

    def derivatives(
        self, at: Evaluation, nudged: Sequence[Any], step: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the gradient and the information, given models a small `step` along each axis."""
        count = len(nudged)
        gradient, information = np.zeros(count), np.zeros((count, count))
        weights = (
            alpha.shape[-1] * system.precision() - matmul(alpha, transposed(alpha))
            for system, alpha, _ in at.solved
        )
        for (system, alpha, _), (slopes, products) in zip(
            at.solved, self._changes(at, nudged, weights)
        ):
            solved = system.solve(products.reshape(*alpha.shape[:2], -1))
            gradient += slopes
            information += matmul(products.reshape(-1, count).T, solved.reshape(-1, count)) / 2
        return gradient / step, information / step**2


class PointLikelihood(Likelihood):
    """The restricted likelihood of one variable at scattered points."""

    def __init__(self, samples: Samples, effort: float = 1.0) -> None:
        super().__init__(bool(samples.noise.any()))
        self.indices = blocks(len(samples), effort)
        self.stacks = [_Stack(samples.take(index)) for index in self.indices]
        self.dimensions = samples.coords.shape[1]

    def __call__(self, model: Model) -> Evaluation:
        def parts(stack: _Stack) -> tuple[Samples, FloatArray, FloatArray]:
            pairs = stack.pairs(model)
            return stack.samples, stack.matrix(pairs, stack.diagonal(model)), pairs

        return Evaluation.of(model, map(parts, self.stacks))

    def _changes(
        self, at: Evaluation, nudged: Sequence[Model], weights: Iterable[FloatArray]
    ) -> Iterable[tuple[FloatArray, FloatArray]]:
        for stack, (_, alpha, pairs), weight in zip(self.stacks, at.solved, weights):
            pair_weight = weight.reshape(len(weight), -1).take(stack.upper, axis=1)
            diagonal, slopes = stack.diagonal(at.model), np.zeros(len(nudged))
            products: list[FloatArray] = []
            for number, model in enumerate(nudged):
                change = stack.diagonal(model) - diagonal
                slopes[number] += np.vdot(diagonals(weight), change) / 2
                if model.spatial_terms == at.model.spatial_terms:
                    products.append(change[..., None] * alpha)
                    continue
                pair_change = stack.pairs(model) - pairs
                slopes[number] += np.vdot(pair_weight, pair_change)
                products.append(matmul(stack.matrix(pair_change, change), alpha))
            yield slopes, np.concatenate(products, axis=-1)

    @staticmethod
    def left_out(at: Evaluation) -> tuple[FloatArray, FloatArray]:
        """Return the errors and variances of leaving each point out of the finest blocks."""
        system, alpha, _ = at.solved[0]
        precision = system.precision_diagonal()
        variance = 1 / np.maximum(precision, 1e-9 / system.magnitude[:, None])
        return (alpha[..., 0] * variance).ravel(), variance.ravel()
