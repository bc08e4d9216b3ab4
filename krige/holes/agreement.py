"""Finds how a second DEM lies against the first, and how far to follow it at each scale.

The guide is a weighted sum of the second DEM at several degrees of smoothing, which amounts to a
Wiener filter. Its weights are those that best explain the first DEM's second differences at several
lags. Scales that hold only noise get no weight, and blurred ones are sharpened. A datum, a tilt and
another unit of height do no harm.

The shift comes from a cross-correlation, and is refined by regression on the guide's slopes, as in
Nuth and Kääb (2011). One shift serves the whole raster.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from ..arrays import FloatArray, IntArray
from ..feedback import Feedback

SMOOTHINGS = (0, 0.8, 1.6, 3.2, 6.4)  # Gaussian sigmas, in the second DEM's cells
REACH = 30  # cells that the widest smoothing needs, together with the spline that follows it
_LAGS = (0.5, 1, 2, 4, 8)  # in the second DEM's cells
_TRIPLES = 3000  # second differences that are sampled at each lag
_ROUNDS = 4  # times that the shift is refined
_UNRELATED = 0.15  # a correlation below this gives no shift
_OFF_IMAGE = -9  # a row or column that lies outside any image, for places that are unknown


@dataclass(frozen=True)
class SharedGround:
    """Heights of the first DEM, and the second DEM under them."""

    heights: FloatArray
    # The second DEM's row and column for each height, with a margin all round for the search.
    places: FloatArray
    second: FloatArray  # NaN where it has no measured height

    @property
    def margin(self) -> int:
        return (self.places.shape[1] - self.heights.shape[0]) // 2


class Agreement(NamedTuple):
    """How the second DEM fits the first. Lengths are in the cells of `SharedGround.heights`."""

    shift: FloatArray  # the rows and columns to where the second DEM shows the same ground
    weights: FloatArray  # one for each of SMOOTHINGS
    bias: float  # the second DEM minus the first
    explained: dict[int, float]  # by lag: the explained share of the first's second differences


def smoothed(second: FloatArray) -> FloatArray:
    """Return the DEM at each of SMOOTHINGS. Empty cells take the nearest height first."""
    if (empty := np.isnan(second)).any():
        nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
        second = second[tuple(nearest)]
    # An odd reflection continues a slope beyond the edge.
    padded = np.pad(second, REACH, mode="reflect", reflect_type="odd")
    inner = np.s_[REACH:-REACH, REACH:-REACH]
    return np.array([ndimage.gaussian_filter(padded, sigma)[inner] for sigma in SMOOTHINGS])


def spline_at(image: FloatArray, places: FloatArray) -> FloatArray:
    """Read an image by a cubic B-spline, which leaves no creases on a hillshade."""
    return ndimage.map_coordinates(image, places, order=3, mode="nearest", prefilter=False)


def agreement_of(overlaps: Sequence[SharedGround], ratio: float, feedback: Feedback) -> Agreement:
    """Compare the DEMs. A cell of the second spans `ratio` cells of the overlaps."""
    stacks = [smoothed(overlap.second) for overlap in overlaps]
    shift = _correlated_shift(overlaps, stacks, max(round(1.5 * ratio), 2))
    lags = np.unique(np.maximum(np.round(np.multiply(_LAGS, max(ratio, 2))), 1)).astype(int)
    random = np.random.default_rng(0)
    count = _TRIPLES // len(overlaps)
    triples = [_triples(overlap.heights, lags, count, random) for overlap in overlaps]
    weights = np.eye(len(SMOOTHINGS))[1]
    refinements = 0 if shift is None else _ROUNDS
    shift = np.zeros(2) if shift is None else shift
    for rounds_left in range(refinements, -1, -1):
        feedback.check()
        parts = [
            _regression_rows(overlap, stack, sampled, shift, weights)
            for overlap, stack, sampled in zip(overlaps, stacks, triples)
        ]
        lag, bias, curvatures, *columns = np.hstack(parts)
        solution, explained = _regress(
            lag, curvatures, np.transpose(columns if rounds_left else columns[:-2])
        )
        weights = solution[: len(SMOOTHINGS)]
        if rounds_left:
            shift = shift + np.clip(solution[-2:], -max(ratio, 1), max(ratio, 1))
    return Agreement(shift, weights, _trimmed_mean(bias), explained)


def _trimmed_mean(values: FloatArray) -> float:
    cut = len(values) // 50
    return float(np.sort(values)[cut : len(values) - cut].mean()) if len(values) else np.nan


def _read(overlap: SharedGround, image: FloatArray, places: FloatArray) -> FloatArray:
    """Read a smoothed image, with NaN where the second DEM has no measured height."""
    measured = ndimage.map_coordinates(overlap.second, places, order=0, cval=np.nan)
    return spline_at(image, places) + 0 * measured


def _correlated_shift(
    overlaps: Sequence[SharedGround], stacks: Sequence[FloatArray], lag: int
) -> FloatArray | None:
    """Return the shift, in whole cells, that correlates the curvatures best. None if none does."""
    size = 2 * overlaps[0].margin + 1
    products = np.zeros((size, size))
    energy = np.zeros((size, size))
    total = 0.0
    for overlap, stack in zip(overlaps, stacks):
        first = _laplacian(overlap.heights, lag)
        second = _laplacian(_read(overlap, stack[1], overlap.places), lag)
        for sums, a, b in ((products, first, second), (energy, first != 0, second**2)):
            spectrum = fft.rfft2(b) * fft.rfft2(a, b.shape).conj()
            sums += fft.irfft2(spectrum, b.shape)[:size, :size]
        total += float((first**2).sum())
    correlation = products / np.sqrt(np.maximum(energy, 0.3 * energy.max()) * total + 1e-300)
    if correlation.max() < _UNRELATED:
        return None
    return np.array(np.unravel_index(correlation.argmax(), correlation.shape), float) - size // 2


def _laplacian(heights: FloatArray, lag: int) -> FloatArray:
    """Return the Laplacian at a lag, with its extremes damped, and 0 where it is unknown."""
    padded = np.pad(heights, lag, constant_values=np.nan)
    down, across = heights.shape
    starts = ((0, lag), (2 * lag, lag), (lag, 0), (lag, 2 * lag))
    curvatures = np.nan_to_num(
        sum(padded[r : r + down, c : c + across] for r, c in starts) - 4 * heights
    )
    return np.tanh(
        curvatures / (3 * np.abs(curvatures).sum() / max(np.count_nonzero(curvatures), 1) + 1e-300)
    )


def _triples(
    heights: FloatArray, lags: IntArray, count: int, random: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Return some lags, and for each three valid cells in a line, with shape (2, 3, lags)."""
    valid = np.argwhere(~np.isnan(heights))
    lag = np.repeat(lags, count)
    steps = lag[:, None] * np.eye(2, dtype=int)[random.integers(2, size=len(lag))]
    cells = (
        valid[random.integers(len(valid), size=len(lag))] + np.arange(-1, 2)[:, None, None] * steps
    )
    inside = ((cells >= 0) & (cells < heights.shape)).all(axis=(0, 2))
    return lag[inside], np.moveaxis(cells[:, inside], -1, 0)


def _regression_rows(
    overlap: SharedGround,
    stack: FloatArray,
    triples: tuple[IntArray, IntArray],
    shift: FloatArray,
    weights: FloatArray,
) -> FloatArray:
    """Return the table for the regression, with one column for each triple of cells.

    Its rows are the lag, the bias, and then the second differences of the first DEM, of each
    smoothing, and of the guide's two slopes.
    """
    lag, cells = triples

    def places(step: FloatArray) -> FloatArray:
        at = cells + (overlap.margin + shift + step)[:, None, None]
        return np.array(
            [ndimage.map_coordinates(p, at, order=1, cval=np.nan) for p in overlap.places]
        )

    here = np.nan_to_num(places(np.zeros(2)), nan=_OFF_IMAGE)
    guide = np.tensordot(weights, stack, 1)
    values = [overlap.heights[tuple(cells)], *(_read(overlap, image, here) for image in stack)]
    for step in np.eye(2) / 2:
        ahead, behind = (np.nan_to_num(places(way * step), nan=_OFF_IMAGE) for way in (1, -1))
        values.append(_read(overlap, guide, ahead) - _read(overlap, guide, behind))
    rows = np.array([lag, (values[1] - values[0])[1], *(a - 2 * b + c for a, b, c in values)])
    return rows[:, np.isfinite(rows).all(axis=0)]


def _regress(
    lag: FloatArray, curvatures: FloatArray, columns: FloatArray
) -> tuple[FloatArray, dict[int, float]]:
    """Regress with Huber's weights, and with each lag in the unit of its own residuals."""
    if len(curvatures) < 20 * columns.shape[1] or not curvatures.any():
        return np.zeros(columns.shape[1]), {}
    lags, group = np.unique(lag, return_inverse=True)
    residuals = curvatures
    least = 1e-6 * np.abs(curvatures).mean()
    for _ in range(6):
        usual = (np.bincount(group, np.abs(residuals)) / np.bincount(group))[group] + least
        roots = 1 / usual / np.sqrt(np.maximum(np.abs(residuals) / (1.5 * usual), 1))
        solution = linalg.lstsq(columns * roots[:, None], curvatures * roots, cond=1e-4)[0]
        residuals = curvatures - columns @ solution
    left = np.bincount(group, residuals**2) / (np.bincount(group, curvatures**2) + 1e-300)
    return solution, dict(zip(lags.astype(int).tolist(), np.clip(1 - left, 0, 1).tolist()))
