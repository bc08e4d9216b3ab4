"""Measures a grid's cells on the ground, in any CRS."""

from __future__ import annotations

import numpy as np

from ..cells.grid import Grid
from ..cells.ground import Ground
from .crs import facts
from .ellipsoid import unit_steps
from .space import choose_space

_ZONES = 64  # cells are measured at this many places along each axis
_STEPS_IN_A_CELL = 10  # a cell is measured by one such step, and scaled up


def ground_of(grid: Grid) -> Ground:
    """Measure the cells on the ground: in metres, or in map units where there is no CRS."""
    _, a, b, _, d, e = grid.geotransform
    plane = np.array([[b, e], [a, d]]) * (facts(grid.crs).unit if grid.crs else 1)
    middles = (np.arange(_ZONES) + 0.5) / _ZONES
    rows, columns = np.meshgrid(middles * grid.height, middles * grid.width, indexing="ij")
    rows, columns = rows.ravel(), columns.ravel()
    places = grid.position(columns, rows)
    if not grid.crs or choose_space(places, grid.crs).planar:
        return Ground(plane[None, None], grid.height, grid.width)
    # Lengths come from the ellipsoid. North is the grid's own, as it is on a plane.
    sides = np.array([[b, e], [a, d]]) / _STEPS_IN_A_CELL
    steps = np.stack([unit_steps(places, side, grid.crs) for side in sides], 1) * _STEPS_IN_A_CELL
    east, north = np.moveaxis(np.linalg.inv(np.array([[b, e], [a, d]])) @ steps, 1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        north /= np.linalg.norm(north, axis=-1, keepdims=True)
        east -= north * (east * north).sum(axis=-1, keepdims=True)
        east /= np.linalg.norm(east, axis=-1, keepdims=True)
    zones = steps @ np.stack([east, north], axis=-1)
    placed = np.isfinite(zones).all(axis=(1, 2))
    zones[~placed] = np.median(zones[placed], axis=0) if placed.any() else plane
    return Ground(zones.reshape(_ZONES, _ZONES, 2, 2), grid.height, grid.width)
