"""Merges points that are so close, for their noise, that only their mean matters.

A box of a quadtree becomes one group if the field varies much less within it than the error of the
group's mean. Far fewer points then carry nearly all the information, so a small system reaches as
far as heavy noise needs. A group counts as a point at its centroid. That is close enough for a
variance, and no estimate depends on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.model import Model
from ..neighbourhoods.pyramid import z_order

# The semivariance at half a box's side, over the error variance of its mean, at the most.
_SIGNAL_TO_NOISE = 0.04
# Points are left as they are unless merging takes them below this share.
_WORTH_MERGING = 0.85


@dataclass(frozen=True)
class Groups:
    """Each sample's group, and the groups as samples."""

    labels: IntArray
    precision: FloatArray  # of each sample: one over its white variance
    totals: FloatArray  # of each group
    merged: Samples

    def means(self, values: FloatArray) -> FloatArray:
        """Return each group's weighted mean of values of shape (samples, columns)."""
        return _means(values, self.labels, self.precision, self.totals)


def group_points(
    samples: Samples,
    covariance: Covariance,
    projection: FloatArray,
    signal_to_noise: float = _SIGNAL_TO_NOISE,
) -> Groups | None:
    """Return the groups, or None where there would be nearly as many as points."""
    model, white = covariance.model, covariance.white(samples)
    if not white.any():
        return None
    precision = 1 / np.maximum(white, 1e-9 * white.max())
    labels = _labels(
        samples.coords @ projection,
        np.where(white > 0, precision, -1),
        model,
        projection,
        signal_to_noise,
    )
    totals = np.bincount(labels, precision).astype(float)
    if len(totals) > _WORTH_MERGING * len(samples):
        return None
    coords, drift = (_means(a, labels, precision, totals) for a in (samples.coords, samples.drift))
    # The field's variation within a group counts as more noise. The model adds its own again.
    noise = (1 + _SIGNAL_TO_NOISE * (np.bincount(labels) > 1)) / totals - model.nugget - model.error
    merged = Samples.of(coords, np.empty((len(totals), 0))).replace(drift=drift, noise=noise)
    return Groups(labels, precision, totals, merged)


def _means(
    values: FloatArray, labels: IntArray, precision: FloatArray, totals: FloatArray
) -> FloatArray:
    means = np.empty((len(totals), values.shape[1]))
    for mean, column in zip(means.T, values.T):
        mean[:] = np.bincount(labels, column * precision) / totals
    return means


def _labels(
    flat: FloatArray,
    precision: FloatArray,
    model: Model,
    projection: FloatArray,
    signal_to_noise: float,
) -> IntArray:
    """Halve boxes until each may merge. A negative precision marks an exact point."""
    keys, side, bits = z_order(flat)
    order, axes = np.argsort(keys, kind="stable"), flat.shape[1]
    keys, precision = keys[order], precision[order]
    summed, exact = (np.append(0, np.cumsum(a)) for a in (np.abs(precision), precision < 0))
    signal, directions = Model(model.spatial_terms), np.linalg.pinv(projection)
    first = np.zeros(len(keys), bool)
    starts, stops = np.array([0]), np.array([len(keys)])
    for bit in reversed(range(bits * axes)):
        first[starts] = True
        lags = side / 2 * 2 ** ((bit + 1) / axes - bits) * directions
        # A generalised covariance shows the field's slopes only at longer lags.
        rise = max(np.abs(signal.semivariance(k * lags)).mean() / k**2 for k in (1, 100))
        limit = signal_to_noise / max(rise, 1e-300)
        split = (summed[stops] - summed[starts] > limit) | (exact[stops] > exact[starts])
        split &= stops - starts > 1
        starts, stops = starts[split], stops[split]
        middles = np.searchsorted(keys, (keys[starts] >> bit | 1) << bit)
        starts, stops = np.concatenate([starts, middles]), np.concatenate([middles, stops])
        starts, stops = starts[stops > starts], stops[stops > starts]
        if not len(starts):
            break
    labels = np.empty(len(keys), np.int32)
    labels[order] = np.cumsum(first) - 1
    return labels
