"""Unconditional Gaussian fields by the spectral method (Shinozuka and Jan 1972).

    U(x) = Σ aⱼ·cos(ωⱼ·x) + bⱼ·sin(ωⱼ·x)        with Gaussian a and b

A value depends only on the seed, the realisation's number and the position, so a field can be
evaluated anywhere and in any order.

The number of waves is finite, and a group of realisations shares its frequencies. So a group's mean
variogram can differ from the model's by a few percent, which further groups average out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ..arrays import Array, FloatArray, chunks
from ..blas import matmul
from ..feedback import Feedback
from ..models.model import Model
from .nufft import LatticeSum
from .spectrum import draw_term

WAVES = 1024  # for each term of a model
# Realisations share their frequencies in groups, which makes a group one matrix product.
GROUP = 50
# A wave that is this much larger than the finest differences would hide them in float32.
_FLOAT32_AMPLITUDE = 100
# Places are summed in parts of this many values, which fit in the processor's cache.
_CACHED_ELEMENTS = 1 << 17
# Draws the frequencies and the variances of the waves of each term.
Terms = Callable[[np.random.Generator], list[tuple[FloatArray, FloatArray]]]


@dataclass(frozen=True)
class Waves:
    """Waves that some realisations share. They are summed in the precision of `amplitudes`."""

    rows: slice  # which realisations
    frequencies: FloatArray  # (d, waves), in turns for each unit of distance
    amplitudes: Array  # (realisations, waves): a − ib

    def phasors(self, offsets: FloatArray) -> Array:
        """Return exp(iω·x), of shape (places, waves)."""
        turns = matmul(offsets, self.frequencies)
        turns -= np.rint(turns)
        angles = turns.astype(self.amplitudes.real.dtype, copy=False)
        angles *= 2 * np.pi
        result = np.empty(angles.shape, self.amplitudes.dtype)
        result.real, result.imag = np.cos(angles), np.sin(angles)
        return result


@dataclass(frozen=True)
class GaussianField:
    """Consecutive realisations of a model's spatial terms, with a mean of 0."""

    waves: tuple[Waves, ...]
    count: int
    origin: FloatArray

    @classmethod
    def draw(
        cls,
        model: Model,
        origin: FloatArray,
        finest: float,
        seed: tuple[int, ...],
        numbers: range,
        terms: Terms | None = None,
    ) -> GaussianField:
        """Draw the realisations with these numbers, which start at a multiple of GROUP.

        `origin` is a place near those that will be asked for, and `finest` the shortest lag that
        matters, such as a cell's side. `terms` stands in for the model's own.
        """
        terms = terms or partial(_terms, model, len(origin), finest)
        sets = (
            waves
            for rows in chunks(len(numbers), GROUP)
            for waves in _group(terms, model.nugget, finest, (*seed, numbers[rows.start]), rows)
        )
        return cls(tuple(sets), len(numbers), origin)

    def at(self, coords: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the values at any places, with shape (realisations, places)."""
        values = self._blank(len(coords))
        offsets = coords - self.origin
        for waves in self.waves:
            amplitudes = _pairs(waves.amplitudes.conj())
            for part in chunks(len(coords), _CACHED_ELEMENTS // waves.amplitudes.shape[1]):
                feedback.check()
                phasors = _pairs(waves.phasors(offsets[part]))
                values[waves.rows, part] += matmul(amplitudes, phasors.T)
        return values

    def on_lattice(self, down: FloatArray, across: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the values at each place `down[i] + across[j]`, row by row, for even steps."""
        values = self._blank(len(down) * len(across))
        for waves in self.waves:
            summed = _by_fft if waves.amplitudes.dtype == np.complex64 else _by_product
            for total, part in zip(values[waves.rows], summed(waves, down - self.origin, across)):
                feedback.check()
                total += part.ravel()
        return values

    def _blank(self, places: int) -> FloatArray:
        dtype = np.result_type(np.float32, *(waves.amplitudes.real.dtype for waves in self.waves))
        return np.zeros((self.count, places), dtype)


def _by_fft(waves: Waves, down: FloatArray, across: FloatArray) -> Iterator[FloatArray]:
    steps = np.array([(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in (down, across)])
    middle = down[len(down) // 2] + across[len(across) // 2]
    summed = LatticeSum(steps @ waves.frequencies, (len(down), len(across)))
    return map(summed, waves.amplitudes * waves.phasors(middle[None]))


def _by_product(waves: Waves, down: FloatArray, across: FloatArray) -> Iterator[FloatArray]:
    """Sum in double precision: on a lattice, a wave is a row's factor times a column's."""
    rows, columns = waves.phasors(down), _pairs(waves.phasors(-across)).T
    return (matmul(_pairs(rows * amplitudes), columns) for amplitudes in waves.amplitudes)


def _pairs(values: Array) -> FloatArray:
    """View complex numbers as pairs of reals, whose dot product is Re(u·v̄)."""
    return values.view(values.real.dtype)


def _terms(
    model: Model, dimensions: int, finest: float, random: np.random.Generator
) -> list[tuple[FloatArray, FloatArray]]:
    return [
        draw_term(term, dimensions, finest, count, random)
        for term, count in zip(model.spatial_terms, _counts(model, dimensions, finest))
        if count
    ]


def _group(
    terms: Terms, nugget: float, finest: float, seed: tuple[int, ...], rows: slice
) -> Iterator[Waves]:
    """Draw one group's waves: those that float32 can sum, and the larger ones apart."""
    random = np.random.default_rng(seed)
    drawn = terms(random)
    if not drawn:
        return
    frequencies, variances = (np.concatenate(parts) for parts in zip(*drawn))
    normal = random.standard_normal((rows.stop - rows.start, 2 * len(variances)))
    amplitudes = normal.view(complex) * np.sqrt(variances)
    response = np.minimum(np.linalg.norm(frequencies, axis=1) * finest / 2, 1) ** 4
    # The variance of the differences at the finest lag.
    fine = variances @ response + nugget
    single = (variances < _FLOAT32_AMPLITUDE**2 * fine) & (1e-40 < fine < 1e40)
    for chosen, dtype in ((single, np.complex64), (~single, np.complex128)):
        if chosen.any():
            turns = frequencies[chosen].T / (2 * np.pi)
            yield Waves(rows, turns, np.ascontiguousarray(amplitudes[:, chosen], dtype))


def _counts(model: Model, dimensions: int, finest: float) -> list[int]:
    """Give each term its waves: fewer where it is a small part of the differences at short lags."""
    lags = finest * np.eye(dimensions)[:2]
    rises = np.array([abs(Model((t,)).semivariance(lags)).sum() for t in model.spatial_terms])
    shares = np.sqrt(rises / (rises.sum() or 1))
    return [
        round(WAVES * max(share, 0.5)) if term[0].amplitude else 0
        for term, share in zip(model.spatial_terms, shares)
    ]
