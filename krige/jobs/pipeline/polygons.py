"""Turns polygons into nodes, as many as the points in them need, and their means into totals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray, spanned_areas
from ...estimation.quadrature import MAX_NODES, NODES_PER_POINT
from ...estimation.transforms import Transform
from ...gis.ellipsoid import unit_steps
from ...gis.space import Space
from ...gis.vectors.targets import MIN_NODES, polygon_nodes
from ...kriging.samples import Prediction


@dataclass(frozen=True)
class PolygonNodes:
    """A lattice in one polygon."""

    xy: FloatArray  # in the polygon's CRS
    areas: FloatArray  # in square metres, or in map units without a CRS
    halves: FloatArray  # (2, d): half of each side of a typical node's square, in the space

    @classmethod
    def of(cls, polygon: Any, crs: str | None, space: Space, points: Any) -> PolygonNodes:
        """`points` is a search tree of the measurements' places in the space."""
        nodes = cls.about(MIN_NODES, polygon, crs, space)
        places = space.place(nodes.xy, crs)
        places = places[np.isfinite(places[:, 0])]
        if not np.isfinite(nodes.halves).all():
            return nodes
        # Discs of the squares' area count the points well enough.
        radius = math.sqrt(4 * spanned_areas(*nodes.halves[:, None])[0] / math.pi)
        inside = int(points.query_ball_point(places, radius, return_length=True).sum())
        count = min(NODES_PER_POINT * inside, MAX_NODES)
        return cls.about(count, polygon, crs, space) if count > MIN_NODES else nodes

    @classmethod
    def about(cls, count: int, polygon: Any, crs: str | None, space: Space) -> PolygonNodes:
        """Return about so many nodes."""
        xy, areas = polygon_nodes(polygon, count)
        steps = math.sqrt((areas**2).sum() / areas.sum()) * np.eye(2)
        places = space.place(xy, crs)
        sides: list[FloatArray] = [space.place(xy + step, crs) - places for step in steps]
        placed = np.flatnonzero(np.isfinite(sides[0][:, 0] + sides[1][:, 0]))
        typical = placed[len(placed) // 2] if len(placed) else 0
        halves = np.array([side[typical] for side in sides]) / 2
        if crs and (space.unit == "degree" or not space.planar):
            sides = [unit_steps(xy, step, crs) for step in steps]
        return cls(xy, areas * np.nan_to_num(spanned_areas(*sides)) / steps[0, 0] ** 2, halves)


def totals(
    areas: FloatArray, means: Prediction, transform: Transform, level: float
) -> dict[str, FloatArray]:
    """Return the fields of the polygons' totals: the means and their intervals, times the areas."""
    return {
        "area": areas,
        "total": areas * means.estimate,
        "total_error": areas * np.sqrt(means.variance),
        "total_lower": areas * transform.quantile_of_mean(means, (1 - level) / 2),
        "total_upper": areas * transform.quantile_of_mean(means, (1 + level) / 2),
    }
