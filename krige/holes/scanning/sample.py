"""Draws a sample of a DEM's compact holes, which does not depend on the tiles."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .. import inventory
from ..surroundings import COMPACT
from .dem import Dem

# Most holes are small, but the larger ones have most of the error, and tell more of their cause.
_SMALL_HOLES = 32
_SIZEABLE_HOLES = 56
_LARGEST_HOLES = 8
SIZEABLE = 10  # cells


class HoleSample:
    """Some of the enclosed holes that are to be filled, up to COMPACT cells long."""

    def __init__(self, dem: Dem) -> None:
        self._dem = dem
        self._small = self._sizeable = self._largest = np.zeros(0, inventory.HOLE)

    def add(self, holes: Array) -> None:
        """Offer whole holes, each once."""
        enclosed = self._dem.wanted(holes) & ~self._dem.at_edge(holes)
        holes = holes[enclosed & (inventory.longest_side(holes) <= COMPACT)]
        small, sizeable = holes[holes["cells"] < SIZEABLE], holes[holes["cells"] >= SIZEABLE]
        self._small = inventory.drawn(np.concatenate([self._small, small]), _SMALL_HOLES)
        self._sizeable = inventory.drawn(
            np.concatenate([self._sizeable, sizeable]), _SIZEABLE_HOLES
        )
        self._largest = inventory.largest(np.concatenate([self._largest, sizeable]), _LARGEST_HOLES)

    @property
    def holes(self) -> Array:
        """The sample, in the order of the holes' first cells."""
        holes = np.concatenate([self._small, self._sizeable, self._largest])
        return holes[np.unique(holes["first"], return_index=True)[1]]
