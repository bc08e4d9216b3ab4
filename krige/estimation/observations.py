"""Input measurements, and the merging of coincident ones.

Coincident points would make the kriging system singular, so they are replaced by their mean. With
known error variances σᵢ², the weights are 1/σᵢ² and the mean has variance 1/Σ(1/σᵢ²). Only points
that are adjacent in Z-order are compared, so a pair that differs by less than the tolerance, but
is not identical, can be missed.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, rows_of
from ..feedback import Feedback, counted
from ..kriging.samples import Frame, Samples
from ..neighbourhoods.pyramid import z_order
from ..parallel import interruptible


@dataclass(frozen=True)
class Observations:
    """Untransformed values at distinct locations, with their covariates."""

    samples: Samples
    frame: Frame
    rows: IntArray  # for each, its first row in the input
    covariates: FloatArray  # (n, q): covariates, or a known mean
    # (n, 2): the interval that holds a censored value, such as (20, ∞); NaN for other values
    bounds: FloatArray | None = None
    scatter: FloatArray | None = None  # the variance among each place's repeats, if any differ

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def censored(self) -> BoolArray:
        """Which values are only known to lie in an interval."""
        return np.zeros(len(self), bool) if self.bounds is None else ~np.isnan(self.bounds[:, 0])

    @property
    def non_detects(self) -> BoolArray:
        """Which values are only known to lie below a limit."""
        return np.zeros(len(self), bool) if self.bounds is None else np.isneginf(self.bounds[:, 0])

    def take(self, index: IntArray | BoolArray | slice) -> Observations:
        """Select some of the observations."""
        return Observations(
            samples=self.samples.take(index),
            frame=self.frame,
            rows=self.rows[index],
            covariates=self.covariates[index],
            bounds=None if self.bounds is None else self.bounds[index],
            scatter=None if self.scatter is None else self.scatter[index],
        )

    def replace(self, **changes: object) -> Observations:
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


def observe(
    coords: FloatArray,
    values: FloatArray,
    frame: Frame,
    feedback: Feedback,
    noise: FloatArray | None = None,
    bounds: FloatArray | None = None,
) -> Observations:
    """Merge coincident measurements into their mean, weighted by any error variances `noise`.

    The result is ordered along a space-filling curve: it does not depend on the input's order,
    and every k-th point of it is an even sample. A place is censored if all its values are,
    and on the same side.
    """
    tolerance = _tolerance(coords, frame)
    order, first = interruptible(lambda: _in_order(coords, tolerance), feedback)
    samples = Samples.of(rows_of(coords, order), rows_of(values, order))
    feedback.check()
    if noise is not None:
        samples = samples.replace(noise=noise[order])
    if bounds is not None:
        bounds = bounds[order]
    scatter = None
    if not first.all():
        starts = np.flatnonzero(first)
        if noise is None and values.ndim == 1:
            scatter = _scatter(samples.values, starts)
        samples = _merged(samples, starts)
        order = np.minimum.reduceat(order, starts)
        if bounds is not None:
            bounds = np.add.reduceat(bounds, starts) / samples.repeats[:, None]
            bounds[np.isinf(bounds).all(axis=1)] = np.nan
            scatter = None if scatter is None else scatter * np.isnan(bounds[:, 0])
        shared = samples.repeats[samples.repeats > 1]
        feedback.warn(
            f"{int(shared.sum()):,} coincident points were merged into their mean at "
            f"{counted(len(shared), 'place')}, which leaves {counted(len(samples), 'point')} "
            f"({len(coords) - len(samples):,} fewer)."
        )
    return Observations(
        samples=samples,
        frame=dataclasses.replace(frame, tolerance=tolerance),
        rows=order,
        covariates=np.empty((len(samples), 0)),
        bounds=bounds,
        scatter=scatter if scatter is not None and scatter.any() else None,
    )


def _tolerance(coords: FloatArray, frame: Frame) -> float:
    """Return the distance within which two points count as coincident."""
    spans = np.ptp(coords, axis=0)
    span = spans[spans > 0].min() if frame.unrelated and spans.any() else spans.max()
    tolerance = max(1e-9 * span, 8 * np.spacing(np.abs(coords).max()))
    if frame.unit == "metre":
        tolerance = max(tolerance, 2e-8)  # the rounding of geocentric coordinates
    return float(tolerance)


def _in_order(coords: FloatArray, tolerance: float) -> tuple[IntArray, BoolArray]:
    """Return the order along the curve, and which of the ordered points start a new place."""
    keys = z_order(coords)[0]
    order = np.argsort(keys)
    keys = keys[order]
    first = np.ones(len(coords), bool)
    tied = np.flatnonzero(keys[1:] == keys[:-1])
    if len(tied):
        # These points have equal keys, so they are sorted by their coordinates.
        at = np.union1d(tied, tied + 1)
        rounded = np.round((coords[order[at]] - coords.min(axis=0)) / (4 * tolerance))
        order[at] = order[at][np.lexsort((*rounded.T, keys[at]))]
    for start in range(1, len(coords), 1 << 20):
        steps = np.diff(coords[order[start - 1 : start + (1 << 20)]], axis=0)
        first[start : start + len(steps)] = (np.abs(steps) > tolerance).any(axis=1)
    return order, first


def _scatter(values: FloatArray, starts: IntArray) -> FloatArray:
    """Return the variance among the values of each place; 0 where it has only one."""
    repeats = np.diff(starts, append=len(values))
    steps = values - np.repeat(values[starts], repeats)
    squares = np.add.reduceat(steps**2, starts) - np.add.reduceat(steps, starts) ** 2 / repeats
    return np.maximum(squares, 0) / np.maximum(repeats - 1, 1)


def _merged(samples: Samples, starts: IntArray) -> Samples:
    repeats = np.diff(starts, append=len(samples))
    # Where some of a place's measurements are exact, they alone count.
    lowest_noise = np.minimum.reduceat(samples.noise, starts)
    weights = np.divide(
        np.repeat(lowest_noise, repeats),
        samples.noise,
        out=np.ones(len(samples)),
        where=samples.noise > 0,
    )
    total = np.add.reduceat(weights, starts)
    values = (np.add.reduceat(samples.values.T * weights, starts, axis=-1) / total).T
    merged = Samples.of(samples.coords[starts], values)
    return merged.replace(noise=lowest_noise / total, repeats=repeats.astype(float))
