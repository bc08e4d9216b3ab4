"""An approximate inverse of C for points that are dense for their noise.

Near points then screen the others poorly, and Vecchia's approximation takes ever more steps. So
close points are grouped, and that approximation is left to the groups' means m = A·z. What remains
of a point, beside its group's mean and the slope of the means around it, is nearly pure noise:

    C⁻¹ ≈ Aᵀ·RᵀR·A + Eᵀ·D⁻¹·E        E·z = z − mean − slope·offset

Without the slope, a little of every long wave would remain in each group, and that adds up.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks, diagonals
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import interruptible
from .groups import group_points
from .preconditioner import AnyPreconditioner, Preconditioner

# As in `group_points`. A preconditioner may be much rougher than a variance.
_SIGNAL_TO_NOISE = 0.5
# Groups are used for more than this many points,
_GROUPED_POINTS = 10_000
# if their number is at most this share of the points'.
_WORTH_GROUPING = 0.6
# On a plane, a group's slope is fitted to this many others.
_SLOPE_NEIGHBOURS = 6


@dataclass(frozen=True)
class TwoLevelPreconditioner:
    """The groups, with a preconditioner of their means."""

    of_means: Preconditioner
    labels: IntArray
    precision: FloatArray  # of each point
    totals: FloatArray  # of each group's precisions
    offsets: FloatArray  # (d, points): from the centroid of each one's group
    slopes: list[Any]  # for each axis, the sparse matrix from the means to their slopes
    low_variance: float
    high_variance: float

    def times(self, residuals: FloatArray, feedback: Feedback) -> FloatArray:
        """Return about C⁻¹·residuals, for a shape of (points, columns)."""
        result, labels = np.empty(residuals.shape), self.labels
        sums = np.column_stack([np.bincount(labels, r * self.precision) for r in residuals.T])
        means = sums / self.totals[:, None]
        solved = self.of_means.times(means, feedback)
        for out, residual, mean, back in zip(result.T, residuals.T, means.T, solved.T):
            rest = residual - mean.take(labels)
            for offset, slope in zip(self.offsets, self.slopes):
                feedback.check()
                rest -= offset * (slope @ mean).take(labels)
            rest *= self.precision
            for offset, slope in zip(self.offsets, self.slopes):
                feedback.check()
                back = back - slope.T @ np.bincount(labels, offset * rest)
            np.add(rest, self.precision * (back / self.totals).take(labels), out=out)
        return result


def preconditioner_for(
    samples: Samples,
    covariance: Covariance,
    projection: FloatArray,
    threads: int | None,
    feedback: Feedback,
) -> AnyPreconditioner:
    """Return the preconditioner that suits the samples, whose drift is what the model needs."""
    groups = None
    if len(samples) > _GROUPED_POINTS and type(covariance) is Covariance:
        groups = interruptible(
            lambda: group_points(samples, covariance, projection, _SIGNAL_TO_NOISE), feedback
        )
    if groups is None or len(groups.totals) > _WORTH_GROUPING * len(samples):
        return Preconditioner.of(samples, covariance, projection, threads, feedback)
    of_means = Preconditioner.of(groups.merged, covariance, projection, threads, feedback)
    centres, labels = groups.merged.coords @ projection, groups.labels
    offsets = ((samples.coords - groups.merged.coords.take(labels, axis=0)) @ projection).T
    spreads = np.bincount(labels, groups.precision * (offsets**2).sum(axis=0)).astype(float)
    slopes = _slopes(centres, groups.totals, spreads, feedback)
    low = max(of_means.low_variance, float(np.quantile(1 / groups.precision, 0.1)))
    return TwoLevelPreconditioner(
        of_means,
        labels,
        groups.precision,
        groups.totals,
        np.ascontiguousarray(offsets, np.float32),
        slopes,
        low,
        max(of_means.high_variance, low),
    )


def _slopes(
    centres: FloatArray, totals: FloatArray, spreads: FloatArray, feedback: Feedback
) -> list[Any]:
    """Fit each group's slope to the nearest means, by weighted least squares."""
    (count, axes), tree = centres.shape, interruptible(lambda: search_tree(centres), feedback)
    size = min(_SLOPE_NEIGHBOURS * axes // 2 + 1, count)
    members, weights = np.empty((count, size), np.int32), np.empty((axes, count, size), np.float32)
    for part in chunks(count, 50_000):
        feedback.check()
        members[part] = nearest(tree, centres[part], size)[1]
        lags = centres[members[part]] - centres[part, None]
        weighted = lags * np.minimum(totals[members[part]], totals[part, None])[..., None]
        gram = np.einsum("gni,gnj->gij", weighted, lags)
        # Across a track the means tell no slope. This keeps it small beside the group's own width.
        diagonals(gram)[...] += (0.02 * spreads[part] + 1e-9 * np.einsum("gii->g", gram) + 1e-300)[
            :, None
        ]
        fitted = np.einsum("gij,gnj->ign", np.linalg.inv(gram), weighted)
        fitted[:, :, 0] -= fitted.sum(axis=2)
        weights[:, part] = fitted
    layout = members.ravel(), np.arange(0, members.size + 1, size, dtype=np.int32)
    return [sparse.csr((fitted.ravel(), *layout), (count, count)) for fitted in weights]
