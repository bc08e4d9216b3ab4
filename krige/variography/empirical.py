"""Empirical variograms, over lag classes (lower, upper].

For the N pairs of a class, with differences d, the classical estimator (Matheron 1962) and the
robust one (Cressie and Hawkins 1980) are

    γ = Σ d² / 2N        γ = (Σ √|d| / N)⁴ / (2·(0.457 + 0.494/N))

The first is sensitive to outliers, and the second is calibrated for Gaussian differences. A trend
inflates both at long lags, and classes with few pairs are noisy. Above EXACT_POINTS points, the
pairs are sampled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import InputError
from ..feedback import SILENT, Feedback
from ..parallel import interruptible, threaded_map
from .pairs import EXACT_POINTS, Pairs, blocks, pairs_from, sampled_pairs

DEFAULT_LAGS = 15  # as in gstat
MAX_LAGS = 1000  # the most lag classes that a user may ask for
_SAMPLED_PAIRS = 2_000_000


@dataclass(frozen=True)
class Binning:
    """Equal lag classes up to `cutoff`: overall, and within `tolerance` of each azimuth."""

    cutoff: float
    lags: int = DEFAULT_LAGS
    azimuths: tuple[float, ...] = ()
    tolerance: float = 22.5
    robust: bool = False  # the Cressie-Hawkins estimator, in place of Matheron's
    sample: int = _SAMPLED_PAIRS  # how many pairs are drawn at a time, where points are many

    @property
    def width(self) -> float:
        """The width of a lag class."""
        return self.cutoff / self.lags


def default_cutoff(coords: FloatArray) -> float:
    """Return a third of the diagonal of the data's box, with gstat's own rounding of a third."""
    return 0.33333 * float(np.linalg.norm(np.ptp(coords, axis=0)))


@dataclass(frozen=True)
class Empirical:
    """The empirical variogram in one direction, or in all. Empty lag classes are left out."""

    azimuth: float | None
    tolerance: float
    lower: FloatArray
    upper: FloatArray
    distance: FloatArray  # the pairs' mean
    pairs: IntArray
    semivariance: FloatArray
    covariance: FloatArray
    correlation: FloatArray


def empirical_variograms(
    coords: FloatArray,
    values: FloatArray,
    binning: Binning,
    feedback: Feedback = SILENT,
    threads: int | None = None,
    exact_points: int = EXACT_POINTS,
) -> list[Empirical]:
    """Return the variogram over all directions, then one for each azimuth."""
    centred = values - values.mean()
    if len(coords) <= exact_points:
        sums = _all_pairs(coords, centred, binning, feedback, threads)
    else:
        sums = _sampled(coords, centred, binning, feedback)
    if not sums[0, 0].any():
        raise InputError(
            f"No two points lie within {binning.cutoff:.4g} of each other. Give a larger MAX_LAG."
        )
    directions = (None, *binning.azimuths)
    return [_finished(d, s, binning, centred.var()) for d, s in zip(directions, sums)]


def _all_pairs(
    coords: FloatArray,
    values: FloatArray,
    binning: Binning,
    feedback: Feedback,
    threads: int | None,
) -> FloatArray:
    def block_sums(block: slice, _: Feedback) -> FloatArray:
        parts = pairs_from(coords, block, binning.cutoff)
        return np.asarray(sum(_sums(pairs, coords, values, binning) for pairs in parts))

    total = np.zeros((1 + len(binning.azimuths), 4, binning.lags))
    runs = blocks(len(coords))
    for done, sums in enumerate(threaded_map(block_sums, runs, threads, feedback), 1):
        total = total + sums
        feedback.progress(1 - (1 - done / len(runs)) ** 2)
    return total


def _sampled(
    coords: FloatArray, values: FloatArray, binning: Binning, feedback: Feedback
) -> FloatArray:
    """Return the sums over samples of the pairs.

    Few pairs of one sample would be short. So the first quarter of the lag classes gets a new
    sample, then the first quarter of those, and so on.
    """
    total = np.zeros((1 + len(binning.azimuths), 4, binning.lags))
    last = binning.lags
    while last:
        first, radius = last // 4, last * binning.width * (1 + 1e-9)
        pairs = interruptible(partial(sampled_pairs, coords, radius, binning.sample), feedback)
        total[..., first:last] = _sums(pairs, coords, values, binning)[..., first:last]
        last = first
    return total


def _sums(pairs: Pairs, coords: FloatArray, values: FloatArray, binning: Binning) -> FloatArray:
    """Return the sums of count, distance, difference and product, by direction and class."""
    # The factor keeps a pair that lies on a class's upper edge, but for rounding, in that class.
    in_widths = pairs.distance * ((1 - 1e-12) / binning.width)
    classes = np.clip(in_widths, 0, binning.lags, out=in_widths).astype(np.intp).ravel()
    first, second = values[pairs.first], values[pairs.second]
    difference = first - second
    difference = (
        np.sqrt(np.abs(difference)) if binning.robust else np.square(difference, out=difference)
    )
    weights = (None, pairs.distance.ravel(), difference.ravel(), (first * second).ravel())
    selections = [classes]
    if binning.azimuths:
        east, north = (coords[pairs.first, axis] - coords[pairs.second, axis] for axis in (0, 1))
        threshold = (
            math.cos(math.radians(binning.tolerance)) * np.sqrt(east**2 + north**2) * (1 - 1e-12)
        )
        for azimuth in map(math.radians, binning.azimuths):
            along = np.abs(east * math.sin(azimuth) + north * math.cos(azimuth)) >= threshold
            selections.append(np.where(along.ravel(), classes, binning.lags))
    return np.array(
        [[np.bincount(c, w, binning.lags + 1)[:-1] for w in weights] for c in selections]
    )


def _finished(
    azimuth: float | None, sums: FloatArray, binning: Binning, variance: float
) -> Empirical:
    filled = np.flatnonzero(sums[0])
    pairs = sums[0, filled]
    distance, difference, product = sums[1:, filled] / pairs
    semivariance = difference**4 / (0.457 + 0.494 / pairs) / 2 if binning.robust else difference / 2
    return Empirical(
        azimuth=azimuth,
        tolerance=binning.tolerance,
        lower=filled * binning.width,
        upper=(filled + 1) * binning.width,
        distance=distance,
        pairs=pairs.astype(np.int64),
        semivariance=semivariance,
        covariance=product,
        correlation=product / (variance or math.nan),
    )


def variogram_map(coords: FloatArray, values: FloatArray, cutoff: float) -> FloatArray:
    """Return γ on a square of lags from −cutoff to cutoff, north up; NaN where pairs are few."""
    pairs = sampled_pairs(coords, cutoff, 500_000)
    side = 2 * int(np.clip(math.sqrt(len(pairs.distance) / 120), 3, 20)) + 1
    lags = coords[pairs.first, :2] - coords[pairs.second, :2]
    semivariances = (values[pairs.first] - values[pairs.second]) ** 2 / 2
    square = [(-cutoff, cutoff)] * 2
    counts, sums = (
        np.histogram2d(-lags[:, 1], lags[:, 0], bins=side, range=square, weights=w)[0]
        for w in (None, semivariances)
    )
    # Each pair counts for its lag and for the opposite one.
    counts = counts + counts[::-1, ::-1]
    sums = sums + sums[::-1, ::-1]
    return sums / np.where(counts >= 5, counts, np.nan)
