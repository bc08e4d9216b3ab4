"""Fills a long hole by overlapping patches, which in a wide one blend into its interior."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray, chunks
from ..cells.blending import taper
from ..cells.ground import Kernel
from .interior import Outline, fill_interior, fit_outline
from .layout import PATCH, SEEN, inwardness, lay_patches, lay_pins, wide_cells
from .narrow import STRIPES, fill_narrow
from .stacks import FAR_POINTS, STACK_CELLS, TINY, HoleModel, StackKriging
from .surroundings import surround, windows


class PartialFill(NamedTuple):
    """Fields as in `StackFill` for some cells, and each model used with the index of its cells."""

    fields: FloatArray
    models: list[tuple[Any, HoleModel]]


class HolePatches:
    """Covers the `missing` cells of a window."""

    def __init__(self, stacks: StackKriging, missing: BoolArray) -> None:
        self._stacks = stacks
        self._missing = missing

    @cached_property
    def _valid(self) -> BoolArray:
        return ~np.isnan(self._stacks.heights)

    @cached_property
    def _wide(self) -> BoolArray:
        """The cells whose patches need a system of their own."""
        # Only such a system can tell the two sides of a step apart.
        steps = self._stacks.steps
        if self._stacks.method.name != "automatic" or (steps and steps.convincing):
            return self._missing
        return self._missing & wide_cells(~self._valid)

    @cached_property
    def _inward(self) -> FloatArray:
        return inwardness(~self._valid)

    def fill_wide(self, hole: BoolArray, outline: Outline) -> PartialFill | None:
        """Fill the interior, and then the patches between it and the rim.

        Return None if no interior is near the hole's cells, so that patches alone will do.
        """
        stacks, inward = self._stacks, self._inward
        shallow, deep = hole & (inward < 1), hole & (inward > 0)
        pins = lay_pins(self._missing & (inward == 1), shallow, outline.points, stacks.corner)
        if not (cells := deep | pins).any():
            return None
        cell = stacks.ground.at(outline.points.sum(axis=0) // len(outline.points))
        given = stacks.method.model
        kernel = Kernel(given, cell) if given else fit_outline(outline, cell, stacks.feedback)
        places = np.argwhere(cells) + stacks.corner
        *interior, scale = fill_interior(outline, places, kernel, stacks.method, stacks.feedback)
        inner = np.zeros((3, *hole.shape))
        inner[:2, cells] = interior
        # The pins tie the patches to the interior's fill. Otherwise a ring would show between them.
        outer = self.fill(
            shallow, np.where(pins, inner[0], stacks.heights), np.sqrt(inner[1] * pins)
        )
        fields = np.zeros((3, *hole.shape))
        fields[:, shallow] = outer.fields
        fields[:, deep] += inward[deep] * (inner[:, deep] - fields[:, deep])
        return PartialFill(fields[:, hole], [(deep, HoleModel(kernel, scale)), *outer.models])

    def fill(
        self, wanted: BoolArray, heights: FloatArray, std_error: FloatArray | None = None
    ) -> PartialFill:
        """Blend patches of `heights`, of which some are estimates with a `std_error`."""
        stacks = self._stacks
        layout = lay_patches(self._missing, self._valid, wanted, self._wide, stacks.corner)
        patches = []
        for (side, margin), corners in layout.solved.items():
            overlap, size = side // 4, side + side // 2
            for some in chunks(len(corners), STACK_CELLS // (size + 2 * margin) ** 2):
                firsts = np.array(corners[some]) - overlap
                masks = np.pad(windows(self._missing, firsts, size), [(0,), (margin,), (margin,)])
                fewest = FAR_POINTS if margin == SEEN else 0
                for around in surround(heights, firsts - margin, masks, fewest):
                    if std_error is not None:
                        around = replace(
                            around, std_error=std_error[tuple(np.moveaxis(around.points, -1, 0))]
                        )
                    fits = stacks.fit(around, side if side > PATCH // 4 else TINY)
                    results = zip(around.targets, fits, *stacks.predict(around, fits))
                    patches += [(corners[some][n], side, *r) for n, r in zip(around.sites, results)]
        total = np.zeros(wanted.shape)
        sums = np.zeros((3, *wanted.shape))
        models = []
        # Sums are taken in one order, so that they round alike in any window.
        for corner, side, targets, fitted, fields, scale in sorted(patches, key=lambda p: p[0]):
            weights = taper(targets - corner, side, side // 4).prod(axis=-1)
            rows, columns = targets.T
            total[rows, columns] += weights
            sums[:, rows, columns] += weights * fields
            models.append(((rows, columns), HoleModel(fitted.kernel, scale)))
        if layout.thin:
            models += self._add_thin(layout.thin, wanted, total, sums)
        return PartialFill(sums[:, wanted] / np.where(total[wanted], total[wanted], np.nan), models)

    def _add_thin(
        self, corners: list[tuple[int, int]], wanted: BoolArray, total: FloatArray, sums: FloatArray
    ) -> list[tuple[Any, HoleModel]]:
        """Add the thin patches to the sums. They share one fill, which goes cell by cell."""
        overlap = PATCH // 4
        along = taper(np.arange(-overlap, PATCH + overlap), PATCH, overlap)
        patch = np.outer(along, along)
        weights = np.zeros(wanted.shape)
        for top, left in np.subtract(corners, overlap).tolist():
            weights[top : top + len(along), left : left + len(along)] += patch
        cells = np.flatnonzero(wanted & (weights > 0))
        found = fill_narrow(self._stacks, cells, STRIPES)
        total.flat[cells] += weights.take(cells)
        sums.reshape(3, -1)[:2, cells] += weights.take(cells) * found.fields
        return [
            (np.divmod(cells[found.regions == region], wanted.shape[1]), model)
            for region, model in enumerate(found.models)
        ]
