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
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import BoolArray, FloatArray, IntArray, chunks, on_raster, squarable
from ..cells.blending import Blend, taper
from ..cells.ground import Ground, Kernel
from ..feedback import Feedback
from ..models.model import Model
from . import stencils
from .interior import Outline, fill_interior, fit_outline
from .inventory import label
from .layout import PATCH, SEEN, inwardness, lay_patches, lay_pins
from .methods import Filled, FillMethod, predict
from .quadrants import fill_scattered
from .steps import fill_at_step, steps_in, within_rim
from .surroundings import Surroundings, surround, windows
from .water import MIN_CELLS, REACH, Rings, Water, water_within

COMPACT = 96  # the longest side of a hole that is filled in one piece
HALO = 192  # cells needed around those to be filled


_BOXES = np.array([1, 2, 4, 8, 16, 24, 32, 48, 64, COMPACT])
_TINY, _REGION = 4, 32  # holes up to _TINY cells long share a model in blocks of _REGION
_MAX_RIM = 800
_FAR_POINTS = 128  # the minimum number of data for a patch that lies mostly in the hole
_STACK_CELLS = 100_000
_ANCHORS = 256


class HoleModel(NamedTuple):
    """A hole's unscaled model, and the factor that scales its variance."""

    kernel: Kernel
    scale: float

    @property
    def model(self) -> Model:
        return self.kernel.model.scaled(max(float(self.scale), 1e-30))

    @property
    def rounded(self) -> Model:
        return self.model.map(
            lambda s: s.replace(**{name: float(f"{s.value(name):.4g}") for name in s.values})
        )


class PartialFill(NamedTuple):
    """The estimate and variance of some cells, and each model used with the index of its cells."""

    fields: FloatArray
    models: list[tuple[Any, HoleModel]]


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
        self._method, self._feedback = method, feedback
        self._automatic = method.name == "automatic"
        self._missing = np.isnan(heights)
        self._missing &= on_raster(corner, heights.shape, (ground.height, ground.width))
        if beyond is not None:
            self._heights[beyond], self._missing[beyond] = np.nan, False
        self._scattered = scattered if self._automatic else None
        if self._scattered is not None:
            self._missing &= ~self._scattered
        self._regions: dict[tuple[int, ...], stencils.FittedKernel] = {}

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
            filled = self._predict(around, fits)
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
            fewest = min(4 * box, _FAR_POINTS) if self._scattered is not None else 0
            if box <= _TINY and not self._method.model:
                self._regional(
                    (np.column_stack(np.divmod(holes[alike, 5], labels.shape[1])) + self._corner)
                    // _REGION
                )
            for some in chunks(len(alike), _STACK_CELLS // size**2):
                corners = (boxes[alike[some]].sum(axis=2) - size) // 2
                masks = windows(labels, corners, size) == chosen[alike[some], None, None]
                for around in surround(self._heights, corners, masks, fewest, _MAX_RIM):
                    yield around, self._fit(around, box)

    def _fit(self, around: Surroundings, box: int) -> list[stencils.FittedKernel]:
        self._feedback.check()
        places = around.targets[:, 0] + self._corner
        if self._method.model:
            given = self._method.model
            return [
                stencils.FittedKernel(Kernel(given, cell), 1.0) for cell in self._ground.at(places)
            ]
        if box <= _TINY:
            return self._regional(places // _REGION)
        count = _ANCHORS * (1 if box <= 16 else 4)
        rim = np.clip(around.rim, 16, None).clip(None, around.points.shape[1])
        picks = np.arange(count) * rim[:, None] // count
        anchors = np.take_along_axis(around.points, picks[..., None], axis=1)
        return stencils.fit(
            self._heights, anchors, rim / 2, around.depth, self._ground, self._ground.at(places)
        )

    def _regional(self, blocks: IntArray) -> list[stencils.FittedKernel]:
        """Return the model that all tiny holes in a block share, for each of these blocks."""
        keys = list(map(tuple, blocks.tolist()))
        if new := sorted(set(keys) - self._regions.keys()):
            corners = np.array(new) * _REGION
            lattice = np.argwhere(np.ones((_REGION // 2, _REGION // 2))) * 2
            anchors = corners[:, None] - self._corner + lattice
            rim, depth = np.full(len(new), 4.0 * _REGION), np.ones(len(new))
            cells = self._ground.at(corners + _REGION // 2)
            fits = stencils.fit(self._heights, anchors, rim, depth, self._ground, cells)
            self._regions.update(zip(new, fits))
        return [self._regions[key] for key in keys]

    def _predict(self, around: Surroundings, fits: list[stencils.FittedKernel]) -> Filled:
        kernels, scales = zip(*fits)
        filled = predict(around, kernels, np.array(scales), self._method, self._feedback)
        for step in steps_in(around, self._heights) if self._automatic else ():
            site = step.site
            if step.ground is None:
                filled.estimate[site] = within_rim(around, site, filled.estimate[site])
                continue
            # The wider terrain holds steps too, so the ground's own points set its variance.
            low, unknown = around.subset(site, step.ground), np.full(1, np.nan)
            ground = predict(low, kernels[site : site + 1], unknown, self._method, self._feedback)
            across = np.array([filled.estimate[site], filled.variance[site]])
            filled.estimate[site], filled.variance[site] = fill_at_step(
                around, step, across, np.concatenate(ground[:2])
            )
        return filled

    def _large(
        self, wanted: BoolArray, parts: IntArray, long_holes: Mapping[int, LongHole]
    ) -> Iterator[tuple[BoolArray, PartialFill]]:
        """Fill each wide hole, and then all the narrow ones."""
        inward = None
        for number, (outline, _) in long_holes.items():
            if outline and (own := wanted & (parts == number)).any():
                inward = inwardness(np.isnan(self._heights)) if inward is None else inward
                wanted = wanted & ~own
                yield own, self._fill_wide(own, outline, inward)
        if wanted.any():
            yield wanted, self._fill_patches(wanted, self._heights)

    def _fill_wide(self, own: BoolArray, outline: Outline, inward: FloatArray) -> PartialFill:
        """Fill the interior, and then the patches between it and the rim."""
        cell = self._ground.at(outline.points.sum(axis=0) // len(outline.points))
        given = self._method.model
        kernel = Kernel(given, cell) if given else fit_outline(outline, cell, self._feedback)
        shallow, deep = own & (inward < 1), own & (inward > 0)
        pins = lay_pins(self._missing & (inward == 1), shallow, outline.points, self._corner)
        inner = np.zeros((2, *own.shape))
        scale = 1.0
        if (cells := deep | pins).any():
            places = np.argwhere(cells) + self._corner
            *interior, scale = fill_interior(outline, places, kernel, self._method, self._feedback)
            inner[:, cells] = interior
        # The pins tie the patches to the interior's fill. Otherwise a ring would show between them.
        outer = self._fill_patches(
            shallow, np.where(pins, inner[0], self._heights), np.sqrt(inner[1] * pins)
        )
        fields = np.zeros((2, *own.shape))
        fields[:, shallow] = outer.fields
        fields[:, deep] += inward[deep] * (inner[:, deep] - fields[:, deep])
        return PartialFill(fields[:, own], [(deep, HoleModel(kernel, scale)), *outer.models])

    def _fill_patches(
        self, wanted: BoolArray, heights: FloatArray, std_error: FloatArray | None = None
    ) -> PartialFill:
        """Blend patches of `heights`, of which some are estimates with a `std_error`."""
        patches = []
        layout = lay_patches(self._missing, ~np.isnan(self._heights), wanted, self._corner)
        for (side, margin), corners in layout.items():
            overlap, size = side // 4, side + side // 2
            for some in chunks(len(corners), _STACK_CELLS // (size + 2 * margin) ** 2):
                firsts = np.array(corners[some]) - overlap
                masks = np.pad(windows(self._missing, firsts, size), [(0,), (margin,), (margin,)])
                for around in surround(
                    heights, firsts - margin, masks, _FAR_POINTS * (margin == SEEN)
                ):
                    if std_error is not None:
                        around = replace(
                            around, std_error=std_error[tuple(np.moveaxis(around.points, -1, 0))]
                        )
                    fits = self._fit(around, side if side > PATCH // 4 else _TINY)
                    results = zip(around.targets, fits, *self._predict(around, fits))
                    patches += [(corners[some][n], side, *r) for n, r in zip(around.sites, results)]
        blend, models = Blend(wanted.shape), []
        # Sums are taken in one order, so that they round alike in any window.
        for corner, side, targets, fitted, *fields, scale in sorted(patches, key=lambda p: p[0]):
            weights = taper(targets - corner, side, side // 4).prod(axis=-1)
            blend.add(tuple(targets.T), weights, *fields)
            models.append((tuple(targets.T), HoleModel(fitted.kernel, scale)))
        return PartialFill(np.array([field[wanted] for field in blend.result()]), models)
