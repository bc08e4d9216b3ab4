"""Writes realisations of a DEM, each with different simulated terrain in the holes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ...arrays import Array, FloatArray, squarable
from ...cells.grid import Window
from ...feedback import Feedback
from ...gis.geotiff import storable
from ...holes import inventory
from ...holes.scanning.filling import FilledTile, Filling
from ...models.formula import parse
from ...simulation.hole_texture import NearbyRoughness
from ...simulation.holes import MAX_EXACT_CELLS, Hole, lone_errors, rim_model, scattered_errors
from ...simulation.realisations import band_names
from ..base.common_options import ComputeOptions
from ..base.tile_writer import RasterLayout, TileBands
from ..holes.fill_tiles import report_unreached, write_filling
from .options import DrawOptions
from .rasters import groups

# A hole's rim is the valid cells within this many cells of it.
_RIM = 2
# A long hole gets a model of its own if its rim has this many cells.
_MIN_FITTED = 40
# A hole of fewer cells has no room for long waves.
_MIN_TEXTURED = 30
# The roughness around a hole is measured within this many cells of it.
_NEARBY = 6


@dataclass
class Roughness:
    """The roughness of the terrain beside the holes, the kriged fill and realisation 1."""

    squares: FloatArray = field(default_factory=lambda: np.zeros((3, 2)))  # sums and counts
    largest: int = 0
    window: Window | None = None  # around the largest part of a hole
    example: tuple[FloatArray, ...] = ()  # the three terrains there

    @property
    def curvatures(self) -> FloatArray:
        """The root mean square of a height minus the mean of its four neighbours."""
        total, count = self.squares.T
        return np.sqrt(total / np.where(count > 0, count, np.nan))

    def add(self, filled: FilledTile, realisation: FloatArray) -> None:
        """Add a tile's roughness, and keep its largest hole if no earlier one was larger."""
        heights, window = filled.tile.heights, filled.tile.window
        terrains = heights, filled.spread(filled.fills[0].estimate, heights), realisation
        beside = ndimage.maximum_filter(filled.cells, 2 * _NEARBY + 1)
        for sums, terrain, cells in zip(
            self.squares, terrains, (beside, filled.cells, filled.cells)
        ):
            bends = ndimage.laplace(squarable(terrain), mode="constant", cval=np.nan)
            bends = bends[cells & np.isfinite(bends)] / 4
            sums += bends @ bends, len(bends)
        sizes = np.bincount(filled.tile.labels[filled.cells])
        if sizes.max() > self.largest:
            rows, columns = np.nonzero(filled.tile.labels == sizes.argmax())
            margin = 12 + max(np.ptp(rows), np.ptp(columns)) // 3
            top, left = max(int(rows.min() - margin), 0), max(int(columns.min() - margin), 0)
            part = np.s_[top : rows.max() + margin + 1, left : columns.max() + margin + 1]
            self.largest = sizes.max()
            self.example = tuple(terrain[part] for terrain in terrains)
            self.window = Window(window.column + left, window.row + top, *heights[part].shape[::-1])


def write_terrains(
    path: str,
    filling: Filling,
    draws: DrawOptions,
    metadata: Mapping[str, str],
    unit: str,
    compute: ComputeOptions,
    feedback: Feedback,
) -> Roughness:
    """Write one band for each realisation: the kriged fill plus a simulated error."""
    scan, roughness = filling.scan, Roughness()
    open_holes: dict[int, tuple[int, Hole]] = {}

    def bands_of(filled: FilledTile) -> Iterator[TileBands]:
        window = filled.tile.window
        (fills,) = filled.fills
        for key in [key for key, (bottom, _) in open_holes.items() if bottom < window.row]:
            del open_holes[key]
        deviation = np.sqrt(fills.variance)
        unreached = int(np.isnan(fills.estimate).sum())
        for band, error in enumerate(_errors(filling, filled, draws, open_holes, feedback), 1):
            heights = storable(filling.limits.clip(fills.estimate + deviation * error), scan.dtype)
            terrain = filled.spread(heights, filled.tile.heights)
            if band == 1 and filled.cells.any():
                roughness.add(filled, terrain)
            counts = {"unreached": unreached if band == 1 else 0}
            yield TileBands(window, [terrain], counts, band)

    layout = RasterLayout(
        scan.dem.grid,
        band_names(range(draws.realisations)),
        metadata,
        scan.dtype,
        units=[unit] * draws.realisations,
    )
    report_unreached(write_filling(filling, path, layout, bands_of, compute, feedback), feedback)
    return roughness


def _errors(
    filling: Filling,
    filled: FilledTile,
    draws: DrawOptions,
    open_holes: dict[int, tuple[int, Hole]],
    feedback: Feedback,
) -> Iterator[FloatArray]:
    """Yield each realisation's standardised errors at a tile's filled cells.

    A hole that goes on into other tiles waits in `open_holes`, with its last row, so that all its
    parts are one draw.
    """
    tile = filling.scan.parts_of(filled.tile)
    (fills,) = filled.fills
    batches = list(groups(draws.realisations))
    cells = np.add(np.argwhere(filled.cells), tile.window.corner)
    labels = tile.labels[filled.cells].astype(int)
    fill_labels = filled.tile.labels[filled.cells].astype(int)
    order = np.argsort(labels, kind="stable")
    # A large hole's draws are made as they are needed, and the many small ones' at once.
    streams = []
    lone = np.ones(len(cells), bool)
    by_hole = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    for members in by_hole:
        feedback.check()
        label = int(labels[members[0]])
        formula = fills.formulas.get(int(fill_labels[members[0]]))
        if not label:
            spacing = filling.scan.coverage.spacing
            stream = scattered_errors(cells[members], spacing, draws.seed, batches)
        elif fills.water[members[0]]:
            # All of a lake is off by the same.
            first = np.array(
                [divmod(int(tile.holes["first"][label - 1]), filling.scan.dem.grid.width)]
            )
            stream = iter([lone_errors(first, draws.seed, numbers) for numbers in batches])
        else:
            row, key = tile.holes[label - 1], int(tile.holes["first"][label - 1])
            hole = open_holes[key][1] if key in open_holes else None
            if not hole and formula and row["cells"] > 1:
                hole = _hole(filling, row, formula, draws.seed, feedback)
            if not hole:
                continue
            if len(members) < row["cells"]:
                open_holes[key] = int(row["bottom"]), hole
            stream = hole.errors(cells[members], fills.variance[members], batches, feedback)
            if hole.cells is not None:
                stream = iter([errors.astype("f4") for errors in stream])
        streams.append((members, stream))
        lone[members] = False
    for numbers in batches:
        errors = np.empty((len(numbers), len(cells)), np.float32)
        errors[:, lone] = lone_errors(cells[lone], draws.seed, numbers)
        for members, stream in streams:
            errors[:, members] = next(stream)
        yield from errors


def _hole(filling: Filling, row: Array, formula: str, seed: int, feedback: Feedback) -> Hole | None:
    """Read a hole's box again, for the valid cells beside whatever is missing in it."""
    dem, key = filling.scan.dem, int(row["first"])
    top, left, bottom, right = (int(row[side]) for side in ("top", "left", "bottom", "right"))
    box = Window.between(top, left, bottom, right).grown(_NEARBY)
    small = row["cells"] <= MAX_EXACT_CELLS
    rims, heights, nearby, bends = [], [], [], []
    cells = None
    inner = np.s_[_NEARBY:-_NEARBY, _NEARBY:-_NEARBY]
    for part in dem.grid.cropped(box).tiles(2 * MAX_EXACT_CELLS):
        feedback.check()
        window = Window(box.column + part.column, box.row + part.row, *part.shape[::-1])
        window = window.grown(_NEARBY)
        values, beyond = filling.scan.data(window)
        empty, corner = np.isnan(values), np.array([window.row, window.column])
        rows, columns = (first + np.arange(n) for first, n in zip(corner, empty.shape))
        missing = empty & ((rows >= top) & (rows <= bottom))[:, None]
        missing &= (columns >= left) & (columns <= right)
        missing &= ~filling.scan.scattered(window) & ~beyond
        if small:
            labels = inventory.label(missing)
            missing = labels == labels[tuple(divmod(key, dem.grid.width) - corner)]
            cells = np.argwhere(missing) + corner
        beside = ndimage.maximum_filter(missing, 2 * _RIM + 1) & ~empty
        found = np.argwhere(beside[inner]) + _NEARBY
        rims.append(found + corner)
        heights.append(values[tuple(found.T)])
        laplacian = ndimage.laplace(squarable(values))
        known = (ndimage.maximum_filter(missing, 2 * _NEARBY + 1) & ~np.isnan(laplacian))[inner]
        nearby.append(np.argwhere(known) + _NEARBY + corner)
        bends.append(laplacian[inner][known])
    cell = filling.ground.at(np.array([top + bottom, left + right]) // 2)
    rim = np.concatenate(rims)
    model = parse(formula)
    if not len(rim):
        return None
    long_hole = filling.long_holes.by_first.get(key)
    if long_hole and long_hole.outline and not filling.methods[0].model and len(rim) >= _MIN_FITTED:
        model = rim_model(rim, np.concatenate(heights), cell, feedback)
    roughness = None
    places = np.concatenate(nearby)
    if not filling.methods[0].model and min(int(row["cells"]), len(places)) >= _MIN_TEXTURED:
        roughness = NearbyRoughness.of(places, np.concatenate(bends))
    # This is a disc's diameter, and twice a stripe's width.
    width = 4 * _RIM * int(row["cells"]) / len(rim)
    return Hole(model, cell, rim, cells, (seed, key), width, roughness)
