"""Represents an area by nodes, and corrects the variance for what lies between them.

A small cell has gstat's 4 × 4 Gauss-Legendre nodes. Any other area has a regular lattice, with
about a dozen nodes for each point in it, and more if the range is short. A lattice of q nodes sees
the field's detail as noise, which adds D/q to the variance of a mean (Matheron 1971):

    D = ∫ γ(h) dh − Σ γ(hₖ)

over the lattice's lags hₖ, in units of its steps. D is subtracted, so the variance is right even
where the range is shorter than a step. It does not allow for the area's edge.
"""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import FloatArray, IntArray
from ..kriging.covariance import Covariance
from ..models.model import Model

GAUSS_ORDER = 4
NODES_PER_POINT = 12
# An area never has more nodes than this.
MAX_NODES = 2048**2
# A cell with more points than this in its circumcircle needs more than the Gauss nodes.
FEW_POINTS = 4
# Nodes along a cell's side for each range that it spans.
_NODES_PER_RANGE = 4
# However short the range is, it asks for no more than this many.
_MAX_FOR_RANGE = 16
# D is summed under a Gaussian window that is this many steps wide.
_WINDOW = 1.2


@functools.cache
def gauss_nodes(order: int = GAUSS_ORDER) -> tuple[FloatArray, FloatArray]:
    """Return Gauss-Legendre nodes in the square from −1 to 1, and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return _squared(nodes), np.outer(weights, weights).ravel() / 4


def lattice_nodes(order: int) -> tuple[FloatArray, FloatArray]:
    """Return the centres of order × order equal parts of that square, and their weights."""
    return _squared((2 * np.arange(order) + 1) / order - 1), np.full(order**2, order**-2.0)


def nearest_gauss_nodes(nodes: FloatArray, order: int) -> IntArray:
    """Return for each of some nodes the Gauss node whose share of the square it lies in."""
    edges = np.cumsum(np.polynomial.legendre.leggauss(order)[1])[:-1] - 1
    column, row = np.searchsorted(edges, nodes.T)
    index: IntArray = row * order + column
    return index


def _squared(steps: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def orders_for(halves: FloatArray, points: IntArray, model: Model) -> IntArray:
    """Return the nodes along each cell's side, from the `points` in its circumcircle."""
    wanted = np.where(points > FEW_POINTS, np.sqrt(NODES_PER_POINT * points * 2 / np.pi), 0)
    for term in model.spatial_terms:
        for structure in term:
            if structure.family.bounded:
                sides = 2 * np.linalg.norm(halves @ structure.metric(halves.shape[-1]), axis=-1)
                for_range = np.minimum(_NODES_PER_RANGE * sides.max(axis=1), _MAX_FOR_RANGE)
                wanted = np.maximum(wanted, for_range)
    orders = np.array([GAUSS_ORDER, *(n << k for k in range(8) for n in (8, 12)), 2048])
    return orders[np.minimum(np.searchsorted(orders, wanted), len(orders) - 1)]


def lattice_noise(covariance: Covariance, steps: FloatArray) -> float:
    """Return D for a lattice with these two steps, of shape (2, d)."""
    lags, weights = _lattice_against_integral()
    origin = np.zeros((1, 1, steps.shape[1]))
    return float(covariance.continuous(origin, (lags @ steps)[None])[0, 0] @ weights)


@functools.cache
def _lattice_against_integral() -> tuple[FloatArray, FloatArray]:
    """Return lags, and weights that give a windowed lattice sum less its integral."""
    lattice = _squared(np.arange(-8.0, 9))
    radii, angles = np.geomspace(1e-6, 9, 240), (np.arange(24) + 0.5) * np.pi / 24
    polar = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(
        -1, 2
    )
    summed, integrated = (np.exp(-(h**2).sum(axis=1) / (2 * _WINDOW**2)) for h in (lattice, polar))
    integrated *= (polar**2).sum(axis=1)
    integrated *= summed.sum() / integrated.sum()
    return np.vstack([lattice, polar]), np.concatenate([summed, -integrated])
