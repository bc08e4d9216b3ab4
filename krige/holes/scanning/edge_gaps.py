"""Decides which gaps that reach a DEM's edge lie among its data, and are filled.

Of each such gap, the narrow part is what the outside does not reach. Stripes and the gaps between
lidar returns run deep into the data from a short mouth. The bays of a coast do not, and so a sea
is left whole.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import FloatArray
from ...cells.grid import Window
from ...feedback import Feedback
from .. import inventory
from ..coverage import MARGIN, Coverage
from .dem import Dem
from .labelling import Labelling

_DEEP = 10  # a narrow part is filled if it is on average this many cells deep behind its mouth
# Beside a sea, a narrow part may be a lagoon. It must then pass one of the next two tests too.
_LONG_RIM = 18  # its rim is this many times as long as its mouth
_WIDESPREAD = 0.15  # it has this many cells for each valid one
# A gap has only a ragged end, and no sea, if it has fewer than this many cells outside the data
# for each cell at its mouth. Where the data are few, their edge is more ragged.
_RAGGED = 1.5
INSIDE = 0.5  # the depth from which a cell lies among the data


def depth_in(dem: Dem, coverage: Coverage, window: Window) -> FloatArray:
    """Return how far each of a window's cells lies from the outside."""
    around = window.grown(MARGIN)
    depth = coverage.depth(~np.isnan(dem.read(around)[0]), around.corner)
    return depth[MARGIN:-MARGIN, MARGIN:-MARGIN]


def mark_edge_gaps(
    dem: Dem, labelling: Labelling, coverage: Coverage, valid_cells: int, feedback: Feedback
) -> None:
    """Set how many cells of each gap at the edge lie among the data."""
    holes = labelling.kept
    at_edge = dem.at_edge(holes) & (holes["allowed"] > 0)
    long = at_edge & (inventory.longest_side(holes) > _DEEP)
    scattered = coverage.among_scattered(np.column_stack(np.divmod(holes["first"], dem.grid.width)))
    counts = np.zeros((len(holes), 6), np.int64)
    for window in labelling.windows_with(long):
        feedback.check()
        labels, rows = labelling.kept_in(window)
        tile = labelling.tile(window)
        owners = np.zeros(len(tile.holes) + 1, int)
        owners[labels] = (rows + 1) * long[rows]
        owners = owners[tile.labels]
        (box,) = ndimage.find_objects((owners > 0).view(np.uint8))
        depth = depth_in(dem, coverage, window.part(box))[owners[box] > 0]
        zones = np.searchsorted([-0.5, INSIDE, 1.5, 2.5], depth)
        on_rim = ndimage.maximum_filter(~np.isnan(tile.bordered), 3)[1:-1, 1:-1][owners > 0]
        zones += (zones == 4) & on_rim
        keys = (owners[owners > 0] - 1) * 6 + zones
        counts += np.bincount(keys, minlength=counts.size).reshape(counts.shape)
    outside, _, shallow, mouth, inner, rim = counts.T
    deep = inner + rim
    ragged = outside <= (_RAGGED + 0.12 * deep / valid_cells) * mouth
    no_lagoon = ragged | (rim >= _LONG_RIM * mouth) | (deep >= _WIDESPREAD * valid_cells)
    narrow = long & (deep >= _DEEP * np.maximum(mouth, 1)) & no_lagoon
    whole = (narrow | (at_edge & scattered)) & ragged
    holes["among"] = np.where(whole, holes["cells"], narrow * (shallow + mouth + deep))
