"""Weights that keep clusters of points from counting for more than their area (Deutsch 1989)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import FloatArray, IntArray

# Chance hardly gives a mean error of this many standard errors.
SIGNIFICANT_BIAS = 3.0


def declustering_weights(coords: FloatArray) -> FloatArray:
    """Return cell-declustering weights, which keep clusters from biasing the histogram.

    Points in one cell share its weight. A cell would hold four evenly spread points, and the
    weights are the mean over several positions of the cells.
    """
    offsets = coords - coords.min(axis=0)
    sides = np.sort(offsets.max(axis=0))[-2:]
    side = max(2 * math.sqrt(sides.prod() / len(coords)), 4 * sides.max() / len(coords)) or 1.0
    weights, strides = np.zeros(len(coords)), 2 * np.arange(coords.shape[1]) + 1
    for shift in range(8):
        cells = (offsets / side + shift * strides % 8 / 8).astype(np.int64)
        keys = np.ravel_multi_index(cells.T[:3], cells.max(axis=0)[:3] + 1)
        _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
        weights += 1 / (counts[cell] * len(counts))
    return weights


def standardised_mean(errors: FloatArray, weights: FloatArray, points: IntArray) -> float:
    """Return the weighted mean of errors, in standard errors. One point may have several errors."""
    shares = weights / weights.sum()
    mean = shares @ errors
    by_point = np.bincount(np.unique(points, return_inverse=True)[1], shares * (errors - mean))
    return float(mean / (np.linalg.norm(by_point) + 1e-300))
