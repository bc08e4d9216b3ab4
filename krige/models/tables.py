"""Correlations looked up by the leading bits of a float32 squared distance.

Two passes then stand in for the square root and the family's whole function. A distance is
rounded by at most 8e-6 of itself, which only a model with some roughness can bear.
"""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array
from .families import FAMILIES
from .model import Model, Structure

_DROPPED_BITS = 8
# Squared distances in ranges. Below the first, every correlation rounds to 1.
_SMALLEST, _LARGEST = 2.0**-50, 2.0**14
_TABULATED_WITH_NUGGET = 0.01


def tabulated(structure: Structure, model: Model) -> bool:
    """Tell whether a structure of this model may be looked up."""
    if (
        structure.name in ("hole_effect", "rational_quadratic", "stable")
        or not structure.family.bounded
    ):
        return False  # these have not died away at the table's end
    if structure.name == "matern" and 0.5 <= structure.shape <= 1:
        return True
    noisy = model.nugget + model.error >= _TABULATED_WITH_NUGGET * model.partial_sill
    return structure.family.rough or (noisy and not structure.shape < 0.5)


def look_up(structure: Structure, squared: Array) -> Array:
    """Return the correlations at squared distances in ranges, in their place."""
    shape = structure.shape if structure.family.shape else 0.0
    index = np.right_shift(
        squared.view(np.int32), _DROPPED_BITS, out=np.empty(squared.shape, np.intp)
    )
    return _table(structure.name, shape).take(index, out=squared, mode="clip")


@functools.lru_cache(maxsize=4)
def _table(name: str, shape: float) -> Array:
    first, last = np.array([_SMALLEST, _LARGEST], np.float32).view(np.int32) >> _DROPPED_BITS
    table = np.ones(last, np.float32)
    for start in range(first, last, 1 << 15):
        steps = np.arange(start, start + (1 << 15), dtype=np.int32)
        middles = ((steps << _DROPPED_BITS) + (1 << (_DROPPED_BITS - 1))).view(np.float32)
        table[steps] = FAMILIES[name].function(np.sqrt(middles, dtype=float), shape)
    return table
