"""Fills the holes in one window of a DEM.

Scattered gaps are kriged cell by cell, and water is filled level. Any other compact hole is one
kriging system. A long or intricate one is covered by overlapping patches, each with its own model.
In a wide one, the patches along the rim blend into a coarser fill of the interior. Every choice
depends only on the cells near a hole and on their position in the whole raster, so a value does
not depend on the window that it is computed in.

A fill is the expected surface, so it is smoother than real terrain. A peak, a valley or a road that
does not reach the rim is not recovered.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray, chunks, on_raster, squarable
from ..cells.ground import Ground
from ..feedback import Feedback
from . import stencils
from .interior import Outline
from .inventory import label
from .layout import inwardness
from .methods import FillMethod
from .patches import HolePatches, PartialFill
from .quadrants import fill_scattered
from .stacks import FAR_POINTS, STACK_CELLS, HoleModel, StackKriging
from .surroundings import Surroundings, surround, windows
from .water import MIN_CELLS, REACH, Rings, Water, water_within

COMPACT = 96  # the longest side of a hole that is filled in one piece
HALO = 192  # cells needed around those to be filled


_BOXES = np.array([1, 2, 4, 8, 16, 24, 32, 48, 64, COMPACT])
_MAX_RIM = 800


class LongHole(NamedTuple):
    """What is known of a hole that is longer than COMPACT."""

    outline: Outline | None  # None if it is narrow
    water: Water | None


class WindowFill(NamedTuple):
    """The results by cell, NaN where nothing was filled, and a model for each hole's number."""

    estimate: FloatArray
    variance: FloatArray
    water: BoolArray
    models: dict[int, HoleModel]


class HoleFiller:
    """Fills holes in `heights`, a window that is NaN in holes and beyond the raster's edge.

    `corner` is the row and column of its first cell in the raster that `ground` describes.
    Cells to be filled must lie at least HALO cells inside the window. Only automatic kriging
    treats the `scattered` gaps apart, and looks for water and steps. Cells that are `beyond` count
    as off the raster.
    """

    def __init__(
        self,
        heights: FloatArray,
        corner: IntArray,
        ground: Ground,
        method: FillMethod,
        feedback: Feedback,
        scattered: BoolArray | None = None,
        beyond: BoolArray | None = None,
    ) -> None:
        self._heights = squarable(heights)
        self._corner, self._ground = np.asarray(corner), ground
        self._feedback = feedback
        self._automatic = method.name == "automatic"
        self._missing = np.isnan(heights)
        self._missing &= on_raster(corner, heights.shape, (ground.height, ground.width))
        if beyond is not None:
            self._heights[beyond], self._missing[beyond] = np.nan, False
        self._scattered = scattered if self._automatic else None
        if self._scattered is not None:
            self._missing &= ~self._scattered
        self._stacks = StackKriging(self._heights, self._corner, ground, method, feedback)

    def fill(
        self,
        holes: IntArray,
        parts: IntArray,
        long_holes: Mapping[int, LongHole],
        with_water: bool = True,
    ) -> WindowFill:
        """Fill the cells in which `holes` has a hole's number, and not 0.

        It covers the window less its halo, as does `parts`, which has the keys of `long_holes`.
        """
        numbers, parts = np.pad(holes, HALO), np.pad(parts, HALO)
        fields, water = np.full((2, *numbers.shape), np.nan), np.zeros(numbers.shape, bool)
        models = self._fill_scattered(numbers, fields)
        labels, boxes = self._compact_holes((numbers > 0) & self._missing)
        if with_water and self._automatic:
            for wet, found in self._waters(labels, boxes, parts, long_holes):
                fields[:, wet[:, 0], wet[:, 1]] = found.at(wet + self._corner)
                water[tuple(wet.T)] = True
        for around, fits in self._compact(labels, boxes[np.isnan(fields[0].flat[boxes[:, 5]])]):
            filled = self._stacks.predict(around, fits)
            cells = around.targets[..., 0], around.targets[..., 1]
            fields[0][cells], fields[1][cells] = filled.estimate, filled.variance
            for number, fitted, scale in zip(
                numbers[cells].max(axis=1).tolist(), fits, filled.scale
            ):
                models[number] = HoleModel(fitted.kernel, scale)
        for mask, piece in self._large((numbers > 0) & np.isnan(fields[0]), parts, long_holes):
            fields[:, mask] = piece.fields
            for part, model in piece.models:
                for number in np.unique(numbers[part][mask[part]]).tolist():
                    models.setdefault(number, model)
        core = np.s_[HALO:-HALO, HALO:-HALO]
        estimate, variance = (np.where(holes > 0, field[core], np.nan) for field in fields)
        return WindowFill(estimate, variance, water[core] & (holes > 0), models)

    def _fill_scattered(self, numbers: IntArray, fields: FloatArray) -> dict[int, HoleModel]:
        models: dict[int, HoleModel] = {}
        if self._scattered is not None and (wanted := self._scattered & (numbers > 0)).any():
            for found in fill_scattered(
                self._heights, wanted, self._corner, self._ground, self._feedback
            ):
                fields.reshape(2, -1)[:, found.cells] = found.estimate, found.variance
                own = np.flatnonzero(np.bincount(numbers.take(found.cells))).tolist()
                models.update(dict.fromkeys(own, HoleModel(found.kernel, found.scale)))
            # Those that found no neighbour are left to the patches.
            self._missing |= wanted & np.isnan(fields[0])
        return models

    def _compact_holes(self, wanted: BoolArray) -> tuple[IntArray, IntArray]:
        """Return labels, and a row for each compact hole with wanted cells.

        A row holds the first and the end of its rows and columns, its label, and one of its cells.
        """
        # A hole that reaches the edge of this part is too long anyway.
        skip = HALO - COMPACT
        labels = np.zeros(wanted.shape, np.int32)
        part = np.s_[skip:-skip, skip:-skip]
        labels[part] = label(self._missing[part])
        cells, found = np.flatnonzero(wanted), ndimage.find_objects(labels)
        chosen, first = np.unique(labels.take(cells), return_index=True)
        boxes = np.array([(r.start, r.stop, c.start, c.stop) for r, c in found], int).reshape(-1, 4)
        boxes = np.column_stack([boxes[chosen - 1], chosen, cells[first]])
        return labels, boxes[(boxes[:, [1, 3]] - boxes[:, [0, 2]] <= COMPACT).all(axis=1)]

    def _waters(
        self, labels: IntArray, boxes: IntArray, parts: IntArray, long_holes: Mapping[int, LongHole]
    ) -> Iterator[tuple[IntArray, Water]]:
        """Yield the cells and the water of each hole that is a lake or a river."""
        for number, hole in long_holes.items():
            if hole.water:
                yield np.argwhere(parts == number), hole.water
        large = (boxes[:, 1] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 2]) >= 1.5 * MIN_CELLS
        for top, bottom, left, right, number, _ in boxes[large].tolist():
            self._feedback.check()
            box = np.s_[top - REACH : bottom + REACH, left - REACH : right + REACH]
            own = labels[box] == number
            cells = np.add(np.argwhere(np.ones_like(own)), (top - REACH, left - REACH))
            distances = ndimage.distance_transform_edt(~own).ravel()
            if found := water_within(Rings.of(cells, self._heights[box].ravel(), distances)):
                yield cells[own.ravel()], found

    def _compact(
        self, labels: IntArray, holes: IntArray
    ) -> Iterator[tuple[Surroundings, list[stencils.FittedKernel]]]:
        """Yield the compact holes in stacks of similar size, with their fitted models."""
        boxes, chosen = holes[:, :4].reshape(-1, 2, 2), holes[:, 4]
        classes = np.searchsorted(_BOXES, np.ptp(boxes, axis=2).max(axis=1))
        for index, box in enumerate(_BOXES.tolist()):
            alike, size = np.flatnonzero(classes == index), box + 2 * min(3 + box // 2, 24)
            # Among scattered gaps a rim has few cells.
            fewest = min(4 * box, FAR_POINTS)
            self._stacks.prepare(np.column_stack(np.divmod(holes[alike, 5], labels.shape[1])), box)
            for some in chunks(len(alike), STACK_CELLS // size**2):
                corners = (boxes[alike[some]].sum(axis=2) - size) // 2
                masks = windows(labels, corners, size) == chosen[alike[some], None, None]
                for around in surround(self._heights, corners, masks, fewest, _MAX_RIM):
                    yield around, self._stacks.fit(around, box)

    def _large(
        self, wanted: BoolArray, parts: IntArray, long_holes: Mapping[int, LongHole]
    ) -> Iterator[tuple[BoolArray, PartialFill]]:
        """Fill each wide hole, and then all the narrow ones."""
        inward, patches = None, HolePatches(self._stacks, self._missing)
        for number, (outline, _) in long_holes.items():
            if outline and (own := wanted & (parts == number)).any():
                inward = inwardness(np.isnan(self._heights)) if inward is None else inward
                wanted = wanted & ~own
                yield own, patches.fill_wide(own, outline, inward)
        if wanted.any():
            yield wanted, patches.fill(wanted, self._heights)
