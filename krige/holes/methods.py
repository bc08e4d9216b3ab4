"""Predicts a stack of holes from their surroundings, by kriging, spline or inverse distance.

Splines and inverse distance have no variance of their own. For any weights w, the terrain's fitted
model gives

    variance = C(0) − 2wᵀc + wᵀCw

Unless the user gives the model, this is scaled by the standardised squared leave-one-out errors of
the nearby data (Dubrule 1983), mixed with the scale of the wider terrain. So the variance is too
small where a hole hides rougher terrain than surrounds it. Errors within a hole are strongly
correlated: intervals hold over many holes, and not within each one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    diagonals,
    squared_distances,
    transposed,
)
from ..blas import matmul
from ..cells.ground import Kernel, cell_side
from ..feedback import Feedback
from ..kriging.system import System
from ..models.model import Model, Structure
from .surroundings import Surroundings

METHODS = {
    "automatic": "Automatic kriging",
    "ordinary": "Ordinary kriging",
    "spline": "Thin-plate spline",
    "idw": "Inverse distance",
}
_SPLINE = Model.of(Structure("spline", {"scale": 1.0}))
_ENTRIES = 1 << 18  # covariances that are computed at once
_LEVEL_SHARE = 0.15  # ground counts as level if this share of the rim has exactly one height
_LEVEL_CELLS = 8  # and if that is at least this many cells
# The weight of the wider terrain in a hole's variance factor. The rim has the rest.
_STENCIL_SHARE = 0.4
# The model is itself estimated, which the kriging variance leaves out.
_WIDEN = 1.15

Between = Callable[[IntArray, IntArray], FloatArray]


@dataclass(frozen=True)
class FillMethod:
    """One of METHODS. Ordinary kriging comes with its model; the others fit one to each hole."""

    name: str = "automatic"
    model: Model | None = None
    guided: bool = False  # by a second DEM


class Filled(NamedTuple):
    """Results by hole and target."""

    estimate: FloatArray
    variance: FloatArray
    scale: FloatArray  # by hole: what its kernel's model is multiplied by, on average


def predict(
    around: Surroundings,
    kernels: Sequence[Kernel],
    scales: FloatArray,
    method: FillMethod,
    feedback: Feedback,
    sloping: bool = True,
) -> Filled:
    """Fill each hole with its kernel. `scales` are the wider terrain's variance factors, or NaN."""
    origin = around.targets[:, :1]
    points, targets = around.points - origin, around.targets - origin
    base = around.heights[:, :1]
    # Estimates among the data have correlated errors, so standard errors are kriged like heights.
    std_error = np.zeros(around.heights.shape) if around.std_error is None else around.std_error
    values = np.stack([around.heights - base, std_error], axis=-1)
    measured = (std_error == 0) | std_error.all(axis=1, keepdims=True)
    between = _covariance(kernels, points, targets)
    sloping = kernels[0].model.order > 0 if method.model else sloping
    covariance = between(points, points)
    diagonals(covariance)[...] += kernels[0].model.error
    at_zero = between(points[:, :1], points[:, :1])[:, 0]
    system = System(covariance.copy(), _drift(points, sloping))
    operator = system.operator(values)
    weigh = _other_weights(method, kernels, points, targets)
    squared_z = _squared_z_scores(system, operator.head[:, 0])

    sums = np.empty((len(targets), 2, targets.shape[1]))
    variance, scale = np.empty((2, *targets.shape[:2]))
    for part in chunks(targets.shape[1], max(256, _ENTRIES // points[..., 0].size)):
        feedback.check()
        cells = targets[:, part]
        c = between(points, cells)
        if weigh is None:
            kriged = operator.apply(c, transposed(_drift(cells, sloping)), at_zero)
            sums[..., part], variance[:, part], _ = kriged
        else:
            w = weigh(cells)
            sums[..., part] = matmul(transposed(values), w)
            crossed = matmul(covariance, w) - 2 * c
            variance[:, part] = at_zero + np.einsum("bnm,bnm->bm", w, crossed)
        scale[:, part] = 1 if method.model else _local_mean(squared_z, measured, points, cells)
    if not method.model:
        wider = np.where(np.isnan(scales[:, None]), scale, scales[:, None])
        scale = _WIDEN * (scale + _STENCIL_SHARE * (wider - scale))
    estimate = sums[:, 0] + base
    if method.name == "automatic":
        estimate = np.clip(estimate, *_levels(around))
    return Filled(estimate, np.maximum(variance, 0) * scale + sums[:, 1] ** 2, scale.mean(axis=1))


def _drift(cells: IntArray, sloping: bool) -> FloatArray:
    ones = np.ones((*cells.shape[:2], 1))
    return np.concatenate([ones, cells], axis=-1) if sloping else ones


def _covariance(kernels: Sequence[Kernel], points: IntArray, targets: IntArray) -> Between:
    """Return a function that gives the covariances between two stacks of cells."""
    down, across = np.ptp(np.concatenate([points, targets], axis=1), axis=1).max(axis=0).tolist()
    if len(kernels) == 1 and max(down, across) > 256:
        return lambda a, b: kernels[0](a[:, :, None] - b[:, None])
    # Lags on a grid repeat, so each kernel is evaluated once a lag, and on half of them.
    width = 2 * across + 1
    middle = down * width + across
    lags = np.stack(np.divmod(np.arange(middle + 1), width), axis=-1) - (down, across)
    numbers = {kernel: number for number, kernel in enumerate(dict.fromkeys(kernels))}
    halves = np.stack([kernel(lags) for kernel in numbers])
    table = np.concatenate([halves, halves[:, -2::-1]], axis=1).ravel()
    starts = np.array([numbers[kernel] for kernel in kernels])[:, None] * (2 * middle + 1) + middle

    def between(a: IntArray, b: IntArray) -> FloatArray:
        return table.take((a @ (width, 1) + starts)[:, :, None] - (b @ (width, 1))[:, None])

    return between


def _other_weights(
    method: FillMethod, kernels: Sequence[Kernel], points: IntArray, targets: IntArray
) -> Callable[[IntArray], FloatArray] | None:
    """Return a function that gives the weights for some targets; None for kriging."""
    if method.name not in ("idw", "spline"):
        return None
    shapes = {kernel: kernel.cell / cell_side(kernel.cell) for kernel in set(kernels)}
    if method.name == "idw":
        cell = np.stack([shapes[kernel] for kernel in kernels])

        def inverse_distance(cells: IntArray) -> FloatArray:
            squares = squared_distances(np.matmul(points, cell), np.matmul(cells, cell))
            weights = np.maximum(squares, 1e-6) ** -2
            return weights / weights.sum(axis=1, keepdims=True)

        return inverse_distance
    splines = {kernel: Kernel(_SPLINE, shape) for kernel, shape in shapes.items()}
    between = _covariance([splines[kernel] for kernel in kernels], points, targets)
    system = System(between(points, points), _drift(points, True))
    return lambda cells: system.weights(between(points, cells), transposed(_drift(cells, True)))[0]


def _squared_z_scores(system: System, dual: FloatArray) -> FloatArray:
    """Return each point's squared leave-one-out error over its kriging variance."""
    precision = system.precision_diagonal()
    defined = precision * system.magnitude[:, None] > 1e-9
    return np.divide(dual**2, precision, out=np.zeros_like(dual), where=defined)


def _local_mean(
    values: FloatArray, counted: BoolArray, points: IntArray, targets: IntArray
) -> FloatArray:
    """Average by inverse distance: a cliff on one side of a hole says little of the other."""
    weights = squared_distances(points.astype(float), targets.astype(float))
    weights += 9
    np.reciprocal(weights, out=weights)
    sums = matmul(np.stack([values * counted, counted], axis=1), weights)
    return sums[:, 0] / sums[:, 1]


def _levels(around: Surroundings) -> tuple[FloatArray, FloatArray]:
    """Return the water level below each hole and the plateau above it, or infinities."""
    on_rim = np.arange(around.heights.shape[1]) < np.maximum(around.rim, 32)[:, None]
    needed = np.maximum(_LEVEL_SHARE * on_rim.sum(axis=1, keepdims=True), _LEVEL_CELLS)
    limits = []
    for sign in (1, -1):
        heights = np.where(on_rim, sign * around.heights, np.inf)
        lowest = heights.min(axis=1, keepdims=True)
        level = (heights == lowest).sum(axis=1, keepdims=True) >= needed
        limits.append(sign * np.where(level, lowest, -np.inf))
    return limits[0], limits[1]
