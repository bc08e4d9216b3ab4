"""Fits a linear model of coregionalisation by restricted maximum likelihood.

Each matrix of sills is written B = LLᵀ, so every step of the fit is a valid model. Unlike
cross-variograms, the likelihood does not need the variables to share any places.

The likelihood assumes Gaussian data. For more than 480 samples it is approximated by blocks that
are treated as independent. The optimum is local, and a weak prior pulls it towards the start.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from ..arrays import FloatArray, IntArray, diagonals, evenly, transposed
from ..blas import matmul
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.likelihood import Evaluation, Likelihood
from ..fitting.parameters import Parameters, Scales, residuals
from ..fitting.reml import Fit, Prior, maximise
from ..fitting.stepwise import TOLERANCE, best_of
from ..kriging.samples import Samples
from ..models.formula import structure
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree, z_order
from .coregionalisation import Coregionalisation, with_amplitude
from .covariance import between_variables, correlations, stacked, variable_of

# Up to this many samples, the likelihood is exact.
_EXACT_SAMPLES = 480
# More are fitted in blocks of about this size.
_BLOCK_SAMPLES = 160
# The most blocks of close neighbours, and the most at each coarser level.
_FINE_BLOCKS = 16
_COARSE_BLOCKS = 3
# Each level has up to this many times fewer samples than the one before.
_THINNING = 5
# The most samples of a dense secondary that a block takes around each primary one.
_MAX_AROUND = 6
# The prior's pull on each kind of parameter towards its start: enough to steady a small data set.
_PULL = {"loading": 1.0, "unshared": 0.1, "sill": 0.1, "scale": 0.1}
_OTHER_PULL = 0.5
# A second structure starts from these multiples of the first one's range.
_SECOND_RANGES = (0.2, 5.0)


def fit_coregionalisation(
    variables: Sequence[Samples],
    spec: Coregionalisation | Fixed,
    alone: Model,
    tolerance: float,
    feedback: Feedback,
) -> Coregionalisation:
    """Fit the open values, for variables of similar variance. `alone` is the primary's model.

    The automatic model takes the structures of `alone`, and adds a second one if the likelihood
    improves enough to justify the further parameters.
    """
    likelihood, scales = JointLikelihood(variables, tolerance), Scales.of(variables[0])
    correlation = _correlation(variables)
    candidates = [(spec, [alone])] if isinstance(spec, Model) else []
    if isinstance(spec, Fixed):
        candidates = _candidates(spec, alone, scales)
    fits: list[Fit] = []
    for template, guesses in candidates:
        parameters = JointParameters(template, scales, guesses[0], len(variables))
        starts = [parameters.start(guess, correlation) for guess in guesses]
        pull = np.array([_PULL.get(name, _OTHER_PULL) for name in parameters.names])
        prior = Prior(np.mean(starts, axis=0), pull)
        fits.append(maximise(likelihood, parameters, starts, feedback, prior, TOLERANCE))
        feedback.progress(len(fits) / len(candidates))
    return _joint(best_of(fits).rounded)


def rounded(model: Coregionalisation, given: Sequence[FloatArray | None]) -> Coregionalisation:
    """Round all sills except those `given`, so that the printed formula is exactly the model."""
    sills = []
    for matrix, fixed in zip(model.matrices, given):
        # Correlations shrink by more than rounding can add, which keeps the matrix valid.
        shrunk = matrix * (1 - 1e-5 * len(matrix) * (1 - np.eye(len(matrix))))
        digits = np.array([[float(f"{value:.6g}") for value in row] for row in shrunk])
        sills.append(digits if fixed is None else fixed)
    return Coregionalisation.with_sills(model, sills)


def _candidates(
    fixed: Fixed, alone: Model, scales: Scales
) -> list[tuple[Coregionalisation, list[Model]]]:
    """Return templates, each with the primary's models to start from."""
    terms = alone.spatial_terms or (
        (structure("exponential", sill=0.2 * scales.variance, range=scales.extent / 5),),
    )
    nugget = Model.of(structure("nugget", sill=alone.nugget + alone.error))
    first = nugget + Model(terms)
    options = [[first]]
    if len(terms) == 1 and fixed == Fixed() and "range" in terms[0][0].values:
        half = terms[0][0].replace(sill=terms[0][0].amplitude / 2)
        reach = min(half.value("range"), scales.extent)
        pairs = (sorted([half.value("range"), reach * factor]) for factor in _SECOND_RANGES)
        options.append([nugget + Model.of(*(half.replace(range=r) for r in p)) for p in pairs])

    def opened(model: Model) -> Coregionalisation:
        kept = []
        for term in model.terms:
            if (fixed.nugget if term[0].white else fixed.sill) is None:
                term = with_amplitude(term, None)
            if fixed.range is None and "range" in term[0].values:
                term = (term[0].replace(range=None), *term[1:])
            kept.append(term)
        return Coregionalisation.open(Model(tuple(kept)))

    return [(opened(guesses[0]), guesses) for guesses in options]


def _correlation(variables: Sequence[Samples]) -> FloatArray:
    """Return a rough, valid correlation matrix, from the samples nearest to the primary's."""
    places = variables[0].coords[evenly(len(variables[0]), 2000)]
    found = (residuals(v)[nearest(search_tree(v.coords), places, 1)[1][:, 0]] for v in variables)
    columns = np.array([values / (np.linalg.norm(values) or 1) for values in found])
    matrix = 0.9 * columns @ columns.T
    diagonals(matrix)[...] = 1
    return matrix


def _joint(model: Model) -> Coregionalisation:
    return model if isinstance(model, Coregionalisation) else Coregionalisation.open(model)


class JointParameters(Parameters):
    """The primary's open values, then the rest of each open matrix's factor L.

    Below its diagonal, L holds loadings; on it, the roots of each variable's unshared variance,
    which are fitted as logarithms. Both are relative to the size of the primary's term in
    `guess`.
    """

    def __init__(
        self, template: Coregionalisation, scales: Scales, guess: Model, count: int
    ) -> None:
        super().__init__(Model(template.terms), scales)
        self._given, self._count = template.sills, count
        self._first = len(self.names)
        self._sizes = [
            max(term[0].amplitude, 0.25 * scales.variance * term[0].family.bounded) or 1.0
            for term in guess.terms
        ]
        self._rows, self._columns = (index[1:] for index in np.tril_indices(count))
        self._on_diagonal = self._rows == self._columns
        on_diagonal = np.tile(self._on_diagonal, sum(matrix is None for matrix in self._given))
        self.names = [*self.names, *np.where(on_diagonal, "unshared", "loading").tolist()]
        self.low = np.concatenate([self.low, np.where(on_diagonal, -16.0, -100.0)])
        self.high = np.concatenate([self.high, np.where(on_diagonal, 9.0, 100.0)])

    def model(self, vector: FloatArray) -> Coregionalisation:
        primary = super().model(vector[: self._first])
        rest, sills = iter(vector[self._first :].reshape(-1, len(self._on_diagonal))), []
        for term, size, matrix in zip(primary.terms, self._sizes, self._given):
            if matrix is None:
                numbers, lower = next(rest), np.zeros((self._count, self._count))
                lower[self._rows, self._columns] = np.where(
                    self._on_diagonal, np.exp(numbers / 2), numbers
                )
                lower[0, 0] = math.sqrt(term[0].amplitude / size)
                matrix = size * lower @ lower.T
            sills.append(matrix)
        return Coregionalisation.with_sills(primary, sills)

    def start(self, guess: Model, correlation: FloatArray) -> FloatArray:
        """Return the vector at which all variables share the primary's model."""
        minimum = 0.03 * self.scales.variance
        amplitudes = [max(t[0].amplitude, minimum * t[0].family.bounded) for t in guess.terms]
        primary = Parameters(self.template, self.scales)
        parts = [primary.vector(Model(tuple(map(with_amplitude, guess.terms, amplitudes))))]
        lower = np.linalg.cholesky(correlation)[self._rows, self._columns]
        for amplitude, size, matrix in zip(amplitudes, self._sizes, self._given):
            if matrix is None:
                scaled = lower * math.sqrt(amplitude / size)
                parts.append(np.where(self._on_diagonal, np.log(scaled**2 + 1e-6), scaled))
        return np.concatenate(parts)

    def rounded(self, model: Model) -> Coregionalisation:
        return Coregionalisation.with_sills(super().rounded(model), list(_joint(model).sills))


class JointLikelihood(Likelihood):
    """Exact for a small set, and otherwise over blocks that each hold all variables."""

    def __init__(self, variables: Sequence[Samples], tolerance: float) -> None:
        super().__init__(known_noise=True)  # no common factor on the sills is sought
        samples = stacked(variables)
        self._blocks = [samples.take(index) for index in _blocks(variables, samples.coords)]
        self._tolerance, self._count = tolerance, len(variables)

    def __call__(self, model: Model) -> Evaluation:
        def parts(block: Samples) -> tuple[Samples, FloatArray, list[FloatArray]]:
            coords, places = block.coords, block.coords[..., :-1]
            shapes = [correlations(t, places, places, self._tolerance) * 1.0 for t in model.terms]
            sills = (between_variables(matrix, coords, coords) for matrix in _joint(model).matrices)
            matrix = cast(FloatArray, sum(map(np.multiply, shapes, sills)))
            diagonals(matrix)[...] += block.noise
            return block, matrix, shapes

        return Evaluation.of(model, map(parts, self._blocks))

    def _changes(
        self, at: Evaluation, nudged: Sequence[Model], weights: Iterable[FloatArray]
    ) -> Iterable[tuple[FloatArray, FloatArray]]:
        """A change of sills alone needs no new n × n matrix."""
        here = _joint(at.model)
        for block, (_, alpha, shapes), weight in zip(self._blocks, at.solved, weights):
            coords, places = block.coords, block.coords[..., :-1]
            numbers = variable_of(coords)
            member = np.eye(self._count)[numbers]
            gradient = np.zeros(len(nudged))
            products = np.zeros((*numbers.shape, len(nudged)))
            for t, (term, sills, shape) in enumerate(zip(here.terms, here.matrices, shapes)):
                slopes = matmul(transposed(member), matmul(weight * shape, member)).sum(axis=0) / 2
                by_variable = matmul(shape, alpha * member)
                for number, model in enumerate(nudged):
                    change = _joint(model).matrices[t] - sills
                    if change.any():
                        gradient[number] += np.vdot(slopes, change)
                        products[..., number] += (change[numbers] * by_variable).sum(axis=-1)
                    if with_amplitude(model.terms[t], 1) != with_amplitude(term, 1):
                        change = correlations(model.terms[t], places, places, 0) - shape
                        change *= between_variables(sills, coords, coords)
                        gradient[number] += np.vdot(weight, change) / 2
                        products[..., number] += matmul(change, alpha)[..., 0]
            yield gradient, products


def _blocks(variables: Sequence[Samples], coords: FloatArray) -> list[IntArray]:
    """Return stacks of indices into the stacked samples, from close neighbours to far ones.

    Each level holds some of the primary's samples, every other variable's nearest to them, and
    as many of its others, so that a dense secondary cannot crowd the primary out.
    """
    if len(coords) <= _EXACT_SAMPLES:
        return [np.arange(len(coords))[None]]
    primary, size = variables[0].coords, max(_BLOCK_SAMPLES, 24 * len(variables))
    offsets = np.cumsum([0, *map(len, variables)])
    # A much denser secondary shows its short lags only in several samples about each primary one.
    depths = [int(np.clip(len(v) // len(primary), 1, _MAX_AROUND)) for v in variables]
    closest = [nearest(search_tree(v.coords), primary, d)[1] for v, d in zip(variables, depths)]

    def level(count: int, depth: int) -> IntArray:
        chosen, parts = evenly(len(primary), count), []
        for samples, offset, near in zip(variables, offsets, closest):
            others = np.setdiff1d(np.arange(len(samples)), near[:, 0])
            share = len(others) * count // len(primary)
            others = others[evenly(len(others), min(share, max(count, size // 4)))]
            parts.append(offset + np.union1d(near[chosen, :depth], others))
        index = np.concatenate(parts)
        index = index[np.argsort(z_order(coords[index, :-1])[0], kind="stable")]
        blocks = max(1, round(len(index) / size))
        return index[: len(index) // blocks * blocks].reshape(blocks, -1)

    count = len(primary)
    levels = [(level(count, _MAX_AROUND), _FINE_BLOCKS // 2)] if max(depths) > 2 else []
    levels.append((level(count, 1), _FINE_BLOCKS))
    while len(levels[-1][0]) > 1 and count > 1:
        count = max(1, count // min(_THINNING, len(levels[-1][0])))
        levels.append((level(count, 1), _COARSE_BLOCKS))
    return [runs[evenly(len(runs), maximum)] for runs, maximum in levels]
