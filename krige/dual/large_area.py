"""Kriges the mean of one area that holds too many points for a dense system.

With weights a at the nodes and w at the points, the error variance is νᵀCν, for ν = (a, −w). That
is a tiny difference of large terms, but fast sums give it accurately, because ν nearly cancels in
every box. Each round solves for the change in w that lowers it most.
"""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.samples import Frame, Prediction, Samples
from ..neighbourhoods.search import isotropic
from ..summation.tree import TooCostlyError
from .conjugate_gradients import steps
from .matrix import CovarianceMatrix, summations
from .plane import Plane
from .preconditioner import Preconditioner
from .weights import TOLERANCES

_MAX_ROUNDS = 6
# The rounds end when one lowers the variance by less than this share.
_SETTLED = 0.05
# A round's solve ends when its error is this share of its gain.
_ROUND_ERROR = 1e-4


def large_area_mean(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    nodes: FloatArray,
    shares: FloatArray,
    drift: FloatArray,
    feedback: Feedback,
) -> Prediction | None:
    """Return the prediction from all these samples, or None if it cannot be solved.

    `shares` are the nodes' weights, and `drift` is f.
    """
    if not covariance.sums_over_areas:
        return None
    plane = Plane.under(nodes, frame)
    target, model = covariance.target(), covariance.model
    samples, nodes = samples.replace(coords=plane.flat(samples.coords)), plane.flat(nodes)
    places = covariance.places(samples.coords)
    count, dimensions = places.shape
    if dimensions > 3:
        return None
    projection = isotropic(places, dimensions, model)
    needed = {-1: 0, 0: len(target)}.get(model.order, samples.drift.shape[1])
    essential = samples.replace(drift=samples.drift[:, :needed])
    preconditioner = Preconditioner.of(essential, covariance, projection, 1, feedback)
    tolerance = TOLERANCES[0] * preconditioner.low_variance
    try:
        matrix = CovarianceMatrix(samples, covariance, tolerance, 1, feedback)
        with_nodes = summations(np.vstack([places, nodes]), covariance, tolerance, 1, feedback)
    except TooCostlyError:
        return None
    membership, white = np.eye(len(target))[matrix.variables], covariance.white_matrix(samples)

    def error_of(weights: FloatArray, whole: bool) -> tuple[float, FloatArray]:
        """Return νᵀCν, if `whole`, and c − Cw."""
        signed = np.vstack([-weights * membership, shares[:, None] * target])
        gradient = -(white @ weights)
        variance = -float((weights * gradient).sum())
        for summation, (_, sills) in zip(with_nodes, covariance.kernels()):
            total = summation.of(signed @ sills, feedback)
            found = summation.at_points(total, feedback) if whole else total.at(places, feedback).T
            gradient += (found[:count] * membership).sum(axis=1, keepdims=True)
            variance += float((found * signed[: len(found)]).sum())
        return variance, gradient

    weights, constraints = np.zeros((count, 1)), drift[:, None]
    for done in range(_MAX_ROUNDS):
        variance, gradient = error_of(weights, done > 0)
        for step in steps(matrix, preconditioner, samples.drift, gradient, constraints, feedback):
            gain = float((step.solution.weights * gradient).sum())
            # Before the first round, the variance is only known to be about gain / count.
            scale = max(gain, _SETTLED * variance) if done else abs(gain) / count
            if step.energy[0] <= _ROUND_ERROR * scale:
                break
        weights, constraints = weights + step.solution.weights, 0 * constraints
        if done and 0 <= gain <= _SETTLED * variance:
            estimate = weights.T @ samples.values
            return Prediction(estimate, np.array([variance - gain]), np.zeros(1))
    return None
