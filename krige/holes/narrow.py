"""Fills tiny holes and thin stripes cell by cell, with the models of the terrain around them.

A few cells on each side screen off the rest of such a gap's rim. That makes this nearly as accurate
as one system for the whole gap, at a fraction of its cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from .cell_by_cell import BATCH, CellKriging, solve
from .stacks import REGION, HoleModel, StackKriging


class Gaps(NamedTuple):
    """A kind of narrow gap: how its cells are kriged, and how deep it usually is, in cells."""

    kriging: CellKriging
    depth: int


TINY_HOLES = Gaps(CellKriging(nearest=3, further=2, reach=9, region_weight=11, widen=1.15), depth=1)
STRIPES = Gaps(CellKriging(nearest=5, further=3, reach=12, region_weight=19, widen=1.15), depth=3)


class NarrowFill(NamedTuple):
    """The estimate and variance of some cells, and the index of each one's model."""

    fields: FloatArray
    regions: IntArray
    models: list[HoleModel]


def fill_narrow(stacks: StackKriging, cells: IntArray, gaps: Gaps) -> NarrowFill:
    """Fill `cells`, which are flat indices into the window."""
    heights = stacks.heights
    valid = ~np.isnan(stacks.heights).ravel()
    blocks = (np.column_stack(np.divmod(cells, heights.shape[1])) + stacks.corner) // REGION
    _, firsts, regions = np.unique(blocks @ (1 << 32, 1), return_index=True, return_inverse=True)
    fits = stacks.regional(blocks[firsts], gaps.depth)
    tables = np.array([gaps.kriging.table(fitted.kernel) for fitted in fits])
    usual = np.array([fitted.scale for fitted in fits])
    fields = np.empty((2, len(cells)))
    scales = np.empty(len(cells))
    for part in chunks(len(cells), 8 * BATCH):
        stacks.feedback.check()
        near = gaps.kriging.neighbours(heights, valid, cells[part])
        solved = solve(near, tables, regions[part])
        fields[:, part] = gaps.kriging.fill(near, solved, usual[regions[part]])
        scales[part] = np.nan_to_num(fields[1, part]) / np.maximum(solved.variance, 1e-12)
    # Where no stencil fits between the gaps, the cells' own neighbours give the scale.
    usual = np.where(np.isnan(usual), np.bincount(regions, scales) / np.bincount(regions), usual)
    return NarrowFill(fields, regions, [HoleModel(f.kernel, s) for f, s in zip(fits, usual)])
