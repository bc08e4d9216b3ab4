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

from ..arrays import BoolArray, FloatArray, IntArray
from ..errors import InputError
from ..feedback import SILENT, Feedback
from ..models.model import Model
from ..parallel import interruptible, threaded_map
from .pairs import EXACT_POINTS, Pairs, blocks, pairs_from, sampled_pairs

DEPTH = 2  # the column of the coordinates that holds a depth, if there is one
DEFAULT_LAGS = 15  # as in gstat
MAX_LAGS = 1000  # the most lag classes that a user may ask for
# Where the points are many, this many pairs are drawn at a time.
_SAMPLED_PAIRS = 2_000_000
# A variogram map is made of about this many pairs.
MAP_PAIRS = 500_000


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
class Band:
    """Which pairs of points with a depth count as horizontal, or as vertical."""

    vertical: bool
    width: float  # the largest distance of a pair across that direction
    offset: float  # the mean of those distances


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
    cutoff: float  # the end of the last class, whether or not that is empty
    band: Band | None = None  # for points that have a depth

    @property
    def vertical(self) -> bool:
        """Whether the distances are differences in depth."""
        return bool(self.band and self.band.vertical)

    def modelled(self, model: Model, distances: FloatArray, dimensions: int) -> FloatArray:
        """Return what a model expects of pairs like these, at any distances."""
        if self.band is None:
            return model.along(distances, self.azimuth, dimensions)
        every = self.azimuth is None and model.anisotropic
        angles = np.radians(np.arange(0, 180, 7.5) if every else [self.azimuth or 0.0])
        on_map, in_depth = distances[:, None], np.full((len(distances), 1), self.band.offset)
        if self.vertical:
            on_map, in_depth = in_depth, on_map
        lags = np.zeros((len(distances), len(angles), dimensions))
        lags[..., 0] = on_map * np.sin(angles)
        lags[..., 1] = on_map * np.cos(angles)
        lags[..., DEPTH] = in_depth
        return model.semivariance(lags).mean(axis=1)

    def select(self, lags: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return the distances of lags of shape (..., d), and which lie in this direction."""
        distances = np.linalg.norm(lags, axis=-1)
        chosen = np.ones(distances.shape, bool)
        if self.band:
            distances, across = split_lags(lags, self.vertical)
            chosen = across <= self.band.width
        if self.azimuth is not None:
            angles = np.degrees(np.arctan2(lags[..., 0], lags[..., 1]))
            chosen &= np.abs((angles - self.azimuth + 90) % 180 - 90) <= self.tolerance
        return distances, chosen


def split_lags(lags: FloatArray, vertical: bool) -> tuple[FloatArray, FloatArray]:
    """Return the distances along and across the vertical, or else along and across the map."""
    in_depth = np.abs(lags[..., DEPTH])
    on_map = np.linalg.norm(np.delete(lags, DEPTH, axis=-1), axis=-1)
    return (in_depth, on_map) if vertical else (on_map, in_depth)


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
    return _by_direction(sums, binning, centred.var())


def variograms_of_pairs(
    pairs: Pairs, coords: FloatArray, values: FloatArray, binning: Binning
) -> list[Empirical]:
    """Return the same for pairs that have been chosen."""
    centred = values - values.mean()
    return _by_direction(_sums(pairs, coords, centred, binning), binning, centred.var())


def _by_direction(sums: FloatArray, binning: Binning, variance: float) -> list[Empirical]:
    azimuths = (None, *binning.azimuths)
    return [_finished(azimuth, part, binning, variance) for azimuth, part in zip(azimuths, sums)]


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
        cutoff=binning.cutoff,
    )


def variogram_map(
    coords: FloatArray, values: FloatArray, cutoff: float, pairs: Pairs | None = None
) -> FloatArray:
    """Return γ on a square of lags from −cutoff to cutoff, north up; NaN where pairs are few.

    Without `pairs`, a sample of all is taken.
    """
    pairs = pairs or sampled_pairs(coords, cutoff, MAP_PAIRS)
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
