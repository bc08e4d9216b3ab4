"""Tables of holes, which are built tile by tile and merged where holes cross tiles."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from ..arrays import Array, BoolArray, FloatArray, IntArray

EIGHT = np.ones((3, 3), bool)  # a cell and its eight neighbours

# Each column's type, and how the values of a hole's parts combine.
_COLUMNS = {
    "first": (np.int64, np.minimum),  # the flat index of its first cell, which identifies it
    "cells": (np.int64, np.add),
    "allowed": (np.int64, np.add),  # cells inside the mask
    "cut": (np.int64, np.add),  # valid cells that were cut out
    "among": (np.int64, np.maximum),  # of a gap at the edge: its cells that lie among the data
    "top": (np.int32, np.minimum),
    "left": (np.int32, np.minimum),
    "bottom": (np.int32, np.maximum),  # inclusive, as is the next
    "right": (np.int32, np.maximum),
    "rim_low": (np.float64, np.fmin),
    "rim_high": (np.float64, np.fmax),
    "filled": (np.int64, np.add),
    "water": (np.float64, np.add),  # the sum of its cells' weights of this treatment
    "step": (np.float64, np.add),
    "shadow": (np.float64, np.add),
    "variance_sum": (np.float64, np.add),
    "max_variance": (np.float64, np.maximum),
}
HOLE = np.dtype([(name, kind) for name, (kind, _) in _COLUMNS.items()])

# The upper limits of the size classes that results are broken down by, in cells.
SIZE_LIMITS = (4, 64, 512, 4096)
SIZE_NAMES = ("1 to 4", "5 to 64", "65 to 512", "513 to 4,096", "over 4,096")


def size_class(cells: IntArray) -> IntArray:
    """Return the index into SIZE_NAMES for holes with these numbers of cells."""
    return np.searchsorted(SIZE_LIMITS, cells)


def label(missing: BoolArray) -> IntArray:
    """Number the holes from 1. Cells that touch at a corner are one hole."""
    return ndimage.label(missing, EIGHT)[0]


def combined(groups: IntArray, columns: Mapping[str, Array]) -> Array:
    """Return one hole for each distinct value of `groups`, in their order."""
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    holes = np.zeros(len(starts), HOLE)
    for name, values in columns.items() if len(starts) else ():
        kind, combine = _COLUMNS[name]
        holes[name] = combine.reduceat(values[order].astype(kind), starts)
    return holes


def merged(groups: IntArray, parts: Array) -> Array:
    """Join the parts of holes that share a group."""
    return combined(groups, {name: parts[name] for name in _COLUMNS})


def measure(
    labels: IntArray,
    bordered: FloatArray,
    corner: tuple[int, int],
    width: int,
    **counted: BoolArray,
) -> Array:
    """Return the holes of one tile, by label.

    `bordered` is its heights with one more cell all round, `corner` its place in a raster of this
    `width`, and `counted` are masks whose cells are counted in the columns of the same names.
    """
    rows, columns = np.nonzero(labels)
    stride = bordered.shape[1]
    centres = (rows + 1) * stride + columns + 1
    low, high = np.full((2, len(rows)), np.nan)
    for step in (1, stride - 1, stride, stride + 1):
        for neighbours in (bordered.take(centres - step), bordered.take(centres + step)):
            np.fmin(low, neighbours, out=low)
            np.fmax(high, neighbours, out=high)
    down, across = rows.astype(np.int64) + corner[0], columns + corner[1]
    values = {"first": down * width + across, "cells": np.ones(len(rows), bool)}
    values.update(top=down, bottom=down, left=across, right=across, rim_low=low, rim_high=high)
    values.update({name: mask[rows, columns] for name, mask in counted.items()})
    return combined(labels[rows, columns], values)


def longest_side(holes: Array) -> IntArray:
    """Return the longer side of each hole's bounding box, in cells."""
    return np.maximum(holes["bottom"] - holes["top"], holes["right"] - holes["left"]) + 1


def drawn(holes: Array, count: int) -> Array:
    """Return a pseudo-random sample that does not depend on the holes' order or batches."""
    scrambled = holes["first"].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return holes[np.argsort(scrambled)[:count]]


def largest(holes: Array, count: int) -> Array:
    """Return the `count` holes with the most cells, the largest first."""
    return holes[np.lexsort((holes["first"], -holes["cells"]))[:count]]


def mean_variance(holes: Array) -> FloatArray:
    """Return the mean over each hole's filled cells; NaN where there are none."""
    return holes["variance_sum"] / np.where(holes["filled"] > 0, holes["filled"], np.nan)
