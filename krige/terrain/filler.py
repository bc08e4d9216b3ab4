"""Fills the holes in one window of a terrain.

A compact hole is one kriging system. A long or intricate one is covered by overlapping patches,
each with its own model, and a wide one passes gradually from those to its interior's fill.
Every choice follows from the cells near a hole and from their place in the whole raster, so a
value does not depend on the window that it is computed in.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array, chunks
from ..feedback import SILENT, Feedback
from ..models.model import Model
from . import stencils
from .blending import Blend, ramp, taper
from .ground import Ground, Kernel
from .interior import Outline, fill_interior, fit_outline
from .inventory import label
from .methods import Filled, Method, predict
from .surroundings import Surroundings, surround, windows

COMPACT = 96  # the longest side of a hole that is filled in one piece
HALO = 192  # cells needed around those to be filled


_BOXES = np.array([1, 2, 4, 8, 16, 24, 32, 48, 64, COMPACT])
_TINY, _REGION = 4, 32  # holes up to the first size share a model in blocks of the second
_MOST_RIM = 800
_PATCH, _PATCH_RIM, _PATCH_POINTS = 32, 400, 128
_SHALLOW, _DEEP = 16, 40  # between these depths, patches give way to the interior's fill
_SEEN = _DEEP + 8
_ANCHORS = 256


class HoleModel(NamedTuple):
    """A model short of its scale, and that scale."""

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


@dataclass(frozen=True)
class Site:
    """A compact hole, the cells that it is filled from and their model, in metres."""

    points: Array  # (n, 2): rows and columns
    heights: Array
    targets: Array  # (m, 2)
    cell: Array  # `(rows, columns) @ cell` is east and north
    model: Model


class Filler:
    """Fills holes in `heights`, a window that is NaN in holes and beyond the raster's edge.

    `corner` is the row and column of its first cell in the raster that `ground` describes.
    Cells to be filled must lie at least HALO cells inside the window.
    """

    def __init__(
        self, heights: Array, corner: Array, ground: Ground, method: Method, feedback: Feedback
    ) -> None:
        # Undeclared nodata can be as large as 1e308, whose square is infinite.
        self._heights = np.clip(heights, -1e39, 1e39)
        self._corner, self._ground = np.asarray(corner), ground
        self._method, self._feedback = method, feedback
        rows, columns = (first + np.arange(n) for first, n in zip(corner, heights.shape))
        self._missing = np.isnan(heights)
        self._missing[(rows < 0) | (rows >= ground.height)] = False
        self._missing[:, (columns < 0) | (columns >= ground.width)] = False
        self._regions: dict[tuple[int, ...], stencils.Fitted] = {}

    def fill(
        self, holes: Array, outlines: Mapping[int, Outline]
    ) -> tuple[Array, Array, dict[int, HoleModel]]:
        """Return the estimate, the variance and each hole's model.

        `holes` covers the window less its halo, with a hole's number in each cell that is to be
        filled, and 0 elsewhere. Holes longer than COMPACT need their `outlines`, if they have any.
        """
        core = np.s_[HALO:-HALO, HALO:-HALO]
        numbers = np.pad(holes, HALO)
        estimate, variance = np.full((2, *numbers.shape), np.nan)
        models: dict[int, HoleModel] = {}
        for around, fits in self._compact(numbers > 0):
            filled = self._predict(around, fits)
            cells = around.targets[..., 0], around.targets[..., 1]
            estimate[cells], variance[cells] = filled.estimate, filled.variance
            owners = numbers[cells]
            for number, fitted, scale in zip(owners.max(axis=1).tolist(), fits, filled.scale):
                models[number] = HoleModel(fitted.kernel, scale)
        numbers[~np.isnan(estimate)] = 0
        if numbers.any():
            self._fill_large(numbers, outlines, estimate, variance, models)
        unwanted = holes == 0
        estimate[core][unwanted] = variance[core][unwanted] = np.nan
        return estimate[core], variance[core], models

    def sites(self, wanted: Array) -> Iterator[Site]:
        """Yield each compact hole that has a cell in `wanted`, which is shaped as in `fill`."""
        for around, fits in self._compact(np.pad(wanted, HALO)):
            scales = self._predict(around, fits).scale
            for number, (kernel, _) in enumerate(fits):
                points = around.points[number] + self._corner
                targets = np.unique(around.targets[number], axis=0) + self._corner
                model = HoleModel(kernel, scales[number]).model
                yield Site(points, around.heights[number], targets, kernel.cell, model)

    def _compact(self, wanted: Array) -> Iterator[tuple[Surroundings, list[stencils.Fitted]]]:
        # A hole that reaches the edge of this part is too long anyway.
        skip = HALO - COMPACT
        labels = np.zeros(wanted.shape, np.int32)
        part = np.s_[skip:-skip, skip:-skip]
        labels[part] = label(self._missing[part])
        chosen, found = np.unique(labels[wanted]), ndimage.find_objects(labels)
        boxes = np.array([[(s.start, s.stop) for s in found[number - 1]] for number in chosen])
        classes = np.searchsorted(_BOXES, np.ptp(boxes, axis=2).max(axis=1))
        for index, box in enumerate(_BOXES.tolist()):
            alike, size = np.flatnonzero(classes == index), box + 2 * min(3 + box // 2, 24)
            for some in chunks(len(alike), 100_000 // size**2):
                corners = (boxes[alike[some]].sum(axis=2) - size) // 2
                masks = windows(labels, corners, size) == chosen[alike[some], None, None]
                for around in surround(self._heights, corners, masks, 0, _MOST_RIM):
                    yield around, self._fit(around, box)

    def _fit(self, around: Surroundings, box: int) -> list[stencils.Fitted]:
        self._feedback.check()
        places = around.targets[:, 0] + self._corner
        if self._method.model:
            given = self._method.model
            return [stencils.Fitted(Kernel(given, cell), 1.0) for cell in self._ground.at(places)]
        if box <= _TINY:
            return self._regional(places // _REGION)
        count = _ANCHORS * (1 if box <= 16 else 4)
        rim = np.clip(around.rim, 16, None).clip(None, around.points.shape[1])
        picks = np.arange(count) * rim[:, None] // count
        anchors = np.take_along_axis(around.points, picks[..., None], axis=1)
        return stencils.fit(
            self._heights, anchors, rim / 2, around.depth, self._ground, self._ground.at(places)
        )

    def _regional(self, blocks: Array) -> list[stencils.Fitted]:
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

    def _predict(self, around: Surroundings, fits: list[stencils.Fitted]) -> Filled:
        kernels, scales = zip(*fits)
        return predict(around, kernels, np.array(scales), self._method, self._feedback)

    def _fill_large(
        self,
        numbers: Array,
        outlines: Mapping[int, Outline],
        estimate: Array,
        variance: Array,
        models: dict[int, HoleModel],
    ) -> None:
        inward = np.zeros(numbers.shape)
        deep = np.isin(numbers, list(outlines))
        if deep.any():
            inward[deep] = ramp((self._depth()[deep] - _SHALLOW) / (_DEEP - _SHALLOW))
        shallow = (numbers > 0) & (inward < 1)
        blend = Blend(numbers.shape)
        for around, weights in self._patches(shallow):
            fits = self._fit(around, _PATCH)
            filled = self._predict(around, fits)
            cells = tuple(around.targets[0].T)
            blend.add(cells, weights, filled.estimate[0], filled.variance[0])
            for number in np.unique(numbers[cells]).tolist():
                models.setdefault(number, HoleModel(fits[0].kernel, filled.scale[0]))
        models.pop(0, None)
        for result, field in zip((estimate, variance), blend.result()):
            result[numbers > 0] = np.where(shallow, field, 0)[numbers > 0]
        for number, outline in outlines.items():
            own = (numbers == number) & (inward > 0)
            if own.any():
                kernel = self._interior_kernel(outline)
                cells = np.argwhere(own) + self._corner
                *fields, scale = fill_interior(outline, cells, kernel, self._method, self._feedback)
                for result, field in zip((estimate, variance), fields):
                    result[own] += inward[own] * (field - result[own])
                models[number] = HoleModel(kernel, scale)

    def _interior_kernel(self, outline: Outline) -> Kernel:
        cell = self._ground.at(outline.points.sum(axis=0) // len(outline.points))
        given = self._method.model
        return Kernel(given, cell) if given else fit_outline(outline, cell, self._feedback)

    def _depth(self) -> Array:
        """Return each cell's distance from valid ones, with its creases smoothed away."""
        skip = HALO - _SEEN - 8
        part = np.s_[skip:-skip, skip:-skip]
        depth, empty = np.full(self._heights.shape, float(_SEEN)), np.isnan(self._heights[part])
        if not empty.all():
            exact = np.minimum(ndimage.distance_transform_edt(empty), _SEEN)
            depth[part] = ndimage.gaussian_filter(exact, 2, truncate=3)
        return depth

    def _patches(self, wanted: Array) -> Iterator[tuple[Surroundings, Array]]:
        """Yield the patches that overlap the wanted cells, with the weights of their targets."""
        starts = (
            range(_PATCH * 2 - first % _PATCH, n - 2 * _PATCH, _PATCH)
            for first, n in zip(self._corner.tolist(), wanted.shape)
        )
        for corner in itertools.product(*starts):
            yield from self._patch(wanted, np.array(corner), _PATCH)

    def _patch(
        self, wanted: Array, corner: Array, side: int
    ) -> Iterator[tuple[Surroundings, Array]]:
        overlap = side // 4
        box = tuple(slice(first - overlap, first + side + overlap) for first in corner)
        if not wanted[box].any():
            return
        missing, valid = self._missing[box], ~np.isnan(self._heights[box])
        rim = np.count_nonzero(ndimage.binary_dilation(missing, iterations=2) & valid)
        if rim > _PATCH_RIM and side == _PATCH:
            for step in itertools.product((0, side // 2), repeat=2):
                yield from self._patch(wanted, corner + step, side // 2)
            return
        margin = 12 if valid.mean() > 0.5 else _SEEN
        first = corner[None] - overlap - margin
        mask = np.pad(missing, margin)[None]
        for around in surround(self._heights, first, mask, _PATCH_POINTS):
            yield around, taper(around.targets[0] - corner, side, overlap).prod(axis=-1)


def hole_sites(heights: Array, ground: Ground, feedback: Feedback = SILENT) -> Iterator[Site]:
    """Yield each compact hole of a whole terrain with its surroundings and its fitted model."""
    if np.isnan(heights).any():
        padded = np.pad(heights, HALO, constant_values=np.nan)
        filler = Filler(padded, np.array([-HALO, -HALO]), ground, Method(), feedback)
        yield from filler.sites(np.isnan(heights))
