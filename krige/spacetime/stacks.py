"""Splits a stack of rasters into what changes slowly and what is new at each date.

In radar interferograms those are the ground's motion and the atmosphere. This is factorial kriging,
solved in the basis of cosines, where each spatial frequency stands alone. Its values over the dates
have the covariance

    Σ aⱼ·Tⱼ + b·D

The Tⱼ are a level, a steady and a growing rate, and slow changes of three lengths. The diagonal D
says how disturbed each date is. The aⱼ and b are fitted by likelihood in rings of like frequency
(Whittle 1953), so neither part needs a variogram of a given shape. Both are taken to be alike
everywhere, so a small and rare feature is flattened. It is found by comparing the result with those
of filters that smooth less, and their difference is added to the error there.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..arrays import BoolArray, FloatArray, IntArray, chunks
from ..blas import matmul, solve
from ..feedback import Feedback
from ..models.matern import matern

# The first ring holds this many of the lowest frequencies.
_FIRST_RING = 6
# Each later ring holds this many times as many as the one before.
_GROWTH = 1.7
# The sills and D are fitted in turn, this many times.
_ROUNDS = 4
# In each round, a ring's sills take this many steps.
_STEPS = 15
# The shortest slow change spans this many of the usual steps between dates.
SLOW_STEPS = 8
# D is drawn towards 1, as if by this many further frequencies.
_PRIOR_FREQUENCIES = 10
# The filters that smooth less let these shares of the frequencies pass. They suit features that are
# about 2, 8 and 32 cells wide.
_PASSED_SHARES = (1, 1 / 16, 1 / 256)
# They expect a feature to have this many times the variance of the disturbance of its size.
_FEATURE_STRENGTH = 5
# They still flatten it, and restore only about this share of what was lost.
_RESTORED = 0.5
# Chance makes two filters differ by this many standard deviations at under one cell in a million.
_BEYOND_CHANCE = 5.0
# From such a cell, a feature reaches as far as they differ by this many.
_FEATURE_EDGE = 1.5


@dataclass(frozen=True)
class StackFilter:
    """The kriging weights of the slow part, for each ring."""

    rings: list[IntArray]  # flat indices of the frequencies
    slow: FloatArray  # (rings, dates, dates): the slow part's covariance
    fast: FloatArray  # (rings, dates): the other part's variances

    @classmethod
    def fit(
        cls,
        spectra: FloatArray,
        times: FloatArray,
        observed: BoolArray,
        shortest: float,
        cell: tuple[float, float],
        feedback: Feedback,
    ) -> StackFilter:
        """`spectra` are those of the `observed` dates, and `cell` is a cell's height and width."""
        rings = _rings(spectra.shape[1:], cell)
        flat = spectra.reshape(len(spectra), -1)
        counts = np.array([len(ring) for ring in rings])
        scatters = np.array([_scatter(flat, ring) for ring in rings])
        every = _slow_covariances(times, shortest)
        shapes = every[:, observed][:, :, observed]
        disturbance = np.ones(len(spectra))  # the diagonal of D
        power = np.einsum("rii->r", scatters)[:, None] / len(spectra) + 1e-30
        sills = np.repeat(power / 4, len(shapes) + 1, axis=1)
        for _ in range(_ROUNDS):
            seen, expected = np.zeros((2, len(disturbance)))
            for ring, scatter in enumerate(scatters):
                feedback.check()
                parts = np.concatenate([shapes, np.diag(disturbance)[None]])
                sills[ring], inverse, squared = _likeliest(sills[ring], parts, scatter)
                # The longest waves hold most of the disturbance, so the large rings of short waves
                # must not outweigh them.
                weight = min(counts[ring], 20 * _FIRST_RING) * sills[ring, -1] * disturbance
                seen += weight * squared.diagonal()
                expected += weight * inverse.diagonal()
            prior = _PRIOR_FREQUENCIES / disturbance
            disturbance *= (seen + prior) / (expected + _PRIOR_FREQUENCIES)
        fast = np.full((len(rings), len(times)), np.inf)
        fast[:, observed] = sills[:, -1:] * disturbance
        return cls(rings, np.einsum("rj,jab->rab", sills[:, :-1], every), fast)

    def applied(
        self, spectra: FloatArray, reference: int | None, feedback: Feedback
    ) -> tuple[FloatArray, FloatArray]:
        """Return the slow part's spectra at all dates, and each date's error variance.

        With a `reference` date, both are of the change since then.
        """
        weights, wanted = self._weights(reference), self._wanted(reference)
        c = np.array([matmul(wanted, slow) for slow in self.slow])
        errors = np.einsum("rab,ab->ra", c, wanted) - np.einsum(
            "rab,rab->ra", weights, c[:, :, self._observed]
        )
        return self._weighted(spectra, weights, feedback), self._shares @ np.maximum(errors, 0)

    def flattening(
        self, spectra: FloatArray, shape: FloatArray, reference: int | None, feedback: Feedback
    ) -> FloatArray:
        """Return the square of what the filter takes from small features, at each date and cell.

        It is 0 where there is none. `shape` is the covariance of a feature between the dates.
        """
        weights, seen = self._weights(reference), self._observed
        measured = self.slow[:, seen][:, :, seen] + self.fast[:, seen, None] * np.eye(seen.sum())
        passed = np.cumsum(self._shares) - self._shares / 2
        squares = np.zeros((len(seen), *spectra.shape[1:]), spectra.dtype)
        for share in _PASSED_SHARES:
            disturbance = np.interp(share, passed, np.median(self.fast[:, seen], axis=1))
            sills = _FEATURE_STRENGTH * disturbance * np.exp(-passed / share)
            sharper = dataclasses.replace(self, slow=self.slow + sills[:, None, None] * shape)
            change = sharper._weights(reference) - weights
            by_ring = [(matmul(rows, c) * rows).sum(axis=1) for rows, c in zip(change, measured)]
            by_chance = (self._shares @ np.array(by_ring))[:, None, None]
            found = from_spectra(self._weighted(spectra, change, feedback))
            found **= 2
            at_edges = _edge_factors(found.shape[1:], share)
            found /= at_edges
            found *= ndimage.binary_propagation(
                found > _BEYOND_CHANCE**2 * by_chance, mask=found > _FEATURE_EDGE**2 * by_chance
            )
            found *= at_edges
            np.maximum(squares, found, out=squares)
        squares /= _RESTORED**2
        return squares

    @property
    def _observed(self) -> BoolArray:
        return np.isfinite(self.fast[0])

    @property
    def _shares(self) -> FloatArray:
        """Each ring's share of all frequencies."""
        counts = np.array([len(ring) for ring in self.rings])
        return counts / counts.sum()

    def _wanted(self, reference: int | None) -> FloatArray:
        """Return the matrix that turns the slow part into its change since the reference date."""
        identity = np.eye(self.fast.shape[1])
        return identity if reference is None else identity - identity[reference]

    def _weights(self, reference: int | None) -> FloatArray:
        """Return the kriging weights, with the shape (rings, dates, observed dates)."""
        seen, wanted = self._observed, self._wanted(reference)
        weights = []
        for slow, fast in zip(self.slow, self.fast):
            measured = slow[np.ix_(seen, seen)] + np.diag(fast[seen])
            weights.append(solve(measured, matmul(slow[seen], wanted.T)).T)
        return np.array(weights)

    def _weighted(self, spectra: FloatArray, weights: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the spectra at all dates that each ring's weights give."""
        flat = spectra.reshape(len(spectra), -1)
        result = np.empty((weights.shape[1], flat.shape[1]), flat.dtype)
        for ring, rows in zip(self.rings, weights):
            for part in chunks(len(ring), 50_000):
                feedback.check()
                result[:, ring[part]] = matmul(rows, flat[:, ring[part]].astype(float))
        return result.reshape(-1, *spectra.shape[1:])


def _edge_factors(shape: tuple[int, ...], share: float) -> FloatArray:
    """Return how much more a sum of the lowest `share` of the cosines varies near the edges.

    All cosines peak there, which doubles the variance along each axis.
    """
    factors = []
    for count in shape:
        to_mirror_image = 2 * np.minimum(np.arange(count), np.arange(count)[::-1]) + 1.0
        factors.append(1 + np.exp(-share * to_mirror_image**2))
    return np.outer(*factors)


def feature_shape(times: FloatArray, shortest: float) -> FloatArray:
    """Return the covariance between the dates of a feature that may change in any slow way."""
    return _slow_covariances(times, shortest).mean(axis=0)


def spectra_of(stack: FloatArray) -> FloatArray:
    """Return the cosine transform of each layer of a stack of shape (dates, rows, columns)."""
    result: FloatArray = fft.dctn(stack, axes=(1, 2), norm="ortho")
    return result


def from_spectra(spectra: FloatArray) -> FloatArray:
    """Return the stack that has these spectra. May overwrite them."""
    result: FloatArray = fft.idctn(spectra, axes=(1, 2), norm="ortho", overwrite_x=True)
    return result


def fill_gaps(stack: FloatArray, feedback: Feedback) -> None:
    """Fill nodata in place: a cell's mean over time, plus how that date departs from it nearby."""
    known = np.isfinite(stack)
    if known.all():
        return
    counts = known.sum(axis=0)
    level = np.nansum(stack, axis=0) / np.where(counts, counts, np.nan)
    level = _spread(level)
    for layer in stack:
        feedback.check()
        layer[...] = _spread(layer - level) + level


def _spread(values: FloatArray) -> FloatArray:
    """Fill NaN from the nearest values, ever more smoothed away from them."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    distances, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    filled = values[tuple(nearest)]
    for width in 2 ** np.arange(int(np.log2(distances.max())) + 1)[::-1]:
        smooth = ndimage.uniform_filter(filled, 2 * width + 1, mode="nearest")
        filled = np.where(distances >= width, smooth, filled)
    return filled


def _rings(shape: tuple[int, ...], cell: tuple[float, float]) -> list[IntArray]:
    """Group a layer's frequencies into rings, from the lowest to the highest."""
    down, across = (np.arange(count) / (count * side) for count, side in zip(shape, cell))
    order = np.argsort(np.hypot(down[:, None], across).ravel(), kind="stable")
    ends = np.cumsum(np.round(_FIRST_RING * _GROWTH ** np.arange(60))).astype(np.int64)
    return np.split(order, ends[ends < len(order) / _GROWTH])


def _scatter(flat: FloatArray, ring: IntArray) -> FloatArray:
    """Return the empirical covariance between the dates, over a sample of a ring's frequencies."""
    values = flat[:, ring[:: 1 + len(ring) // 20_000]].astype(float)
    return matmul(values, values.T) / values.shape[1]


def _slow_covariances(times: FloatArray, shortest: float) -> FloatArray:
    """Return the matrices Tⱼ, with the shape (6, dates, dates)."""
    span = float(np.ptp(times))
    elapsed, lags = (times - times.min()) / span, np.abs(times[:, None] - times)
    lengths = np.geomspace(shortest, max(2 * span, 4 * shortest), 3)
    quick, medium, long = (matern(lags / length, 2.5) for length in lengths)
    # Motion is usually counted from the first date, and then grows from 0.
    start = long[times.argmin()]
    growing = [
        np.outer(elapsed, elapsed),
        np.outer(elapsed, elapsed) ** 2,
        long - start - start[:, None] + 1,
    ]
    return np.array([np.ones_like(lags), *growing, quick, medium])


def _likeliest(
    sills: FloatArray, parts: FloatArray, scatter: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Raise the likelihood by steps that keep each sill positive (Zhou et al. 2019).

    Return the sills, C⁻¹, and C⁻¹·scatter·C⁻¹.
    """
    for _ in range(_STEPS):
        sills = np.maximum(sills, 1e-9 * sills.max())
        inverse = solve(np.einsum("j,jab->ab", sills, parts), np.eye(len(scatter)))
        squared = matmul(matmul(inverse, scatter), inverse)
        seen = np.einsum("jab,ab->j", parts, squared)
        expected = np.einsum("jab,ab->j", parts, inverse)
        sills = np.maximum(sills * (np.maximum(seen, 0) / expected) ** 0.75, 1e-30)
    return np.maximum(sills, 1e-9 * sills.max()), inverse, squared
