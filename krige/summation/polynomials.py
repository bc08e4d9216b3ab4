"""Chebyshev polynomials of a limited total degree, on the box from −1 to 1.

A function is fitted by least squares at about three times as many nodes as there are terms, so
the residuals also tell how good the fit is. A lower order's terms are the first of a higher one's.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import FloatArray, IntArray
from ..blas import matmul


@dataclass(frozen=True)
class Basis:
    """The terms of total degree below an order."""

    nodes: FloatArray  # (nodes, d)
    at_nodes: FloatArray  # (nodes, terms)
    fit: FloatArray  # (terms, nodes): turns values at the nodes into coefficients


@functools.cache
def degrees(order: int, dimensions: int) -> IntArray:
    """Return each term's degree along each axis, with shape (terms, d)."""
    every = itertools.product(range(order), repeat=dimensions)
    return np.array(sorted((d for d in every if sum(d) < order), key=sum))


def terms_at(order: int, places: FloatArray) -> FloatArray:
    """Return the terms at places of shape (d, ...), with shape (terms, ...)."""
    powers = np.empty((order, *places.shape), places.dtype)
    powers[0] = 1
    powers[1] = places
    twice = 2 * places
    for degree in range(2, order):
        np.multiply(twice, powers[degree - 1], out=powers[degree])
        powers[degree] -= powers[degree - 2]
    first, *others = degrees(order, len(places)).T
    terms: FloatArray = powers[first, 0]
    for axis, degree in enumerate(others, 1):
        terms *= powers[degree, axis]
    return terms


@functools.cache
def basis(order: int, dimensions: int) -> Basis:
    """Return the nodes and the least-squares fit for the terms below an order."""
    if dimensions < 3:
        turns = (np.indices((order + 1,) * dimensions).reshape(dimensions, -1).T + 0.5) / (
            order + 1
        )
    else:
        # A full lattice would be too large. These steps, 1/φᵏ with φ⁴ = φ + 1, spread evenly.
        count = 3 * len(degrees(order, dimensions))
        turns = (0.5 + np.outer(np.arange(count), 1.2207440846057596 ** -np.arange(1.0, 4))) % 1
    nodes = np.cos(np.pi * turns)
    at_nodes = terms_at(order, nodes.T).T
    return Basis(nodes, at_nodes, linalg.pinv(at_nodes))


@functools.cache
def corners(dimensions: int) -> IntArray:
    """Return where each child lies in its parent, as 0 or 1 along each axis, in Z order."""
    return (np.arange(2**dimensions)[:, None] >> np.arange(dimensions)) & 1


@functools.cache
def to_children(order: int, child_order: int, dimensions: int) -> FloatArray:
    """Return the matrix that takes a row of coefficients to those of all children, side by side."""
    child = basis(child_order, dimensions)
    halves = ((child.nodes + 2 * corner - 1) / 2 for corner in corners(dimensions))
    return np.hstack([matmul(terms_at(order, half.T), child.fit.T) for half in halves])
