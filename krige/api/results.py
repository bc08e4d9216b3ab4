"""The results of the array API. Each unpacks as a plain tuple."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import FloatArray, IntArray


class Estimates(NamedTuple):
    """Estimates, and the variances of their errors."""

    estimate: FloatArray
    variance: FloatArray


class Bounds(NamedTuple):
    """The ends of the intervals in which the true values are expected."""

    lower: FloatArray
    upper: FloatArray


class MeanEstimate(NamedTuple):
    """The mean around which the values vary, and the variance of its error."""

    mean: float
    variance: float


class EmpiricalVariogram(NamedTuple):
    """The mean distance, the semivariance and the number of pairs of each lag class."""

    distance: FloatArray
    semivariance: FloatArray
    pairs: IntArray
