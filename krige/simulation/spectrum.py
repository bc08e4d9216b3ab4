"""The spectral density of a structure, and how frequencies are drawn from it.

    C(h) = ∫ cos(ω·h) dF(ω)

Waves that are drawn with density q, and given the variance dF/q, have that covariance on average
for any q (importance sampling). So q is chosen to put waves at the scales that a map shows.

F is tabulated in bands: by a numerical Hankel transform for a family with a sill, and by a power
law otherwise. The transform blurs a spectrum by about 1% of the frequency. Variance beyond the
bands goes to the first and the last, which is approximate for very rough or far-reaching models.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..arrays import BoolArray, FloatArray, chunks
from ..blas import matmul
from ..models.families import FAMILIES
from ..models.model import Structure, Term

# Each octave of frequencies is cut into this many bands.
_STEPS_PER_OCTAVE = 8
# A bounded family's lowest frequency, in octaves from one radian a range.
_LOWEST = -16
# Its highest frequency, in the same unit.
_HIGHEST = 26
# The transform's window, in radians. It blurs a spectrum by about 1% of the frequency.
_WINDOW = 120.0
# Beyond three dimensions the kernel grows so fast that a wide window would cancel every digit.
_NARROW_WINDOW = 30.0
# Lags are given their share of the waves up to this many octaves above the finest.
_SEEN_OCTAVES = 12
# Steps of the golden and the silver ratio spread directions evenly.
_TURNS = np.array([(math.sqrt(5) - 1) / 2, math.sqrt(2) - 1])


@dataclass(frozen=True)
class Spectrum:
    """One structure's variance in bands of frequency, and the share of the waves for each."""

    metric: FloatArray
    edges: FloatArray  # of the bands, as the logarithm of radians a range
    mass: FloatArray
    share: FloatArray

    @classmethod
    def of(cls, structure: Structure, dimensions: int, finest: float) -> Spectrum:
        """Return the spectrum for a unit sill or scale, for lags from `finest` upwards."""
        metric = structure.metric(dimensions)
        lag = finest * np.linalg.norm(metric, 2)
        if structure.family.bounded:
            shape = structure.shape if structure.family.shape else 0.0
            edges, mass = _transformed(structure.name, shape, dimensions)
        else:
            edges, mass = _power_law(structure, dimensions, lag)
        return cls(metric, edges, mass, _shares(edges, mass, lag, structure.order))

    def draw(self, by_share: BoolArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return frequencies, and share over mass for each.

        They follow the shares where `by_share`, and else the variance itself. Both the lengths
        and the directions are stratified.
        """
        logs = np.empty(len(by_share))
        for chosen, density in ((by_share, self.share), (~by_share, self.mass)):
            count = int(np.count_nonzero(chosen))
            levels = (np.arange(count) + rng.random(count)) / max(count, 1)
            total = np.concatenate([[0], np.cumsum(density)])
            logs[chosen] = np.interp(levels * total[-1], total, self.edges)
        band = np.clip(np.searchsorted(self.edges, logs) - 1, 0, len(self.mass) - 1)
        directions = _directions(len(logs), len(self.metric), rng)
        frequencies = np.exp(logs)[:, None] * directions @ self.metric.T
        return frequencies, self.share[band] / np.maximum(self.mass[band], 1e-300)


def _directions(count: int, dimensions: int, rng: np.random.Generator) -> FloatArray:
    """Return unit vectors: evenly spread in two and three dimensions, and otherwise at random."""
    if dimensions not in (2, 3):
        drawn = rng.normal(size=(count, dimensions))
        return drawn / np.linalg.norm(drawn, axis=1, keepdims=True)
    around, up = ((np.arange(count)[:, None] * _TURNS + rng.random(2)) % 1).T
    directions = np.column_stack([np.cos(2 * np.pi * around), np.sin(2 * np.pi * around)])
    if dimensions == 2:
        return directions
    up = 2 * up - 1
    return np.column_stack([directions * np.sqrt(1 - up**2)[:, None], up])


def draw_term(
    term: Term, dimensions: int, finest: float, count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return `count` frequencies for a term of a model, and each one's variance."""
    factors = [(Spectrum.of(part, dimensions, finest), np.eye(dimensions)) for part in term]
    frequencies, variances = draw_product(factors, count, rng)
    if term[0].family.bounded:
        variances /= variances.sum()
    return frequencies, term[0].amplitude * variances


def draw_product(
    factors: Sequence[tuple[Spectrum, FloatArray]], count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return `count` frequencies for a product of spectra, and each one's variance.

    Each factor comes with a matrix that takes its frequencies to all the axes.
    A product's frequency is the sum of its factors'. Each factor in turn follows its shares while
    the others follow their variance, and the weights are those of that mixture.
    """
    turn = np.arange(count) % len(factors)
    frequencies, density = np.zeros((count, factors[0][1].shape[1])), np.zeros(count)
    for number, (spectrum, axes) in enumerate(factors):
        order = rng.permutation(count) if number else np.arange(count)
        drawn, ratio = spectrum.draw(turn[order] == number, rng)
        frequencies[order] += drawn @ axes
        density[order] += ratio * np.count_nonzero(turn == number)
    return frequencies, 1 / np.maximum(density, 1e-300)


@functools.lru_cache(maxsize=32)
def _transformed(name: str, shape: float, dimensions: int) -> tuple[FloatArray, FloatArray]:
    """Return bands and their variance, by a Hankel transform of the family's own function."""
    octaves = np.arange(_LOWEST, _HIGHEST + 0.01, 1 / _STEPS_PER_OCTAVE)
    if FAMILIES[name].max_dimensions < math.inf:
        # Families that are not mixtures of Gaussians have spectra with ripples, or one sharp line.
        octaves = np.union1d(octaves, np.arange(0, 9, 1 / 128))
    edges = octaves * math.log(2)
    k = np.exp((edges[1:] + edges[:-1]) / 2)
    x, weights = _hankel_rule(dimensions)
    density = np.empty(len(k))
    for part in chunks(len(k), 32):
        correlation = FAMILIES[name].function(x / k[part, None], shape)
        # A constant has no variance at k > 0, and leaving it out keeps the digits.
        density[part] = matmul(correlation - correlation[:, -1:], weights)
    # No variance is negative, so negative results show the size of the quadrature's own error.
    floor = 1e-11 + 3 * ndimage.maximum_filter1d(np.maximum(-density, 0), 9)
    mass = np.where(density > floor, density, 0) * np.diff(edges)
    # Very rough or far-reaching structures have variance beyond the bands, at one end or both.
    ends = FAMILIES[name].function(np.exp(-edges[[0, -1]]), shape)
    beyond = np.clip([ends[0], 1 - ends[1]], 0, None)
    if beyond.sum() > 1e-4:
        mass[[0, -1]] += max(1 - mass.sum(), 0) * beyond / beyond.sum()
    return edges, mass / mass.sum()


@functools.cache
def _hankel_rule(dimensions: int) -> tuple[FloatArray, FloatArray]:
    """Return x and w such that Σ w·C(x/k) is the variance for each unit of log k."""
    panels = np.concatenate([np.pi * 2.0 ** np.arange(-20, 0, 0.5), np.arange(1, 220) * np.pi])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    starts, halves = np.concatenate([[0], panels[:-1]]), np.diff(panels, prepend=0) / 2
    x = (starts[:, None] + halves[:, None] * (nodes + 1)).ravel()
    half, window = dimensions / 2, _WINDOW if dimensions <= 3 else _NARROW_WINDOW
    kernel = 2 * (x / 2) ** half * special.jv(half - 1, x) / math.gamma(half)
    return x, (halves[:, None] * weights).ravel() * kernel * np.exp(-((x / window) ** 2))


def _power_law(structure: Structure, dimensions: int, lag: float) -> tuple[FloatArray, FloatArray]:
    """Return the bands of ±hᵅ or h²·log h, whose variance for each unit of log k is c·k⁻ᵅ."""
    exponent = {"linear": 1.0, "spline": 2.0}.get(structure.name) or structure.shape
    factor = 2.0 * dimensions
    if structure.name != "spline":
        factor = 2 ** (exponent + 1) * math.gamma((exponent + dimensions) / 2)
        factor /= math.gamma(dimensions / 2) * abs(math.gamma(-exponent / 2))
    # Longer waves of a smoother model would take all the digits that the short ones need.
    octaves = np.arange(-min(22, 64 / exponent), 14, 1 / _STEPS_PER_OCTAVE)
    edges = octaves * math.log(2) - math.log(lag)
    above = factor / exponent * np.exp(-exponent * edges)
    mass = -np.diff(above)
    # The last band stands for all shorter waves. The first stands for all longer ones, by the
    # slope or curvature that they add.
    mass[-1] += above[-1]
    power = 2 * structure.order + 2
    mass[0] += above[0] * exponent / (power - exponent) * 2 ** (-power / 2 / _STEPS_PER_OCTAVE)
    return edges, mass


def _shares(edges: FloatArray, mass: FloatArray, lag: float, order: int) -> FloatArray:
    """Share out the waves by each band's largest contribution to the differences at any lag.

    Differences of a high order count too: they are what kriging leaves of a smooth field.
    """
    k, widths = np.exp((edges[1:] + edges[:-1]) / 2), np.diff(edges)
    response = np.minimum(k * lag * 2.0 ** np.arange(_SEEN_OCTAVES + 1)[:, None] / 2, 1) ** 2
    parts = np.concatenate([mass * response**power for power in range(order + 1, 4)])
    peak = (parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)).max(axis=0)
    # Short waves get a larger share, because too few of them show as a pattern on a map.
    share = widths * np.sqrt(peak / widths) * np.clip(k * lag / 2, 1e-3, 1) ** 0.25
    return share / share.sum()
