"""Matérn and exponential correlations, looked up by the leading bits of a float32 squared distance.

A shift and a look-up replace a square root and an exponential, or a logarithm and a cubic. A
distance is rounded by at most 3e-5 of itself, or 8e-6 for Matérn. A smooth model would magnify that
error, so the table is used only for a smoothness up to 1, or with a nugget.
"""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import FloatArray
from .families import FAMILIES
from .matern import CLOSED_FORMS
from .model import Model, Structure

# A coarser table stays in the cache, and is accurate enough for a rough model.
_DROPPED_BITS = {"matern": 8, "exponential": 10}
# Below this squared distance in ranges, every correlation rounds to 1.
_SMALLEST = 2.0**-50
# Beyond this one, every correlation is practically 0.
_LARGEST = 2.0**10
# A smooth model is looked up only if its nugget and error are at least this share of its sill.
_TABULATED_WITH_NUGGET = 0.01


def tabulated(structure: Structure, model: Model) -> bool:
    """Tell whether a structure of this model may be looked up."""
    if structure.name == "exponential":
        return True
    if structure.name != "matern" or structure.shape <= 0.5 or structure.shape in CLOSED_FORMS:
        return False
    noise = model.nugget + model.error
    return structure.shape <= 1 or noise >= _TABULATED_WITH_NUGGET * model.partial_sill


def look_up(structure: Structure, squared: FloatArray) -> FloatArray:
    """Return the correlations at squared distances in ranges. Overwrites `squared`."""
    dropped = _DROPPED_BITS[structure.name]
    index = np.right_shift(squared.view(np.int32), dropped, out=np.empty(squared.shape, np.intp))
    table = _table(structure.name, structure.shape if structure.family.shape else 0.0)
    return table.take(index, out=squared, mode="clip")


@functools.lru_cache(maxsize=4)
def _table(family: str, shape: float) -> FloatArray:
    dropped = _DROPPED_BITS[family]
    first, last = np.array([_SMALLEST, _LARGEST], np.float32).view(np.int32) >> dropped
    table = np.ones(last, np.float32)
    octave = 1 << (23 - dropped)  # a float32 has 23 bits after its leading one
    for start in range(first, last, octave):
        steps = np.arange(start, start + octave, dtype=np.int32)
        middles = ((steps << dropped) + (1 << (dropped - 1))).view(np.float32)
        table[steps] = FAMILIES[family].function(np.sqrt(middles, dtype=float), shape)
    return table
