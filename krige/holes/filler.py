"""Fills the holes in one window of a DEM.

Scattered gaps and tiny holes are kriged cell by cell. Any other compact hole is one kriging system.
A long or intricate one is covered by overlapping patches, each with its own model. In a wide one,
the patches along the rim blend into a coarser fill of the interior. Water, steps and shadows then
change that fill, each by the weight that the DEM's `Causes` give it. Every other choice depends
only on the cells near a hole and on their position in the whole raster, so a value does not depend
on the window that it is computed in.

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
from .causes import SHADOW, STEP, TREATMENTS, WATER, Causes
from .evidence import Evidence, mixed
from .interior import Outline
from .inventory import label
from .methods import FillMethod
from .narrow import TINY_HOLES, fill_narrow
from .patches import HolePatches, PartialFill
from .quadrants import fill_scattered
from .shadows import in_shadow
from .stacks import FAR_POINTS, STACK_CELLS, TINY, HoleModel, StackKriging
from .surroundings import BOXES, COMPACT, MAX_RIM, Surroundings, surround, window_side, windows
from .water import REACH, SMALLEST_BOX, Water, water_around

HALO = 192  # cells needed around those to be filled
_FEW_CELLS = 9  # a hole of no more cells is tiny too, whatever its length


class LongHole(NamedTuple):
    """What is known of a hole that is longer than COMPACT."""

    outline: Outline | None  # None if it is narrow
    water: Water | None


class WindowFill(NamedTuple):
    """The results by cell, NaN where nothing was filled, and a model for each hole's number."""

    estimate: FloatArray
    variance: FloatArray
    weights: FloatArray  # of each of TREATMENTS
    models: dict[int, HoleModel]


class _WetHole(NamedTuple):
    """A hole that is water, or may be."""

    cells: IntArray  # flat indices into the window
    level: FloatArray  # with its variance, by cell
    weight: float


class HoleFiller:
    """Fills holes in `heights`, a window that is NaN in holes and beyond the raster's edge.

    `corner` is the row and column of its first cell in the raster that `ground` describes.
    Cells to be filled must lie at least HALO cells inside the window. Only automatic kriging
    has a special method for the `scattered` gaps, and uses the `causes`. Cells that are `beyond`
    count as outside the raster.
    """

    def __init__(
        self,
        heights: FloatArray,
        corner: IntArray,
        ground: Ground,
        method: FillMethod,
        causes: Causes,
        feedback: Feedback,
        scattered: BoolArray | None = None,
        beyond: BoolArray | None = None,
    ) -> None:
        self._heights = squarable(heights)
        self._corner = np.asarray(corner)
        self._ground = ground
        self._feedback = feedback
        self._automatic = method.name == "automatic"
        self._causes = causes if self._automatic else Causes()
        self._missing = np.isnan(heights)
        self._missing &= on_raster(corner, heights.shape, (ground.height, ground.width))
        if beyond is not None:
            self._heights[beyond] = np.nan
            self._missing[beyond] = False
        self._scattered = scattered if self._automatic else None
        if self._scattered is not None:
            self._missing &= ~self._scattered
        self._stacks = StackKriging(
            self._heights, self._corner, ground, method, self._causes.steps, feedback
        )

    def fill(
        self,
        holes: IntArray,
        parts: IntArray,
        long_holes: Mapping[int, LongHole],
    ) -> WindowFill:
        """Fill the cells in which `holes` has a hole's number, and not 0.

        `holes` and `parts` cover the window without its halo. `parts` numbers the holes that remain
        without the scattered gaps, and `long_holes` is keyed by those numbers.
        """
        numbers, parts = np.pad(holes, HALO), np.pad(parts, HALO)
        # The estimate, its variance, and the weight of a step's ground.
        fields = np.zeros((3, *numbers.shape))
        fields[:2] = np.nan
        models = self._fill_scattered(numbers, fields)
        labels, boxes = self._compact_holes((numbers > 0) & self._missing)
        evidence = self._causes.water
        waters = list(self._waters(evidence, labels, boxes, parts, long_holes)) if evidence else []
        # What is surely water needs no kriging.
        for cells, level, weight in waters:
            if weight == 1:
                fields.reshape(3, -1)[:2, cells] = level
        if self._automatic and not self._stacks.steps_prevail:
            models.update(self._fill_tiny(numbers, labels, boxes, fields))
        unfilled = boxes[np.isnan(fields[0].flat[boxes[:, 5]])]
        models.update(self._fill_compact(numbers, labels, unfilled, fields))
        for mask, piece in self._large((numbers > 0) & np.isnan(fields[0]), parts, long_holes):
            fields[:, mask] = piece.fields
            for part, model in piece.models:
                for number in np.unique(numbers[part][mask[part]]).tolist():
                    models.setdefault(number, model)
        cells = np.flatnonzero(numbers)
        fill, weights = self._treated(cells, fields.reshape(3, -1)[:, cells], waters)
        core = np.zeros((2 + len(weights), *holes.shape))
        core[:2] = np.nan
        core[:, holes > 0] = np.vstack([fill, weights])
        return WindowFill(core[0], core[1], core[2:], models)

    def _treated(
        self, cells: IntArray, fields: FloatArray, waters: list[_WetHole]
    ) -> tuple[FloatArray, FloatArray]:
        """Mix in shadows and water. Return the estimate and variance, and the weights."""
        fill = fields[:2]
        weights = np.zeros((len(TREATMENTS), len(cells)))
        weights[STEP] = np.nan_to_num(fields[2])
        if light := self._causes.light:
            for part in chunks(len(cells), STACK_CELLS):
                self._feedback.check()
                free = 1 - weights[STEP, part]
                found = in_shadow(self._heights, cells[part], fill[:, part], free, light)
                fill[:, part], weights[SHADOW, part] = found[:2], found[2]
        for wet, level, weight in waters:
            at = np.searchsorted(cells, wet).clip(max=len(cells) - 1)
            at, level = at[cells[at] == wet], level[:, cells[at] == wet]
            fill[:, at] = level if weight == 1 else mixed(fill[:, at], level, weight)
            weights[:, at] *= 1 - weight
            weights[WATER, at] = weight
        return fill, weights

    def _fill_scattered(self, numbers: IntArray, fields: FloatArray) -> dict[int, HoleModel]:
        models: dict[int, HoleModel] = {}
        if self._scattered is not None and (wanted := self._scattered & (numbers > 0)).any():
            for found in fill_scattered(
                self._heights, wanted, self._corner, self._ground, self._feedback
            ):
                fields.reshape(3, -1)[:2, found.cells] = found.estimate, found.variance
                hole_numbers = np.flatnonzero(np.bincount(numbers.take(found.cells))).tolist()
                models.update(dict.fromkeys(hole_numbers, HoleModel(found.kernel, found.scale)))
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
        cells = np.flatnonzero(wanted)
        found = ndimage.find_objects(labels)
        chosen, first = np.unique(labels.take(cells), return_index=True)
        boxes = np.array([(r.start, r.stop, c.start, c.stop) for r, c in found], int).reshape(-1, 4)
        boxes = np.column_stack([boxes[chosen - 1], chosen, cells[first]])
        return labels, boxes[(boxes[:, [1, 3]] - boxes[:, [0, 2]] <= COMPACT).all(axis=1)]

    def _waters(
        self,
        evidence: Evidence,
        labels: IntArray,
        boxes: IntArray,
        parts: IntArray,
        long_holes: Mapping[int, LongHole],
    ) -> Iterator[_WetHole]:
        """Yield each hole that may be a lake or a river."""

        def wet(cells: IntArray, water: Water, weight: float) -> _WetHole:
            return _WetHole(cells @ (labels.shape[1], 1), water.at(cells + self._corner), weight)

        for number, (_, water) in long_holes.items():
            if water and (weight := evidence.weight(water.score)):
                yield wet(np.argwhere(parts == number), water, weight)
        large = (boxes[:, 1] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 2]) >= SMALLEST_BOX
        for top, bottom, left, right, number, _ in boxes[large].tolist():
            self._feedback.check()
            box = np.s_[top - REACH : bottom + REACH, left - REACH : right + REACH]
            hole = labels[box] == number
            water = water_around(self._heights[box], hole, certain=evidence.insists)
            if water and (weight := evidence.weight(water.score)):
                yield wet(np.add(np.argwhere(hole), (top - REACH, left - REACH)), water, weight)

    def _fill_tiny(
        self, numbers: IntArray, labels: IntArray, boxes: IntArray, fields: FloatArray
    ) -> dict[int, HoleModel]:
        sizes = np.bincount(labels[labels > 0])
        tiny = np.zeros(labels.max() + 1, bool)
        short = (boxes[:, [1, 3]] - boxes[:, [0, 2]] <= TINY).all(axis=1)
        tiny[boxes[:, 4]] = short | (sizes[boxes[:, 4]] <= _FEW_CELLS)
        cells = np.flatnonzero(numbers > 0)
        if not len(cells := cells[tiny[labels.take(cells)]]):
            return {}
        found = fill_narrow(self._stacks, cells, TINY_HOLES)
        fields.reshape(3, -1)[:2, cells] = found.fields
        # A hole in two regions gets the model of its first cell.
        owners = zip(numbers.take(cells[::-1]).tolist(), found.regions[::-1].tolist())
        return {number: found.models[region] for number, region in owners}

    def _fill_compact(
        self, numbers: IntArray, labels: IntArray, boxes: IntArray, fields: FloatArray
    ) -> dict[int, HoleModel]:
        models = {}
        for around, fits in self._compact(labels, boxes):
            filled = self._stacks.predict(around, fits)
            rows, columns = around.targets[..., 0], around.targets[..., 1]
            fields[:, rows, columns] = filled.fields.swapaxes(0, 1)
            owners = numbers[rows, columns].max(axis=1).tolist()
            for number, fitted, scale in zip(owners, fits, filled.scale):
                models[number] = HoleModel(fitted.kernel, scale)
        return models

    def _compact(
        self, labels: IntArray, holes: IntArray
    ) -> Iterator[tuple[Surroundings, list[stencils.FittedKernel]]]:
        """Yield the compact holes in stacks of similar size, with their fitted models."""
        boxes = holes[:, :4].reshape(-1, 2, 2)
        chosen = holes[:, 4]
        classes = np.searchsorted(BOXES, np.ptp(boxes, axis=2).max(axis=1))
        for index, box in enumerate(BOXES.tolist()):
            alike = np.flatnonzero(classes == index)
            size = window_side(box)
            # Among scattered gaps a rim has few cells.
            fewest = min(4 * box, FAR_POINTS)
            self._stacks.prepare(np.column_stack(np.divmod(holes[alike, 5], labels.shape[1])), box)
            for some in chunks(len(alike), STACK_CELLS // size**2):
                corners = (boxes[alike[some]].sum(axis=2) - size) // 2
                masks = windows(labels, corners, size) == chosen[alike[some], None, None]
                for around in surround(self._heights, corners, masks, fewest, MAX_RIM):
                    yield around, self._stacks.fit(around, box)

    def _large(
        self, wanted: BoolArray, parts: IntArray, long_holes: Mapping[int, LongHole]
    ) -> Iterator[tuple[BoolArray, PartialFill]]:
        """Fill each wide hole, and then all the narrow ones."""
        patches = HolePatches(self._stacks, self._missing)
        for number, (outline, _) in long_holes.items():
            if not outline or not (hole := wanted & (parts == number)).any():
                continue
            if wide := patches.fill_wide(hole, outline):
                wanted = wanted & ~hole
                yield hole, wide
        if wanted.any():
            yield wanted, patches.fill(wanted, self._heights)
