"""Speeds up the variances of a fine grid: interpolates them from a lattice where that is safe.

The variance is smooth between the points. That fails near them and along creases, which the nodes'
sixth differences reveal. Cells there are kriged one by one. The test estimates the error and does
not bound it.
"""

from __future__ import annotations

import dataclasses
from typing import Any, Callable

import numpy as np
from scipy import ndimage

from ..arrays import FloatArray
from ..kriging.lattice import HALO, STRIDE, NodeLattice
from ..kriging.samples import Prediction

_TOLERANCE = 4e-3
# A quintic's error is 0.005 of the sixth difference on a smooth surface, and more at a crease.
_ERROR_SHARE = 0.01
# The largest weights that a quintic gives to the adjacent rows.
_ADJACENT_WEIGHTS = (0.012, 0.1, 1, 0.1, 0.012)
# A spike between nodes would not show in them, so cells this many strides from a point are kriged.
_CLEARANCE = 0.9


def interpolated_variances(
    lattice: NodeLattice,
    coords: FloatArray,
    predict: Callable[[FloatArray], Prediction],
    points: Any,
) -> Prediction:
    """Approximate `predict(coords)` for the lattice's cells. `points` is their search tree."""
    at_nodes, inner = predict(lattice.places), np.s_[HALO:-HALO, HALO:-HALO]
    if at_nodes.regularised:
        return predict(coords)  # which counts the cells that are affected
    variance = at_nodes.variance.reshape(lattice.nodes.shape[:2])
    inaccurate = _error(variance) > _TOLERANCE * variance[inner]
    if points is not None:
        reach = _CLEARANCE * lattice.step
        inaccurate |= points.query(lattice.nodes[inner], distance_upper_bound=reach)[0] < reach
    squares = inaccurate[1:] | inaccurate[:-1]
    squares = (squares[:, 1:] | squares[:, :-1]).repeat(STRIDE, axis=0).repeat(STRIDE, axis=1)
    rough = np.flatnonzero(squares.take(lattice.cells))
    exact = predict(coords.take(rough, axis=0))
    found: dict[str, FloatArray] = {}
    for name in ("variance", "lagrange"):
        found[name] = np.zeros(len(coords))
        if getattr(at_nodes, name).any():
            found[name] = lattice.interpolated(getattr(at_nodes, name)).take(lattice.cells)
        found[name][rough] = getattr(exact, name)
    return dataclasses.replace(exact, variance=found["variance"], lagrange=found["lagrange"])


def _error(field: FloatArray) -> FloatArray:
    """Estimate the error around each inner node, from its own and the adjacent rows and columns."""
    errors = []
    for oriented in (field, field.T):
        along = np.abs(np.diff(oriented, 6, axis=0))
        errors.append(ndimage.correlate1d(along, _ADJACENT_WEIGHTS, axis=1)[:, HALO:-HALO])
    return _ERROR_SHARE * (errors[0] + errors[1].T)
